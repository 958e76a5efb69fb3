//! All that the honest members have signed, and what the faulty can build from it with their own keys.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use portent_core::fast::{CitedGiveUp, CitedOffer, Evidence, GiveUp, Lock, Message, SuspectList};
use portent_core::{
    Certificate, Classification, Context, Digest, Envelope, Kind, MemberId, MemberSet, Phase, Signature,
    Statement, Value,
};

use crate::World;

/// What the faulty offer when the honest members leave them no second value.
const FORGED: &str = "forged";

pub(super) struct Knowledge<'a> {
    pub(super) world: &'a World,
    pub(super) keys: Vec<Context>,
    /// Two values to set the honest members at odds over.
    pub(super) stories: [Value; 2],
    /// A value that no honest member offers.
    pub(super) forged: Value,
    offers: BTreeMap<MemberId, CitedOffer>,
    votes: BTreeMap<(Kind, Phase, Digest), BTreeMap<MemberId, Signature>>,
    give_ups: BTreeMap<Phase, BTreeMap<MemberId, CitedGiveUp>>,
    lists: BTreeSet<Arc<SuspectList>>,
    /// The marks that honest members have shown each other.
    shown_marks: MemberSet,
    /// The phase and value of the latest honest commit.
    committed: Option<(Phase, Digest)>,
    /// The phase of the first honest decision.
    pub(super) decided_in: Option<Phase>,
}

impl<'a> Knowledge<'a> {
    pub(super) fn new(world: &'a World) -> Self {
        let keys: Vec<Context> = world.faulty().iter().filter_map(|member| world.context(member)).collect();
        let sender = keys.iter().find(|key| Some(key.me()) == world.setup().sender);
        let seal = |value: Value| match sender {
            Some(sender) => Envelope::seal(sender, value.bytes().clone()).to_value(),
            None => value,
        };
        let mut inputs = world.honest().iter().filter_map(|member| world.input(member)).cloned();
        let first = inputs.next().unwrap_or_else(|| "A".into());
        let second = inputs.find(|input| *input != first).unwrap_or_else(|| FORGED.into());
        Self {
            world,
            stories: [seal(first), seal(second)],
            forged: seal(FORGED.into()),
            keys,
            offers: BTreeMap::new(),
            votes: BTreeMap::new(),
            give_ups: BTreeMap::new(),
            lists: BTreeSet::new(),
            shown_marks: MemberSet::new(),
            committed: None,
            decided_in: None,
        }
    }

    pub(super) fn learn(&mut self, from: MemberId, message: &Message) {
        match message {
            Message::Offer(offer) => {
                if Some(from) == self.world.setup().sender {
                    self.stories[0] = offer.value.clone();
                }
                self.offers.insert(from, offer.cite());
                self.lists.insert(Arc::clone(&offer.list));
            }
            Message::Prepare(vote) => {
                self.votes
                    .entry((Kind::Prepare, vote.phase, vote.digest))
                    .or_default()
                    .insert(from, vote.signature);
            }
            Message::Commit(vote) => {
                self.votes
                    .entry((Kind::Commit, vote.phase, vote.digest))
                    .or_default()
                    .insert(from, vote.signature);
                self.committed = self.committed.max(Some((vote.phase, vote.digest)));
            }
            Message::GiveUp(give_up) => {
                self.give_ups.entry(give_up.phase).or_default().insert(from, give_up.cite());
                self.lists.insert(Arc::clone(&give_up.list));
                self.shown_marks = self.shown_marks.union(&give_up.evidence.marks);
            }
            Message::Decided(claim) => self.decided_in = self.decided_in.or(Some(claim.phase)),
            _ => {}
        }
    }

    /// How many honest members make a quorum with the faulty.
    pub(super) fn honest_needed(&self) -> usize {
        self.world.cluster().quorum().saturating_sub(self.keys.len())
    }

    /// The value whose decision would do most harm: not the one that may have been decided.
    pub(super) fn rival(&self) -> Value {
        let second_is_committed =
            self.committed.is_some_and(|(_, digest)| digest == self.stories[1].digest());
        self.stories[usize::from(!second_is_committed)].clone()
    }

