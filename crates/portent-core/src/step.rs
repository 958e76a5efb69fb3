//! What a protocol asks of its driver. Nothing in a step can be sent or reported before its records are stored.

use std::time::Duration;

use bytes::Bytes;

use crate::{Decision, Fault, FaultKind, MemberId, MemberSet, Note, Value};

/// A protocol's name for one of its timers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timer(pub u64);

/// Whom a message is for. A member never sends to itself: it has already heard its own message.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Recipients {
    /// Every other member.
    All,
    /// This member.
    One(MemberId),
    /// These members, but for the sender.
    Some(MemberSet),
}

impl Recipients {
    /// Whether the message is for this peer of the sender's.
    pub fn include(&self, peer: MemberId) -> bool {
        match self {
            Self::All => true,
            Self::One(member) => *member == peer,
            Self::Some(members) => members.contains(peer),
        }
    }
}

/// Something that a member must remember across a restart. It replaces the instance's earlier record in the
/// same slot, and all can go once the decision is stored.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Record {
    /// Which of the instance's few records this is.
    pub slot: u8,
    /// Its content, which only the protocol reads.
    pub bytes: Bytes,
}

impl Record {
    /// The record with these parts.
    pub fn new(slot: u8, bytes: impl Into<Bytes>) -> Self {
        Self { slot, bytes: bytes.into() }
    }
}

/// The part of a step that must be durable before the rest takes effect.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Durable<'a> {
    /// Records to write, in order.
    pub records: &'a [Record],
    /// The decision. A driver that stores it, and answers for the instance from then on, needs no record of
    /// the instance, not even this step's.
    pub decision: Option<&'a Decision>,
}

impl Durable<'_> {
    /// Whether there is nothing to store.
    pub fn is_empty(&self) -> bool {
        self.records.is_empty() && self.decision.is_none()
    }
}

/// What a driver does once a step is stored.
#[derive(Clone, Debug)]
#[must_use = "a protocol stalls unless its messages are sent and its timers set"]
#[non_exhaustive]
pub struct Effects<M> {
    /// Messages to send, in order.
    pub messages: Vec<(Recipients, M)>,
    /// Timers to set, each after this long from now.
    pub timers: Vec<(Timer, Duration)>,
    /// The value that this member has settled on, given once. Under a lock-step protocol it comes before the
    /// decision, and is only as good as the network's timing: report the decision, never this.
    pub output: Option<Value>,
    /// The certified decision, given once, and again when a machine is restored after it. The machine can then be
    /// dropped.
    pub decision: Option<Decision>,
    /// Peers' misbehaviour.
    pub faults: Vec<Fault>,
    /// An account of what happened.
    pub notes: Vec<Note>,
}

/// A protocol's answer to one event. [`store`](Self::store) turns it into [`Effects`].
#[derive(Clone, Debug)]
#[must_use = "a step must be stored and carried out"]
pub struct Step<M> {
    records: Vec<Record>,
    effects: Effects<M>,
}

/// For drivers.
impl<M> Step<M> {
    /// What must be stored.
    pub fn durable(&self) -> Durable<'_> {
        Durable { records: &self.records, decision: self.effects.decision.as_ref() }
    }

    /// Whether the step asks for nothing at all.
    pub fn is_empty(&self) -> bool {
        let Effects { messages, timers, output, faults, notes, .. } = &self.effects;
        let quiet = messages.is_empty() && timers.is_empty() && faults.is_empty() && notes.is_empty();
        quiet && output.is_none() && self.durable().is_empty()
    }

    /// Releases the effects once `sync` has made the step durable. An instance's steps must be stored in order,
    /// and after an error the machine must not be used again.
    pub fn store<E>(self, sync: impl FnOnce(Durable<'_>) -> Result<(), E>) -> Result<Effects<M>, E> {
        if !self.durable().is_empty() {
            sync(self.durable())?;
        }
        Ok(self.effects)
    }

    /// As [`store`](Self::store), with one call of `sync` for many steps, each labelled with its instance.
    pub fn store_all<K, E>(
        steps: Vec<(K, Self)>,
        sync: impl FnOnce(&[(&K, Durable<'_>)]) -> Result<(), E>,
    ) -> Result<Vec<(K, Effects<M>)>, E> {
        let durable = steps.iter().map(|(label, step)| (label, step.durable()));
        let durable: Vec<_> = durable.filter(|(_, durable)| !durable.is_empty()).collect();
        if !durable.is_empty() {
            sync(&durable)?;
        }
        Ok(steps.into_iter().map(|(label, step)| (label, step.effects)).collect())
    }

    /// Releases the effects with nothing stored. A member that does this must never rejoin the instance after a
    /// restart, since it could sign conflicting messages.
    pub fn without_storage(self) -> Effects<M> {
        self.effects
    }
}

/// For protocols.
impl<M> Step<M> {
    /// A step that asks for nothing.
    pub fn new() -> Self {
        let (messages, timers, faults, notes) = Default::default();
        Self {
            records: Vec::new(),
            effects: Effects { messages, timers, output: None, decision: None, faults, notes },
        }
    }

    /// Stores a record.
    pub fn record(&mut self, record: Record) {
        self.records.push(record);
    }

    /// Sends a message.
    pub fn send(&mut self, to: Recipients, message: M) {
        self.effects.messages.push((to, message));
    }

    /// Sets a timer.
    pub fn schedule(&mut self, timer: Timer, after: Duration) {
        self.effects.timers.push((timer, after));
    }

    /// Settles on a value.
    pub fn output(&mut self, value: Value) {
        self.effects.output = Some(value);
    }

    /// Ends the instance.
    pub fn decide(&mut self, decision: Decision) {
        self.effects.decision = Some(decision);
    }

    /// Reports a peer's misbehaviour.
    pub fn fault(&mut self, member: MemberId, kind: FaultKind) {
        self.effects.faults.push(Fault { member, kind });
    }

    /// Gives an account of something.
    pub fn note(&mut self, note: Note) {
        self.effects.notes.push(note);
    }

    /// Adds all of a later step.
    pub fn append(&mut self, later: Self) {
        let Effects { messages, timers, output, decision, faults, notes } = later.effects;
        self.records.extend(later.records);
        self.effects.messages.extend(messages);
        self.effects.timers.extend(timers);
        self.effects.output = self.effects.output.take().or(output);
        self.effects.decision = self.effects.decision.take().or(decision);
        self.effects.faults.extend(faults);
        self.effects.notes.extend(notes);
    }

    /// Wraps a child protocol's messages as its parent's.
    pub fn map<N>(self, mut wrap: impl FnMut(M) -> N) -> Step<N> {
        let Effects { messages, timers, output, decision, faults, notes } = self.effects;
        let messages = messages.into_iter().map(|(to, message)| (to, wrap(message))).collect();
        Step { records: self.records, effects: Effects { messages, timers, output, decision, faults, notes } }
    }
}

impl<M> Default for Step<M> {
    fn default() -> Self {
        Self::new()
    }
}
