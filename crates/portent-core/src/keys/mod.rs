//! Signing, as two traits with two implementations: Ed25519, and tokens for large simulations.

mod ed25519;
mod token;

use std::fmt;

use serde::de::{self, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

pub(crate) use self::ed25519::PublicKeys;
pub use self::ed25519::{PublicKey, SecretKey};
pub(crate) use self::token::Tokens;
use crate::MemberId;

/// Signs for one member. Implement it to keep an Ed25519 key elsewhere, such as in a hardware module.
pub trait Signer: Send + Sync {
    /// Signs the message.
    fn sign(&self, message: &[u8]) -> Signature;
}

/// Checks the signatures of a cluster's members. An unknown signer's are invalid.
pub(crate) trait Verifier: Send + Sync {
    fn verify(&self, signer: MemberId, message: &[u8], signature: &Signature) -> bool;

    /// Whether `verify` would accept every one.
    fn verify_all(&self, batch: &[(MemberId, &[u8], &Signature)]) -> bool {
        batch.iter().all(|(signer, message, signature)| self.verify(*signer, message, signature))
    }
}

/// An Ed25519 signature, or a token of the same size.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Signature(pub [u8; 64]);

/// In hexadecimal.
impl fmt::Display for Signature {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&hex::encode(self.0))
    }
}

impl fmt::Debug for Signature {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "~{}", hex::encode(&self.0[..4]))
    }
}

/// Hexadecimal in text formats.
impl Serialize for Signature {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if serializer.is_human_readable() {
            serializer.collect_str(self)
        } else {
            serializer.serialize_bytes(&self.0)
        }
    }
}

impl<'de> Deserialize<'de> for Signature {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if deserializer.is_human_readable() {
            deserializer.deserialize_str(SignatureVisitor)
        } else {
            deserializer.deserialize_bytes(SignatureVisitor)
        }
    }
}

struct SignatureVisitor;

impl Visitor<'_> for SignatureVisitor {
    type Value = Signature;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("a signature of 64 bytes (128 hexadecimal digits)")
    }

    fn visit_bytes<E: de::Error>(self, bytes: &[u8]) -> Result<Signature, E> {
        bytes.try_into().map(Signature).map_err(|_| E::invalid_length(bytes.len(), &self))
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Signature, E> {
        let mut bytes = [0; 64];
        hex::decode_to_slice(text, &mut bytes)
            .map_err(|_| E::invalid_value(de::Unexpected::Other("other text"), &self))?;
        Ok(Signature(bytes))
    }
}
