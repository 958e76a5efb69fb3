//! Members, and sets of them.

use std::fmt;

use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

const WORD: usize = u64::BITS as usize;

/// A member's place in the cluster's list, counted from 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct MemberId(pub u16);

impl MemberId {
    /// The number, for indexing.
    pub fn index(self) -> usize {
        usize::from(self.0)
    }

    /// The caller keeps `index` below the cluster's size, which fits 16 bits.
    pub(crate) fn at(index: usize) -> Self {
        Self(index as u16)
    }
}

impl fmt::Display for MemberId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(formatter)
    }
}

/// A set of members, one bit each. A prediction is the set of those whom a monitor suspects.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct MemberSet {
    /// Never ends in a zero, so that equal sets are equal vectors.
    words: Vec<u64>,
}

impl MemberSet {
    /// The empty set.
    pub const fn new() -> Self {
        Self { words: Vec::new() }
    }

    pub(crate) fn from_words(mut words: Vec<u64>) -> Self {
        while words.last() == Some(&0) {
            words.pop();
        }
        Self { words }
    }

    pub(crate) fn words(&self) -> &[u64] {
        &self.words
    }

    fn word(&self, index: usize) -> u64 {
        self.words.get(index).copied().unwrap_or(0)
    }

    /// Adds a member, and tells whether it is new.
    pub fn insert(&mut self, member: MemberId) -> bool {
        let index = member.index() / WORD;
        if index >= self.words.len() {
            self.words.resize(index + 1, 0);
        }
        let new = !self.contains(member);
        self.words[index] |= 1 << (member.index() % WORD);
        new
    }

    /// Takes a member out, and tells whether it was there.
    pub fn remove(&mut self, member: MemberId) -> bool {
        let present = self.contains(member);
        if present {
            self.words[member.index() / WORD] &= !(1 << (member.index() % WORD));
            *self = Self::from_words(std::mem::take(&mut self.words));
        }
        present
    }

    /// Whether the member is in the set.
    pub fn contains(&self, member: MemberId) -> bool {
        self.word(member.index() / WORD) >> (member.index() % WORD) & 1 == 1
    }

    /// How many members the set has.
    pub fn len(&self) -> usize {
        self.words.iter().map(|word| word.count_ones() as usize).sum()
    }

    /// Whether the set has no member.
    pub fn is_empty(&self) -> bool {
        self.words.is_empty()
    }

    /// The members, in increasing order.
    pub fn iter(&self) -> impl Iterator<Item = MemberId> + '_ {
        self.iter_from(0)
    }

    /// The members from `first` upwards, then those below it.
    pub fn iter_rotated(&self, first: MemberId) -> impl Iterator<Item = MemberId> + '_ {
        self.iter_from(first.index()).chain(self.iter().take_while(move |member| *member < first))
    }

    fn iter_from(&self, first: usize) -> impl Iterator<Item = MemberId> + '_ {
        let mut index = first / WORD;
        let mut rest = self.word(index) & (u64::MAX << (first % WORD));
        std::iter::from_fn(move || {
            while rest == 0 {
                index += 1;
                rest = *self.words.get(index)?;
            }
            let bit = rest.trailing_zeros() as usize;
            rest &= rest - 1;
            Some(MemberId::at(index * WORD + bit))
        })
    }

    /// The members of either set.
    #[must_use]
    pub fn union(&self, other: &Self) -> Self {
        let length = self.words.len().max(other.words.len());
        Self { words: (0..length).map(|index| self.word(index) | other.word(index)).collect() }
    }

    /// The members of both sets.
    #[must_use]
    pub fn intersection(&self, other: &Self) -> Self {
        Self::from_words(self.words.iter().zip(&other.words).map(|(ours, theirs)| ours & theirs).collect())
    }

    /// The members of this set that are not in the other.
    #[must_use]
    pub fn difference(&self, other: &Self) -> Self {
        Self::from_words(
            self.words.iter().enumerate().map(|(index, word)| word & !other.word(index)).collect(),
        )
    }

    /// How many members the two sets share.
    pub fn overlap(&self, other: &Self) -> usize {
        self.words.iter().zip(&other.words).map(|(ours, theirs)| (ours & theirs).count_ones() as usize).sum()
    }

    /// Whether every member of this set is in the other.
    pub fn is_subset(&self, other: &Self) -> bool {
        let outside = |found, (ours, theirs): (&u64, &u64)| found | ours & !theirs;
        self.words.len() <= other.words.len() && self.words.iter().zip(&other.words).fold(0, outside) == 0
    }

    /// Member i is bit i mod 8 of byte i / 8, and the last byte is not zero.
    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        let mut bytes: Vec<u8> = self.words.iter().flat_map(|word| word.to_le_bytes()).collect();
        while bytes.last() == Some(&0) {
            bytes.pop();
        }
        bytes
    }
}

impl FromIterator<MemberId> for MemberSet {
    fn from_iter<I: IntoIterator<Item = MemberId>>(members: I) -> Self {
        let mut set = Self::new();
        set.extend(members);
        set
    }
}

impl Extend<MemberId> for MemberSet {
    fn extend<I: IntoIterator<Item = MemberId>>(&mut self, members: I) {
        for member in members {
            self.insert(member);
        }
    }
}

impl fmt::Debug for MemberSet {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_set().entries(self.iter().map(|member| member.0)).finish()
    }
}

/// A list of numbers in text formats, and a bit string in binary ones.
impl Serialize for MemberSet {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if serializer.is_human_readable() {
            serializer.collect_seq(self.iter())
        } else {
            serializer.serialize_bytes(&self.to_bytes())
        }
    }
}

impl<'de> Deserialize<'de> for MemberSet {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if deserializer.is_human_readable() {
            return Vec::<MemberId>::deserialize(deserializer).map(Self::from_iter);
        }
        let bytes = bytes::Bytes::deserialize(deserializer)?;
        if bytes.len() * 8 > crate::Cluster::MAX_SIZE {
            return Err(D::Error::custom("a set of members is longer than any cluster"));
        }
        let word = |chunk: &[u8]| chunk.iter().rev().fold(0, |word, byte| word << 8 | u64::from(*byte));
        Ok(Self::from_words(bytes.chunks(8).map(word).collect()))
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use proptest::prelude::*;

    use super::*;

    fn members() -> impl Strategy<Value = BTreeSet<MemberId>> {
        prop::collection::btree_set((0..200u16).prop_map(MemberId), 0..12)
    }

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn behaves_as_a_sorted_set(a in members(), b in members(), pivot in (0..210u16).prop_map(MemberId)) {
            let (mut x, y): (MemberSet, MemberSet) = (a.iter().copied().collect(), b.iter().copied().collect());
            prop_assert_eq!(x.union(&y), a.union(&b).copied().collect());
            prop_assert_eq!(x.intersection(&y), a.intersection(&b).copied().collect());
            prop_assert_eq!(x.difference(&y), a.difference(&b).copied().collect());
            prop_assert_eq!(x.overlap(&y), a.intersection(&b).count());
            prop_assert_eq!(x.is_subset(&y), a.is_subset(&b));
            prop_assert!(x.iter_rotated(pivot).eq(a.range(pivot..).chain(a.range(..pivot)).copied()));
            prop_assert_eq!(&postcard::from_bytes::<MemberSet>(&postcard::to_stdvec(&x).unwrap()).unwrap(), &x);
            for member in a {
                prop_assert!(x.remove(member));
            }
            prop_assert_eq!(x, MemberSet::new());
        }
    }
}
