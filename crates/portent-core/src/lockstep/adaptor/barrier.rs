//! Starting together with no shared clock.
//!
//! A member starts when all are ready, Δ after a quorum is, or on seeing a quorum's signatures, which it forwards.
//! So honest members start within one message delay of each other, and never on the word of the faulty alone.

use std::collections::BTreeMap;

use crate::lockstep::signatures::Checker;
use crate::{
    Certificate, Context, Digest, FaultKind, Kind, MemberId, MemberSet, Phase, Signature, Statement,
};

pub(super) struct Barrier {
    context: Context,
    ready: BTreeMap<MemberId, Signature>,
}

fn readiness() -> Statement {
    Statement::new(Kind::Ready, Phase(0), Digest::of(&[]))
}

impl Barrier {
    pub(super) fn new(context: &Context) -> Self {
        Self { context: context.clone(), ready: BTreeMap::new() }
    }

    /// Says that this member is ready.
    pub(super) fn sign(&mut self) -> Signature {
        *self.ready.entry(self.context.me()).or_insert_with(|| self.context.sign(&readiness()))
    }

    pub(super) fn add(&mut self, from: MemberId, signature: &Signature) -> Result<(), FaultKind> {
        if !self.ready.contains_key(&from) {
            Checker::new(&self.context).check_sender(from, &readiness(), signature)?;
            self.ready.insert(from, *signature);
        }
        Ok(())
    }

    pub(super) fn has_quorum(&self) -> bool {
        self.ready.len() >= self.context.cluster().quorum()
    }

    /// Whether nobody is left to wait for but the `absent`.
    pub(super) fn has_all_but(&self, absent: &MemberSet) -> bool {
        self.context
            .cluster()
            .members()
            .all(|member| self.ready.contains_key(&member) || absent.contains(member))
    }

    /// The proof, once [`has_quorum`](Self::has_quorum).
    pub(super) fn proof(&self) -> Certificate {
        let quorum = self.ready.iter().take(self.context.cluster().quorum());
        quorum.map(|(member, signature)| (*member, *signature)).collect()
    }

    pub(super) fn check(&self, proof: &Certificate) -> Result<(), FaultKind> {
        let holds = |member, signature: &Signature| self.ready.get(&member) == Some(signature);
        Checker::new(&self.context).check_certificate(
            proof,
            &readiness(),
            self.context.cluster().quorum(),
            holds,
        )
    }
}
