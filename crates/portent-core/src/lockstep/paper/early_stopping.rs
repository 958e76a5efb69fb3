//! The wrapper's `ba-early-stopping` with its time limit: agreement and strong unanimity in O(k) rounds and
//! O(n²) messages, if at most k members are faulty.
//!
//! Phase king among all would send O(n²k) messages. So a committee of O(k) agrees for all, and a large one does
//! so by halves, each of which stands in for a king.

use std::pin::Pin;

use super::Party;
use super::graded_consensus::{self, Grade, graded_consensus};
use super::phase_king::follow_king;
use crate::Value;
use crate::lockstep::tally::Tally;
use crate::lockstep::{Group, Payload};

/// The largest group that agrees by phase king.
pub(in crate::lockstep) const LARGEST_LEAF: usize = 32;

pub(super) async fn ba_early_stopping(party: &mut Party, input: Value, k: usize) -> Value {
    let everyone = party.everyone();
    let value = delegate(party, everyone.committee(k), everyone, input).await;
    party.trace("early stopping", &value, None);
    value
}

/// The group agrees on its members' values, and its audience takes the majority of what they report.
async fn delegate(party: &mut Party, group: Group, audience: Group, value: Value) -> Value {
    if group.contains(party.me()) {
        let agreed = agree(party, group, value.clone()).await;
        party.send(audience, Payload::Value(agreed));
    } else {
        party.idle_until(party.net.round() + rounds_to_agree(group)).await;
    }
    let inbox = party.end_round().await;
    Tally::of(party.values(&inbox, |from| group.contains(from))).plurality().unwrap_or(value)
}

/// Agreement within a group that has this member. It is boxed because it recurses.
fn agree(
    party: &mut Party,
    group: Group,
    mut value: Value,
) -> Pin<Box<dyn Future<Output = Value> + Send + '_>> {
    Box::pin(async move {
        if group.size() <= LARGEST_LEAF {
            for king in group.kings(0) {
                value = follow_king(party, group, king, value).await;
            }
            return value;
        }
        for half in group.halves() {
            let (graded, grade) = graded_consensus(party, group, value).await;
            let reported = delegate(party, half, group, graded.clone()).await;
            value = if grade == Grade::Zero { reported } else { graded };
        }
        value
    })
}

fn rounds_to_agree(group: Group) -> u32 {
    let turn = graded_consensus::rounds(group) + 1;
    if group.size() <= LARGEST_LEAF {
        turn * group.one_honest() as u32
    } else {
        group.halves().into_iter().map(|half| turn + rounds_to_agree(half)).sum()
    }
}
