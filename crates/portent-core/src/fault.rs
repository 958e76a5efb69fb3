//! What a member saw a peer do wrong.

use serde::{Deserialize, Serialize};

use crate::{CertificateError, Cluster, Instance, MemberId, Scope, Signature, Statement, Step};

/// A peer's misbehaviour. The message that showed it counts as silence.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Fault {
    /// Who misbehaved.
    pub member: MemberId,
    /// How.
    pub kind: FaultKind,
}

/// The ways to misbehave.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum FaultKind {
    /// A message that no honest member sends at this point.
    Malformed,
    /// A signature that does not verify.
    BadSignature,
    /// A certificate or a chain that does not hold.
    BadCertificate,
    /// A value that fails the validity check.
    InvalidValue,
    /// A proposal that its attachments do not justify.
    Unjustified,
    /// Two conflicting signed messages. Unlike the others, this convinces anyone.
    Equivocation(Box<Equivocation>),
}

impl FaultKind {
    /// A fixed word for logs and metrics.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Malformed => "malformed",
            Self::BadSignature => "bad_signature",
            Self::BadCertificate => "bad_certificate",
            Self::InvalidValue => "invalid_value",
            Self::Unjustified => "unjustified",
            Self::Equivocation(_) => "equivocation",
        }
    }
}

/// Two signed statements of which an honest member makes at most one.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Equivocation {
    /// Where they were made.
    pub instance: Instance,
    /// Who signed both.
    pub member: MemberId,
    /// The statements, with their signatures.
    pub statements: [(Statement, Signature); 2],
}

impl Equivocation {
    /// The proof with these parts, unchecked.
    pub fn new(instance: Instance, member: MemberId, statements: [(Statement, Signature); 2]) -> Self {
        Self { instance, member, statements }
    }

    /// Checks that the statements conflict, and that the member signed both.
    pub fn verify(&self, cluster: &Cluster) -> Result<(), CertificateError> {
        let [(first, _), (second, _)] = &self.statements;
        let same_place = (first.kind, first.position) == (second.kind, second.position);
        if !same_place || !first.kind.is_exclusive() || first.subject == second.subject {
            return Err(CertificateError::NoConflict);
        }
        let scope = Scope::new(cluster, self.instance.clone());
        let signed = self
            .statements
            .iter()
            .all(|(statement, signature)| scope.verify(self.member, statement, signature));
        if signed { Ok(()) } else { Err(CertificateError::BadSignature) }
    }

    /// Reports the fault that these statements prove, if they prove one.
    pub(crate) fn report<M>(
        scope: &Scope,
        member: MemberId,
        statements: [(Statement, Signature); 2],
        step: &mut Step<M>,
    ) {
        // Nearly every call compares a message with its own repetition.
        if statements[0].0 == statements[1].0 {
            return;
        }
        let proof = Self::new(scope.instance().clone(), member, statements);
        if proof.verify(scope.cluster()).is_ok() {
            step.fault(member, FaultKind::Equivocation(Box::new(proof)));
        }
    }
}
