//! What a member has said. Each utterance is stored before it is sent, and read back after a restart, so the
//! member never contradicts itself.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Fast, GiveUp, Lock, Message, Offer, Proposal, Step, SuspectList, Vote};
use crate::{Claim, Context, Error, Kind, MemberId, MemberSet, Phase, Recipients, Record};

/// The stored form. Variants keep their order, which is both their tag and their slot.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) enum Utterance {
    Offer(Arc<Offer>),
    GiveUp(Arc<GiveUp>),
    Propose(Arc<Proposal>),
    Prepare(Vote),
    Commit(Vote, Lock),
    Decided(Claim),
}

impl Utterance {
    fn message(&self) -> Message {
        match self {
            Self::Offer(offer) => Message::Offer(Arc::clone(offer)),
            Self::GiveUp(give_up) => Message::GiveUp(Arc::clone(give_up)),
            Self::Propose(proposal) => Message::Propose(Arc::clone(proposal)),
            Self::Prepare(vote) => Message::Prepare(*vote),
            Self::Commit(vote, _) => Message::Commit(*vote),
            Self::Decided(claim) => Message::Decided(claim.clone()),
        }
    }

    fn record(&self) -> Record {
        let bytes = crate::codec::encode(self);
        Record::new(bytes[0], bytes)
    }

    fn read(context: &Context, record: &Record) -> Option<Self> {
        let utterance: Self = crate::codec::decode(&record.bytes).ok()?;
        let is_mine = |(statement, signature)| context.scope().verify(context.me(), &statement, &signature);
        let is_my_list =
            |list: &SuspectList| list.signer == context.me() && is_mine((list.statement(), list.signature));
        let holds = |lock: &Lock| {
            lock.certificate.check(context.scope(), &lock.statement(), context.cluster().quorum()).is_ok()
        };
        let is_whole = utterance.message().signed().is_none_or(is_mine)
            && match &utterance {
                Self::Offer(offer) => is_my_list(&offer.list),
                Self::GiveUp(give_up) => is_my_list(&give_up.list) && give_up.lock.iter().all(holds),
                Self::Commit(vote, lock) => {
                    (vote.phase, vote.digest) == (lock.phase, lock.value.digest()) && holds(lock)
                }
                Self::Decided(claim) => claim.clone().verify(context.scope()).is_ok(),
                Self::Propose(_) | Self::Prepare(_) => true,
            };
        (is_whole && record.bytes.first() == Some(&record.slot)).then_some(utterance)
    }
}

/// The latest utterance of each kind.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Said {
    pub(super) offer: Option<Arc<Offer>>,
    pub(super) give_up: Option<Arc<GiveUp>>,
    pub(super) proposal: Option<Arc<Proposal>>,
    pub(super) prepare: Option<Vote>,
    pub(super) commit: Option<Vote>,
    pub(super) lock: Option<Lock>,
    pub(super) decision: Option<Claim>,
}

impl Said {
    pub(super) fn has_given_up(&self, phase: Phase) -> bool {
        self.give_up.as_ref().is_some_and(|give_up| give_up.phase >= phase)
    }

    pub(super) fn has_proposed(&self, phase: Phase) -> bool {
        self.proposal.as_ref().is_some_and(|proposal| proposal.phase >= phase)
    }

    pub(super) fn has_prepared(&self, phase: Phase) -> bool {
        self.prepare.is_some_and(|vote| vote.phase >= phase)
    }

    pub(super) fn has_committed(&self, phase: Phase) -> bool {
        self.commit.is_some_and(|vote| vote.phase >= phase)
    }

    /// All that a peer may have missed. The give-up goes early, since it can bring the peer into this phase.
    pub(super) fn repeat(&self, to: &Recipients, step: &mut Step) {
        if let Some(claim) = &self.decision {
            return step.send(to.clone(), Message::Decided(claim.clone()));
        }
        let messages = [
            self.offer.clone().map(Message::Offer),
            self.give_up.clone().map(Message::GiveUp),
            self.proposal.clone().map(Message::Propose),
            self.prepare.map(Message::Prepare),
            self.commit.map(Message::Commit),
        ];
        messages.into_iter().flatten().for_each(|message| step.send(to.clone(), message));
    }
}

impl Fast {
    /// The member as it was when it stored these records: the latest of each slot, in any order.
    pub fn restore(context: Context, suspects: MemberSet, records: &[Record]) -> Result<Self, Error> {
        let mut member = Self::new(context, suspects);
        for (index, record) in records.iter().enumerate() {
            // Of two records in one slot, the stale one could undo a lock.
            if records[..index].iter().any(|earlier| earlier.slot == record.slot) {
                return Err(Error::Record);
            }
            let utterance = Utterance::read(&member.context, record).ok_or(Error::Record)?;
            member.remember(utterance);
        }
        Ok(member)
    }

    /// The only way by which a new message leaves.
    pub(super) fn say(&mut self, utterance: Utterance, step: &mut Step) {
        step.record(utterance.record());
        step.send(Recipients::All, utterance.message());
        self.remember(utterance);
    }

    /// A member hears its own messages at once.
    fn remember(&mut self, utterance: Utterance) {
        let me: MemberId = self.context.me();
        match utterance {
            Utterance::Offer(offer) => {
                self.offers.add(&offer);
                self.said.offer = Some(offer);
            }
            Utterance::GiveUp(give_up) => {
                self.phase = self.phase.max(give_up.phase);
                self.dossier.merge(&self.context, &mut self.checker, &give_up.evidence);
                self.give_ups.add(give_up.cite());
                self.said.give_up = Some(give_up);
            }
            Utterance::Propose(proposal) => {
                self.phase = self.phase.max(proposal.phase);
                self.dossier.merge(&self.context, &mut self.checker, &proposal.evidence);
                self.proposals.insert(me, Arc::clone(&proposal));
                self.said.proposal = Some(proposal);
            }
            Utterance::Prepare(vote) => {
                self.count_own(Kind::Prepare, &vote);
                self.said.prepare = Some(vote);
            }
            Utterance::Commit(vote, lock) => {
                self.count_own(Kind::Commit, &vote);
                self.give_ups.raise_lock(&lock);
                (self.said.commit, self.said.lock) = (Some(vote), Some(lock));
            }
            Utterance::Decided(claim) => self.said.decision = Some(claim),
        }
    }

    fn count_own(&mut self, kind: Kind, vote: &Vote) {
        self.phase = self.phase.max(vote.phase);
        let ballot = self.ballots.of(kind, vote.phase);
        ballot.add_checked(self.context.scope(), self.context.me(), vote.digest, vote.signature);
    }
}
