//! Algorithm 7: Byzantine agreement with classification, with signatures, in k + 3 rounds.
//!
//! It gives agreement and strong unanimity if at most k members are misclassified, and nothing otherwise.

use super::Party;
use super::bb_with_implicit_committee::{Committee, bb_with_implicit_committee};
use crate::lockstep::Payload;
use crate::lockstep::signatures::Checker;
use crate::lockstep::tally::Tally;
use crate::{Certificate, Cluster, FaultKind, MemberId, Position, Recipients, Value};

/// The part of the precondition that every member can check: 2k + 1 ≤ n − t − k.
pub(super) fn applies(cluster: &Cluster, k: usize) -> bool {
    3 * k < cluster.quorum()
}

pub(super) async fn ba_with_classification_auth(
    party: &mut Party,
    input: Value,
    order: &[MemberId],
    k: usize,
) -> Value {
    // Lines 1-6.
    let position = party.position(party.everyone());
    let certificate = elect(party, position, order.iter().copied().take(2 * k + 1)).await;
    let mut committee = Committee::new(party.context(), position, certificate);

    // Lines 7-8.
    let delivered = bb_with_implicit_committee(party, input.clone(), k, &mut committee).await;

    // Lines 9-11.
    if let Some(certificate) = committee.own_certificate() {
        let plurality = Tally::of(delivered.values()).plurality().unwrap_or_else(|| input.clone());
        party.trace("committee plurality", &plurality, None);
        party.net.broadcast(Payload::Plurality(plurality, certificate.clone()));
    }

    // Lines 12-14.
    let inbox = party.end_round().await;
    let announced = party.read(
        &inbox,
        |_| true,
        |from, payload| match payload {
            Payload::Plurality(value, certificate) => committee.admit(from, certificate).map(|()| value),
            _ => Err(FaultKind::Malformed),
        },
    );
    Tally::of(announced).plurality().unwrap_or(input)
}

/// Lines 3-6: votes for the candidates, and returns this member's committee certificate if it gets one.
async fn elect(
    party: &mut Party,
    position: Position,
    candidates: impl Iterator<Item = MemberId>,
) -> Option<Certificate> {
    for candidate in candidates {
        let signature = party.context().sign(&Payload::election(position, candidate));
        party.net.send(Recipients::One(candidate), Payload::Election(signature));
    }
    let inbox = party.end_round().await;
    let (statement, mut checker) = (Payload::election(position, party.me()), Checker::new(party.context()));
    let votes = party.read(
        &inbox,
        |_| true,
        |from, payload| match payload {
            Payload::Election(signature) => {
                checker.check_sender(from, &statement, signature).map(|()| (from, *signature))
            }
            _ => Err(FaultKind::Malformed),
        },
    );
    votes.get(..party.cluster().one_honest()).map(|smallest| smallest.iter().copied().collect())
}
