//! Byzantine agreement with predictions, as state machines with no I/O.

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
