//! Delays, losses, partitions and crashes do what they say.

use portent_core::{MemberId, ProtocolKind::Fast};
use portent_sim::{EventKind, Outcome, Setup, SetupError, Time, Timing};

use crate::sound;

fn under(change: impl FnOnce(&mut Timing)) -> Setup {
    let mut setup = Setup::new(Fast, 4);
    setup.trace = true;
    change(&mut setup.timing);
    setup
}

fn settled_at(outcome: &Outcome, member: u16) -> Option<f64> {
    let mut events = outcome.trace.iter().filter(|event| event.member == MemberId(member));
    events.find(|event| matches!(event.kind, EventKind::Output { .. })).map(|event| event.time.deltas())
}

#[test]
fn three_delays_make_a_decision() {
    let outcome = sound(&under(|timing| timing.delay = "0.25".parse().unwrap()));
    assert_eq!(
        (outcome.time, outcome.rounds, outcome.ceiling),
        (Some(Time::from_deltas(0.75)), Some(1), None)
    );
}

#[test]
fn a_member_that_was_cut_off_or_down_learns_the_decision_on_its_return() {
    let outage = || vec!["3@0.5..20".parse().unwrap()];
    for setup in [under(|timing| timing.partitions = outage()), under(|timing| timing.crashes = outage())] {
        let outcome = sound(&setup);
        assert_eq!((settled_at(&outcome, 0), settled_at(&outcome, 3)), (Some(3.0), Some(21.0)));
    }
}

#[test]
fn a_decision_outlives_the_crash_of_all_who_hold_it() {
    let outcome = sound(&under(|timing| {
        timing.crashes = ["3@0.5..20", "0-2@5..30"].map(|crash| crash.parse().unwrap()).into();
    }));
    assert_eq!(settled_at(&outcome, 3), Some(31.0));
}

#[test]
fn a_member_that_never_restarts_is_excused() {
    let outcome = sound(&under(|timing| timing.crashes = vec!["3@0.5".parse().unwrap()]));
    assert_eq!((outcome.rounds, outcome.decisions.len()), (Some(3), 3));
}

#[test]
fn nothing_is_lost_once_the_network_is_stable() {
    let stable = Time::from_deltas(10.0);
    let outcome = sound(&under(|timing| (timing.loss, timing.stable_after) = (1.0, Some(stable))));
    let losses = outcome.trace.iter().filter(|event| matches!(event.kind, EventKind::Lost { .. }));
    assert!(losses.map(|event| event.time).max().is_some_and(|last| last < stable));
    assert_eq!(outcome.rounds, Some(13));
}

#[test]
fn a_seed_gives_one_run() {
    let traced = |seed| {
        let mut setup = under(|timing| (timing.delay, timing.loss) = ("0.1..3".parse().unwrap(), 0.2));
        setup.seed = seed;
        sound(&setup).trace
    };
    assert_eq!(traced(1), traced(1));
    assert_ne!(traced(1), traced(2));
}

#[test]
fn timing_that_makes_no_sense_is_refused() {
    let outage = |text: &str| vec![text.parse().unwrap()];
    for setup in [
        under(|timing| timing.loss = f64::NAN),
        under(|timing| timing.loss = 1.0),
        under(|timing| timing.partitions = outage("0@1")),
        under(|timing| timing.crashes = outage("4@1..2")),
        under(|timing| timing.crashes = outage("0@2..1")),
        under(|timing| timing.crashes = outage("0-1@2")),
        under(|timing| (timing.crashes, timing.stable_after) = (outage("0@1..9"), Some(Time::DELTA))),
    ] {
        assert!(setup.run().is_err(), "{}", setup.command());
    }
    let mut huge = crate::attacked(Fast, 4000, 1333, portent_sim::Strategy::Stall);
    huge.predictions = portent_sim::Predictions::None;
    assert!(matches!(huge.run(), Err(SetupError::TooLarge { .. })));
}
