//! What members of `fast` send. The constructors sign whatever they are given, so that a simulated adversary
//! can use them too.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::{
    Certificate, Claim, Context, Digest, Kind, MemberId, MemberSet, Phase, Signature, Statement, Value,
};

/// A message of `fast`. Each goes to all, and is cheap to clone.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Message {
    /// A member's input and prediction.
    Offer(Arc<Offer>),
    /// A leader's value for a phase after the first.
    Propose(Arc<Proposal>),
    /// The first vote of a phase.
    Prepare(Vote),
    /// The second vote, by a member that has locked the value.
    Commit(Vote),
    /// A member leaves a phase.
    GiveUp(Arc<GiveUp>),
    /// A member has decided.
    Decided(Claim),
}

impl Message {
    /// An offer of `value`, with the member's prediction.
    pub fn offer(context: &Context, value: Value, suspects: MemberSet) -> Self {
        Self::Offer(Arc::new(Offer::new(context, value, suspects)))
    }

    /// A prepare for this digest.
    pub fn prepare(context: &Context, phase: Phase, digest: Digest) -> Self {
        Self::Prepare(Vote::new(context, Kind::Prepare, phase, digest))
    }

    /// A commit for this digest.
    pub fn commit(context: &Context, phase: Phase, digest: Digest) -> Self {
        Self::Commit(Vote::new(context, Kind::Commit, phase, digest))
    }

    /// What the sender says here, with its signature. No two messages of an honest member conflict in this.
    pub fn signed(&self) -> Option<(Statement, Signature)> {
        match self {
            Self::Offer(offer) => Some((offer.statement(), offer.signature)),
            Self::Propose(proposal) => Some((proposal.statement(), proposal.signature)),
            Self::Prepare(vote) => Some((vote.statement(Kind::Prepare), vote.signature)),
            Self::Commit(vote) => Some((vote.statement(Kind::Commit), vote.signature)),
            Self::GiveUp(give_up) => Some((give_up.statement(), give_up.signature)),
            Self::Decided(_) => None,
        }
    }
}

/// The members that one signer suspects.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SuspectList {
    /// Who suspects.
    pub signer: MemberId,
    /// Whom.
    pub suspects: MemberSet,
    /// The signer's signature.
    pub signature: Signature,
}

impl SuspectList {
    /// This member's list.
    pub fn new(context: &Context, suspects: MemberSet) -> Arc<Self> {
        let signature = context.sign(&Self::statement_on(&suspects));
        Arc::new(Self { signer: context.me(), suspects, signature })
    }

    pub(super) fn statement(&self) -> Statement {
        Self::statement_on(&self.suspects)
    }

    fn statement_on(suspects: &MemberSet) -> Statement {
        Statement::new(Kind::Suspects, Phase(0), Digest::of(&suspects.to_bytes()))
    }
}

/// Suspect lists, and the members that they are said to mark.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Evidence {
    /// Members that ⌈n/2⌉ of the signers suspect. A receiver that marks them already need not read the lists.
    pub marks: MemberSet,
    /// The lists.
    pub lists: Vec<Arc<SuspectList>>,
}

impl Evidence {
    /// The evidence with these parts, unchecked.
    pub fn new(marks: MemberSet, lists: Vec<Arc<SuspectList>>) -> Self {
        Self { marks, lists }
    }
}

/// A member's input and its prediction, signed separately.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Offer {
    /// The input.
    pub value: Value,
    /// The signature on it.
    pub signature: Signature,
    /// The prediction.
    pub list: Arc<SuspectList>,
}

impl Offer {
    pub(super) fn new(context: &Context, value: Value, suspects: MemberSet) -> Self {
        let signature = context.sign(&offer_statement(value.digest()));
        Self { value, signature, list: SuspectList::new(context, suspects) }
    }

    /// The offer as a proposal cites it.
    pub fn cite(&self) -> CitedOffer {
        CitedOffer { member: self.list.signer, digest: self.value.digest(), signature: self.signature }
    }

    pub(super) fn statement(&self) -> Statement {
        offer_statement(self.value.digest())
    }
}

/// An offer without its value and list.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub struct CitedOffer {
    /// Who offered.
    pub member: MemberId,
    /// What.
    pub digest: Digest,
    /// The member's signature.
    pub signature: Signature,
}

impl CitedOffer {
    pub(super) fn statement(&self) -> Statement {
        offer_statement(self.digest)
    }
}

fn offer_statement(digest: Digest) -> Statement {
    Statement::new(Kind::Offer, Phase(0), digest)
}

