//! Latency when t members are faulty and the predictions name them.

use std::collections::BTreeMap;

use portent_core::{MemberSet, Signing};
use serde::Serialize;

use super::{LATENCY_SIZES, Row, verdict};
use crate::clock::millis;
use crate::malachite::{Checks, Malachite};
use crate::portent::Portent;
use crate::scenario::{Behaviour, Scenario};

const RANDOM_PLACEMENTS: u64 = 400;
const TARGET: f64 = 1.1;

#[derive(Serialize)]
pub struct Faults {
    n: usize,
    behaviour: Behaviour,
    /// The slowest of all placements, first and random.
    portent_ms: f64,
    ratio_to_no_faults: f64,
    target: f64,
    met: bool,
    malachite_first_ms: f64,
    malachite_random_mean_ms: f64,
    portent_unpredicted_first_ms: f64,
    portent_unpredicted_random_mean_ms: f64,
}

pub fn latency() -> Vec<Faults> {
    LATENCY_SIZES.into_iter().flat_map(|n| Behaviour::ALL.map(|behaviour| row(n, behaviour))).collect()
}

/// Latency depends only on how many faulty members lead before the first honest one. So this gives one placement
/// for each such number, with its share of all that were drawn.
fn random_placements(n: usize, behaviour: Behaviour) -> Vec<(Scenario, f64)> {
    let mut kinds = BTreeMap::new();
    for seed in 0..RANDOM_PLACEMENTS {
        let scenario = Scenario::faulty_at_random(n, behaviour, seed);
        let first_honest = scenario.honest().iter().next();
        kinds.entry(first_honest).or_insert((scenario, 0.0)).1 += 1.0 / RANDOM_PLACEMENTS as f64;
    }
    kinds.into_values().collect()
}

fn row(n: usize, behaviour: Behaviour) -> Faults {
    let (portent, malachite) = (Portent::new(n, Signing::Ed25519), Malachite::new(n));
    let first = Scenario::faulty_first(n, behaviour);
    let random = random_placements(n, behaviour);
    let mean =
        |latency: &dyn Fn(&Scenario) -> f64| random.iter().map(|(one, share)| share * latency(one)).sum();

    let predicted = |scenario: &Scenario| millis(portent.run(scenario).latency);
    let unpredicted =
        |scenario: &Scenario| millis(portent.run_with(scenario, &[], |_| MemberSet::new()).latency);
    let peer = |scenario: &Scenario| millis(malachite.run(scenario, Checks::All).latency);

    let portent_ms = random.iter().map(|(one, _)| predicted(one)).fold(predicted(&first), f64::max);
    let ratio_to_no_faults = portent_ms / predicted(&Scenario::no_faults(n));
    Faults {
        n,
        behaviour,
        portent_ms,
        ratio_to_no_faults,
        target: TARGET,
        met: ratio_to_no_faults <= TARGET,
        malachite_first_ms: peer(&first),
        malachite_random_mean_ms: mean(&peer),
        portent_unpredicted_first_ms: unpredicted(&first),
        portent_unpredicted_random_mean_ms: mean(&unpredicted),
    }
}

impl Row for Faults {
    const TITLE: &str =
        "Latency with t faulty members (ms; a pair is: placed first / mean when placed at random)";
    const COLUMNS: &[&str] = &[
        "n",
        "faulty",
        "Portent, good predictions",
        "ratio to no faults",
        "target",
        "Malachite",
        "Portent, no predictions",
    ];

    fn cells(&self) -> Vec<String> {
        vec![
            self.n.to_string(),
            self.behaviour.name().to_owned(),
            format!("{:.0}", self.portent_ms),
            format!("{:.2}", self.ratio_to_no_faults),
            format!("≤ {}: {}", self.target, verdict(self.met)),
            format!("{:.0} / {:.0}", self.malachite_first_ms, self.malachite_random_mean_ms),
            format!(
                "{:.0} / {:.0}",
                self.portent_unpredicted_first_ms, self.portent_unpredicted_random_mean_ms
            ),
        ]
    }
}
