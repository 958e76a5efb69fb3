//! What the simulator must know of a protocol.

use portent_core::{Context, Decision, MemberId, MemberSet, Protocol, Record};

use crate::World;

/// One member's state machine.
pub type Machine<M> = Box<dyn Protocol<Message = M>>;

/// Reads every message that an honest member sends, across its restarts, and says what is wrong with it.
pub type Audit<M> = Box<dyn FnMut(MemberId, &M) -> Result<(), String>>;

/// A protocol under study, whose members send messages of type `M`. Only the first two methods are required.
pub trait Subject<M> {
    /// An honest member with this prediction.
    fn member(&self, context: Context, suspects: MemberSet) -> Machine<M>;

    /// The bytes that the message takes on the wire. A message of no bytes stands for silence, and is not counted.
    fn size(&self, message: &M) -> usize;

    /// A word for the message in traces.
    fn label(&self, _message: &M) -> &'static str {
        "message"
    }

    /// A member that restarts with these records, or `None` if it cannot rejoin.
    fn restore(&self, _context: Context, _suspects: MemberSet, _records: &[Record]) -> Option<Machine<M>> {
        None
    }

    /// The message by which a member that restarts with its decision stored tells a peer of it.
    fn announce(&self, _decision: &Decision) -> Option<M> {
        None
    }

    /// Whether every honest member must end with a certified decision as well as an output.
    fn certifies(&self) -> bool {
        false
    }

    /// Whether a broadcast must end even if its sender is faulty. If not, it must end for all or for none.
    fn ends_without_sender(&self) -> bool {
        true
    }

    /// The most rounds that a lock-step run is proven to take. A longer run is a violation.
    fn ceiling(&self, _world: &World, _misclassified: usize) -> Option<u64> {
        None
    }

    /// A fresh check of the honest members' messages, for one run.
    fn audit(&self) -> Option<Audit<M>> {
        None
    }
}
