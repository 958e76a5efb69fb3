//! What a real network adds to the rounds: the barrier before them, the closing round after, and resending.

use std::collections::BTreeMap;

use super::barrier::Barrier;
use super::closing::Closing;
use super::record::Stored;
use super::{Lockstep, Reply, State};
use crate::lockstep::tally::Tally;
use crate::lockstep::{Message, Rounds};
use crate::{Certificate, Context, Decision, FaultKind, MemberId, Note, Recipients, Timer, Value};

/// The end of the wait for members beyond the quorum. Rounds' timers are below 2³².
pub(super) const GRACE: Timer = Timer(1 << 32);

pub(super) struct Network<M> {
    barrier: Barrier,
    in_grace: bool,
    pub(super) closing: Closing,
    /// What each member had when it started, kept while this one has no input.
    pub(super) inputs: BTreeMap<MemberId, Value>,
    /// What this member has told all, but for frames: at most one message of each kind.
    pub(super) announced: Vec<Message<M>>,
    /// The frames of this round and the one before, which a peer may still be in.
    pub(super) recent_frames: Vec<(Recipients, Message<M>)>,
}

impl<M> Network<M> {
    pub(super) fn new(context: &Context) -> Self {
        Self {
            barrier: Barrier::new(context),
            in_grace: false,
            closing: Closing::new(context),
            inputs: BTreeMap::new(),
            announced: Vec::new(),
            recent_frames: Vec::new(),
        }
    }

    pub(super) fn announce(&mut self, message: Message<M>, step: &mut Reply<M>) {
        self.announced.push(message.clone());
        step.send(Recipients::All, message);
    }

    pub(super) fn resend(&self, peer: MemberId, step: &mut Reply<M>) {
        let frames = self.recent_frames.iter().filter(|(to, _)| to.include(peer)).map(|(_, frame)| frame);
        for message in self.announced.iter().chain(frames) {
            step.send(Recipients::One(peer), message.clone());
        }
    }
}

impl<R: Rounds> Lockstep<R> {
    /// Stores the input and, if the rounds are still to start, says that this member is ready.
    pub(super) fn get_ready(&mut self, input: &Value, step: &mut Reply<R::Message>) {
        let at_barrier = self.is_at_barrier();
        let Some(network) = &mut self.network else { return };
        let stored = match at_barrier {
            true => Stored::Ready { input: input.clone() },
            false => Stored::Started { input: Some(input.clone()) },
        };
        step.record(stored.write(&self.context));
        // Passing the envelope on brings in the members that a faulty sender left out.
        if self.context.instance().sender.is_some() {
            network.announce(Message::Envelope(input.clone()), step);
        }
        if at_barrier {
            let signature = network.barrier.sign();
            network.announce(Message::Ready(signature), step);
            self.try_barrier(false, step);
        }
    }

    /// Starts if a quorum is ready and either the others are too or they have had their grace.
    pub(super) fn try_barrier(&mut self, grace_is_over: bool, step: &mut Reply<R::Message>) {
        let waiting = self.is_at_barrier();
        let Some(network) = self.network.as_mut().filter(|network| waiting && network.barrier.has_quorum())
        else {
            return;
        };
        if grace_is_over || network.barrier.has_all_but(&self.frames.silent_in(0)) {
            let proof = network.barrier.proof();
            self.pass_barrier(proof, step);
        } else if !std::mem::replace(&mut network.in_grace, true) {
            step.schedule(GRACE, self.context.delta());
        }
    }

    fn is_at_barrier(&self) -> bool {
        matches!(self.state, State::Waiting(_)) && !self.metronome.is_running()
    }

    fn pass_barrier(&mut self, proof: Certificate, step: &mut Reply<R::Message>) {
        let Some(network) = &mut self.network else { return };
        step.record(Stored::Started { input: self.input.clone() }.write(&self.context));
        let input = self.input.clone().filter(|_| self.context.instance().sender.is_none());
        network.announce(Message::Start { proof, input }, step);
        self.metronome.set_from(0, step);
    }

    /// Handles the messages that bare rounds do not have.
    pub(super) fn receive_on_network(
        &mut self,
        from: MemberId,
        message: &Message<R::Message>,
        step: &mut Reply<R::Message>,
    ) -> Result<(), FaultKind> {
        let at_barrier = self.is_at_barrier();
        let needs_input = matches!(self.state, State::Waiting(_)) && self.input.is_none();
        let Some(network) = &mut self.network else { return Err(FaultKind::Malformed) };
        match message {
            Message::Ready(signature) if at_barrier => {
                network.barrier.add(from, signature)?;
                self.try_barrier(false, step);
            }
            Message::Start { proof, input } => {
                if at_barrier {
                    network.barrier.check(proof)?;
                }
                if let Some(input) = input
                    && self.context.instance().sender.is_none()
                    && needs_input
                    && !network.inputs.contains_key(&from)
                {
                    if !self.context.is_valid(input) {
                        return Err(FaultKind::InvalidValue);
                    }
                    network.inputs.insert(from, input.clone());
                }
                if at_barrier {
                    self.pass_barrier(proof.clone(), step);
                }
            }
            Message::Silent { from_round } => {
                self.frames.silence(from, *from_round);
                self.try_barrier(false, step);
                self.notice_too_many_absent(step);
            }
            Message::Outcome { digest, signature } => {
                network.closing.add(from, *digest, *signature)?;
                self.try_closing(step);
            }
            Message::Decided(claim) => {
                let decision = network.closing.check(claim)?;
                self.conclude(decision, step);
            }
            Message::Ready(_) | Message::Frame { .. } | Message::Envelope(_) => {}
        }
        Ok(())
    }

    /// Whether round 0 has no more to give: the member has an input, or knows that of an honest member.
    /// Anything less could be the faulty members' choice, so it waits the round out for its own.
    pub(super) fn opening_is_over(&self) -> bool {
        let Some(network) = &self.network else { return false };
        let vouched = || Tally::of(network.inputs.values()).at_least(self.context.cluster().one_honest());
        self.input.is_some() || vouched().is_some()
    }

    /// A member that sits out has no rounds whose end would tell it that no certificate is coming.
    pub(super) fn notice_too_many_absent(&mut self, step: &mut Reply<R::Message>) {
        let absent = self.frames.silent_in(0).len();
        if absent > self.context.cluster().max_faulty() && !std::mem::replace(&mut self.gave_up, true) {
            step.note(Note::Undecided);
        }
    }

    pub(super) fn try_closing(&mut self, step: &mut Reply<R::Message>) {
        if let Some(decision) = self.network.as_ref().and_then(|network| network.closing.decision()) {
            self.conclude(decision, step);
        }
    }

    /// The member leaves the rounds. Its claim reaches the others no later than its next frame would have.
    pub(super) fn conclude(&mut self, decision: Decision, step: &mut Reply<R::Message>) {
        let Some(network) = &mut self.network else { return };
        *network = Network::new(&self.context);
        network.announce(Message::Decided(decision.claim().clone()), step);
        self.state = State::Decided;
        step.record(Stored::Decided(decision.claim().clone()).write(&self.context));
        step.decide(decision);
    }
}
