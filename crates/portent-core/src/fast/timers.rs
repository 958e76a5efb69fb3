//! The waits of a phase. They choose leaders, and have no bearing on safety.

use std::time::Duration;

use super::Step;
use crate::{Context, Phase, Timer};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Alarm {
    /// A proposal from now on might not reach everyone in time.
    StopProposing,
    /// Prepare the best that has come.
    Prepare,
    /// The phase is over.
    GiveUp,
}

const ALARMS: [Alarm; 3] = [Alarm::StopProposing, Alarm::Prepare, Alarm::GiveUp];

impl Alarm {
    fn timer(self, phase: Phase) -> Timer {
        Timer(u64::from(phase.0) * ALARMS.len() as u64 + self as u64)
    }

    /// What this timer means in `phase`, if it is one of that phase's.
    pub(super) fn of(timer: Timer, phase: Phase) -> Option<Self> {
        ALARMS.into_iter().find(|alarm| alarm.timer(phase) == timer)
    }
}

/// Δ·2^⌊j/(t+2)⌋. It outgrows any real delay, and t faulty leaders alone cannot inflate it.
fn delta(context: &Context, phase: Phase) -> Duration {
    let doublings = phase.0 / (context.cluster().max_faulty() as u32 + 2);
    context.delta().saturating_mul(2u32.saturating_pow(doublings))
}

/// Sets a phase's timers: at the quorum of offers for phase 0, and on entry for the others.
pub(super) fn start(context: &Context, phase: Phase, step: &mut Step) {
    let delta = delta(context, phase);
    if phase > Phase(0) {
        step.schedule(Alarm::StopProposing.timer(phase), delta / 2);
    }
    step.schedule(Alarm::Prepare.timer(phase), delta);
    step.schedule(Alarm::GiveUp.timer(phase), delta.saturating_mul(if phase == Phase(0) { 2 } else { 3 }));
}

/// How far the timers of the current phase have run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Stage {
    /// No timer is set: phase 0 lacks its quorum of offers, or the member has just restarted.
    Waiting,
    Proposing,
    Listening,
    /// Prepare whatever is there, or else the first to come.
    Due,
}
