//! Byzantine agreement with predictions, as state machines with no I/O.
//!
//! Members that do not trust each other agree on a value. Each also has a *prediction*: the [`MemberSet`] of peers
//! that its security monitor suspects. Good predictions make agreement fast, and wrong ones never make it unsafe.
//!
//! An [`Agreement`] is one member's part in one [`Instance`]. Through the [`Protocol`] trait it takes an input,
//! messages and timers, and answers each with a [`Step`]: what to store, send and schedule, and at last a certified
//! [`Decision`]. For a node with links, storage and monitors built in, use the `portent-node` crate.
//!
//! ```
#![doc = include_str!("../examples/quickstart.rs")]
//! ```

mod agreement;
mod broadcast;
mod certificate;
mod classification;
mod cluster;
mod codec;
mod context;
mod decision;
mod error;
pub mod fast;
mod fault;
mod keys;
pub mod lockstep;
mod member;
mod note;
mod protocol;
mod statement;
mod step;
#[cfg(test)]
mod testing;
mod value;

pub use agreement::{Agreement, Message};
pub use broadcast::Envelope;
pub use certificate::{Certificate, CertificateError};
pub use classification::Classification;
pub use cluster::{Cluster, Identity, ProtocolKind, Signing};
pub use context::{Context, Validity};
pub use decision::{Claim, Decision};
pub use error::Error;
pub use fault::{Equivocation, Fault, FaultKind};
pub use keys::{PublicKey, SecretKey, Signature, Signer};
pub use member::{MemberId, MemberSet};
pub use note::Note;
pub use protocol::Protocol;
pub use statement::{Instance, Kind, Phase, Position, Scope, Statement};
pub use step::{Durable, Effects, Recipients, Record, Step, Timer};
pub use value::{Digest, Value};
