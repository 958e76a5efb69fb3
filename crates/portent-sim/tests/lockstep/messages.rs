//! How many messages the honest members send, counted from the runs.

use std::collections::BTreeMap;

use portent_core::lockstep::{Paper, Task};
use portent_core::{MemberId, ProtocolKind};
use portent_sim::{RoundsSubject, Setup, Silent, Strategy};

use crate::runs::{LOCKSTEP, Traced, any_setup, hide, setup};

/// What each honest member sent in each whole call of Algorithm 5 or 7, with the call's k and rounds.
fn conditional_calls(run: &Traced) -> Vec<(usize, usize, BTreeMap<MemberId, usize>)> {
    let mut sent: BTreeMap<usize, BTreeMap<MemberId, usize>> = BTreeMap::new();
    for (number, member, _, recipients) in run.sent() {
        if let Some(k) = run.schedule.round(number).unwrap().k {
            *sent.entry(k).or_default().entry(member).or_default() += recipients;
        }
    }
    let rounds = |k| run.schedule.rounds().iter().filter(|round| round.k == Some(k)).count();
    sent.into_iter().map(|(k, sent)| (k, rounds(k), sent)).collect()
}

#[test]
fn theorem_5_holds_with_the_constants_of_its_proof() {
    let mut right_guesses = BTreeMap::<usize, usize>::new();
    for run in (0..90).map(|seed| Traced::new(any_setup(seed, &[ProtocolKind::Doubling], &[19, 31, 55]))) {
        let n = run.outcome.n;
        for (k, rounds, sent) in conditional_calls(&run) {
            assert_eq!(rounds, 5 * (2 * k + 1));
            assert!(sent.values().all(|count| *count <= 5 * n), "{}", run.command());
            if run.outcome.misclassified <= k {
                let speakers = (2 * k + 1) * (3 * k + 1) + k;
                assert!(sent.len() <= speakers, "{}", run.command());
                assert!(sent.values().sum::<usize>() <= 5 * n * speakers, "{}", run.command());
                *right_guesses.entry(k).or_default() += 1;
            }
        }
    }
    assert!(right_guesses.into_keys().eq([0, 1, 2]));
}

#[test]
fn theorem_6_holds_with_the_constants_of_its_proof() {
    let mut largest_right_guess = 0;
    let any = (0..100).map(|seed| any_setup(seed, &[ProtocolKind::DoublingAuth], &[13, 21, 31]));
    let stalled = (1..=4).map(|hidden| {
        let mut setup = setup(ProtocolKind::DoublingAuth, 31, 15, Strategy::Stall);
        hide(&mut setup, 15, hidden);
        setup
    });
    for run in any.chain(stalled).map(Traced::new) {
        let n = run.outcome.n;
        for (k, rounds, sent) in conditional_calls(&run) {
            assert_eq!(rounds, k + 3);
            assert!(sent.values().all(|count| *count <= 2 * k + 1 + n + 2 * n * n), "{}", run.command());
            if run.outcome.misclassified <= k {
                let (votes, committee) = (2 * k + 1, 3 * k + 1);
                let as_member = n + 2 * n * committee;
                assert!(sent.values().all(|count| *count <= votes + as_member), "{}", run.command());
                assert!(
                    sent.values().filter(|count| **count > votes).count() <= committee,
                    "{}",
                    run.command()
                );
                assert!(
                    sent.values().sum::<usize>() <= n * votes + committee * as_member,
                    "{}",
                    run.command()
                );
                largest_right_guess = largest_right_guess.max(k);
            }
        }
    }
    assert!(largest_right_guess >= 4);
}

/// Phase king in place of the recursion would send (t + 1)·n² or more, which is 34·n² and 134·n² here.
#[test]
fn a_phase_of_doubling_stays_quadratic_from_100_members_to_400() {
    let per_pair = |n: usize, k: usize| {
        let world = Setup::new(ProtocolKind::Doubling, n).world().unwrap();
        let outcome = world.run(&RoundsSubject(Paper::new().with_first_guess(k)), &mut Silent);
        assert_eq!(outcome.violations, []);
        outcome.messages as f64 / (n * n) as f64
    };
    for (small, large) in [(2, 4), (33, 133)] {
        let (at_100, at_400) = (per_pair(100, small), per_pair(400, large));
        println!("messages / n²: {at_100:.1} at n = 100, k = {small}; {at_400:.1} at n = 400, k = {large}");
        assert!(at_100 <= 24.0 && at_400 <= 1.1 * at_100, "{at_100} and {at_400}");
    }
}

#[test]
fn honest_members_say_what_the_schedule_says_once_a_round() {
    for run in (0..200).map(|seed| Traced::new(any_setup(seed, &LOCKSTEP, &[2, 5, 7, 19, 34]))) {
        let mut reached = BTreeMap::<_, usize>::new();
        for (number, member, label, recipients) in run.sent() {
            let round = run.schedule.round(number).unwrap();
            let (expected, audience) = match round.task {
                Task::Classify => ("prediction", round.group),
                Task::Report(audience) => ("value", audience),
                Task::Echo | Task::Vote => ("signed value", round.group),
                Task::Forward => ("echoes", round.group),
                Task::Confirm => ("confirmation", round.group),
                Task::Conciliate => ("conciliation", round.group),
                Task::Elect => ("election", round.group),
                Task::Relay(_) => ("chains", round.group),
                Task::Announce => ("plurality", round.group),
                _ => ("value", round.group),
            };
            let may_speak =
                if let Task::King(king) = round.task { member == king } else { round.group.contains(member) };
            let reached = reached.entry((number, member)).or_default();
            *reached += recipients;
            assert!(
                label == expected && may_speak && *reached < audience.size(),
                "{round:?} of {}",
                run.command()
            );
        }
    }
}
