//! What wrong predictions can cost, against leaders that simply take turns.

use std::time::Duration;

use portent_core::{MemberId, MemberSet, Signing};
use serde::Serialize;

use super::{LATENCY_SIZES, Row, verdict};
use crate::clock::millis;
use crate::portent::Portent;
use crate::scenario::{Behaviour, DELAY, Scenario, TIMEOUT, max_faulty};

/// A phase that fails lasts 3Δ, and then the give-ups must arrive.
const FAILED_PHASE: Duration = TIMEOUT.saturating_mul(3).saturating_add(DELAY);

/// Whom an honest member suspects.
type Prediction = fn(&Scenario, MemberId) -> MemberSet;

const WRONG_PREDICTIONS: [Prediction; 5] = [
    // Every bit is wrong.
    |scenario, _| scenario.honest(),
    // Everyone is suspected.
    |scenario, _| scenario.members().collect(),
    // The honest members that lead first are suspected.
    |scenario, _| scenario.honest().iter().take(max_faulty(scenario.size)).collect(),
    // Half of the members are right, and half are wholly wrong.
    |scenario, observer| if observer.0 % 2 == 0 { scenario.faulty.clone() } else { scenario.honest() },
    // Each member distrusts its own half of the cluster.
    |scenario, observer| scenario.members().filter(|member| member.0 % 2 == observer.0 % 2).collect(),
];

fn placements(n: usize, behaviour: Behaviour) -> [Scenario; 5] {
    [
        Scenario::faulty_first(n, behaviour),
        Scenario::placed(n, behaviour, 1..),
        Scenario::placed(n, behaviour, max_faulty(n)..),
        Scenario::placed(n, behaviour, (1..).step_by(2)),
        Scenario::faulty_at_random(n, behaviour, 0),
    ]
}

#[derive(Serialize)]
pub struct WrongPredictions {
    n: usize,
    runs: usize,
    worst_ms: f64,
    /// The slowest of the same placements and behaviours when nobody honest suspects anyone.
    plain_rotation_ms: f64,
    extra_phases: f64,
    target: f64,
    met: bool,
}

pub fn latency() -> Vec<WrongPredictions> {
    let row = |n| {
        // Virtual time does not depend on the kind of signature, and tokens allow many more runs.
        let portent = Portent::new(n, Signing::Tokens);
        let scenarios = Behaviour::ALL.map(|behaviour| placements(n, behaviour)).concat();
        let slowest = |prediction: Prediction| {
            let run = |scenario: &Scenario| portent.run_with(scenario, &[], |id| prediction(scenario, id));
            scenarios.iter().map(|scenario| millis(run(scenario).latency)).fold(0.0, f64::max)
        };
        let worst_ms = WRONG_PREDICTIONS.map(slowest).into_iter().fold(0.0, f64::max);
        let plain_rotation_ms = slowest(|_, _| MemberSet::new());
        let (extra_phases, target) = ((worst_ms - plain_rotation_ms) / millis(FAILED_PHASE), 1.0);
        let runs = scenarios.len() * WRONG_PREDICTIONS.len();
        WrongPredictions {
            n,
            runs,
            worst_ms,
            plain_rotation_ms,
            extra_phases,
            target,
            met: extra_phases <= target,
        }
    };
    LATENCY_SIZES.map(row).into()
}

impl Row for WrongPredictions {
    const TITLE: &str = "Latency under wrong predictions, t faulty members (ms)";
    const COLUMNS: &[&str] = &["n", "runs", "slowest", "plain rotation", "extra phases", "target"];

    fn cells(&self) -> Vec<String> {
        vec![
            self.n.to_string(),
            self.runs.to_string(),
            format!("{:.0}", self.worst_ms),
            format!("{:.0}", self.plain_rotation_ms),
            format!("{:.2}", self.extra_phases),
            format!("≤ {}: {}", self.target, verdict(self.met)),
        ]
    }
}
