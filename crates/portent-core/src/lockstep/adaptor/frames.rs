//! The frames that have come in, by round.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::lockstep::Inbox;
use crate::{MemberId, MemberSet, Note};

/// How many rounds away from the current one a frame is kept, or known again. With timely messages an honest
/// member is at most one ahead.
const WINDOW: u32 = 4;

struct Arrivals<M> {
    senders: MemberSet,
    payloads: Vec<(MemberId, Arc<M>)>,
}

/// At most one frame for each member and each round of the window.
pub(super) struct Frames<M> {
    /// The round under way, or 0 before round 1.
    round: u32,
    arrivals: BTreeMap<u32, Arrivals<M>>,
    /// The first round in which each of these members sends nothing.
    silent_from: BTreeMap<MemberId, u32>,
}

impl<M> Frames<M> {
    pub(super) fn new() -> Self {
        Self { round: 0, arrivals: BTreeMap::new(), silent_from: BTreeMap::new() }
    }

    pub(super) fn round(&self) -> u32 {
        self.round
    }

    /// Keeps a member's first frame for a round. One that is too early or late gives a note.
    pub(super) fn add(&mut self, from: MemberId, round: u32, payload: Option<&Arc<M>>) -> Option<Note> {
        let late = (round < self.round).then_some(Note::LateFrame { from, round });
        if round.abs_diff(self.round) > WINDOW {
            return late.or(Some(Note::TooEarly { from }));
        }
        let empty = || Arrivals { senders: MemberSet::new(), payloads: Vec::new() };
        let arrivals = self.arrivals.entry(round).or_insert_with(empty);
        // A second copy is what a peer sends after it reconnects.
        if !arrivals.senders.insert(from) {
            return None;
        }
        if let (None, Some(payload)) = (&late, payload) {
            arrivals.payloads.push((from, Arc::clone(payload)));
        }
        late
    }

    pub(super) fn silence(&mut self, member: MemberId, from_round: u32) {
        let first = self.silent_from.entry(member).or_insert(from_round);
        *first = from_round.min(*first);
    }

    /// The members that send nothing in this round or later.
    pub(super) fn silent_in(&self, round: u32) -> MemberSet {
        self.silent_from.iter().filter(|(_, first)| **first <= round).map(|(member, _)| *member).collect()
    }

    /// Whether none of `size` members has more to send in this round.
    pub(super) fn is_complete(&self, size: usize) -> bool {
        let Some(Arrivals { senders, .. }) = self.arrivals.get(&self.round) else { return false };
        senders.len() + self.silent_from.len() >= size
            && senders.union(&self.silent_in(self.round)).len() == size
    }

    /// Ends the round, and begins the next.
    pub(super) fn turn(&mut self) -> Inbox<M> {
        let ended = self.arrivals.get_mut(&self.round);
        let mut payloads = ended.map(|arrivals| std::mem::take(&mut arrivals.payloads)).unwrap_or_default();
        payloads.sort_unstable_by_key(|(from, _)| *from);
        self.round = self.round.saturating_add(1);
        self.arrivals.retain(|round, _| round.abs_diff(self.round) <= WINDOW);
        Inbox(payloads)
    }
}
