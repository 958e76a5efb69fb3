//! A few networked members, with instant delivery unless a test holds messages up.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use crate::lockstep::{Lockstep, Message, Paper};
use crate::{
    Cluster, Context, Decision, Fault, Instance, MemberId, Note, Protocol, ProtocolKind, Record, Signing,
    Step, Timer, Value,
};

pub(super) type Letter = (MemberId, MemberId, Message);

pub(super) struct Member {
    pub(super) context: Context,
    pub(super) machine: Lockstep,
    pub(super) records: BTreeMap<u8, Record>,
    pub(super) sent: Vec<Message>,
    pub(super) notes: Vec<Note>,
    pub(super) faults: Vec<Fault>,
    pub(super) decision: Option<Decision>,
}

pub(super) struct Harness {
    pub(super) members: Vec<Member>,
    pub(super) now: Duration,
    /// The letters that the last run held up.
    pub(super) held: Vec<Letter>,
    mail: VecDeque<Letter>,
    timers: BTreeMap<Duration, Vec<(usize, Timer)>>,
}

impl Harness {
    pub(super) fn new(protocol: ProtocolKind, n: usize, instance: &Instance) -> Self {
        let (_, identities) = Cluster::simulated("test", protocol, n, None, Signing::Tokens).unwrap();
        let member = |identity| {
            let context = Context::new(identity, instance.clone()).with_first_leader(MemberId(0));
            let machine = Lockstep::networked(context.clone(), Paper::new());
            let (records, sent, notes, faults) = Default::default();
            Member { context, machine, records, sent, notes, faults, decision: None }
        };
        let (now, held, mail, timers) = Default::default();
        Self { members: identities.iter().map(member).collect(), now, held, mail, timers }
    }

    /// An agreement in which the first members offer these values.
    pub(super) fn offering(protocol: ProtocolKind, n: usize, inputs: &[&str]) -> Self {
        let mut harness = Self::new(protocol, n, &Instance::agreement("test"));
        inputs.iter().enumerate().for_each(|(member, input)| harness.propose(member, input));
        harness
    }

    pub(super) fn propose(&mut self, member: usize, input: &str) {
        self.drive(member, |machine| machine.propose(Value::from(input)).unwrap());
    }

    pub(super) fn deliver(&mut self, (from, to, message): &Letter) {
        self.drive(to.index(), |machine| machine.receive(*from, message));
    }

    pub(super) fn restart(&mut self, index: usize) {
        let member = &mut self.members[index];
        let records: Vec<Record> = member.records.values().cloned().collect();
        member.machine = Lockstep::restore(member.context.clone(), Paper::new(), &records).unwrap();
        member.sent.clear();
        self.timers.values_mut().for_each(|timers| timers.retain(|(owner, _)| *owner != index));
        self.drive(index, Lockstep::start);
    }

    pub(super) fn drive(&mut self, index: usize, event: impl FnOnce(&mut Lockstep) -> Step<Message>) {
        let member = &mut self.members[index];
        let step = event(&mut member.machine);
        member.records.extend(step.durable().records.iter().map(|record| (record.slot, record.clone())));
        let (effects, me) = (step.without_storage(), member.context.me());
        for (to, message) in effects.messages {
            assert!(!member.records.is_empty(), "member {me} sent {message:?} with nothing stored");
            let peers = member.context.cluster().members().filter(|peer| *peer != me && to.include(*peer));
            self.mail.extend(peers.map(|peer| (me, peer, message.clone())));
            member.sent.push(message);
        }
        for (timer, after) in effects.timers {
            self.timers.entry(self.now + after).or_default().push((index, timer));
        }
        member.notes.extend(effects.notes);
        member.faults.extend(effects.faults);
        if let Some(decision) = effects.decision {
            assert_eq!(decision.claim().clone().verify(member.context.scope()).as_ref(), Ok(&decision));
            assert_eq!(member.decision.replace(decision), None);
        }
    }

    /// Delivers all that `passes`, which may change it, while no time goes by.
    pub(super) fn flush(&mut self, mut passes: impl FnMut(&mut Letter) -> bool) {
        while let Some(mut letter) = self.mail.pop_front() {
            if passes(&mut letter) { self.deliver(&letter) } else { self.held.push(letter) }
        }
    }

    /// The same, until no timer is left.
    pub(super) fn run(&mut self, mut passes: impl FnMut(&mut Letter) -> bool) {
        self.flush(&mut passes);
        while let Some((now, timers)) = self.timers.pop_first() {
            self.now = now;
            timers
                .into_iter()
                .for_each(|(member, timer)| self.drive(member, |machine| machine.timeout(timer)));
            self.flush(&mut passes);
        }
    }

    /// Each member's decision as text, `-` for none yet, or `∅` for a broadcast without a value.
    pub(super) fn decisions(&self) -> String {
        let text = |member: &Member| match member.decision.as_ref().map(Decision::value) {
            None => "-".to_owned(),
            Some(None) => "∅".to_owned(),
            Some(Some(bytes)) => String::from_utf8_lossy(&bytes).into_owned(),
        };
        self.members.iter().map(text).collect::<Vec<_>>().join(" ")
    }
}

/// A network on which this member is cut off.
pub(super) fn without(member: u16) -> impl FnMut(&mut Letter) -> bool {
    move |(from, to, _)| from.0 != member && to.0 != member
}
