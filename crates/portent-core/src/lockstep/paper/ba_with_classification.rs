//! Algorithm 5: Byzantine agreement with classification, without signatures.
//!
//! It gives agreement and strong unanimity if at most k members are misclassified, and nothing otherwise.

use super::Party;
use super::conciliate::conciliate;
use super::graded_consensus::{Grade, graded_consensus_with_core_set};
use crate::{Cluster, MemberId, MemberSet, Value};

/// The part of the precondition that every member can check: (2k + 1)(3k + 1) ≤ n − t − k.
pub(super) fn applies(cluster: &Cluster, k: usize) -> bool {
    (2 * k + 1) * (3 * k + 1) + k <= cluster.quorum()
}

/// Takes 5(2k + 1) rounds, however early the algorithm returns.
pub(super) async fn ba_with_classification(
    party: &mut Party,
    input: Value,
    order: &[MemberId],
    k: usize,
) -> Value {
    let time_limit = party.net.round() + 5 * (2 * k as u32 + 1);
    let value = phases(party, input, order, k).await;
    party.idle_until(time_limit).await;
    value
}

async fn phases(party: &mut Party, mut value: Value, order: &[MemberId], k: usize) -> Value {
    let mut decision = None;
    let mut grade;
    // Lines 4-5.
    for block in order.chunks(3 * k + 1).take(2 * k + 1) {
        let listened: MemberSet = block.iter().copied().collect();
        // Lines 6-8.
        (value, grade) = graded_consensus_with_core_set(party, value, k, &listened).await;
        let conciliated = conciliate(party, value.clone(), k, &listened).await;
        if grade == Grade::Zero {
            value = conciliated;
        }
        // Lines 9-13.
        (value, grade) = graded_consensus_with_core_set(party, value, k, &listened).await;
        if let Some(decision) = decision {
            return decision;
        }
        if grade == Grade::One {
            decision = Some(value.clone());
        }
    }
    // Line 14.
    value
}
