//! The lock-step protocols as the simulator sees them.

use portent_core::lockstep::{Lockstep, Message, Paper, Payload, Rounds, round_ceiling};
use portent_core::{Context, MemberSet, Protocol};
use serde::Serialize;

use crate::{Machine, Subject, World};

/// A lock-step protocol of your own, for [`World::run`]. Each member runs a clone of it.
#[derive(Clone, Copy, Debug)]
pub struct RoundsSubject<R>(pub R);

impl<R: Rounds<Message: Serialize> + Clone> Subject<Message<R::Message>> for RoundsSubject<R> {
    fn member(&self, context: Context, suspects: MemberSet) -> Machine<Message<R::Message>> {
        let mut machine = Lockstep::bare(context, self.0.clone());
        machine.predict(suspects);
        Box::new(machine)
    }

    fn size(&self, message: &Message<R::Message>) -> usize {
        // A message that cannot be encoded must still be counted.
        postcard::to_stdvec(message).map_or(1, |bytes| bytes.len())
    }
}

/// The bare rounds of a world's lock-step protocol, for [`World::run`] with an adversary of your own.
#[derive(Clone, Copy, Debug)]
pub struct LockstepSubject {
    first_guess: usize,
}

impl LockstepSubject {
    /// The protocol as the world's setup has it.
    pub fn new(world: &World) -> Self {
        Self { first_guess: world.setup().first_guess }
    }
}

impl Subject<Message> for LockstepSubject {
    fn member(&self, context: Context, suspects: MemberSet) -> Machine<Message> {
        RoundsSubject(Paper::new().with_first_guess(self.first_guess)).member(context, suspects)
    }

    fn size(&self, message: &Message) -> usize {
        portent_core::Message::from(message.clone()).encode().len()
    }

    fn label(&self, message: &Message) -> &'static str {
        match message {
            Message::Envelope(_) => "envelope",
            Message::Frame { payload: Some(payload), .. } => match **payload {
                Payload::Prediction(_) => "prediction",
                Payload::Value(_) => "value",
                Payload::Conciliation(..) => "conciliation",
                Payload::Signed(..) => "signed value",
                Payload::Echoes(..) => "echoes",
                Payload::Confirmation(..) => "confirmation",
                Payload::Election(_) => "election",
                Payload::Chains { .. } => "chains",
                Payload::Plurality(..) => "plurality",
                _ => "message",
            },
            _ => "message",
        }
    }

    fn ceiling(&self, world: &World, misclassified: usize) -> Option<u64> {
        let agreement =
            round_ceiling(world.cluster(), world.faulty().len(), misclassified, self.first_guess)?;
        Some(u64::from(agreement) + u64::from(world.setup().sender.is_some()))
    }
}
