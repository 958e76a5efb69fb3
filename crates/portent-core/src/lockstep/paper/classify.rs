//! Algorithm 2: classification.

use super::Party;
use crate::lockstep::Payload;
use crate::{Classification, FaultKind, MemberId, Note};

/// Returns π(c): the members that a majority trusts, then the others.
pub(super) async fn classify(party: &mut Party) -> Vec<MemberId> {
    // Line 1.
    party.net.broadcast(Payload::Prediction(party.net.prediction().clone()));

    // Lines 2-6.
    let inbox = party.end_round().await;
    let mut classification = Classification::new(party.cluster());
    party.read(
        &inbox,
        |_| true,
        |from, payload| match payload {
            Payload::Prediction(suspects) if classification.add(from, suspects) => Ok(()),
            _ => Err(FaultKind::Malformed),
        },
    );

    // Line 7.
    party.net.note(Note::Classified { trusted: classification.trusted() });
    classification.order()
}
