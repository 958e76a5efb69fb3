//! The simulator from n = 100 to n = 1000: time per delivered message, and peak memory.

use std::error::Error;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use portent_core::ProtocolKind;
use portent_sim::{Faulty, Setup, Strategy};

type Result<T = ()> = std::result::Result<T, Box<dyn Error>>;

const SMALL: usize = 100;
const LARGE: usize = 1000;
const TRIALS: usize = 3;
/// A short run is repeated for this long.
const SHORTEST_SAMPLE: Duration = Duration::from_millis(300);
const TARGET_GROWTH: f64 = 3.0;
const TARGET_MIB: f64 = 1024.0;

const CASES: [(ProtocolKind, Option<Strategy>); 4] = [
    (ProtocolKind::Fast, None),
    (ProtocolKind::Fast, Some(Strategy::Equivocate)),
    (ProtocolKind::Doubling, None),
    (ProtocolKind::Doubling, Some(Strategy::Equivocate)),
];

/// Nanoseconds per delivered message, with perfect predictions and split inputs.
fn cost(protocol: ProtocolKind, adversary: Option<Strategy>, n: usize) -> Result<f64> {
    let mut setup = Setup::new(protocol, n);
    if let Some(adversary) = adversary {
        (setup.faulty, setup.adversary) = (Faulty::First(protocol.most_faulty(n)), adversary);
    }
    let (start, mut delivered) = (Instant::now(), 0);
    while start.elapsed() < SHORTEST_SAMPLE {
        let outcome = setup.run()?;
        assert!(outcome.rounds.is_some() && outcome.violations.is_empty(), "{}", setup.command());
        delivered += outcome.delivered;
    }
    Ok(start.elapsed().as_nanos() as f64 / delivered as f64)
}

/// The most memory that this process has held, where the system tells.
fn peak_mib() -> Option<f64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?;
    Some(line.trim_end_matches("kB").trim().parse::<f64>().ok()? / 1024.0)
}

fn verdict(met: bool) -> &'static str {
    if met { "met" } else { "MISSED" }
}

fn print_row((protocol, adversary): (ProtocolKind, Option<Strategy>)) -> Result {
    let trial = |_| Ok((cost(protocol, adversary, SMALL)?, cost(protocol, adversary, LARGE)?));
    let mut trials = (0..TRIALS).map(trial).collect::<Result<Vec<_>>>()?;
    trials.sort_by(|one, other| (one.1 / one.0).total_cmp(&(other.1 / other.0)));
    let (small, large) = trials[TRIALS / 2];
    let (growth, met) = (large / small, verdict(large / small <= TARGET_GROWTH));
    let faulty = adversary.map_or("none".to_owned(), |adversary| format!("t, `{adversary}`"));
    let memory = peak_mib().map_or("unknown | ".to_owned(), |mib| {
        format!("{mib:.0} | < {TARGET_MIB}: {}", verdict(mib < TARGET_MIB))
    });
    println!(
        "| `{protocol}` | {faulty} | {small:.0} | {large:.0} | {growth:.2} | ≤ {TARGET_GROWTH}: {met} | {memory} |"
    );
    Ok(())
}

fn main() -> Result {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    if let [flag, case] = &arguments[..]
        && flag == "--case"
    {
        return print_row(*CASES.get(case.parse::<usize>()?).ok_or("no such case")?);
    }
    // `cargo test --all-targets` runs benchmarks too, but without this flag.
    if !arguments.iter().any(|argument| argument == "--bench") {
        return Ok(());
    }
    println!(
        "| protocol | faulty | ns per message, n = {SMALL} | n = {LARGE} | ratio | target | peak MiB | target |"
    );
    println!("|---|---|--:|--:|--:|--:|--:|--:|");
    // A process for each case, so that each has its own peak.
    for (index, case) in CASES.iter().enumerate() {
        let mut command = Command::new(std::env::current_exe()?);
        if !command.args(["--case", &index.to_string()]).stdin(Stdio::null()).status()?.success() {
            return Err(format!("{case:?} failed").into());
        }
    }
    Ok(())
}
