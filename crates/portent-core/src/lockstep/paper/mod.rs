//! The built-in protocols, an algorithm to a file. Comments give the line numbers of the paper's listings.

mod ba_with_classification;
mod ba_with_classification_auth;
mod ba_with_predictions;
mod bb_with_implicit_committee;
mod classify;
mod conciliate;
mod early_stopping;
mod graded_consensus;
mod graded_consensus_auth;
mod party;
mod phase_king;
#[cfg(test)]
mod tests;

pub(super) use self::ba_with_predictions::{Guess, guesses};
pub(super) use self::early_stopping::LARGEST_LEAF;
use self::party::Party;
use super::{Net, Payload, Rounds};
use crate::{ProtocolKind, Value};

/// Whichever of `doubling`, `doubling-auth`, `phase-king` and `phase-king-auth` the cluster names. In a cluster
/// that runs `fast`, it returns at once with no decision.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Paper {
    first_guess: usize,
}

impl Paper {
    /// The protocols with their default settings.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets the wrapper's first guess at the number of misclassified members: 0 by default, and 1 as published.
    /// All members must choose alike.
    #[must_use]
    pub fn with_first_guess(self, first_guess: usize) -> Self {
        Self { first_guess }
    }
}

impl Rounds for Paper {
    type Message = Payload;

    async fn run(self, net: Net<Payload>, input: Value) {
        let party = &mut Party::new(net, &input);
        match party.cluster().protocol() {
            ProtocolKind::Fast => {}
            ProtocolKind::Doubling | ProtocolKind::DoublingAuth => {
                ba_with_predictions::ba_with_predictions(party, input, self.first_guess).await;
            }
            ProtocolKind::PhaseKing | ProtocolKind::PhaseKingAuth => {
                phase_king::phase_king(party, input).await
            }
        }
    }
}
