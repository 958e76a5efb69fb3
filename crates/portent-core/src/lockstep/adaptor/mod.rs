//! The one adaptor from [`Rounds`] to [`Protocol`].

mod barrier;
mod closing;
mod frames;
mod metronome;
mod network;
mod program;
mod record;
mod turn;

use std::fmt;

use self::frames::Frames;
use self::metronome::Metronome;
use self::network::{GRACE, Network};
use self::program::Program;
use self::record::Stored;
use super::{Message, Paper, Rounds};
use crate::{
    Context, Error, FaultKind, MemberId, MemberSet, Note, Protocol, Recipients, Record, Step, Timer, Value,
};

/// How many rounds' deadlines are set at once on a real network.
const DEADLINES_AHEAD: u32 = 8;

type Reply<M> = Step<Message<M>>;

enum State<R: Rounds> {
    /// Before round 1.
    Waiting(R),
    Running(Program<R::Message>),
    /// The protocol has returned.
    Finished,
    /// The member was restored, and has forgotten what it said in the rounds.
    SittingOut,
    /// The member holds a certificate.
    Decided,
}

/// One member's part in one instance of a protocol of rounds, each of which lasts [`Context::delta`].
pub struct Lockstep<R: Rounds = Paper> {
    context: Context,
    state: State<R>,
    /// What this member was given. In a broadcast, the first valid envelope that it saw.
    input: Option<Value>,
    prediction: MemberSet,
    frames: Frames<R::Message>,
    metronome: Metronome,
    output_round: Option<u32>,
    gave_up: bool,
    network: Option<Network<R::Message>>,
}

impl<R: Rounds> Lockstep<R> {
    /// The rounds and nothing else, for a simulation in which all members start at one instant.
    ///
    /// An agreement starts at [`propose`](Protocol::propose), and round r ends r·Δ later. A broadcast starts at
    /// [`start`](Protocol::start) with a round 0, in which the sender sends its value. The result is the step's
    /// `output`: there is no certificate.
    pub fn bare(context: Context, rounds: R) -> Self {
        Self {
            metronome: Metronome::new(context.delta(), 1),
            context,
            state: State::Waiting(rounds),
            input: None,
            prediction: MemberSet::new(),
            frames: Frames::new(),
            output_round: None,
            gave_up: false,
            network: None,
        }
    }

    /// The rounds on a real network, where Δ must cover two message delays.
    ///
    /// Members start together once a quorum has an input. In round 0, one that has none takes the commonest of
    /// the others'. Round r ends (r + 1)·Δ after the start, or as soon as every member's frame is in. The result
    /// is the step's `decision`, which a quorum has signed.
    pub fn networked(context: Context, rounds: R) -> Self {
        let metronome = Metronome::new(context.delta(), DEADLINES_AHEAD);
        Self { metronome, network: Some(Network::new(&context)), ..Self::bare(context, rounds) }
    }

    /// A [`networked`](Self::networked) member after a restart. If its rounds had started, it signs no more in
    /// this instance and counts as one of the t faults, but it still learns the decision.
    pub fn restore(context: Context, rounds: R, records: &[Record]) -> Result<Self, Error> {
        let mut restored = Self::networked(context, rounds);
        let mut decision = None;
        for record in records {
            match Stored::read(&restored.context, record)? {
                Stored::Ready { input } => restored.input = Some(input),
                Stored::Started { input } => (restored.input, restored.state) = (input, State::SittingOut),
                Stored::Decided(claim) => {
                    decision = Some(claim.verify(restored.context.scope()).map_err(|_| Error::Record)?);
                }
            }
        }
        if let Some(decision) = decision {
            // The decision was reported before the restart.
            restored.conclude(decision, &mut Step::new());
        }
        Ok(restored)
    }

    /// How many rounds this member took to its output, a broadcast's round 0 among them.
    pub fn output_round(&self) -> Option<u32> {
        self.output_round
    }

    fn take_input(&mut self, input: Value, step: &mut Reply<R::Message>) {
        self.input = Some(input.clone());
        if self.network.is_some() {
            self.get_ready(&input, step);
        } else if self.context.instance().sender.is_none() {
            self.metronome.set_from(1, step);
            self.turn(step);
        } else if self.context.instance().sender == Some(self.context.me()) {
            step.append(self.start());
            step.send(Recipients::All, Message::Envelope(input));
        }
    }

    fn receive_envelope(&mut self, envelope: &Value, step: &mut Reply<R::Message>) -> Result<(), FaultKind> {
        if self.context.instance().sender.is_none() {
            return Err(FaultKind::Malformed);
        }
        if self.input.is_none() && matches!(self.state, State::Waiting(_)) {
            if !self.context.is_valid(envelope) {
                return Err(FaultKind::InvalidValue);
            }
            self.take_input(envelope.clone(), step);
        }
        Ok(())
    }

