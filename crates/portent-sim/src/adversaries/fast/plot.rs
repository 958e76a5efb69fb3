//! The plan for one phase: its tactics, and which honest members play which part in it.

use portent_core::fast::Message;
use portent_core::{MemberId, MemberSet, Phase};
use rand::RngExt;
use rand::seq::SliceRandom;

use super::knowledge::Knowledge;
use super::tactics::{Delaying, Tactics, Voting};
use crate::{Post, Time};

pub(super) struct Plot {
    pub(super) tactics: Tactics,
    pub(super) halves: [MemberSet; 2],
    /// Those whom a trap lets lock.
    pub(super) lockers: MemberSet,
    /// The one whom it lets decide, if any.
    pub(super) victim: MemberSet,
    /// Whether an honest leader's proposal is kept from arriving in time.
    mutes_leader: bool,
}

impl Plot {
    pub(super) fn new(knowledge: &Knowledge<'_>, phase: Phase) -> Self {
        let world = knowledge.world;
        let mut rng = world.rng(&format!("plot {phase}"));
        let mut tactics = Tactics::of(world.setup().adversary, &mut rng);
        if knowledge.decided_in.is_some() && tactics.voting == Voting::Trap {
            // The trap has sprung. What is left is to get the others to decide something else.
            tactics.voting = Voting::Echo;
        }
        let mut honest: Vec<MemberId> = world.honest().iter().collect();
        honest.shuffle(&mut rng);
        let set = |members: &[MemberId]| members.iter().copied().collect::<MemberSet>();
        let decides = rng.random_ratio(2, 3);
        let lockers =
            if decides { knowledge.honest_needed() } else { rng.random_range(1..=knowledge.keys.len()) };
        let (first, second) = honest.split_at(honest.len() / 2);
        Self {
            tactics,
            halves: [set(first), set(second)],
            lockers: set(&honest[..lockers]),
            victim: set(&honest[..usize::from(decides)]),
            mutes_leader: rng.random_bool(0.5),
        }
    }

    /// The delay to ask for, on a message of this phase.
    pub(super) fn delay(&self, post: &Post<Message>, to: MemberId, is_honest: bool) -> Option<Time> {
        let is_trap = self.tactics.voting == Voting::Trap;
        let is_slow = match (self.tactics.delaying, &*post.message) {
            (Delaying::Chance, _) => return None,
            _ if !is_honest => false,
            (Delaying::Longest, _) | (_, Message::Decided(_)) => true,
            (Delaying::Halves, _) => self.halves[0].contains(post.from) != self.halves[0].contains(to),
            (Delaying::Leaders, Message::Prepare(vote)) => vote.phase == Phase(0),
            (Delaying::Leaders, Message::Propose(_)) => true,
            (Delaying::Trap, Message::Propose(_)) => self.mutes_leader,
            (Delaying::Trap, Message::Prepare(_)) => is_trap && !self.lockers.contains(to),
            (Delaying::Trap, Message::Commit(_)) => is_trap && !self.victim.contains(to),
            (Delaying::Trap, Message::GiveUp(give_up)) => {
                is_trap && self.victim.is_empty() && give_up.cite().locked_in == Some(give_up.phase)
            }
            _ => false,
        };
        Some(if is_slow { Time::LATEST } else { Time::ZERO })
    }
}
