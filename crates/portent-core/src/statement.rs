//! What is signed. No signature serves in another cluster, instance, protocol, position or kind of message.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{Cluster, Digest, MemberId, Signature};

/// The name of one agreement, or of one member's broadcast.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Instance {
    /// The sender of a broadcast. It is part of the name, so no member can take a name under another sender.
    pub sender: Option<MemberId>,
    /// The name that the application chose.
    pub name: String,
}

impl Instance {
    /// An agreement, to which every member offers a value.
    pub fn agreement(name: impl Into<String>) -> Self {
        Self { sender: None, name: name.into() }
    }

    /// A broadcast, whose value only `sender` gives.
    pub fn broadcast(sender: MemberId, name: impl Into<String>) -> Self {
        Self { sender: Some(sender), name: name.into() }
    }

    /// Where the order of leaders starts. It varies with the name, so that no member always leads.
    pub fn first_leader(&self, cluster: &Cluster) -> MemberId {
        let [a, b, c, d, ..] = Digest::of(self.name.as_bytes()).0;
        MemberId::at(u32::from_le_bytes([a, b, c, d]) as usize % cluster.size())
    }
}

/// A protocol's attempt at a decision, counted from 0.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Phase(pub u32);

impl Phase {
    /// The phase after this one.
    #[must_use]
    pub fn next(self) -> Self {
        Self(self.0.saturating_add(1))
    }
}

impl fmt::Display for Phase {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(formatter)
    }
}

/// A place in a run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Position {
    /// The phase.
    pub phase: Phase,
    /// The step within the phase.
    pub step: u32,
    /// The group that takes the step, where a protocol recurses.
    pub committee: u32,
}

impl Position {
    /// The place with these coordinates.
    pub fn new(phase: Phase, step: u32, committee: u32) -> Self {
        Self { phase, step, committee }
    }
}

impl From<Phase> for Position {
    fn from(phase: Phase) -> Self {
        Self::new(phase, 0, 0)
    }
}

/// What a signature says of its subject. The number is the byte that is signed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Kind {
    /// The sender of a broadcast sends it.
    Broadcast = 0,
    /// It is my input.
    Offer = 1,
    /// I suspect these members.
    Suspects = 2,
    /// As a leader, I propose it.
    Propose = 3,
    /// I prepare it.
    Prepare = 4,
    /// I have locked it. A quorum of these decides under `fast`.
    Commit = 5,
    /// I give the phase up, holding this lock.
    GiveUp = 6,
    /// I am ready to start the rounds.
    Ready = 7,
    /// The rounds gave me this value. A quorum of these decides under the lock-step protocols.
    Outcome = 8,
    /// Signed graded consensus, round 1.
    Echo = 9,
    /// Signed graded consensus, round 3.
    Vote = 10,
    /// Signed graded consensus, round 4.
    Confirm = 11,
    /// I elect this member to the committee.
    Committee = 12,
    /// I start or extend this message chain.
    Chain = 13,
}

impl Kind {
    /// Whether an honest member signs at most one subject of this kind at a position.
    pub fn is_exclusive(self) -> bool {
        !matches!(self, Self::Suspects | Self::Committee | Self::Chain)
    }
}

/// What a member signs within an instance.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Statement {
    /// What is said.
    pub kind: Kind,
    /// Where in the run.
    pub position: Position,
    /// Of what.
    pub subject: Digest,
}

impl Statement {
    /// The statement with these parts.
    pub fn new(kind: Kind, position: impl Into<Position>, subject: Digest) -> Self {
        Self { kind, position: position.into(), subject }
    }
}

const TAG: &[u8; 9] = b"portent/1";
const SIGNED_LENGTH: usize = TAG.len() + 32 + 1 + 3 * 4 + 32;

/// An instance within a cluster: all that it takes to check a signature.
#[derive(Clone, Debug)]
pub struct Scope {
    cluster: Cluster,
    instance: Instance,
    digest: Digest,
}

impl Scope {
    /// The scope of this instance.
    pub fn new(cluster: &Cluster, instance: Instance) -> Self {
        let sender = instance.sender.map(|sender| sender.0.to_le_bytes());
        let digest = Digest::of_fields([
            b"portent instance 1".as_slice(),
            &cluster.id().0,
            sender.as_ref().map_or(&[], |sender| sender),
            instance.name.as_bytes(),
        ]);
        Self { cluster: cluster.clone(), instance, digest }
    }

