//! Stand-ins for signatures in large simulations: a keyed hash, whose keys only the verifier and the
//! member's own signer can reach.

use super::{Signature, Signer, Verifier};
use crate::MemberId;

pub(crate) struct Tokens(pub(crate) Vec<[u8; 32]>);

impl Tokens {
    pub(crate) fn signer(key: [u8; 32]) -> impl Signer {
        TokenKey(key)
    }
}

struct TokenKey([u8; 32]);

impl Signer for TokenKey {
    fn sign(&self, message: &[u8]) -> Signature {
        let mut token = [0; 64];
        token[..32].copy_from_slice(blake3::keyed_hash(&self.0, message).as_bytes());
        Signature(token)
    }
}

impl Verifier for Tokens {
    fn verify(&self, signer: MemberId, message: &[u8], signature: &Signature) -> bool {
        self.0.get(signer.index()).is_some_and(|key| TokenKey(*key).sign(message) == *signature)
    }
}
