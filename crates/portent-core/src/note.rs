//! What a member did and why, for traces, logs, metrics and the built-in monitor.

use crate::{MemberId, MemberSet, Phase, Value};

/// An account of a member's progress. A driver may ignore all of these.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Note {
    /// The vote on the predictions (Algorithm 2) has ended.
    #[non_exhaustive]
    Classified {
        /// The members classified as honest.
        trusted: MemberSet,
    },
    /// The member has entered a phase.
    #[non_exhaustive]
    Entered {
        /// The phase.
        phase: Phase,
    },
    /// The member has taken a step of the protocol.
    #[non_exhaustive]
    Acted {
        /// The phase.
        phase: Phase,
        /// The step's name, such as `prepare` or `graded consensus`.
        action: &'static str,
        /// The value that it holds or votes for.
        value: Option<Value>,
        /// The member whose lead it follows.
        leader: Option<MemberId>,
    },
    /// A wait ran out that good predictions would have spared.
    #[non_exhaustive]
    Timeout {
        /// The phase.
        phase: Phase,
        /// The member that was waited for, or that led the phase. This is a guess, never a proof.
        blamed: Option<MemberId>,
    },
    /// A message was dropped because its phase or round lies too far ahead.
    #[non_exhaustive]
    TooEarly {
        /// Its sender.
        from: MemberId,
    },
    /// A frame came after its round had ended.
    #[non_exhaustive]
    LateFrame {
        /// Its sender.
        from: MemberId,
        /// Its round.
        round: u32,
    },
    /// The rounds are over and no value has a certificate: messages were late, or over t members failed.
    Undecided,
}
