//! Ed25519 for Malachite, from the library that Portent uses. Malachite's own code checks certificates with it.

use async_trait::async_trait;
use ed25519_zebra::{SigningKey, VerificationKey};
use malachite_signing::{Error, VerificationResult, Verifier};
use malachite_types::{SignedMessage, SigningScheme, ValidatorProof, VoteExtensionScope};
use portent_core::Signature;
use serde::Serialize;

use super::context::{App, Proposal, Vote};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Ed25519;

fn signed_bytes(message: &impl Serialize) -> Vec<u8> {
    postcard::to_extend(message, Vec::with_capacity(128)).expect("a vector has room")
}

pub fn sign<M: Serialize>(key: &SigningKey, message: M) -> SignedMessage<App, M> {
    let signature = Signature(key.sign(&signed_bytes(&message)).to_bytes());
    SignedMessage::new(message, signature)
}

pub fn verify(message: &impl Serialize, signature: &Signature, key: &VerificationKey) -> bool {
    key.verify(&signature.0.into(), &signed_bytes(message)).is_ok()
}

impl SigningScheme for Ed25519 {
    type DecodingError = ed25519_zebra::Error;
    type Signature = Signature;
    type PublicKey = VerificationKey;
    type PrivateKey = SigningKey;

    fn decode_signature(bytes: &[u8]) -> Result<Signature, Self::DecodingError> {
        bytes.try_into().map(Signature).map_err(|_| ed25519_zebra::Error::InvalidSliceLength)
    }

    fn encode_signature(signature: &Signature) -> Vec<u8> {
        signature.0.to_vec()
    }

    fn decode_public_key(bytes: &[u8]) -> Result<VerificationKey, Self::DecodingError> {
        bytes.try_into()
    }

    fn encode_public_key(key: &VerificationKey) -> Vec<u8> {
        key.as_ref().to_vec()
    }
}

type Verdict = Result<VerificationResult, Error>;

#[async_trait]
impl Verifier<App> for Ed25519 {
    async fn verify_signed_vote(&self, vote: &Vote, signature: &Signature, key: &VerificationKey) -> Verdict {
        Ok(VerificationResult::from_bool(verify(vote, signature, key)))
    }

    async fn verify_signed_proposal(
        &self,
        proposal: &Proposal,
        signature: &Signature,
        key: &VerificationKey,
    ) -> Verdict {
        Ok(VerificationResult::from_bool(verify(proposal, signature, key)))
    }

    async fn verify_signed_vote_extension(
        &self,
        _: &VoteExtensionScope<App>,
        _: &(),
        _: &Signature,
        _: &VerificationKey,
    ) -> Verdict {
        unreachable!("vote extensions are disabled")
    }

    async fn verify_validator_proof(&self, _: &ValidatorProof<App>) -> Verdict {
        unreachable!("only Malachite's network layer asks for this")
    }
}
