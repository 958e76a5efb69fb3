//! Byzantine broadcast (the paper's section 10.2): the sender signs its value, and all agree on what they
//! received.

use bytes::Bytes;

use crate::{Context, Digest, Kind, Phase, Scope, Signature, Statement, Value};

/// What the members of a broadcast agree on: the sender's signature, then its payload.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Envelope {
    /// The sender's signature on the payload.
    pub signature: Signature,
    /// What the sender broadcasts.
    pub payload: Bytes,
}

impl Envelope {
    /// What a lock-step protocol agrees on when the sender gave no value: no bytes at all, which no envelope is.
    pub fn no_value() -> Value {
        Value::new(Bytes::new())
    }

    /// The envelope with these parts, unchecked.
    pub fn new(signature: Signature, payload: Bytes) -> Self {
        Self { signature, payload }
    }

    /// Signs the payload as this member.
    pub fn seal(context: &Context, payload: Bytes) -> Self {
        Self { signature: context.sign(&statement_on(&payload)), payload }
    }

    /// Splits an agreed value into its parts, unchecked.
    pub fn open(value: &Value) -> Option<Self> {
        let signature = Signature(*value.bytes().first_chunk()?);
        Some(Self { signature, payload: value.bytes().slice(signature.0.len()..) })
    }

    /// The parts, joined.
    pub fn to_value(&self) -> Value {
        Value::new([&self.signature.0, &*self.payload].concat())
    }

    /// What the sender signed.
    pub fn statement(&self) -> Statement {
        statement_on(&self.payload)
    }

    /// Whether the instance's sender signed it.
    pub fn is_authentic(&self, scope: &Scope) -> bool {
        scope.instance().sender.is_some_and(|sender| scope.verify(sender, &self.statement(), &self.signature))
    }
}

fn statement_on(payload: &[u8]) -> Statement {
    Statement::new(Kind::Broadcast, Phase(0), Digest::of(payload))
}