    /// The cluster.
    pub fn cluster(&self) -> &Cluster {
        &self.cluster
    }

    /// The instance.
    pub fn instance(&self) -> &Instance {
        &self.instance
    }

    pub(crate) fn digest(&self) -> Digest {
        self.digest
    }

    /// The bytes that a member signs to make this statement.
    pub fn signed_bytes(&self, statement: &Statement) -> impl AsRef<[u8]> + use<> {
        let Position { phase, step, committee } = statement.position;
        let fields: [&[u8]; 7] = [
            TAG,
            &self.digest.0,
            &[statement.kind as u8],
            &phase.0.to_le_bytes(),
            &step.to_le_bytes(),
            &committee.to_le_bytes(),
            &statement.subject.0,
        ];
        let mut bytes = [0; SIGNED_LENGTH];
        let mut filled = 0;
        for field in fields {
            bytes[filled..filled + field.len()].copy_from_slice(field);
            filled += field.len();
        }
        bytes
    }

    /// Whether `signer` is a member and made this statement.
    pub fn verify(&self, signer: MemberId, statement: &Statement, signature: &Signature) -> bool {
        self.cluster.verifier().verify(signer, self.signed_bytes(statement).as_ref(), signature)
    }

    /// Whether every one would pass [`verify`](Self::verify), found at about half the cost.
    pub fn verify_all<'a>(
        &self,
        batch: impl IntoIterator<Item = (MemberId, Statement, &'a Signature)>,
    ) -> bool {
        let encode = |(signer, statement, signature)| (signer, self.signed_bytes(&statement), signature);
        let encoded: Vec<_> = batch.into_iter().map(encode).collect();
        let batch: Vec<_> =
            encoded.iter().map(|(signer, bytes, signature)| (*signer, bytes.as_ref(), *signature)).collect();
        self.cluster.verifier().verify_all(&batch)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Context, ProtocolKind, Signing};

    #[test]
    fn a_signature_serves_nowhere_else() {
        let cluster = |name, protocol| Cluster::simulated(name, protocol, 4, None, Signing::Ed25519).unwrap();
        let (home, members) = cluster("home", ProtocolKind::Doubling);
        let statement = Statement::new(Kind::Echo, Position::new(Phase(1), 2, 3), Digest::of(b"x"));
        let context = Context::new(&members[0], Instance::agreement("a"));
        let signature = context.sign(&statement);
        assert!(context.scope().verify(MemberId(0), &statement, &signature));

        for other in [
            Statement { kind: Kind::Vote, ..statement },
            Statement { position: Position::new(Phase(0), 2, 3), ..statement },
            Statement { position: Position::new(Phase(1), 0, 3), ..statement },
            Statement { position: Position::new(Phase(1), 2, 0), ..statement },
            Statement { subject: Digest::of(b"y"), ..statement },
        ] {
            assert!(!context.scope().verify(MemberId(0), &other, &signature), "{other:?}");
        }
        let keys: Vec<_> = (0..4u64)
            .map(|index| Digest::of_fields([b"home".as_slice(), &index.to_le_bytes()]).0)
            .map(|seed| crate::SecretKey::from_bytes(seed).public_key())
            .collect();
        assert_eq!(Cluster::new("home", ProtocolKind::Doubling, &keys, None).unwrap().id(), home.id());
        for scope in [
            Scope::new(&home, Instance::agreement("b")),
            Scope::new(&home, Instance::broadcast(MemberId(0), "a")),
            Scope::new(&cluster("home", ProtocolKind::PhaseKing).0, Instance::agreement("a")),
            Scope::new(
                &Cluster::new("away", ProtocolKind::Doubling, &keys, None).unwrap(),
                Instance::agreement("a"),
            ),
            Scope::new(
                &Cluster::new("home", ProtocolKind::Doubling, &keys, Some(0)).unwrap(),
                Instance::agreement("a"),
            ),
        ] {
            assert!(!scope.verify(MemberId(0), &statement, &signature), "{scope:?}");
        }
        assert!(!context.scope().verify(MemberId(1), &statement, &signature));
        assert!(!context.scope().verify(MemberId(4), &statement, &signature));
    }
}
