//! One round as the faulty members see it, and the valid messages that they can make for it.

use std::collections::BTreeMap;

use portent_core::lockstep::{Chain, Message, Payload, Round, Task};
use portent_core::{Certificate, Envelope, Kind, MemberId, MemberSet, Signature, Statement, Value};
use rand::RngExt;
use rand::seq::IteratorRandom;
use rand_chacha::ChaCha8Rng;

use super::ledger::Ledger;
use crate::{Turn, World};

pub(super) struct Play<'p, 't> {
    pub(super) turn: &'p mut Turn<'t, Message>,
    pub(super) number: u32,
    pub(super) round: Round,
    /// The honest members that speak for each value in this round.
    pub(super) holders: BTreeMap<Value, MemberSet>,
    /// The value that most honest members last spoke for, and its rival.
    pub(super) stories: [Value; 2],
    pub(super) ledger: &'p mut Ledger,
    pub(super) rng: &'p mut ChaCha8Rng,
}

/// The honest members, dealt in turn, so that every committee is split evenly too.
pub(super) fn camps(world: &World) -> [MemberSet; 2] {
    [0, 1].map(|camp| world.honest().iter().skip(camp).step_by(2).collect())
}

/// A value that honest members accept. In a broadcast with an honest sender, the only one to be had is "no value".
pub(super) fn invent(world: &World, text: &str) -> Value {
    let value = Value::from(text);
    let Some(sender) = world.setup().sender else { return value };
    world.context(sender).and_then(|key| key.admit_input(value).ok()).unwrap_or_else(Envelope::no_value)
}

impl<'t> Play<'_, 't> {
    pub(super) fn world(&self) -> &'t World {
        self.turn.world()
    }

    /// The faulty members that may be listened to.
    pub(super) fn speakers(&self) -> Vec<MemberId> {
        let speaks = |member: &MemberId| match self.round.task {
            Task::King(king) => *member == king,
            _ => self.round.group.contains(*member),
        };
        self.world().faulty().iter().filter(speaks).collect()
    }

    /// The honest members that listen.
    pub(super) fn audience(&self) -> MemberSet {
        let group = if let Task::Report(audience) = self.round.task { audience } else { self.round.group };
        self.world().honest().intersection(&group.members())
    }

    pub(super) fn camps(&self) -> [MemberSet; 2] {
        camps(self.world()).map(|camp| camp.intersection(&self.audience()))
    }

    /// A random part of the audience, of a random size.
    pub(super) fn some_of_audience(&mut self) -> MemberSet {
        let audience = self.audience();
        let size = self.rng.random_range(1..=audience.len().max(1));
        audience.iter().sample(self.rng, size).into_iter().collect()
    }

    pub(super) fn send(&mut self, from: MemberId, to: &MemberSet, payload: Payload) {
        self.turn.send_to(from, to, Message::frame(self.number, payload));
    }

    /// One faulty member speaks for a value, if it has a valid way to.
    pub(super) fn tell(&mut self, from: MemberId, to: &MemberSet, value: &Value) {
        if let Some(payload) = self.payload(from, value) {
            self.send(from, to, payload);
        }
    }

    /// Every speaker speaks for a value.
    pub(super) fn all_tell(&mut self, to: &MemberSet, value: &Value) {
        for from in self.speakers() {
            self.tell(from, to, value);
        }
    }

    /// Every speaker tells each camp its own story.
    pub(super) fn divide(&mut self, stories: &[Value; 2]) {
        for (camp, story) in self.camps().iter().zip(stories) {
            self.all_tell(camp, story);
        }
    }

    /// Every speaker votes in the classification: with `lies`, for the faulty and against the honest.
    pub(super) fn all_predict(&mut self, to: &MemberSet, lies: bool) {
        let suspects = if lies { self.world().honest() } else { self.world().faulty() };
        for from in self.speakers() {
            self.send(from, to, Payload::Prediction(suspects.clone()));
        }
    }

    pub(super) fn statement(&self, kind: Kind, value: &Value) -> Statement {
        Statement::new(kind, self.round.position, value.digest())
    }

    pub(super) fn sign(&self, signer: MemberId, statement: &Statement) -> Signature {
        self.ledger.keys[&signer].sign(statement)
    }

    /// The valid message that speaks for the value in this round.
    pub(super) fn payload(&mut self, from: MemberId, value: &Value) -> Option<Payload> {
        let signed = |play: &Self, kind| play.sign(from, &play.statement(kind, value));
        Some(match self.round.task {
            Task::Offer | Task::Support | Task::King(_) | Task::Report(_) => Payload::Value(value.clone()),
            Task::Echo => Payload::Signed(value.clone(), signed(self, Kind::Echo)),
            Task::Forward => Payload::Echoes(value.clone(), self.quorum(Kind::Echo, value)?),
            Task::Vote => Payload::Signed(value.clone(), signed(self, Kind::Vote)),
            Task::Confirm => {
                let votes = self.quorum(Kind::Vote, value)?;
                Payload::Confirmation(value.clone(), signed(self, Kind::Confirm), votes)
            }
            Task::Conciliate => Payload::Conciliation(value.clone(), self.listened(from)?),
            Task::Relay(length) => self.chain(from, value, length)?,
            Task::Announce => Payload::Plurality(value.clone(), self.seat(from)?),
            _ => return None,
        })
    }

    fn quorum(&mut self, kind: Kind, value: &Value) -> Option<Certificate> {
        self.ledger.certificate(self.statement(kind, value), self.round.group, self.round.group.quorum())
    }

    /// The member's committee certificate.
    pub(super) fn seat(&mut self, member: MemberId) -> Option<Certificate> {
        let Round { group, position, .. } = self.round;
        self.ledger.certificate(Payload::election(position, member), group, group.one_honest())
    }

    /// The faulty members that have a committee certificate.
    pub(super) fn seated(&mut self) -> Vec<MemberId> {
        self.world().faulty().iter().filter(|member| self.seat(*member).is_some()).collect()
    }

    /// A set L that has the sender, and otherwise the last members, who are the least likely to speak.
    fn listened(&self, from: MemberId) -> Option<MemberSet> {
        let others =
            (0..self.world().cluster().size() as u16).rev().map(MemberId).filter(|member| *member != from);
        Some(others.take(3 * self.round.k?).chain([from]).collect())
    }

    /// A chain that `from` starts and other faulty members of the committee extend.
    fn chain(&mut self, from: MemberId, value: &Value, length: usize) -> Option<Payload> {
        self.seat(from)?;
        let others = self.seated().into_iter().filter(|member| *member != from);
        let signers: Vec<MemberId> = [from].into_iter().chain(others).take(length).collect();
        let certificates =
            signers.iter().map(|signer| Some((*signer, self.seat(*signer)?))).collect::<Option<_>>()?;
        (signers.len() == length)
            .then(|| Payload::Chains { chains: vec![self.signed_by(&signers, value)], certificates })
    }

    /// The chain that these members, of whom there is at least one, sign in turn.
    pub(super) fn signed_by(&self, signers: &[MemberId], value: &Value) -> Chain {
        let (keys, position) = (&self.ledger.keys, self.round.position);
        let started = Chain::start(&keys[&signers[0]], position, value.clone());
        signers[1..].iter().fold(started, |chain, signer| chain.extend(&keys[signer], position))
    }
}
