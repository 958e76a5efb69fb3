//! The virtual network that both sides run on: one thread, a virtual clock, and bytes between members.

use std::collections::BTreeMap;
use std::time::Duration;

use portent_core::{Digest, MemberId, MemberSet, Recipients};

use crate::clock;
use crate::scenario::{DELAY, Scenario};

/// A run that is still undecided at this virtual time has stalled.
const PATIENCE: Duration = Duration::from_secs(600);

/// One member of either side.
pub trait Member {
    fn start(&mut self, out: &mut Outbox);

    /// Decodes the bytes, even once the member has decided.
    fn receive(&mut self, from: MemberId, bytes: &[u8], out: &mut Outbox);

    fn timeout(&mut self, timer: u64, out: &mut Outbox);
}

/// What a member does in answer to one event.
#[derive(Default)]
pub struct Outbox {
    pub messages: Vec<(Recipients, Vec<u8>)>,
    pub timers: Vec<(u64, Duration)>,
    pub decision: Option<Digest>,
    /// How many peers' messages it reported as faulty.
    pub faults: usize,
}

/// A message to all that a faulty member made ahead of the run. It comes before others that are due with it.
#[derive(Clone)]
pub struct Planted {
    pub due: Duration,
    pub from: MemberId,
    pub bytes: Vec<u8>,
}

/// A run in which all honest members decided the same value.
pub struct Outcome {
    /// Virtual time until the last of them decided.
    pub latency: Duration,
    /// CPU time of all members together.
    pub cpu: Duration,
    pub value: Digest,
    /// Faults that honest members reported.
    pub faults: usize,
}

enum Event {
    Message { from: MemberId, to: Recipients, bytes: Vec<u8> },
    Timer { member: MemberId, timer: u64 },
}

#[derive(Default)]
struct Network {
    now: Duration,
    /// By time, then messages before timers, then in the order of sending.
    events: BTreeMap<(Duration, bool, u64), Event>,
    queued: u64,
    undecided: MemberSet,
    decisions: Vec<(Duration, Digest)>,
    faults: usize,
}

impl Network {
    fn queue(&mut self, after: Duration, event: Event) {
        self.queued += 1;
        self.events.insert((self.now + after, matches!(event, Event::Timer { .. }), self.queued), event);
    }

    fn act(&mut self, member: MemberId, action: impl FnOnce(&mut Outbox)) {
        let mut out = Outbox::default();
        action(&mut out);
        for (to, bytes) in out.messages {
            self.queue(DELAY, Event::Message { from: member, to, bytes });
        }
        for (timer, after) in out.timers {
            self.queue(after, Event::Timer { member, timer });
        }
        if self.undecided.contains(member) {
            self.faults += out.faults;
        }
        if let Some(value) = out.decision
            && self.undecided.remove(member)
        {
            self.decisions.push((self.now, value));
        }
    }
}

/// Runs one decision, from making the members to delivering the last message and dropping them.
///
/// Panics unless every honest member decides, and all alike.
pub fn run<M: Member>(
    scenario: &Scenario,
    planted: &[Planted],
    new_member: impl Fn(MemberId) -> M,
) -> Outcome {
    let mut network = Network { undecided: scenario.honest(), ..Network::default() };
    for Planted { due, from, bytes } in planted.iter().cloned() {
        network.queue(due, Event::Message { from, to: Recipients::All, bytes });
    }
    let cpu = clock::cpu_time(|| {
        let running = scenario.members().filter(|id| !scenario.is_silent(*id));
        deliver_all(&mut network, running.map(|id| (id, new_member(id))).collect());
    });
    assert!(network.undecided.is_empty(), "{:?} never decided in {scenario:?}", network.undecided);
    let (latency, value) = *network.decisions.last().expect("a scenario has honest members");
    assert!(network.decisions.iter().all(|(_, other)| *other == value), "disagreement in {scenario:?}");
    Outcome { latency, cpu, value, faults: network.faults }
}

fn deliver_all<M: Member>(network: &mut Network, mut members: BTreeMap<MemberId, M>) {
    for (id, member) in &mut members {
        network.act(*id, |out| member.start(out));
    }
    while let Some(((due, ..), event)) = network.events.pop_first()
        && due < PATIENCE
    {
        network.now = due;
        match event {
            Event::Message { from, to, bytes } => {
                for (id, member) in members.iter_mut().filter(|(id, _)| **id != from && to.include(**id)) {
                    network.act(*id, |out| member.receive(from, &bytes, out));
                }
            }
            Event::Timer { .. } if network.undecided.is_empty() => {}
            Event::Timer { member: id, timer } => {
                let member = members.get_mut(&id).expect("only a running member sets a timer");
                network.act(id, |out| member.timeout(timer, out));
            }
        }
    }
}
