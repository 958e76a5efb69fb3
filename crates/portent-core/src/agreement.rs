//! Whichever protocol a cluster runs, behind one machine and one message type.

use serde::{Deserialize, Serialize};

use crate::fast::{self, Fast};
use crate::{Claim, Context, Error, MemberId, MemberSet, Protocol, Record, Step, Timer, Value, codec};

/// What members of an [`Agreement`] send each other.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Message {
    /// A decision with its certificate, under any protocol.
    Decided(Claim),
    /// Any other message of `fast`.
    Fast(fast::Message),
}

impl Message {
    /// The message that tells a peer of a decision.
    pub fn decided(claim: Claim) -> Self {
        Self::Decided(claim)
    }

    /// The decision that this message tells of, unchecked.
    pub fn claim(&self) -> Option<&Claim> {
        match self {
            Self::Decided(claim) | Self::Fast(fast::Message::Decided(claim)) => Some(claim),
            _ => None,
        }
    }

    /// The bytes to send. They do not name the instance: the transport must.
    pub fn encode(&self) -> Vec<u8> {
        codec::encode(self)
    }

    /// Reads any bytes at all without a panic, in memory proportional to their length.
    pub fn decode(bytes: &[u8]) -> Result<Self, Error> {
        codec::decode(bytes)
    }
}

impl From<fast::Message> for Message {
    fn from(message: fast::Message) -> Self {
        match message {
            fast::Message::Decided(claim) => Self::Decided(claim),
            other => Self::Fast(other),
        }
    }
}

/// One member's part in one instance on a real network, under the cluster's protocol. It ends in a certified
/// [`Decision`](crate::Decision).
#[derive(Debug)]
pub struct Agreement(Fast);

impl Agreement {
    /// A member with this prediction and no input yet.
    pub fn new(context: Context, suspects: MemberSet) -> Self {
        Self(Fast::new(context, suspects))
    }

    /// The member as it was when it stored these records: the latest of each slot, in any order.
    pub fn restore(context: Context, suspects: MemberSet, records: &[Record]) -> Result<Self, Error> {
        Fast::restore(context, suspects, records).map(Self)
    }
}

impl Protocol for Agreement {
    type Message = Message;

    fn start(&mut self) -> Step<Message> {
        self.0.start().map(Message::from)
    }

    fn propose(&mut self, input: Value) -> Result<Step<Message>, Error> {
        Ok(self.0.propose(input)?.map(Message::from))
    }

    fn receive(&mut self, from: MemberId, message: &Message) -> Step<Message> {
        match message {
            Message::Decided(claim) => self.0.receive(from, &fast::Message::Decided(claim.clone())),
            Message::Fast(message) => self.0.receive(from, message),
        }
        .map(Message::from)
    }

    fn timeout(&mut self, timer: Timer) -> Step<Message> {
        self.0.timeout(timer).map(Message::from)
    }

    fn reconnected(&mut self, peer: MemberId) -> Step<Message> {
        self.0.reconnected(peer).map(Message::from)
    }

    fn predict(&mut self, suspects: MemberSet) {
        self.0.predict(suspects);
    }
}
