//! The end of an instance, with the proof of it.

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::{Certificate, CertificateError, Envelope, Instance, Kind, Phase, Scope, Statement, Value};

/// A decision as it is sent and stored. It proves nothing until it is [verified](Self::verify).
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Claim {
    /// The bytes agreed on. In a broadcast they are an [`Envelope`].
    pub value: Value,
    /// The phase of the commits under `fast`, and 0 under the lock-step protocols.
    pub phase: Phase,
    /// A quorum's signatures.
    pub certificate: Certificate,
}

impl Claim {
    /// The claim with these parts.
    pub fn new(value: Value, phase: Phase, certificate: Certificate) -> Self {
        Self { value, phase, certificate }
    }

    /// What the quorum is said to have signed.
    pub fn statement(&self, scope: &Scope) -> Statement {
        let kind = if scope.cluster().protocol().is_lockstep() { Kind::Outcome } else { Kind::Commit };
        Statement::new(kind, self.phase, self.value.digest())
    }

    /// Checks the quorum's signatures and, in a broadcast, the sender's.
    pub fn verify(self, scope: &Scope) -> Result<Decision, CertificateError> {
        self.certificate.check(scope, &self.statement(scope), scope.cluster().quorum())?;
        let has_payload = scope.instance().sender.is_some() && !self.value.bytes().is_empty();
        if has_payload && !Envelope::open(&self.value).is_some_and(|envelope| envelope.is_authentic(scope)) {
            return Err(CertificateError::NotFromSender);
        }
        Ok(Decision::from_checked(scope, self))
    }
}

/// A value that a quorum has certified. Only verification constructs one.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Decision {
    instance: Instance,
    claim: Claim,
}

impl Decision {
    /// For a protocol that has checked each of the signatures as it came.
    pub(crate) fn from_checked(scope: &Scope, claim: Claim) -> Self {
        Self { instance: scope.instance().clone(), claim }
    }

    /// The instance that was decided.
    pub fn instance(&self) -> &Instance {
        &self.instance
    }

    /// What was decided, or `None` for a broadcast whose sender gave no value.
    pub fn value(&self) -> Option<Bytes> {
        match self.instance.sender {
            None => Some(self.claim.value.bytes().clone()),
            Some(_) => Envelope::open(&self.claim.value).map(|envelope| envelope.payload),
        }
    }

    /// The decision with its certificate, to send or store.
    pub fn claim(&self) -> &Claim {
        &self.claim
    }
}
