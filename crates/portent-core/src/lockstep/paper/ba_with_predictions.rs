//! Algorithm 1: Byzantine agreement with predictions, the wrapper of both `doubling` protocols.
//!
//! Each phase guesses that at most k members are faulty, or that at most k are misclassified, and tries an
//! agreement that is right if the guess is. Graded consensus before each try keeps a wrong guess from undoing
//! unanimity, and graded consensus at the end finds out whether the members agree.

use super::Party;
use super::ba_with_classification::{self, ba_with_classification};
use super::ba_with_classification_auth::{self, ba_with_classification_auth};
use super::classify::classify;
use super::early_stopping::ba_early_stopping;
use super::graded_consensus::{Grade, graded_consensus};
use crate::lockstep::Group;
use crate::{Cluster, Phase, Value};

/// A phase's k, and which of the two agreements it tries.
#[derive(Clone, Copy, Debug)]
pub(in crate::lockstep) struct Guess {
    pub(in crate::lockstep) k: usize,
    pub(in crate::lockstep) stops_early: bool,
    pub(in crate::lockstep) classifies: bool,
}

/// Line 4: k doubles, from 0 to 1 at first, until it covers every fault.
pub(in crate::lockstep) fn guesses(cluster: &Cluster, first: usize) -> impl Iterator<Item = Guess> + use<> {
    let (cluster, enough) = (cluster.clone(), cluster.max_faulty().max(1));
    let applies = match Group::everyone(&cluster).signs() {
        true => ba_with_classification_auth::applies,
        false => ba_with_classification::applies,
    };
    std::iter::successors(Some(first.min(cluster.size())), move |k| (*k < enough).then(|| (2 * k).max(1)))
        .map(move |k| Guess { k, stops_early: k > 0, classifies: applies(&cluster, k) })
}

pub(super) async fn ba_with_predictions(party: &mut Party, mut value: Value, first_guess: usize) {
    let everyone = party.everyone();
    // Lines 1-3.
    let order = classify(party).await;
    let mut decided = false;
    let mut grade;

    for (phase, Guess { k, stops_early, classifies }) in (0..).zip(guesses(party.cluster(), first_guess)) {
        party.enter(Phase(phase));
        if stops_early {
            // Lines 6-8.
            (value, grade) = graded_consensus(party, everyone, value).await;
            let agreed = ba_early_stopping(party, value.clone(), k).await;
            if grade == Grade::Zero {
                value = agreed;
            }
        }
        if classifies {
            // Lines 9-11.
            (value, grade) = graded_consensus(party, everyone, value).await;
            let agreed = if everyone.signs() {
                ba_with_classification_auth(party, value.clone(), &order, k).await
            } else {
                ba_with_classification(party, value.clone(), &order, k).await
            };
            party.trace("agreement with classification", &agreed, order.first().copied());
            if grade == Grade::Zero {
                value = agreed;
            }
        }
        // Lines 12-16.
        (value, grade) = graded_consensus(party, everyone, value).await;
        if decided {
            return;
        }
        if grade == Grade::One {
            party.net.decide(value.clone());
            decided = true;
        }
    }
}
