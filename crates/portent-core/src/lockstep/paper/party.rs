//! What all the algorithms ask of the network: where the run stands, and the well-formed messages of a round.

use std::cell::RefCell;
use std::collections::HashSet;

use crate::lockstep::{Group, Inbox, Net, Payload};
use crate::{Cluster, Context, Digest, Envelope, FaultKind, MemberId, Note, Phase, Position, Value};

/// The paper's process p_i.
pub(super) struct Party {
    pub(super) net: Net<Payload>,
    phase: Phase,
    phase_start: u32,
    /// A broadcast's valid values, so that its sender's signature is not verified with every message.
    valid: RefCell<HashSet<Digest>>,
}

impl Party {
    pub(super) fn new(net: Net<Payload>, input: &Value) -> Self {
        let valid = RefCell::new([input.digest(), Envelope::no_value().digest()].into());
        Self { net, phase: Phase(0), phase_start: 1, valid }
    }

    pub(super) fn context(&self) -> &Context {
        self.net.context()
    }

    pub(super) fn cluster(&self) -> &Cluster {
        self.context().cluster()
    }

    pub(super) fn me(&self) -> MemberId {
        self.context().me()
    }

    pub(super) fn everyone(&self) -> Group {
        Group::everyone(self.cluster())
    }

    pub(super) fn enter(&mut self, phase: Phase) {
        (self.phase, self.phase_start) = (phase, self.net.round());
        self.net.note(Note::Entered { phase });
    }

    /// Where a step that this group begins in this round makes its signatures.
    pub(super) fn position(&self, group: Group) -> Position {
        Position::new(self.phase, self.net.round() - self.phase_start, group.id())
    }

    pub(super) fn trace(&self, action: &'static str, value: &Value, leader: Option<MemberId>) {
        self.net.trace(self.phase, action, value, leader);
    }

    pub(super) fn send(&mut self, group: Group, payload: Payload) {
        self.net.send(group.recipients(self.net.context().cluster()), payload);
    }

    /// Ends the round. A message with an invalid value is silence, so no honest member ever holds one. The
    /// values of chains are left to Algorithm 6, which looks at few of them.
    pub(super) async fn end_round(&mut self) -> Inbox<Payload> {
        let mut inbox = self.net.end_round().await;
        inbox.0.retain(|(from, payload)| {
            let valid = payload.value().is_none_or(|value| self.is_valid(value));
            if !valid {
                self.net.report(*from, FaultKind::InvalidValue);
            }
            valid
        });
        inbox
    }

    pub(super) fn is_valid(&self, value: &Value) -> bool {
        if self.context().instance().sender.is_none() {
            return self.context().is_valid(value);
        }
        let mut known = self.valid.borrow_mut();
        let valid = known.contains(&value.digest()) || self.context().is_valid(value);
        // A faulty sender can sign any number of values.
        if valid && known.len() <= self.cluster().size() + 1 {
            known.insert(value.digest());
        }
        valid
    }

    /// Sits out the rounds before this one.
    pub(super) async fn idle_until(&mut self, round: u32) {
        while self.net.round() < round {
            self.net.end_round().await;
        }
    }

    /// What `parse` makes of each message from a member that this one `listens` to. Those that it refuses are
    /// reported.
    pub(super) fn read<'a, T>(
        &self,
        inbox: &'a Inbox<Payload>,
        listens: impl Fn(MemberId) -> bool,
        mut parse: impl FnMut(MemberId, &'a Payload) -> Result<T, FaultKind>,
    ) -> Vec<T> {
        let heard = inbox.iter().filter(|(from, _)| listens(*from));
        let parsed =
            |(from, payload)| parse(from, payload).map_err(|fault| self.net.report(from, fault)).ok();
        heard.filter_map(parsed).collect()
    }

    /// The plain values from the members that this one `listens` to.
    pub(super) fn values<'a>(
        &self,
        inbox: &'a Inbox<Payload>,
        listens: impl Fn(MemberId) -> bool,
    ) -> Vec<&'a Value> {
        self.read(inbox, listens, |_, payload| match payload {
            Payload::Value(value) => Ok(value),
            _ => Err(FaultKind::Malformed),
        })
    }
}