    pub(super) fn can_certify(&self, kind: Kind, phase: Phase, digest: Digest) -> bool {
        self.votes.get(&(kind, phase, digest)).is_some_and(|votes| votes.len() >= self.honest_needed())
    }

    /// The honest votes for a value together with those of all the faulty, be they a quorum or not.
    pub(super) fn certificate(&self, kind: Kind, phase: Phase, digest: Digest) -> Certificate {
        let statement = Statement::new(kind, phase, digest);
        let honest = self.votes.get(&(kind, phase, digest)).into_iter().flatten();
        let own = self.keys.iter().map(|key| (key.me(), key.sign(&statement)));
        own.chain(honest.map(|(voter, signature)| (*voter, *signature))).collect()
    }

    /// The latest genuine lock that can be made for a value, whether or not an honest member holds it.
    pub(super) fn lock_on(&self, value: &Value) -> Option<Lock> {
        let prepared =
            self.votes.keys().filter(|(kind, _, digest)| (*kind, *digest) == (Kind::Prepare, value.digest()));
        let (kind, phase, digest) =
            *prepared.rev().find(|(kind, phase, digest)| self.can_certify(*kind, *phase, *digest))?;
        Some(Lock::new(phase, value.clone(), self.certificate(kind, phase, digest)))
    }

    /// The honest offers, and an offer of `value` by each of the faulty.
    pub(super) fn offers_for(&self, value: &Value) -> Vec<CitedOffer> {
        let own =
            self.keys.iter().filter_map(|key| match Message::offer(key, value.clone(), MemberSet::new()) {
                Message::Offer(offer) => Some(offer.cite()),
                _ => None,
            });
        own.chain(self.offers.values().copied()).collect()
    }

    pub(super) fn can_open_after(&self, phase: Phase) -> bool {
        self.give_ups.get(&phase).is_some_and(|give_ups| give_ups.len() >= self.honest_needed())
    }

    /// A quorum of give-ups with the lowest locks: the faulty, who admit to none, come first.
    pub(super) fn give_ups_of(&self, phase: Phase) -> Vec<CitedGiveUp> {
        let mut honest: Vec<_> =
            self.give_ups.get(&phase).into_iter().flat_map(BTreeMap::values).copied().collect();
        honest.sort_by_key(|give_up| give_up.locked_in);
        let own = self.keys.iter().map(|key| bare_give_up(key, phase).cite());
        own.chain(honest).take(self.world.cluster().quorum()).collect()
    }

    /// The members that the honest lists mark, if the faulty add lists that suspect these.
    fn marks_with(&self, suspects: &MemberSet) -> MemberSet {
        let mut by_signer: BTreeMap<_, _> =
            self.keys.iter().map(|key| (key.me(), suspects.clone())).collect();
        for list in &self.lists {
            let known = by_signer.entry(list.signer).or_default();
            *known = known.union(&list.suspects);
        }
        let mut vote = Classification::new(self.world.cluster());
        for (signer, suspects) in &by_signer {
            vote.add(*signer, suspects);
        }
        self.world.cluster().everyone().difference(&vote.possibly_trusted())
    }

    /// What every honest member marks once it has the others' give-ups.
    pub(super) fn common_marks(&self) -> MemberSet {
        self.marks_with(&MemberSet::new()).union(&self.shown_marks)
    }

    /// All that the faulty could get marked.
    pub(super) fn possible_marks(&self) -> MemberSet {
        self.marks_with(self.world.cluster().everyone())
    }

    /// Evidence for these marks, which gives no others away.
    pub(super) fn evidence(&self, marks: MemberSet) -> Evidence {
        let own = self.keys.iter().map(|key| SuspectList::new(key, marks.clone()));
        let honest = self.lists.iter().filter(|list| list.suspects.overlap(&marks) > 0).cloned();
        let lists = own.chain(honest).collect();
        Evidence::new(marks, lists)
    }
}

/// A give-up that admits to no lock and suspects nobody.
pub(super) fn bare_give_up(key: &Context, phase: Phase) -> GiveUp {
    GiveUp::new(key, phase, None, SuspectList::new(key, MemberSet::new()), Evidence::default())
}
