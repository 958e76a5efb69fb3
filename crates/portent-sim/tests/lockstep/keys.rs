//! Faulty members that use their keys.

use std::collections::BTreeSet;

use portent_core::ProtocolKind::{DoublingAuth, PhaseKingAuth};
use portent_core::lockstep::Task;
use portent_sim::{EventKind, Noise, Predictions, Setup, Strategy};

use crate::runs::{LOCKSTEP, Traced, any_setup, setup};

/// Asserts that the honest members do all that they do against silence and nothing else. Returns the faults
/// that they report, each with the task in which it was.
fn is_as_silence(mut setup: Setup, adversary: Strategy) -> BTreeSet<(String, &'static str)> {
    setup.adversary = Strategy::Silent;
    let silent = Traced::new(setup.clone());
    setup.adversary = adversary;
    let attacked = Traced::new(setup);

    let mut faults = BTreeSet::new();
    let mut deeds = attacked.outcome.trace.clone();
    deeds.retain(|event| {
        let EventKind::Fault { fault, .. } = event.kind else {
            return attacked.world.honest().contains(event.member);
        };
        let task = attacked.schedule.round(event.time.whole_rounds() as u32).unwrap().task;
        faults.insert((format!("{task:?}").split('(').next().unwrap().to_owned(), fault));
        false
    });
    assert!(deeds == silent.outcome.trace, "{}", attacked.command());
    faults
}

fn assert_reported(faults: &BTreeSet<(String, &'static str)>, fault: &'static str, tasks: &[&str]) {
    for task in tasks {
        assert!(faults.contains(&(task.to_string(), fault)), "no {fault} in {task}");
    }
}

#[test]
fn bad_signatures_certificates_and_chains_are_silence_and_a_fault() {
    let setups = (0..200).map(|seed| any_setup(seed, &LOCKSTEP, &[4, 5, 7, 13, 19]));
    let faults = setups.flat_map(|setup| is_as_silence(setup, Strategy::Forge)).collect();
    assert_reported(&faults, "bad_signature", &["Echo", "Vote", "Elect"]);
    assert_reported(&faults, "bad_certificate", &["Forward", "Confirm", "Relay", "Announce"]);
    assert_reported(&faults, "malformed", &["Classify", "Offer", "Support", "King", "Report", "Conciliate"]);
}

#[test]
fn a_signature_from_another_phase_step_instance_or_cluster_is_silence_and_a_fault() {
    let mut faults = BTreeSet::new();
    for (protocol, n) in [(PhaseKingAuth, 5), (PhaseKingAuth, 11), (DoublingAuth, 5), (DoublingAuth, 15)] {
        let mut setup = setup(protocol, n, n / 2, Strategy::Replay);
        setup.predictions = Predictions::None;
        faults.extend(is_as_silence(setup, Strategy::Replay));
    }
    for seed in 0..100 {
        faults.extend(is_as_silence(
            any_setup(seed, &[DoublingAuth, PhaseKingAuth], &[5, 9, 13]),
            Strategy::Replay,
        ));
    }
    assert_reported(&faults, "bad_signature", &["Echo", "Vote"]);
    assert_reported(&faults, "bad_certificate", &["Forward", "Confirm", "Relay", "Announce"]);
}

#[test]
fn a_chain_held_back_is_passed_on_in_the_last_round() {
    let mut setup = setup(DoublingAuth, 15, 7, Strategy::HoldBack);
    setup.noise = Noise::LowerBound(2 * 8);
    let relayed_last = (0..20).any(|seed| {
        setup.seed = seed;
        let run = Traced::new(setup.clone());
        run.sent().any(|(number, ..)| run.schedule.round(number).unwrap().task == Task::Relay(3))
    });
    assert!(relayed_last);
}
