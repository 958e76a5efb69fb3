//! The best proposal that a faulty member can make.

use portent_core::fast::{Basis, Proposal, holder, reach};
use portent_core::{Context, MemberSet, Phase, Value};

use super::knowledge::Knowledge;

/// A faulty member's claim to lead a phase.
pub(super) struct Bid {
    pub(super) key: Context,
    position: u64,
    marks: MemberSet,
    pub(super) is_in_reach: bool,
    /// Whether it outranks an honest leader, who would otherwise end the run.
    pub(super) usurps: bool,
}

impl Knowledge<'_> {
    /// The first faulty position at or past the common reach, with just the marks that get there. Failing that
    /// the last one before it, which is valid but outranked; failing that, one that is out of reach.
    pub(super) fn bid(&self, phase: Phase) -> Option<Bid> {
        let order = self.keys.first()?;
        let key_at = |position: u64| Some((position, self.world.context(holder(order, position))?));
        let common = self.common_marks();
        let floor = reach(order, phase, &common);
        let (position, key) = (floor..).find_map(key_at)?;
        let mut marks = common.clone();
        for spare in self.possible_marks().difference(&common).iter() {
            if reach(order, phase, &marks) < position {
                marks.insert(spare);
            }
        }
        if reach(order, phase, &marks) >= position {
            return Some(Bid { key, position, marks, is_in_reach: true, usurps: position > floor });
        }
        let (position, key) = (0..floor).rev().find_map(key_at).unwrap_or((position, key));
        Some(Bid { key, position, marks: common, is_in_reach: position < floor, usurps: false })
    }

    /// A proposal of `value` for the phase after `given_up`. It is justified if that is possible at all.
    pub(super) fn proposal(&self, bid: &Bid, given_up: Phase, value: Value) -> Proposal {
        let basis = match self.lock_on(&value) {
            Some(lock) => Basis::Locked(lock.phase, lock.certificate),
            None => Basis::Admitted(self.offers_for(&value)),
        };
        let (give_ups, evidence) = (self.give_ups_of(given_up), self.evidence(bid.marks.clone()));
        Proposal::new(&bid.key, given_up.next(), bid.position, value, give_ups, basis, evidence)
    }
}
