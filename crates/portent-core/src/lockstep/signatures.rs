//! Checking signatures so that none is verified twice.

use std::collections::HashMap;

use crate::{Certificate, Context, FaultKind, MemberId, Signature, Statement};

/// The verdicts that one step of a protocol may need again. Remembering them all would take memory cubic in n
/// over a simulated cluster, so a caller that holds on to what passed says so, and only the rest is kept here.
pub(super) struct Checker {
    context: Context,
    verdicts: HashMap<(MemberId, Statement, Signature), bool>,
}

impl Checker {
    pub(super) fn new(context: &Context) -> Self {
        Self { context: context.clone(), verdicts: HashMap::new() }
    }

    fn verdict(&self, signer: MemberId, statement: &Statement, signature: &Signature) -> bool {
        self.verdicts.get(&(signer, *statement, *signature)).copied().unwrap_or_else(|| {
            #[cfg(test)]
            super::tests::count_verification(self.context.me(), signer, statement, signature);
            self.context.scope().verify(signer, statement, signature)
        })
    }

    /// Checks a signature that may come again.
    pub(super) fn check(&mut self, signer: MemberId, statement: &Statement, signature: &Signature) -> bool {
        let valid = self.verdict(signer, statement, signature);
        self.verdicts.insert((signer, *statement, *signature), valid);
        valid
    }

    /// Checks a sender's own signature, which the caller will not ask about again if it is valid.
    pub(super) fn check_sender(
        &mut self,
        sender: MemberId,
        statement: &Statement,
        signature: &Signature,
    ) -> Result<(), FaultKind> {
        if sender == self.context.me() || self.verdict(sender, statement, signature) {
            return Ok(());
        }
        self.verdicts.insert((sender, *statement, *signature), false);
        Err(FaultKind::BadSignature)
    }

    /// Checks that `needed` distinct members made the statement, but for the signatures that the caller
    /// `holds` as valid. After a pass it will not ask about the statement again.
    pub(super) fn check_certificate(
        &mut self,
        certificate: &Certificate,
        statement: &Statement,
        needed: usize,
        holds: impl Fn(MemberId, &Signature) -> bool,
    ) -> Result<(), FaultKind> {
        certificate.check_signers(self.context.scope(), needed).map_err(|_| FaultKind::BadCertificate)?;
        let signatures = certificate.signatures();
        let is_bad = |(signer, signature): &(MemberId, Signature)| {
            !holds(*signer, signature) && !self.verdict(*signer, statement, signature)
        };
        let Some(bad) = signatures.iter().position(is_bad) else { return Ok(()) };
        for (index, (signer, signature)) in signatures[..=bad].iter().enumerate() {
            self.verdicts.insert((*signer, *statement, *signature), index < bad);
        }
        Err(FaultKind::BadCertificate)
    }
}
