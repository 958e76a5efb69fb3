//! Algorithm 3: graded consensus with a core set. With every member listening to all, it is also the ordinary
//! graded consensus without signatures.
//!
//! - Strong unanimity: if all honest members hold v, they all return v with grade 1.
//! - Coherence: if one returns v with grade 1, they all return v.

use super::Party;
use super::graded_consensus_auth::graded_consensus_auth;
use crate::lockstep::tally::Tally;
use crate::lockstep::{Group, Payload};
use crate::{MemberSet, Value};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Grade {
    Zero,
    One,
}

pub(super) fn rounds(group: Group) -> u32 {
    if group.signs() { 4 } else { 2 }
}

/// Graded consensus among a group that has this member, with signatures if the protocol has them.
pub(super) async fn graded_consensus(party: &mut Party, group: Group, value: Value) -> (Value, Grade) {
    let (value, grade) = if group.signs() {
        graded_consensus_auth(party, group, value).await
    } else {
        two_rounds(party, group, value, &group.members(), group.quorum(), group.one_honest()).await
    };
    let action = match grade {
        Grade::Zero => "graded consensus, grade 0",
        Grade::One => "graded consensus, grade 1",
    };
    party.trace(action, &value, None);
    (value, grade)
}

/// Needs 2k + 1 honest members that are among the 3k + 1 `listened` of every honest member.
pub(super) async fn graded_consensus_with_core_set(
    party: &mut Party,
    value: Value,
    k: usize,
    listened: &MemberSet,
) -> (Value, Grade) {
    let (value, grade) = two_rounds(party, party.everyone(), value, listened, 2 * k + 1, k + 1).await;
    let action = match grade {
        Grade::Zero => "graded consensus with core set, grade 0",
        Grade::One => "graded consensus with core set, grade 1",
    };
    party.trace(action, &value, None);
    (value, grade)
}

async fn two_rounds(
    party: &mut Party,
    audience: Group,
    value: Value,
    listened: &MemberSet,
    quorum: usize,
    one_honest: usize,
) -> (Value, Grade) {
    let speaks = listened.contains(party.me());

    // Lines 1-6.
    if speaks {
        party.send(audience, Payload::Value(value.clone()));
    }
    let inbox = party.end_round().await;
    let backed = Tally::of(party.values(&inbox, |from| listened.contains(from))).at_least(quorum);
    drop(inbox);

    // Lines 7-9.
    if speaks && let Some(backed) = &backed {
        party.send(audience, Payload::Value(backed.clone()));
    }
    let inbox = party.end_round().await;
    let received = Tally::of(party.values(&inbox, |from| listened.contains(from)));

    // Lines 10-16.
    match backed {
        Some(backed) if received.count(&backed) >= quorum => (backed, Grade::One),
        Some(backed) => (backed, Grade::Zero),
        None => (received.at_least(one_honest).unwrap_or(value), Grade::Zero),
    }
}
