//! What each round of a built-in protocol is for. It follows from public settings alone.

use super::Group;
use super::paper::{self, Guess};
use crate::{Cluster, MemberId, Phase, Position, ProtocolKind};

/// What the members do in a round, and the [`Payload`](super::Payload) that they send.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Task {
    /// Algorithm 2: a `Prediction`.
    Classify,
    /// Graded consensus without signatures, round 1: a `Value`.
    Offer,
    /// Its round 2: a `Value` that enough members offered.
    Support,
    /// Graded consensus with signatures, round 1: `Signed`.
    Echo,
    /// Its round 2: `Echoes`.
    Forward,
    /// Its round 3: `Signed`.
    Vote,
    /// Its round 4: a `Confirmation`.
    Confirm,
    /// This member sends its `Value`.
    King(MemberId),
    /// The group sends the `Value` that it agreed on to this larger one.
    Report(Group),
    /// Algorithm 4: a `Conciliation`.
    Conciliate,
    /// Algorithm 7, line 3: an `Election` to each of 2k + 1 members.
    Elect,
    /// Algorithm 6: `Chains` of this length. The longest is k + 1.
    Relay(usize),
    /// Algorithm 7, line 11: a `Plurality`.
    Announce,
}

/// One round of a [`Schedule`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Round {
    /// What is done.
    pub task: Task,
    /// Who does it.
    pub group: Group,
    /// Where its signatures are made: the phase, the round of the phase in which the step began, and the group.
    pub position: Position,
    /// The guess, within Algorithms 5 and 7.
    pub k: Option<usize>,
    /// Within Algorithm 5, the block of its order that each member listens to, counted from 0.
    pub block: Option<usize>,
}

/// Every round that a run of [`Paper`](super::Paper) can have.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Schedule {
    rounds: Vec<Round>,
    phase: Phase,
    phase_start: usize,
}

impl Schedule {
    /// The rounds of the cluster's protocol, of which `fast` has none. `first_leader` is the baselines' first
    /// king, and `first_guess` the wrapper's first k.
    pub fn new(cluster: &Cluster, first_leader: MemberId, first_guess: usize) -> Self {
        let mut schedule = Self { rounds: Vec::new(), phase: Phase(0), phase_start: 0 };
        let everyone = Group::everyone(cluster);
        match cluster.protocol() {
            ProtocolKind::Fast => {}
            ProtocolKind::PhaseKing | ProtocolKind::PhaseKingAuth => {
                for king in everyone.kings(first_leader.index()) {
                    schedule.graded_consensus(everyone);
                    schedule.step(everyone, [Task::King(king)]);
                    schedule.graded_consensus(everyone);
                    schedule.end_phase();
                }
            }
            ProtocolKind::Doubling | ProtocolKind::DoublingAuth => {
                schedule.step(everyone, [Task::Classify]);
                schedule.phase_start = 1;
                for guess in paper::guesses(cluster, first_guess) {
                    schedule.wrapper_phase(everyone, guess);
                }
            }
        }
        schedule
    }

    /// The rounds, from round 1.
    pub fn rounds(&self) -> &[Round] {
        &self.rounds
    }

    /// The round with this number, counted from 1.
    pub fn round(&self, number: u32) -> Option<&Round> {
        self.rounds.get(number.checked_sub(1)? as usize)
    }

    fn wrapper_phase(&mut self, everyone: Group, Guess { k, stops_early, classifies }: Guess) {
        if stops_early {
            self.graded_consensus(everyone);
            self.agree_and_report(everyone.committee(k), everyone);
        }
        if classifies {
            self.graded_consensus(everyone);
            self.ba_with_classification(everyone, k);
        }
        self.graded_consensus(everyone);
        self.end_phase();
    }

    fn ba_with_classification(&mut self, everyone: Group, k: usize) {
        if everyone.signs() {
            let tasks = [Task::Elect].into_iter().chain((1..=k + 1).map(Task::Relay)).chain([Task::Announce]);
            self.step(everyone, tasks).iter_mut().for_each(|round| round.k = Some(k));
            return;
        }
        for block in 0..=2 * k {
            let tasks = [Task::Offer, Task::Support, Task::Conciliate, Task::Offer, Task::Support];
            for round in self.step(everyone, tasks) {
                (round.k, round.block) = (Some(k), Some(block));
            }
        }
    }

    fn agree_and_report(&mut self, group: Group, audience: Group) {
        if group.size() <= paper::LARGEST_LEAF {
            for king in group.kings(0) {
                self.graded_consensus(group);
                self.step(group, [Task::King(king)]);
            }
        } else {
            for half in group.halves() {
                self.graded_consensus(group);
                self.agree_and_report(half, group);
            }
        }
        self.step(group, [Task::Report(audience)]);
    }

    fn graded_consensus(&mut self, group: Group) {
        if group.signs() {
            self.step(group, [Task::Echo, Task::Forward, Task::Vote, Task::Confirm]);
        } else {
            self.step(group, [Task::Offer, Task::Support]);
        }
    }

    fn step(&mut self, group: Group, tasks: impl IntoIterator<Item = Task>) -> &mut [Round] {
        let first = self.rounds.len();
        let position = Position::new(self.phase, (first - self.phase_start) as u32, group.id());
        self.rounds.extend(tasks.into_iter().map(|task| Round {
            task,
            group,
            position,
            k: None,
            block: None,
        }));
        &mut self.rounds[first..]
    }

    fn end_phase(&mut self) {
        (self.phase, self.phase_start) = (self.phase.next(), self.rounds.len());
    }
}

/// The round by which every honest member is proven to decide an agreement, if messages are timely, `faulty` ≤ t
/// members are faulty and `misclassified` are misclassified. A broadcast takes one more. `None` under `fast`.
pub fn round_ceiling(
    cluster: &Cluster,
    faulty: usize,
    misclassified: usize,
    first_guess: usize,
) -> Option<u32> {
    let last_phase = match cluster.protocol() {
        ProtocolKind::Fast => return None,
        ProtocolKind::PhaseKing | ProtocolKind::PhaseKingAuth => Some(faulty),
        ProtocolKind::Doubling | ProtocolKind::DoublingAuth => {
            paper::guesses(cluster, first_guess).position(|Guess { k, stops_early, classifies }| {
                (stops_early && faulty <= k) || (classifies && misclassified <= k)
            })
        }
    };
    let in_time = |round: &&Round| last_phase.is_none_or(|last| round.position.phase.0 as usize <= last);
    Some(Schedule::new(cluster, MemberId(0), first_guess).rounds.iter().take_while(in_time).count() as u32)
}
