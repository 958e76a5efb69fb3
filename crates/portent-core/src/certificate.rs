//! Signatures of distinct members on one statement.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::{MemberId, MemberSet, Scope, Signature, Statement};

/// Signatures that are said to be on one statement. Nothing is known of them until they are checked.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Certificate(Arc<[(MemberId, Signature)]>);

impl Certificate {
    /// The signers with their signatures.
    pub fn signatures(&self) -> &[(MemberId, Signature)] {
        &self.0
    }

    /// Checks that at least `needed` members are named, none twice, without looking at their signatures.
    pub fn check_signers(&self, scope: &Scope, needed: usize) -> Result<(), CertificateError> {
        check_signers(scope, self.0.iter().map(|(signer, _)| *signer), needed)
    }

    /// Checks that at least `needed` distinct members made the statement, and that no signature is bad.
    pub fn check(&self, scope: &Scope, statement: &Statement, needed: usize) -> Result<(), CertificateError> {
        self.check_signers(scope, needed)?;
        let valid =
            scope.verify_all(self.0.iter().map(|(signer, signature)| (*signer, *statement, signature)));
        if valid { Ok(()) } else { Err(CertificateError::BadSignature) }
    }
}

impl FromIterator<(MemberId, Signature)> for Certificate {
    fn from_iter<I: IntoIterator<Item = (MemberId, Signature)>>(signatures: I) -> Self {
        Self(signatures.into_iter().collect())
    }
}

pub(crate) fn check_signers(
    scope: &Scope,
    signers: impl IntoIterator<Item = MemberId>,
    needed: usize,
) -> Result<(), CertificateError> {
    let mut seen = MemberSet::new();
    for signer in signers {
        if !scope.cluster().contains(signer) {
            return Err(CertificateError::UnknownSigner(signer));
        }
        if !seen.insert(signer) {
            return Err(CertificateError::RepeatedSigner(signer));
        }
    }
    let found = seen.len();
    if found < needed { Err(CertificateError::TooFew { found, needed }) } else { Ok(()) }
}

/// Why a certificate or a proof does not hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum CertificateError {
    #[error("it has {found} signatures, and needs {needed}")]
    TooFew { found: usize, needed: usize },
    #[error("it names member {0}, who is not in the cluster")]
    UnknownSigner(MemberId),
    #[error("it counts member {0} twice")]
    RepeatedSigner(MemberId),
    #[error("a signature is not valid for this cluster, instance and value")]
    BadSignature,
    #[error("the value does not bear the signature of the broadcast's sender")]
    NotFromSender,
    #[error("an honest member may have signed both statements")]
    NoConflict,
}
