//! Real, durable nodes on loopback under load over HTTP, against what their signatures alone would allow.

mod ceiling;
mod load;
mod nodes;

use std::time::Duration;

use crate::nodes::Nodes;

type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

const MIB: usize = 1 << 20;

/// Nodes, and bytes in a value. The target is for the first.
const CASES: [(usize, usize); 4] = [(4, 64), (7, 64), (16, 64), (4, MIB)];
const TARGET_PERCENT: f64 = 30.0;

const WARM_UP: Duration = Duration::from_millis(500);
const WINDOW: Duration = Duration::from_secs(4);
const TRIALS: usize = 3;

struct Trial {
    load: load::Measurement,
    /// Decisions per second.
    ceiling: f64,
}

impl Trial {
    /// On a new cluster, with the ceiling taken just before and just after.
    fn run(size: usize, value_bytes: usize) -> Result<Self> {
        let nodes = Nodes::start(size)?;
        load::run(nodes.apis(), "warm", value_bytes.min(MIB / 1024), WARM_UP)?;
        let before = ceiling::decisions_per_second(size)?;
        let load = load::run(nodes.apis(), "load", value_bytes, WINDOW)?;
        drop(nodes);
        Ok(Self { load, ceiling: before.midpoint(ceiling::decisions_per_second(size)?) })
    }

    fn percent(&self) -> f64 {
        100.0 * self.load.decisions_per_second() / self.ceiling
    }
}

fn main() -> Result {
    // `cargo test --all-targets` runs benchmarks too, but without this flag.
    if !std::env::args().any(|argument| argument == "--bench") {
        return Ok(());
    }
    println!("| nodes | value | decisions/s | signatures allow | share | target | p50 (ms) | p99 (ms) |");
    println!("|--:|--:|--:|--:|--:|--:|--:|--:|");
    for (size, value_bytes) in CASES {
        let mut trials = (0..TRIALS).map(|_| Trial::run(size, value_bytes)).collect::<Result<Vec<_>>>()?;
        trials.sort_by(|one, other| one.percent().total_cmp(&other.percent()));
        let trial @ Trial { load, ceiling } = &trials[TRIALS / 2];
        let (rate, percent) = (load.decisions_per_second(), trial.percent());
        let value = if value_bytes == MIB { "1 MiB".to_owned() } else { format!("{value_bytes} B") };
        let verdict = if percent >= TARGET_PERCENT { "met" } else { "MISSED" };
        let has_target = (size, value_bytes) == CASES[0];
        let target = if has_target { format!("≥ {TARGET_PERCENT}%: {verdict}") } else { String::new() };
        let [p50, p99] = [50, 99].map(|percentile| load.latency(percentile).as_millis());
        println!(
            "| {size} | {value} | {rate:.0} | {ceiling:.0} | {percent:.1}% | {target} | {p50} | {p99} |"
        );
    }
    Ok(())
}
