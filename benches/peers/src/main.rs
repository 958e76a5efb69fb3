//! Portent and Malachite, side by side. `docs/performance.md` has the method and the figures.

mod clock;
mod malachite;
mod network;
mod portent;
mod scenario;
mod signatures;
mod tables;

use std::process::ExitCode;

use serde_json::{Map, Value, json};

use crate::signatures::Signatures;
use crate::tables::{Row, ed25519, faults, no_faults, poison, predictions};

const USAGE: &str = "usage: cargo run --release --manifest-path benches/peers/Cargo.toml [-- --json]";

/// Prints each table as it is measured, or gathers them all for one JSON object.
struct Report(Option<Map<String, Value>>);

impl Report {
    fn add<R: Row>(&mut self, key: &str, rows: &[R]) {
        match &mut self.0 {
            Some(object) => _ = object.insert(key.to_owned(), json!(rows)),
            None => tables::print(rows),
        }
    }
}

fn main() -> ExitCode {
    let arguments: Vec<_> = std::env::args_os().skip(1).collect();
    let mut report = match &arguments[..] {
        [] => Report(None),
        [flag] if flag == "--json" => Report(Some(Map::new())),
        _ => {
            eprintln!("{USAGE}");
            return ExitCode::from(2);
        }
    };
    if cfg!(debug_assertions) {
        eprintln!("warning: without --release, the CPU times mean nothing");
    }
    let signatures = Signatures::new();
    report.add("signatures", &ed25519::costs(&signatures));
    report.add("no_faults", &no_faults::cpu(&signatures));
    report.add("latency_no_faults", &no_faults::latency());
    report.add("latency_with_faults", &faults::latency());
    report.add("wrong_predictions", &predictions::latency());
    report.add("poisoned", &poison::cpu(&signatures));
    if let Some(object) = report.0 {
        println!("{:#}", Value::Object(object));
    }
    ExitCode::SUCCESS
}
