//! Why a call was refused.

use crate::{Cluster, MemberId, ProtocolKind};

/// A mistake of the caller's. A peer's mistakes are [`Fault`](crate::Fault)s.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum Error {
    #[error("a cluster has 1 to {max} members, not {0}", max = Cluster::MAX_SIZE)]
    ClusterSize(usize),
    #[error(
        "{protocol} tolerates at most {most} faulty of {size} members, not {asked}: lower t (max_faulty) or add members",
        most = .protocol.most_faulty(*.size)
    )]
    TooManyFaulty { protocol: ProtocolKind, size: usize, asked: usize },
    #[error("members {0} and {1} have the same public key: give each a key of its own")]
    SharedKey(MemberId, MemberId),
    #[error("not a public key: expected the 64 hexadecimal digits of an Ed25519 key")]
    PublicKey,
    #[error("unknown protocol {0:?}: choose fast, doubling, doubling-auth, phase-king or phase-king-auth")]
    UnknownProtocol(String),
    #[error("the cluster has no member {0}")]
    UnknownMember(MemberId),
    #[error("the key is not that of any member of the cluster")]
    UnknownKey,
    #[error("the value fails the application's validity check")]
    InvalidValue,
    #[error("this member has already offered another value")]
    AlreadyOffered,
    #[error("only member {0} can give this broadcast its value")]
    NotSender(MemberId),
    #[error("a stored record is damaged, repeats a slot, or belongs to another instance or member")]
    Record,
    #[error("the bytes are not a message of this version of the protocol")]
    Decode,
}
