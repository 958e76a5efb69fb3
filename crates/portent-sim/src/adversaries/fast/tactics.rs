//! Each strategy against `fast` is a choice of how to offer, vote, give up, lead and delay.

use rand::RngExt;
use rand::seq::IndexedRandom;
use rand_chacha::ChaCha8Rng;

use crate::Strategy;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Offering {
    /// One value and list for each half of the honest members.
    Halves,
    /// The same, but the list that accuses is badly signed: it sways the vote and never becomes evidence.
    Deniable,
    /// A value that no honest member offers, to all.
    Forged,
    /// Random values and lists, to random members, on time or late.
    Scattered,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Voting {
    Never,
    /// Prepare and commit, to each honest member, whatever it has prepared.
    Echo,
    /// The same, to a random part of them.
    Scattered,
    /// Let only a few lock, and at most one decide.
    Trap,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum GivingUp {
    Never,
    /// At once, to all, with no lock.
    Bare,
    /// To random members, with random lists and any lock that can be made.
    Scattered,
    /// To a few, at an awkward moment, with all the evidence that there is.
    Ambush,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Leading {
    /// Only to outrank an honest leader, at the last moment, with one value for each half.
    Usurp,
    /// One value for each half.
    Halves,
    /// To a few, at an awkward moment.
    Few,
    /// The rival value to all, justified or not.
    Rival,
}

/// What the adversary does with the network, where the run's timing leaves it a choice.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Delaying {
    Chance,
    Longest,
    /// Longest between the halves, and shortest within them.
    Halves,
    /// Longest for whatever would let an honest leader's phase succeed.
    Leaders,
    /// Longest for whatever would give the trap away.
    Trap,
}

/// Messages that no member may accept.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Cheating {
    Never,
    Forge,
    Replay,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Tactics {
    pub(super) offering: Offering,
    pub(super) voting: Voting,
    pub(super) giving_up: GivingUp,
    pub(super) leading: Leading,
    pub(super) delaying: Delaying,
    pub(super) cheating: Cheating,
}

impl Tactics {
    const EQUIVOCATE: Self = Self {
        offering: Offering::Halves,
        voting: Voting::Echo,
        giving_up: GivingUp::Bare,
        leading: Leading::Halves,
        delaying: Delaying::Halves,
        cheating: Cheating::Never,
    };
    const STALL: Self = Self {
        offering: Offering::Deniable,
        voting: Voting::Never,
        giving_up: GivingUp::Never,
        leading: Leading::Usurp,
        delaying: Delaying::Longest,
        cheating: Cheating::Never,
    };
    const SELECTIVE: Self = Self {
        offering: Offering::Scattered,
        voting: Voting::Scattered,
        giving_up: GivingUp::Scattered,
        delaying: Delaying::Chance,
        ..Self::EQUIVOCATE
    };
    const HOLD_BACK: Self = Self { giving_up: GivingUp::Ambush, delaying: Delaying::Chance, ..Self::STALL };
    const WHISPER: Self =
        Self { voting: Voting::Scattered, leading: Leading::Few, delaying: Delaying::Chance, ..Self::STALL };
    const HIDDEN_LOCK: Self =
        Self { voting: Voting::Trap, leading: Leading::Rival, delaying: Delaying::Trap, ..Self::EQUIVOCATE };
    const FORGE: Self = Self {
        offering: Offering::Forged,
        leading: Leading::Rival,
        delaying: Delaying::Leaders,
        cheating: Cheating::Forge,
        ..Self::EQUIVOCATE
    };
    const FORGE_PAST_A_LOCK: Self = Self { cheating: Cheating::Forge, ..Self::HIDDEN_LOCK };
    const REPLAY: Self = Self { cheating: Cheating::Replay, ..Self::HIDDEN_LOCK };

    /// The tactics for one phase. `random` takes each of them from another strategy in every phase.
    pub(super) fn of(strategy: Strategy, rng: &mut ChaCha8Rng) -> Self {
        let named = [
            (Strategy::Equivocate, Self::EQUIVOCATE),
            (Strategy::Stall, Self::STALL),
            (Strategy::Selective, Self::SELECTIVE),
            (Strategy::HoldBack, Self::HOLD_BACK),
            (Strategy::Whisper, Self::WHISPER),
            (Strategy::HiddenLock, Self::HIDDEN_LOCK),
            (Strategy::Forge, if rng.random_bool(0.5) { Self::FORGE } else { Self::FORGE_PAST_A_LOCK }),
            (Strategy::Replay, Self::REPLAY),
        ];
        let own = named.iter().find(|(name, _)| *name == strategy);
        let mut source =
            || own.or_else(|| named.choose(rng)).map_or(Self::SELECTIVE, |(_, tactics)| *tactics);
        Self {
            offering: source().offering,
            voting: source().voting,
            giving_up: source().giving_up,
            leading: source().leading,
            delaying: source().delaying,
            cheating: source().cheating,
        }
    }
}
