//! Phase king, the early-stopping baseline. It decides in the first phase with an honest king, or before.

use super::Party;
use super::graded_consensus::{Grade, graded_consensus};
use crate::lockstep::{Group, Payload};
use crate::{MemberId, Phase, Value};

pub(super) async fn phase_king(party: &mut Party, mut value: Value) {
    let everyone = party.everyone();
    let mut decided = false;
    let mut grade;
    for (phase, king) in (0..).zip(everyone.kings(party.context().first_leader().index())) {
        party.enter(Phase(phase));
        value = follow_king(party, everyone, king, value).await;
        (value, grade) = graded_consensus(party, everyone, value).await;
        if decided {
            return;
        }
        // All honest members now hold this value, but those with grade 0 need one more phase to know it.
        if grade == Grade::One {
            party.net.decide(value.clone());
            decided = true;
        }
    }
}

/// Graded consensus, after which those with grade 0 take the king's value. Unanimity survives it, and an
/// honest king brings it about.
pub(super) async fn follow_king(party: &mut Party, group: Group, king: MemberId, value: Value) -> Value {
    let (mut value, grade) = graded_consensus(party, group, value).await;
    if party.me() == king {
        party.send(group, Payload::Value(value.clone()));
    }
    let inbox = party.end_round().await;
    if let ([kings_value], Grade::Zero) = (&party.values(&inbox, |from| from == king)[..], grade) {
        value = Value::clone(kings_value);
    }
    party.trace("king", &value, Some(king));
    value
}
