//! What wrong predictions can cost, against leaders that simply take turns.
//!
//! Malachite has no part in this, so it runs in Portent's simulator, whose `stall` adversary sees every message
//! and delays the decision all it can. There every message takes Δ, and a round is one such delay.

use portent_core::ProtocolKind;
use portent_sim::{Faulty, Inputs, Noise, Predictions, Setup, Strategy};
use serde::Serialize;

use super::{LATENCY_SIZES, Row, verdict};
use crate::scenario::{max_faulty, member, quorum};

/// A phase that fails lasts 3Δ, and then the give-ups must arrive.
const ROUNDS_PER_PHASE: f64 = 4.0;

/// The number of wrong bits rises to all of them in so many steps.
const STEPS: usize = 8;

const TARGET: f64 = 1.0;

#[derive(Serialize)]
pub struct WrongPredictions {
    n: usize,
    runs: usize,
    worst_rounds: u64,
    /// The slowest of the same placements when nobody honest suspects anyone.
    plain_rotation_rounds: u64,
    extra_phases: f64,
    target: f64,
    met: bool,
}

pub fn latency() -> Vec<WrongPredictions> {
    LATENCY_SIZES.map(row).into()
}

fn placements(t: usize) -> [Faulty; 4] {
    let from =
        |first: usize, stride| Faulty::Members((first..).step_by(stride).take(t).map(member).collect());
    [from(0, 1), from(1, 1), from(t, 1), from(1, 2)]
}

fn row(n: usize) -> WrongPredictions {
    let placements = placements(max_faulty(n));
    let slowest = |predictions: &Predictions, noise| {
        let rounds = placements.iter().map(|faulty| {
            let mut setup = Setup::new(ProtocolKind::Fast, n);
            (setup.faulty, setup.adversary, setup.inputs) =
                (faulty.clone(), Strategy::Stall, Inputs::Distinct);
            (setup.predictions, setup.noise) = (predictions.clone(), noise);
            let outcome = setup.run().expect("a valid setup");
            assert_eq!(outcome.violations, [], "{}", setup.command());
            outcome.rounds.expect("a run without violations decides")
        });
        rounds.fold(0, u64::max)
    };
    let wrong_bits = (1..=STEPS).map(|step| (quorum(n) * n * step / STEPS) as u64);
    let noises: Vec<Noise> = wrong_bits.flat_map(|bits| [Noise::Worst(bits), Noise::Random(bits)]).collect();
    let worst_rounds = noises.iter().map(|noise| slowest(&Predictions::Perfect, *noise)).fold(0, u64::max);
    let plain_rotation_rounds = slowest(&Predictions::None, Noise::None);
    let extra_phases = (worst_rounds as f64 - plain_rotation_rounds as f64) / ROUNDS_PER_PHASE;
    let (runs, met) = (noises.len() * placements.len(), extra_phases <= TARGET);
    WrongPredictions { n, runs, worst_rounds, plain_rotation_rounds, extra_phases, target: TARGET, met }
}

impl Row for WrongPredictions {
    const TITLE: &str = "Latency under wrong predictions, with t members that stall (rounds)";
    const COLUMNS: &[&str] = &["n", "runs", "slowest", "plain rotation", "extra phases", "target"];

    fn cells(&self) -> Vec<String> {
        vec![
            self.n.to_string(),
            self.runs.to_string(),
            self.worst_rounds.to_string(),
            self.plain_rotation_rounds.to_string(),
            self.extra_phases.to_string(),
            format!("≤ {}: {}", self.target, verdict(self.met)),
        ]
    }
}
