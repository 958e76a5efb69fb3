//! The deadlines of the rounds: Δ apart, however early the rounds before them ended.

use std::ops::Range;
use std::time::Duration;

use crate::{Step, Timer};

pub(super) struct Metronome {
    delta: Duration,
    /// How many deadlines are set at once. A timer counts from when it is set, so every batch starts as late as
    /// the last one's timer was handled, and larger batches drift less.
    batch: u32,
    /// The rounds of the latest batch.
    set: Option<Range<u32>>,
}

impl Metronome {
    pub(super) fn new(delta: Duration, batch: u32) -> Self {
        Self { delta, batch, set: None }
    }

    pub(super) fn is_running(&self) -> bool {
        self.set.is_some()
    }

    /// Sets the deadlines from this round on, the first of them Δ from now.
    pub(super) fn set_from<M>(&mut self, first: u32, step: &mut Step<M>) {
        let rounds = first..first.saturating_add(self.batch);
        for (round, beats) in rounds.clone().zip(1..) {
            step.schedule(Timer(round.into()), self.delta.saturating_mul(beats));
        }
        self.set = Some(rounds);
    }

    /// The round whose deadline this is.
    pub(super) fn round_of(&self, timer: Timer) -> Option<u32> {
        u32::try_from(timer.0).ok().filter(|round| self.set.as_ref().is_some_and(|set| *round < set.end))
    }

    /// Sets more deadlines if this round's was the last.
    pub(super) fn continue_after<M>(&mut self, round: u32, step: &mut Step<M>) {
        if self.set.as_ref().is_some_and(|set| set.end - 1 == round) {
            self.set_from(round + 1, step);
        }
    }
}
