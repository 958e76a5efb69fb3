//! The turn from one round to the next.

use std::sync::Arc;

use super::program::Program;
use super::{Lockstep, Reply, State};
use crate::lockstep::tally::Tally;
use crate::lockstep::{Message, Rounds};
use crate::{Envelope, MemberSet, Note, Recipients, Value};

impl<R: Rounds> Lockstep<R> {
    /// Ends the current round, and runs the protocol through its sending for the next.
    pub(super) fn turn(&mut self, step: &mut Reply<R::Message>) {
        let (mut program, inbox) = match std::mem::replace(&mut self.state, State::Finished) {
            State::Running(program) => (program, Some(self.frames.turn())),
            State::Waiting(rounds) => {
                self.frames.turn();
                let Some(input) = self.input_for_rounds() else { return self.finish(step) };
                (Program::new(rounds, self.context.clone(), self.prediction.clone(), input), None)
            }
            over => return self.state = over,
        };
        let (effects, returned) = program.resume(inbox);
        effects.faults.into_iter().for_each(|fault| step.fault(fault.member, fault.kind));
        effects.notes.into_iter().for_each(|note| step.note(note));
        if !returned || !effects.messages.is_empty() {
            self.send_frames(effects.messages, step);
        }
        self.state = State::Running(program);
        if let Some(value) = effects.output {
            self.settle(value, step);
        }
        if returned && !matches!(self.state, State::Decided) {
            self.finish(step);
        }
    }

    /// The member's own input or, failing that, the commonest among the others'.
    fn input_for_rounds(&mut self) -> Option<Value> {
        let others =
            self.network.as_mut().map(|network| std::mem::take(&mut network.inputs)).unwrap_or_default();
        let no_value = || self.context.instance().sender.map(|_| Envelope::no_value());
        self.input.clone().or_else(|| Tally::of(others.values()).plurality()).or_else(no_value)
    }

    /// Gives each member the first payload that is for it and, on a real network, the rest an empty frame.
    fn send_frames(&mut self, payloads: Vec<(Recipients, R::Message)>, step: &mut Reply<R::Message>) {
        let (round, me) = (self.frames.round(), self.context.me());
        let mut unserved = self.context.cluster().everyone().clone();
        let mut frames = Vec::new();
        let empty = self.network.as_ref().map(|_| (Recipients::All, None));
        for (to, payload) in
            payloads.into_iter().map(|(to, payload)| (to, Some(Arc::new(payload)))).chain(empty)
        {
            let mut served = match &to {
                Recipients::All => unserved.clone(),
                Recipients::One(member) => unserved.intersection(&MemberSet::from_iter([*member])),
                Recipients::Some(members) => unserved.intersection(members),
            };
            unserved = unserved.difference(&served);
            if served.remove(me) {
                self.frames.add(me, round, payload.as_ref());
            }
            let to = match served.len() {
                0 => continue,
                others if others + 1 == self.context.cluster().size() => Recipients::All,
                1 => served.iter().next().map_or(to, Recipients::One),
                _ => Recipients::Some(served),
            };
            frames.push((to, Message::Frame { round, payload }));
        }
        if let Some(network) = &mut self.network {
            let is_recent =
                |frame: &_| matches!(frame, Message::Frame { round: sent, .. } if sent + 1 == round);
            network.recent_frames.retain(|(_, frame)| is_recent(frame));
            network.recent_frames.extend(frames.iter().cloned());
        }
        frames.into_iter().for_each(|(to, frame)| step.send(to, frame));
    }

    fn settle(&mut self, value: Value, step: &mut Reply<R::Message>) {
        let is_forged = self.context.instance().sender.is_some()
            && self.input.as_ref() != Some(&value)
            && !self.context.is_valid(&value);
        let value = if is_forged { Envelope::no_value() } else { value };
        step.output(value.clone());
        let opening = u32::from(self.context.instance().sender.is_some());
        self.output_round = Some(self.frames.round() - 1 + opening);
        if let Some(network) = &mut self.network {
            let outcome = network.closing.sign(value);
            network.announce(outcome, step);
            self.try_closing(step);
        }
    }

    fn finish(&mut self, step: &mut Reply<R::Message>) {
        self.state = State::Finished;
        let round = self.frames.round();
        match &mut self.network {
            Some(network) => {
                let sent = |frame: &_| matches!(frame, Message::Frame { round: sent, .. } if *sent == round);
                let has_sent = network.recent_frames.iter().any(|(_, frame)| sent(frame));
                network.announce(Message::Silent { from_round: round + u32::from(has_sent) }, step);
            }
            None if self.output_round.is_some() => {}
            None => step.note(Note::Undecided),
        }
    }
}
