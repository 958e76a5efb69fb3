//! How a lock-step protocol is written.

use std::future::poll_fn;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::Poll;

use crate::{Context, FaultKind, MemberId, MemberSet, Note, Phase, Recipients, Step, Value};

/// One member's code in a protocol of synchronous rounds.
///
/// ```
/// use portent_core::Value;
/// use portent_core::lockstep::{Net, Rounds};
///
/// /// Agreement among members that may crash, but do not lie.
/// struct Flood;
///
/// impl Rounds for Flood {
///     type Message = Value;
///
///     async fn run(self, mut net: Net<Value>, mut least: Value) {
///         for _ in 0..=net.context().cluster().max_faulty() {
///             net.broadcast(least.clone());
///             let inbox = net.end_round().await;
///             least = inbox.iter().map(|(_, value)| value.clone()).fold(least, Value::min);
///         }
///         net.decide(least);
///     }
/// }
/// ```
pub trait Rounds: Send + 'static {
    /// What one member sends another in a round.
    type Message: Send + Sync + 'static;

    /// Runs from round 1 until the member has no more to do. It must await nothing but [`Net::end_round`].
    fn run(self, net: Net<Self::Message>, input: Value) -> impl Future<Output = ()> + Send;
}

/// The messages of one round, at most one from each member.
#[derive(Debug)]
pub struct Inbox<M>(pub(super) Vec<(MemberId, Arc<M>)>);

impl<M> Inbox<M> {
    /// The senders in increasing order, each with its message.
    pub fn iter(&self) -> impl Iterator<Item = (MemberId, &M)> {
        self.0.iter().map(|(from, message)| (*from, &**message))
    }
}

/// What passes between a protocol and its adaptor at the turn of a round.
pub(super) struct Mailbox<M> {
    pub(super) inbox: Option<Inbox<M>>,
    pub(super) step: Step<M>,
}

pub(super) struct SharedMailbox<M>(Arc<Mutex<Mailbox<M>>>);

impl<M> SharedMailbox<M> {
    /// The two sides take turns, so the lock is never contended. It is there to make the machine `Send`.
    pub(super) fn open(&self) -> MutexGuard<'_, Mailbox<M>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// A synchronous network, as one member sees it.
pub struct Net<M> {
    context: Context,
    prediction: MemberSet,
    round: u32,
    decided: bool,
    mailbox: SharedMailbox<M>,
}

impl<M> Net<M> {
    pub(super) fn new(context: Context, prediction: MemberSet) -> (Self, SharedMailbox<M>) {
        let shared = Arc::new(Mutex::new(Mailbox { inbox: None, step: Step::new() }));
        let mailbox = SharedMailbox(Arc::clone(&shared));
        (Self { context, prediction, round: 1, decided: false, mailbox }, SharedMailbox(shared))
    }

    /// Who this member is, and in which cluster and instance.
    pub fn context(&self) -> &Context {
        &self.context
    }

    /// The members that this one suspected when round 1 began.
    pub fn prediction(&self) -> &MemberSet {
        &self.prediction
    }

    /// The current round, counted from 1.
    pub fn round(&self) -> u32 {
        self.round
    }

    /// Sends to every member, this one included.
    pub fn broadcast(&mut self, message: M) {
        self.send(Recipients::All, message);
    }

    /// Sends to these members, who may include this one. Each gets only the round's first message for it.
    pub fn send(&mut self, to: Recipients, message: M) {
        self.mailbox.open().step.send(to, message);
    }

    /// Waits for the end of the round, and returns what came in it.
    pub async fn end_round(&mut self) -> Inbox<M> {
        // Each inbox is handed over after the wait has begun, so this is pending exactly once.
        let inbox = poll_fn(|_| self.mailbox.open().inbox.take().map_or(Poll::Pending, Poll::Ready)).await;
        self.round = self.round.saturating_add(1);
        inbox
    }

    /// Sets the member's decision, unless it has one. It may go on helping the others.
    pub fn decide(&mut self, value: Value) {
        if !std::mem::replace(&mut self.decided, true) {
            self.mailbox.open().step.output(value);
        }
    }

    /// Reports a peer's misbehaviour.
    pub fn report(&self, member: MemberId, fault: FaultKind) {
        self.mailbox.open().step.fault(member, fault);
    }

    /// Tells traces that a step has ended, with the value that it gave and the member that led it.
    pub fn trace(&self, phase: Phase, action: &'static str, value: &Value, leader: Option<MemberId>) {
        self.note(Note::Acted { phase, action, value: Some(value.clone()), leader });
    }

    pub(super) fn note(&self, note: Note) {
        self.mailbox.open().step.note(note);
    }
}
