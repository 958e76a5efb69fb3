//! What the built-in protocols say in a round.

use std::fmt;
use std::marker::PhantomData;

use serde::de::{Error as _, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize};

use crate::{
    Certificate, Cluster, Context, Digest, Kind, MemberId, MemberSet, Position, Signature, Statement, Value,
};

/// A round's message under [`Paper`](super::Paper). Each [`Task`](super::Task) takes one kind, and any other is
/// malformed. Signatures are made at the round's [`position`](super::Round::position).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Payload {
    /// The members that the sender suspects.
    Prediction(MemberSet),
    /// A value, unsigned.
    Value(Value),
    /// A value, and the members that the sender listens to.
    Conciliation(Value, MemberSet),
    /// An echo or a vote for a value.
    Signed(Value, Signature),
    /// A quorum's echoes of a value.
    Echoes(Value, Certificate),
    /// The sender's confirmation of a value, and a quorum's votes for it.
    Confirmation(Value, Signature, Certificate),
    /// A signature that [elects](Self::election) the recipient.
    Election(Signature),
    /// Message chains.
    Chains {
        /// The chains, at most two from each first signer.
        #[serde(deserialize_with = "bounded")]
        chains: Vec<Chain>,
        /// Each signer's committee certificate, once however many chains need it.
        #[serde(deserialize_with = "bounded")]
        certificates: Vec<(MemberId, Certificate)>,
    },
    /// The commonest value that the chains gave, and the sender's committee certificate.
    Plurality(Value, Certificate),
}

impl Payload {
    /// ⟨committee, p⟩: what a committee certificate's signers sign.
    pub fn election(position: Position, elected: MemberId) -> Statement {
        Statement::new(Kind::Committee, position, Digest::of(&elected.0.to_le_bytes()))
    }

    /// Its value, if it is of a kind that has exactly one.
    pub(super) fn value(&self) -> Option<&Value> {
        match self {
            Self::Prediction(_) | Self::Election(_) | Self::Chains { .. } => None,
            Self::Value(value)
            | Self::Conciliation(value, _)
            | Self::Signed(value, _)
            | Self::Echoes(value, _)
            | Self::Confirmation(value, ..)
            | Self::Plurality(value, _) => Some(value),
        }
    }
}

/// A message chain (the paper's Definition 2), without its committee certificates.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Chain {
    /// The value.
    pub value: Value,
    /// The signers in order, from the one that started it.
    pub links: Vec<(MemberId, Signature)>,
}

impl Chain {
    /// The chain of length 1 that this member starts.
    pub fn start(context: &Context, position: Position, value: Value) -> Self {
        Self { value, links: Vec::new() }.extend(context, position)
    }

    /// The chain with this member's signature added.
    #[must_use]
    pub fn extend(mut self, context: &Context, position: Position) -> Self {
        let signers = self.links.iter().map(|(signer, _)| *signer).chain([context.me()]);
        let subject = signers.fold(self.value.digest(), subject_after);
        self.links.push((context.me(), context.sign(&Statement::new(Kind::Chain, position, subject))));
        self
    }

    /// Each link, with what its signer is said to have signed.
    pub(super) fn statements(
        &self,
        position: Position,
    ) -> impl Iterator<Item = (MemberId, Statement, &Signature)> {
        self.links.iter().scan(self.value.digest(), move |subject, (signer, signature)| {
            *subject = subject_after(*subject, *signer);
            Some((*signer, Statement::new(Kind::Chain, position, *subject), signature))
        })
    }
}

/// A link covers the value and every signer up to its own.
fn subject_after(earlier: Digest, signer: MemberId) -> Digest {
    Digest::of_fields([earlier.0.as_slice(), &signer.0.to_le_bytes()])
}

/// Empty chains and certificates take far more memory than bytes, so their number is limited while decoding.
fn bounded<'de, D: Deserializer<'de>, T: Deserialize<'de>>(deserializer: D) -> Result<Vec<T>, D::Error> {
    const MOST: usize = 2 * Cluster::MAX_SIZE;
    struct Bounded<T>(PhantomData<T>);

    impl<'de, T: Deserialize<'de>> Visitor<'de> for Bounded<T> {
        type Value = Vec<T>;

        fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
            write!(formatter, "a list of at most {MOST}")
        }

        fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Vec<T>, A::Error> {
            let mut items = Vec::new();
            while let Some(item) = list.next_element()? {
                if items.len() == MOST {
                    return Err(A::Error::invalid_length(MOST + 1, &self));
                }
                items.push(item);
            }
            Ok(items)
        }
    }

    deserializer.deserialize_seq(Bounded(PhantomData))
}
