//! Ed25519 under the ZIP-215 rules, by which a batch and a single check always agree.

use std::fmt;
use std::str::FromStr;

use ed25519_zebra::{SigningKey, VerificationKey, batch};
use rand_chacha::ChaCha20Rng;
use rand_chacha::rand_core::SeedableRng;

use super::{Signature, Signer, Verifier};
use crate::{Digest, Error, MemberId};

/// A member's private Ed25519 key.
#[derive(Clone)]
pub struct SecretKey(SigningKey);

impl SecretKey {
    /// The key for these bytes, which must come from a secure random source.
    pub fn from_bytes(seed: [u8; 32]) -> Self {
        Self(SigningKey::from(seed))
    }

    /// The bytes that give this key.
    pub fn to_bytes(&self) -> [u8; 32] {
        self.0.to_bytes()
    }

    /// The half that other members need.
    pub fn public_key(&self) -> PublicKey {
        PublicKey(self.0.verification_key())
    }
}

impl Signer for SecretKey {
    fn sign(&self, message: &[u8]) -> Signature {
        Signature(self.0.sign(message).to_bytes())
    }
}

impl fmt::Debug for SecretKey {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "SecretKey(of {})", self.public_key())
    }
}

/// A member's public Ed25519 key. Its text form is 64 hexadecimal digits.
#[derive(Clone, Copy)]
pub struct PublicKey(VerificationKey);

impl PublicKey {
    /// Refuses bytes that are no point of the curve, and points of small order, for which anyone can sign.
    pub fn from_bytes(bytes: [u8; 32]) -> Result<Self, Error> {
        let key = VerificationKey::try_from(bytes).map(Self).map_err(|_| Error::PublicKey)?;
        // R = the identity and s = 0 verify exactly when the cofactor sends the key to the identity.
        let mut forgery = [0; 64];
        forgery[0] = 1;
        if key.verify(&[], &Signature(forgery)) { Err(Error::PublicKey) } else { Ok(key) }
    }

    /// The key as RFC 8032 encodes it.
    pub fn to_bytes(&self) -> [u8; 32] {
        self.0.into()
    }

    /// Whether this key signed the message.
    pub fn verify(&self, message: &[u8], signature: &Signature) -> bool {
        self.0.verify(&signature.0.into(), message).is_ok()
    }
}

impl PartialEq for PublicKey {
    fn eq(&self, other: &Self) -> bool {
        self.to_bytes() == other.to_bytes()
    }
}

impl Eq for PublicKey {}

impl FromStr for PublicKey {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let mut bytes = [0; 32];
        hex::decode_to_slice(text, &mut bytes).map_err(|_| Error::PublicKey)?;
        Self::from_bytes(bytes)
    }
}

impl fmt::Display for PublicKey {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&hex::encode(self.to_bytes()))
    }
}

impl fmt::Debug for PublicKey {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "PublicKey({self})")
    }
}

/// The members' keys, in order.
pub(crate) struct PublicKeys(pub(crate) Vec<PublicKey>);

/// Below this size a batch saves less than it costs to set up.
const SMALLEST_BATCH: usize = 3;

impl Verifier for PublicKeys {
    fn verify(&self, signer: MemberId, message: &[u8], signature: &Signature) -> bool {
        self.0.get(signer.index()).is_some_and(|key| key.verify(message, signature))
    }

    fn verify_all(&self, items: &[(MemberId, &[u8], &Signature)]) -> bool {
        if items.len() < SMALLEST_BATCH {
            return items.iter().all(|(signer, message, signature)| self.verify(*signer, message, signature));
        }
        let mut batch = batch::Verifier::new();
        let mut transcript: Vec<&[u8]> = vec![b"portent batch"];
        for (signer, message, signature) in items {
            let Some(key) = self.0.get(signer.index()) else { return false };
            batch.queue((key.0.into(), signature.0.into(), message));
            transcript.extend([key.0.as_ref(), message, &signature.0]);
        }
        // The core has no randomness. Weights drawn from a hash of the whole batch are as hard to aim at.
        batch.verify(ChaCha20Rng::from_seed(Digest::of_fields(transcript).0)).is_ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_batch_fails_when_any_one_signature_does() {
        let secrets: Vec<_> = (0..5).map(|seed| SecretKey::from_bytes([seed; 32])).collect();
        let keys = PublicKeys(secrets.iter().map(SecretKey::public_key).collect());
        for spoiled in 0..=5 {
            let text = |index| if index == spoiled { b"other" } else { b"right" };
            let signatures: Vec<_> = (0..5).map(|index| secrets[index].sign(text(index))).collect();
            let batch: Vec<_> =
                (0..5).map(|index| (MemberId::at(index), &b"right"[..], &signatures[index])).collect();
            assert_eq!(keys.verify_all(&batch), spoiled == 5);
        }
    }

    #[test]
    fn keys_that_anyone_can_sign_for_are_refused() {
        let mut identity = [0; 32];
        identity[0] = 1;
        assert_eq!(PublicKey::from_bytes(identity), Err(Error::PublicKey));
        assert_eq!(PublicKey::from_bytes([0; 32]), Err(Error::PublicKey));
        let key = SecretKey::from_bytes([7; 32]).public_key();
        assert_eq!(key.to_string().parse(), Ok(key));
    }
}
