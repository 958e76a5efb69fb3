//! The closing round, which has no deadline: each member signs what the rounds gave it, and a quorum certifies.
//!
//! An honest member signs once. With t < n/3 two quorums share an honest member, so whatever timing did to the
//! rounds, at most one value is certified.

use std::collections::BTreeMap;

use crate::lockstep::Message;
use crate::lockstep::signatures::Checker;
use crate::{
    Claim, Context, Decision, Digest, Envelope, Equivocation, FaultKind, Kind, MemberId, Phase, Signature,
    Statement, Value,
};

pub(super) struct Closing {
    context: Context,
    own: Option<Value>,
    outcomes: BTreeMap<MemberId, (Digest, Signature)>,
}

fn outcome(digest: Digest) -> Statement {
    Statement::new(Kind::Outcome, Phase(0), digest)
}

impl Closing {
    pub(super) fn new(context: &Context) -> Self {
        Self { context: context.clone(), own: None, outcomes: BTreeMap::new() }
    }

    /// Signs this member's outcome. The rounds give one at most.
    pub(super) fn sign<M>(&mut self, value: Value) -> Message<M> {
        let (digest, signature) = (value.digest(), self.context.sign(&outcome(value.digest())));
        self.outcomes.insert(self.context.me(), (digest, signature));
        self.own = Some(value);
        Message::Outcome { digest, signature }
    }

    pub(super) fn add(
        &mut self,
        from: MemberId,
        digest: Digest,
        signature: Signature,
    ) -> Result<(), FaultKind> {
        match self.outcomes.get(&from) {
            None => {
                Checker::new(&self.context).check_sender(from, &outcome(digest), &signature)?;
                self.outcomes.insert(from, (digest, signature));
                Ok(())
            }
            Some((first, _)) if *first == digest => Ok(()),
            Some(&(first, first_signature)) => {
                let both = [(outcome(first), first_signature), (outcome(digest), signature)];
                Checker::new(&self.context).check_sender(from, &outcome(digest), &signature)?;
                let proof = Equivocation::new(self.context.instance().clone(), from, both);
                Err(FaultKind::Equivocation(Box::new(proof)))
            }
        }
    }

    /// This member's outcome, once a quorum has signed it.
    pub(super) fn decision(&self) -> Option<Decision> {
        let (value, quorum) = (self.own.as_ref()?, self.context.cluster().quorum());
        let agreeing = || self.outcomes.iter().filter(|(_, (digest, _))| *digest == value.digest());
        agreeing().nth(quorum - 1)?;
        let certificate =
            agreeing().take(quorum).map(|(member, (_, signature))| (*member, *signature)).collect();
        Some(Decision::from_checked(self.context.scope(), Claim::new(value.clone(), Phase(0), certificate)))
    }

    /// What [`Claim::verify`] does, without verifying the outcomes that have come already.
    pub(super) fn check(&self, claim: &Claim) -> Result<Decision, FaultKind> {
        let (scope, digest) = (self.context.scope(), claim.value.digest());
        if claim.phase != Phase(0) {
            return Err(FaultKind::BadCertificate);
        }
        let holds = |member, signature: &Signature| self.outcomes.get(&member) == Some(&(digest, *signature));
        let quorum = scope.cluster().quorum();
        Checker::new(&self.context).check_certificate(&claim.certificate, &outcome(digest), quorum, holds)?;
        let is_sealed = || Envelope::open(&claim.value).is_some_and(|envelope| envelope.is_authentic(scope));
        if scope.instance().sender.is_some() && claim.value != Envelope::no_value() && !is_sealed() {
            return Err(FaultKind::InvalidValue);
        }
        Ok(Decision::from_checked(scope, claim.clone()))
    }
}
