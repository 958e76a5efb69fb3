//! What Ed25519 alone costs, with no protocol around it.

use std::hint::black_box;

use ed25519_zebra::{Signature, SigningKey, VerificationKey, batch};
use portent_core::Digest;
use rand::SeedableRng;
use rand_chacha::ChaCha20Rng;

use crate::clock::{cpu_time, millis};

/// As long as what Portent signs.
const MESSAGE: &[u8] = &[7; 86];

/// About how many signatures one measurement covers.
const SAMPLE: usize = 128;

pub fn signing_key(index: usize) -> SigningKey {
    SigningKey::from(Digest::of(&index.to_le_bytes()).0)
}

/// Signatures by distinct keys.
pub struct Signatures(Vec<(VerificationKey, Signature)>);

impl Signatures {
    pub fn new() -> Self {
        Self((0..SAMPLE).map(signing_key).map(|key| (key.verification_key(), key.sign(MESSAGE))).collect())
    }

    /// Milliseconds to make one.
    pub fn sign_ms(&self) -> f64 {
        let key = signing_key(0);
        millis(cpu_time(|| (0..SAMPLE).for_each(|_| _ = black_box(key.sign(black_box(MESSAGE))))))
            / SAMPLE as f64
    }

    /// Milliseconds to verify one.
    pub fn single_ms(&self) -> f64 {
        let verify_all = || self.0.iter().all(|(key, signature)| key.verify(signature, MESSAGE).is_ok());
        millis(cpu_time(|| assert!(verify_all()))) / SAMPLE as f64
    }

    /// Milliseconds to verify a batch of this size. One that fails costs the same.
    pub fn batch_ms(&self, size: usize) -> f64 {
        let verify = |signed: &[(VerificationKey, Signature)]| {
            let mut batch = batch::Verifier::new();
            signed.iter().for_each(|(key, signature)| batch.queue(((*key).into(), *signature, MESSAGE)));
            batch.verify(ChaCha20Rng::seed_from_u64(0)).is_ok()
        };
        millis(cpu_time(|| assert!(self.0.chunks_exact(size).all(verify)))) / (SAMPLE / size) as f64
    }
}
