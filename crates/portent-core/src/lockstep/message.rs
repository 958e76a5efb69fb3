//! What the adaptor sends.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Payload;
use crate::{Certificate, Claim, Digest, Signature, Value};

/// A message between two [`Lockstep`](super::Lockstep) machines, whose rounds carry an `M`. Cheap to clone.
/// Bare rounds use only the first two kinds.
#[derive(Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Message<M = Payload> {
    /// All that a member has for another in one round.
    Frame {
        /// The round, counted from 1.
        round: u32,
        /// Nothing, if the frame only says that the round need not wait for its sender.
        payload: Option<Arc<M>>,
    },
    /// A broadcast's value, with its sender's signature.
    Envelope(Value),
    /// The member has an input, and is ready to start.
    Ready(Signature),
    /// The member has started.
    Start {
        /// A quorum's readiness.
        proof: Certificate,
        /// Its input to an agreement, for members that have none.
        input: Option<Value>,
    },
    /// The member sends no more frames.
    Silent {
        /// The first round without one, or 0 if it sits the whole instance out.
        from_round: u32,
    },
    /// The closing round: the member's decision, signed.
    Outcome {
        /// The value decided.
        digest: Digest,
        /// The signature on it.
        signature: Signature,
    },
    /// A quorum's outcomes.
    Decided(Claim),
}

/// Unlike the derived one, this does not ask that `M` be `Clone`.
impl<M> Clone for Message<M> {
    fn clone(&self) -> Self {
        match self {
            Self::Frame { round, payload } => Self::Frame { round: *round, payload: payload.clone() },
            Self::Envelope(value) => Self::Envelope(value.clone()),
            Self::Ready(signature) => Self::Ready(*signature),
            Self::Start { proof, input } => Self::Start { proof: proof.clone(), input: input.clone() },
            Self::Silent { from_round } => Self::Silent { from_round: *from_round },
            Self::Outcome { digest, signature } => Self::Outcome { digest: *digest, signature: *signature },
            Self::Decided(claim) => Self::Decided(claim.clone()),
        }
    }
}

impl<M> Message<M> {
    /// The frame that carries this payload in this round.
    pub fn frame(round: u32, payload: M) -> Self {
        Self::Frame { round, payload: Some(Arc::new(payload)) }
    }
}
