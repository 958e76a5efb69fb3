//! `portent simulate`.

use std::fs;
use std::path::Path;

use portent_sim::Setup;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::{Finished, finish, portent};

fn simulate(folder: &Path, arguments: &str) -> Finished {
    finish(portent().current_dir(folder).arg("simulate").args(shlex::split(arguments).unwrap()))
}

fn folder_with(files: &[(&str, &str)]) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in files {
        let path = folder.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text).unwrap();
    }
    folder
}

#[test]
fn the_json_has_the_figures_of_the_run() {
    let outcome = simulate(Path::new("."), "-n 4 --faulty 0 --inputs distinct --json").json();
    let expected = json!({
        "protocol": "fast", "n": 4, "t": 1, "f": 1, "wrong_bits": 0, "misclassified": 0, "doubtful": 0,
        "rounds": 3, "lower_bound": 1, "messages": 3 * 3 * 3, "violations": [],
        "decisions": { "1": "v1", "2": "v1", "3": "v1" },
    });
    for (field, value) in expected.as_object().unwrap() {
        assert_eq!(&outcome[field], value, "{field}");
    }
    assert!(outcome["bytes"].as_u64().unwrap() > 27 * 64);
}

#[test]
fn a_setup_and_its_command_give_the_same_run() {
    for setup in (0..25).map(Setup::hostile) {
        let command = setup.command();
        let printed = simulate(Path::new("."), &command.replace("portent simulate", "--json")).json();
        assert_eq!(printed, serde_json::to_value(setup.run().unwrap()).unwrap(), "{command}");
    }
}

#[test]
fn a_violation_exits_1_with_a_command_that_replays_it() {
    let folder = folder_with(&[("it's split.toml", "protocol = 'phase-king'\npartition = ['0,2@0..200']\n")]);
    let first = simulate(folder.path(), "\"it's split.toml\" -n 4");
    let (_, replay) = first.stderr.split_once("replay with: portent simulate ").unwrap();
    let second = simulate(folder.path(), replay);
    assert_eq!((&second.stdout, &second.stderr), (&first.stdout, &first.stderr));
    second.fails(1, "violated");
}

#[test]
fn flags_override_a_scenario_whose_files_lie_beside_it() {
    let folder = folder_with(&[
        (
            "runs/a.toml",
            "\u{feff}N = 4\r\nf = 1\r\nseed = 3\r\ninputs = 'in.csv'\r\npredictions = 'p.csv'\r\n",
        ),
        ("runs/in.csv", "value;member\nx\u{1b}y;0\nx\u{1b}y;1\nx\u{1b}y;2\nx\u{1b}y;3\n"),
        ("runs/p.csv", "observer,suspect\n0,3\n1,3\n2,\n"),
    ]);
    let outcome = simulate(folder.path(), "runs/a.toml --faulty 3 --json").json();
    let figures =
        json!([outcome["faulty"], outcome["seed"], outcome["wrong_bits"], outcome["decisions"]["0"]]);
    assert_eq!(figures, json!([[3], 3, 1, "x\u{1b}y"]));
    assert!(simulate(folder.path(), "runs/a.toml").success().contains(r#""x\u{1b}y" by 1-3"#));
}

#[test]
fn bad_input_exits_2_with_its_place_and_remedy() {
    let folder = folder_with(&[
        ("key.toml", "n = 4\nadversery = 'stall'\n"),
        ("value.toml", "n = 4\n\nadversary = 'nice'\n"),
        ("member.toml", "n = 4\nfaulty = [4]\n"),
        ("lone.toml", "n = 4\nworst = true\n"),
        ("syntax.toml", "n = 4\nfaulty = 0-1\n"),
        ("stranger.csv", "observer,suspect\n0,1\n0,9\n"),
        ("twice.csv", "member,value\n0,a\n0,b\n"),
        ("short.csv", "member,value\n0,a\n"),
    ]);
    for (arguments, message) in [
        ("key.toml", "key.toml:2: unknown key \"adversery\"; the keys are protocol, n,"),
        ("value.toml", "value.toml:3: adversary: \"nice\" is not an adversary: choose one of silent,"),
        ("member.toml", "member.toml:2: faulty names member 4, but the members are 0 to 3"),
        ("lone.toml", "lone.toml:2: worst and lower-bound need wrong-bits"),
        ("syntax.toml", "syntax.toml:2: "),
        ("--predictions stranger.csv", "stranger.csv:3: \"9\" is not a member; write a number from 0 to 6"),
        ("--inputs twice.csv", "twice.csv:3: member 0 has two values"),
        ("--inputs short.csv", "short.csv: honest member 1 has no input"),
        ("--inputs splat", "splat: no such file; give same, split or distinct"),
        ("-n 1 --inputs short.csv --trace ./short.csv", "already uses the file"),
        ("-n 0", "1 to 4096 members"),
        ("-n 6 -t 2", "tolerates at most 1"),
        ("--faulty 0-2", "3 members are faulty"),
        ("--wrong-bits 50", "only 49 right bits"),
        ("--false-positive 2", "probability from 0 to 1"),
        ("--protocol doubling --adversary whisper", "has no meaning under doubling"),
        ("-n 4000 -f 1333 --predictions none", "too large to finish"),
        ("--campaign 5 -n 4", "give only --seed and --json"),
    ] {
        simulate(folder.path(), arguments).fails(2, message);
    }
}

#[test]
fn the_trace_is_json_lines_that_agree_with_the_outcome() {
    let folder = folder_with(&[]);
    let outcome =
        simulate(folder.path(), "-f 2 --adversary stall --predictions none --trace t.jsonl --json").json();
    let text = fs::read_to_string(folder.path().join("t.jsonl")).unwrap();
    let lines: Vec<Value> = text.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert_eq!(json!([lines[0]["event"], lines[0]["version"], lines[0]["rounds"]]), json!(["run", 1, 11]));
    let outputs: Vec<_> = lines.iter().filter(|line| line["event"] == "output").collect();
    assert_eq!((outputs.len(), &outputs[4]["time"]), (5, &outcome["time"]));
}

#[test]
fn a_campaign_reports_its_runs() {
    let report = simulate(Path::new("."), "--campaign 20 --seed 5000 --json").json();
    assert_eq!(json!([report["runs"], report["first_seed"], report["failures"]]), json!([20, 5000, []]));
}
