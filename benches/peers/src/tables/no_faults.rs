//! CPU time and latency when every member is honest.

use portent_core::{MemberId, Signing};
use serde::Serialize;

use super::{CPU_SIZES, Row, verdict};
use crate::clock::{medians, millis};
use crate::malachite::{Checks, Malachite};
use crate::portent::Portent;
use crate::scenario::{DELAY, Scenario, input, quorum};
use crate::signatures::Signatures;

/// A member of Portent signs its offer, its suspect list, its prepare and its commit.
pub const SIGNED_PER_MEMBER: f64 = 4.0;

const TARGET_DELAYS: f64 = 3.0;

#[derive(Serialize)]
pub struct Cpu {
    n: usize,
    portent_cpu_ms: f64,
    malachite_cpu_ms: f64,
    ratio: f64,
    target: f64,
    met: bool,
    /// Portent's signatures, and the verification of one quorum of prepares and one of commits at each member.
    signature_floor_ms: f64,
    /// With [`Checks::OnlyNew`].
    malachite_trimmed_cpu_ms: f64,
    trimmed_ratio: f64,
}

pub fn cpu(signatures: &Signatures) -> Vec<Cpu> {
    let row = |(n, trials): (usize, usize)| {
        let (portent, malachite) = (Portent::new(n, Signing::Ed25519), Malachite::new(n));
        let (scenario, peers) = (Scenario::no_faults(n), quorum(n) - 1);
        let [portent_cpu_ms, malachite_cpu_ms, malachite_trimmed_cpu_ms, signature_floor_ms] =
            medians(trials, || {
                let quorum_ms = signatures.batch_ms(peers).min(signatures.single_ms() * peers as f64);
                [
                    millis(portent.run(&scenario).cpu),
                    millis(malachite.run(&scenario, Checks::All).cpu),
                    millis(malachite.run(&scenario, Checks::OnlyNew).cpu),
                    n as f64 * (SIGNED_PER_MEMBER * signatures.sign_ms() + 2.0 * quorum_ms),
                ]
            });
        let (ratio, target) = (portent_cpu_ms / malachite_cpu_ms, if n == 4 { 0.7 } else { 0.5 });
        Cpu {
            n,
            portent_cpu_ms,
            malachite_cpu_ms,
            ratio,
            target,
            met: ratio <= target,
            signature_floor_ms,
            malachite_trimmed_cpu_ms,
            trimmed_ratio: portent_cpu_ms / malachite_trimmed_cpu_ms,
        }
    };
    CPU_SIZES.map(row).into()
}

impl Row for Cpu {
    const TITLE: &str = "CPU per decision over all members, no faults (ms)";
    const COLUMNS: &[&str] =
        &["n", "Portent", "its floor", "Malachite", "ratio", "target", "Malachite, trimmed", "ratio to that"];

    fn cells(&self) -> Vec<String> {
        vec![
            self.n.to_string(),
            format!("{:.2}", self.portent_cpu_ms),
            format!("{:.2}", self.signature_floor_ms),
            format!("{:.2}", self.malachite_cpu_ms),
            format!("{:.2}", self.ratio),
            format!("≤ {}: {}", self.target, verdict(self.met)),
            format!("{:.2}", self.malachite_trimmed_cpu_ms),
            format!("{:.2}", self.trimmed_ratio),
        ]
    }
}

#[derive(Serialize)]
pub struct Latency {
    n: usize,
    portent_delays: f64,
    malachite_delays: f64,
    target: f64,
    met: bool,
}

pub fn latency() -> Vec<Latency> {
    let row = |(n, _)| {
        let scenario = Scenario::no_faults(n);
        let portent = Portent::new(n, Signing::Ed25519).run(&scenario);
        let malachite = Malachite::new(n).run(&scenario, Checks::All);
        assert_eq!([portent.value, malachite.value], [input(MemberId(0)).digest(); 2]);
        let [portent_delays, malachite_delays] =
            [portent, malachite].map(|run| run.latency.div_duration_f64(DELAY));
        Latency {
            n,
            portent_delays,
            malachite_delays,
            target: TARGET_DELAYS,
            met: portent_delays <= TARGET_DELAYS,
        }
    };
    CPU_SIZES.map(row).into()
}

impl Row for Latency {
    const TITLE: &str = "Latency, no faults (message delays)";
    const COLUMNS: &[&str] = &["n", "Portent", "Malachite", "target"];

    fn cells(&self) -> Vec<String> {
        vec![
            self.n.to_string(),
            self.portent_delays.to_string(),
            self.malachite_delays.to_string(),
            format!("≤ {}: {}", self.target, verdict(self.met)),
        ]
    }
}
