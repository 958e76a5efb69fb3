//! Each file in `scenarios/` does what its description says.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use serde_json::Value;

use crate::support::{finish, portent};

pub fn folder() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../../scenarios")
}

/// The outcome of a run in which all checks hold, agreement among them.
fn outcome(name: &str, flags: &[&str]) -> Value {
    finish(portent().args(["simulate", "--json"]).arg(folder().join(name)).args(flags)).json()
}

fn figures<const N: usize>(outcome: &Value, names: [&str; N]) -> [u64; N] {
    names.map(|name| outcome[name].as_u64().unwrap())
}

#[test]
fn every_scenario_has_a_test_here() {
    let names: BTreeSet<_> = folder().read_dir().unwrap().map(|entry| entry.unwrap().file_name()).collect();
    for name in names {
        assert!(include_str!("scenarios.rs").contains(&format!("outcome({name:?}")), "{name:?}");
    }
}

#[test]
fn without_predictions_every_faulty_leader_wastes_a_phase() {
    assert_eq!(outcome("nobody-warned.toml", &[])["rounds"], 19);
    assert_eq!(outcome("nobody-warned.toml", &["--predictions", "perfect"])["rounds"], 3);
}

#[test]
fn the_vote_cancels_independent_errors_but_not_shared_ones() {
    let names = ["wrong_bits", "misclassified", "rounds"];
    assert!(matches!(figures(&outcome("outvoted-errors.toml", &[]), names), [900..1100, 0, 3]));
    assert!(matches!(figures(&outcome("outvoted-errors.toml", &["--shared"]), names), [_, (1..), (4..)]));
}

#[test]
fn a_few_bits_hurt_only_where_they_are_aimed() {
    let names = ["wrong_bits", "doubtful", "rounds"];
    assert_eq!(figures(&outcome("few-bits-well-aimed.toml", &[]), names), [18, 3, 15]);
    assert_eq!(figures(&outcome("few-bits-well-aimed.toml", &["--worst=false"]), names), [18, 0, 3]);
}

#[test]
fn predictions_that_are_all_wrong_cost_only_time() {
    let wrong = outcome("all-wrong.toml", &[]);
    let [n, f, wrong_bits, rounds] = figures(&wrong, ["n", "f", "wrong_bits", "rounds"]);
    assert_eq!(wrong_bits, n * (n - f));
    assert!(outcome("all-wrong.toml", &["--wrong-bits", "0"])["rounds"].as_u64() < Some(rounds));
}

#[test]
fn nobody_decides_until_the_partition_heals() {
    let folder = tempfile::tempdir().unwrap();
    let trace = folder.path().join("trace.jsonl");
    outcome("partition.toml", &["--trace", trace.to_str().unwrap()]);
    let trace = std::fs::read_to_string(trace).unwrap();
    let events = trace.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
    let times: Vec<_> =
        events.filter(|event| event["event"] == "output").map(|event| event["time"].as_f64()).collect();
    assert!(times.len() == 7 && times.iter().all(|time| *time > Some(12.0)), "{times:?}");
}
