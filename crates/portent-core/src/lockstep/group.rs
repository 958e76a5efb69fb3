//! The members that take a step together, and their thresholds.

use crate::{Cluster, MemberId, MemberSet, ProtocolKind, Recipients};

/// Consecutive members: the whole cluster, a committee, or a part of one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Group {
    protocol: ProtocolKind,
    first: usize,
    size: usize,
    max_faulty: usize,
}

impl Group {
    pub(super) fn everyone(cluster: &Cluster) -> Self {
        Self {
            protocol: cluster.protocol(),
            first: 0,
            size: cluster.size(),
            max_faulty: cluster.max_faulty(),
        }
    }

    /// The fewest members, from the first on, that tolerate min(k, t) faults.
    pub(super) fn committee(self, k: usize) -> Self {
        let per_fault = if self.signs() { 2 } else { 3 };
        self.part(self.first, per_fault * k.min(self.max_faulty) + 1)
    }

    /// If the group is within its t, so is one of these.
    pub(super) fn halves(self) -> [Self; 2] {
        let lower = self.size.div_ceil(2);
        [self.part(self.first, lower), self.part(self.first + lower, self.size - lower)]
    }

    fn part(self, first: usize, size: usize) -> Self {
        Self { first, size, max_faulty: self.protocol.most_faulty(size), ..self }
    }

    /// Whether its graded consensus is the one with signatures.
    pub(super) fn signs(self) -> bool {
        matches!(self.protocol, ProtocolKind::DoublingAuth | ProtocolKind::PhaseKingAuth)
    }

    /// Its name in a [`Position`](crate::Position).
    pub(super) fn id(self) -> u32 {
        (self.first << 16 | self.size) as u32
    }

    /// So many members in turn, from the one at `offset`, that one is honest.
    pub(super) fn kings(self, offset: usize) -> impl Iterator<Item = MemberId> {
        (0..self.one_honest()).map(move |turn| MemberId::at(self.first + (offset + turn) % self.size))
    }

    pub(super) fn recipients(self, cluster: &Cluster) -> Recipients {
        if self.size == cluster.size() { Recipients::All } else { Recipients::Some(self.members()) }
    }

    /// Its members.
    pub fn members(self) -> MemberSet {
        (self.first..self.first + self.size).map(MemberId::at).collect()
    }

    /// Whether it has this member.
    pub fn contains(self, member: MemberId) -> bool {
        (self.first..self.first + self.size).contains(&member.index())
    }

    /// Its n.
    pub fn size(self) -> usize {
        self.size
    }

    /// Its n − t.
    pub fn quorum(self) -> usize {
        self.size - self.max_faulty
    }

    /// Its t + 1.
    pub fn one_honest(self) -> usize {
        self.max_faulty + 1
    }
}