    /// On a real network, ends each round that has nothing left to wait for.
    fn hurry(&mut self, mut step: Reply<R::Message>) -> Reply<R::Message> {
        while self.network.is_some() && self.metronome.is_running() {
            match self.state {
                State::Waiting(_) if self.opening_is_over() => self.turn(&mut step),
                State::Running(_) if self.frames.is_complete(self.context.cluster().size()) => {
                    self.turn(&mut step)
                }
                _ => break,
            }
        }
        step
    }

    fn deadline(&mut self, round: u32, step: &mut Reply<R::Message>) {
        while self.frames.round() <= round && matches!(self.state, State::Waiting(_) | State::Running(_)) {
            self.turn(step);
        }
        match self.state {
            State::Running(_) => self.metronome.continue_after(round, step),
            // The closing signatures get the round after the last.
            State::Finished if self.network.is_some() => {
                if round < self.frames.round() {
                    self.metronome.continue_after(round, step);
                } else if !std::mem::replace(&mut self.gave_up, true) {
                    step.note(Note::Undecided);
                }
            }
            _ => {}
        }
    }
}

impl<R: Rounds> Protocol for Lockstep<R> {
    type Message = Message<R::Message>;

    fn start(&mut self) -> Step<Self::Message> {
        let mut step = Step::new();
        let is_broadcast = self.context.instance().sender.is_some();
        match (&mut self.network, &self.state) {
            (None, _) if is_broadcast && !self.metronome.is_running() => {
                self.metronome.set_from(0, &mut step)
            }
            (Some(network), State::SittingOut) if network.announced.is_empty() => {
                network.announce(Message::Silent { from_round: 0 }, &mut step);
                if let (true, Some(envelope)) = (is_broadcast, &self.input) {
                    network.announce(Message::Envelope(envelope.clone()), &mut step);
                }
                self.frames.silence(self.context.me(), 0);
                self.notice_too_many_absent(&mut step);
            }
            (Some(network), State::Waiting(_)) if network.announced.is_empty() => {
                if let Some(input) = self.input.clone() {
                    self.get_ready(&input, &mut step);
                }
            }
            (Some(network), State::Decided) => {
                network.announced.iter().for_each(|claim| step.send(Recipients::All, claim.clone()));
            }
            _ => {}
        }
        self.hurry(step)
    }

    fn propose(&mut self, input: Value) -> Result<Step<Self::Message>, Error> {
        let input = self.context.admit_input(input)?;
        let mut step = Step::new();
        match &self.input {
            Some(earlier) if *earlier != input => return Err(Error::AlreadyOffered),
            None if !matches!(self.state, State::Decided) => self.take_input(input, &mut step),
            _ => {}
        }
        Ok(self.hurry(step))
    }

    fn receive(&mut self, from: MemberId, message: &Self::Message) -> Step<Self::Message> {
        let mut step = Step::new();
        if from == self.context.me() || !self.context.cluster().contains(from) {
            return step;
        }
        let outcome = match (message, &self.state) {
            (_, State::Decided) | (Message::Frame { .. }, State::SittingOut) => Ok(()),
            (Message::Frame { round: 0, .. }, _) => Err(FaultKind::Malformed),
            (Message::Frame { round, .. }, State::Finished) if *round >= self.frames.round() => Ok(()),
            (Message::Frame { round, payload }, _) => {
                self.frames.add(from, *round, payload.as_ref()).into_iter().for_each(|note| step.note(note));
                Ok(())
            }
            (Message::Envelope(envelope), _) => self.receive_envelope(envelope, &mut step),
            _ => self.receive_on_network(from, message, &mut step),
        };
        if let Err(fault) = outcome {
            step.fault(from, fault);
        }
        self.hurry(step)
    }

    fn timeout(&mut self, timer: Timer) -> Step<Self::Message> {
        let mut step = Step::new();
        if timer == GRACE {
            self.try_barrier(true, &mut step);
        } else if let Some(round) = self.metronome.round_of(timer) {
            self.deadline(round, &mut step);
        }
        self.hurry(step)
    }

    fn reconnected(&mut self, peer: MemberId) -> Step<Self::Message> {
        let mut step = Step::new();
        if let Some(network) = &self.network
            && peer != self.context.me()
            && self.context.cluster().contains(peer)
        {
            network.resend(peer, &mut step);
        }
        step
    }

    fn predict(&mut self, suspects: MemberSet) {
        self.prediction = suspects.intersection(self.context.cluster().everyone());
    }
}

impl<R: Rounds> fmt::Debug for Lockstep<R> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "Lockstep({:?}, round {})", self.context, self.frames.round())
    }
}