/// A prepare or a commit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Vote {
    /// The phase.
    pub phase: Phase,
    /// The value voted for.
    pub digest: Digest,
    /// The voter's signature.
    pub signature: Signature,
}

impl Vote {
    pub(super) fn new(context: &Context, kind: Kind, phase: Phase, digest: Digest) -> Self {
        Self { phase, digest, signature: context.sign(&Statement::new(kind, phase, digest)) }
    }

    pub(super) fn statement(&self, kind: Kind) -> Statement {
        Statement::new(kind, self.phase, self.digest)
    }
}

/// A value that a quorum prepared in one phase.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Lock {
    /// The phase.
    pub phase: Phase,
    /// The value.
    pub value: Value,
    /// The prepares.
    pub certificate: Certificate,
}

impl Lock {
    /// The lock with these parts, unchecked.
    pub fn new(phase: Phase, value: Value, certificate: Certificate) -> Self {
        Self { phase, value, certificate }
    }

    pub(super) fn statement(&self) -> Statement {
        Statement::new(Kind::Prepare, self.phase, self.value.digest())
    }
}

/// A promise to vote no more in this phase or an earlier one.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub struct GiveUp {
    /// The phase.
    pub phase: Phase,
    /// The member's latest lock.
    pub lock: Option<Lock>,
    /// The signature on the phase and the lock's phase.
    pub signature: Signature,
    /// The member's prediction, plus those it has not heard from.
    pub list: Arc<SuspectList>,
    /// The member's evidence.
    pub evidence: Evidence,
}

impl GiveUp {
    /// This member's give-up.
    pub fn new(
        context: &Context,
        phase: Phase,
        lock: Option<Lock>,
        list: Arc<SuspectList>,
        evidence: Evidence,
    ) -> Self {
        let signature = context.sign(&give_up_statement(phase, lock.as_ref().map(|lock| lock.phase)));
        Self { phase, lock, signature, list, evidence }
    }

    /// The give-up as a proposal cites it.
    pub fn cite(&self) -> CitedGiveUp {
        let locked_in = self.lock.as_ref().map(|lock| lock.phase);
        CitedGiveUp { member: self.list.signer, phase: self.phase, locked_in, signature: self.signature }
    }

    pub(super) fn statement(&self) -> Statement {
        self.cite().statement()
    }
}

/// A give-up without its lock and evidence.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub struct CitedGiveUp {
    /// Who gave up.
    pub member: MemberId,
    /// Which phase.
    pub phase: Phase,
    /// The phase of the member's lock.
    pub locked_in: Option<Phase>,
    /// The member's signature.
    pub signature: Signature,
}

impl CitedGiveUp {
    pub(super) fn statement(&self) -> Statement {
        give_up_statement(self.phase, self.locked_in)
    }
}

fn give_up_statement(phase: Phase, locked_in: Option<Phase>) -> Statement {
    let subject =
        locked_in.map_or_else(|| Digest::of(&[]), |locked_in| Digest::of(&locked_in.0.to_le_bytes()));
    Statement::new(Kind::GiveUp, phase, subject)
}

/// Why a proposal's value may be prepared.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Basis {
    /// A quorum prepared it in this phase, and no cited give-up has a later lock.
    Locked(Phase, Certificate),
    /// These offers admit it, and no cited give-up has a lock.
    Admitted(Vec<CitedOffer>),
}

/// A leader's value for a phase after the first.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Proposal {
    /// The phase.
    pub phase: Phase,
    /// The leader's position in the order, which runs on past n − 1.
    pub position: u64,
    /// The value.
    pub value: Value,
    /// The leader's signature on the phase and the value.
    pub signature: Signature,
    /// A quorum that has given up the phase before, or a later one.
    pub give_ups: Vec<CitedGiveUp>,
    /// Why this value.
    pub basis: Basis,
    /// Why this leader.
    pub evidence: Evidence,
}

impl Proposal {
    /// This member's proposal.
    pub fn new(
        context: &Context,
        phase: Phase,
        position: u64,
        value: Value,
        give_ups: Vec<CitedGiveUp>,
        basis: Basis,
        evidence: Evidence,
    ) -> Self {
        let signature = context.sign(&Statement::new(Kind::Propose, phase, value.digest()));
        Self { phase, position, value, signature, give_ups, basis, evidence }
    }

    pub(super) fn statement(&self) -> Statement {
        Statement::new(Kind::Propose, self.phase, self.value.digest())
    }
}
