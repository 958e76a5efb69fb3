//! A state of the model: three real machines, their disks, and all that they have sent.

use std::collections::{BTreeMap, BTreeSet};
use std::convert::Infallible;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use portent_core::fast::{Fast, Message};
use portent_core::{FaultKind, Kind, MemberId, Phase, Protocol, Record, Statement, Step, Timer, Value};

use super::moves::{self, Input};
use super::{Bounds, HONEST, VALUES};
use crate::cast::set;

#[derive(Clone)]
struct Member {
    machine: Fast,
    disk: BTreeMap<u8, Record>,
    /// The soonest last.
    timers: Vec<Timer>,
    sent: BTreeMap<Statement, Message>,
    decided: bool,
    refused: bool,
}

impl Member {
    fn apply(&mut self, step: Step<Message>) {
        let Ok(effects) = step.store(|durable| {
            self.disk.extend(durable.records.iter().map(|record| (record.slot, record.clone())));
            Ok::<_, Infallible>(())
        });
        if !effects.timers.is_empty() {
            self.timers = effects.timers.iter().rev().map(|(timer, _)| *timer).collect();
        }
        self.refused |= effects.faults.iter().any(|fault| !matches!(fault.kind, FaultKind::Equivocation(_)));
        self.decided |= effects.decision.is_some();
        self.sent.extend(
            effects.messages.into_iter().filter_map(|(_, message)| Some((message.signed()?.0, message))),
        );
    }

    fn take(&mut self, input: &Input) {
        match input {
            Input::Message(from, message) => {
                let step = self.machine.receive(MemberId(*from), message);
                self.apply(step);
            }
            Input::Wait => {
                let said = self.sent.len();
                while let Some(timer) = self.timers.pop_if(|_| self.sent.len() == said) {
                    let step = self.machine.timeout(timer);
                    self.apply(step);
                }
            }
        }
    }
}

#[derive(Clone)]
pub struct World([Arc<Member>; 3]);

impl World {
    pub fn new(bounds: &Bounds) -> Self {
        Self(HONEST.map(|id| {
            let mut machine = Fast::new(bounds.cast.context(id).clone(), set([]));
            let step = machine.propose(bounds.inputs[usize::from(id) - 1].into()).unwrap();
            let mut member = Member {
                machine,
                disk: BTreeMap::new(),
                timers: Vec::new(),
                sent: BTreeMap::new(),
                decided: false,
                refused: false,
            };
            member.apply(step);
            Arc::new(member)
        }))
    }

    fn member(&self, id: u16) -> &Member {
        &self.0[usize::from(id) - 1]
    }

    /// What the honest members have sent of one kind in one phase.
    pub fn sent(&self, kind: Kind, phase: u32) -> impl Iterator<Item = (u16, &Message)> {
        HONEST.into_iter().flat_map(move |id| {
            let wanted = move |said: &Statement| (said.kind, said.position.phase) == (kind, Phase(phase));
            self.member(id)
                .sent
                .iter()
                .filter(move |(said, _)| wanted(said))
                .map(move |(_, message)| (id, message))
        })
    }

    /// The world once these inputs have made the member say something new, if they do.
    pub fn after(&self, bounds: &Bounds, id: u16, inputs: &[Input]) -> Option<Self> {
        let mut member = self.member(id).clone();
        inputs.iter().for_each(|input| member.take(input));
        // A refused message is silence, and the same move without it leaves the Byzantine member more to try.
        if member.refused {
            return None;
        }
        let past_the_bound =
            |said: &Statement| said.kind == Kind::GiveUp && said.position.phase.next().0 >= bounds.phases;
        if member.sent.len() == self.member(id).sent.len() || member.sent.keys().any(past_the_bound) {
            return None;
        }
        let mut world = self.clone();
        world.0[usize::from(id) - 1] = Arc::new(member);
        Some(world)
    }

    /// The member keeps only its records.
    pub fn restart(&mut self, bounds: &Bounds, id: u16) {
        let member = Arc::make_mut(&mut self.0[usize::from(id) - 1]);
        let records: Vec<Record> = member.disk.values().cloned().collect();
        member.machine = Fast::restore(bounds.cast.context(id).clone(), set([]), &records).unwrap();
        member.timers.clear();
        let step = member.machine.start();
        member.apply(step);
    }

    /// Each phase and value that some member would decide if it were handed every commit for them now.
    pub fn decidable(&self, bounds: &Bounds) -> Vec<(u32, &'static str)> {
        let decides = |(phase, value): &(u32, &str)| {
            let commits = moves::votes(bounds, self, Kind::Commit, *phase, value);
            commits.iter().map(|(voter, _)| *voter).find(|voter| HONEST.contains(voter)).is_some_and(
                |voter| {
                    let mut member = self.member(voter).clone();
                    moves::with_value(bounds, value, commits).iter().for_each(|input| member.take(input));
                    member.decided
                },
            )
        };
        (0..bounds.phases).flat_map(|phase| VALUES.map(|value| (phase, value))).filter(decides).collect()
    }

    pub fn is_consistent(&self) -> bool {
        self.0.iter().all(|member| {
            let places: BTreeSet<_> = member.sent.keys().map(|said| (said.kind, said.position)).collect();
            places.len() == member.sent.len()
        })
    }

    /// Worlds count as one when every member has signed the same statements.
    fn view(&self) -> [Vec<&Statement>; 3] {
        self.0.each_ref().map(|member| member.sent.keys().collect())
    }
}

impl Hash for World {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.view().hash(state);
    }
}

impl PartialEq for World {
    fn eq(&self, other: &Self) -> bool {
        self.view() == other.view()
    }
}

impl Eq for World {}

impl fmt::Debug for World {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let word = |said: &&Statement| {
            let value = VALUES.into_iter().find(|value| Value::from(*value).digest() == said.subject);
            format!("{:?}{}{}", said.kind, said.position.phase, value.unwrap_or(""))
        };
        write!(formatter, "{:?}", self.view().map(|said| said.iter().map(word).collect::<Vec<_>>().join(" ")))
    }
}
