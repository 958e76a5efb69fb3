//! Why a run was refused.

use portent_core::{MemberId, ProtocolKind};

use crate::Strategy;

/// A setting that makes no sense. Each message names the remedy.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum SetupError {
    #[error(transparent)]
    Cluster(#[from] portent_core::Error),
    #[error("{found:?} is not {expected}")]
    Syntax { found: String, expected: String },
    #[error("{setting} names member {member}, but the members are 0 to {last}: correct it or raise n", last = .n - 1)]
    UnknownMember { setting: &'static str, member: MemberId, n: usize },
    #[error("{f} members are faulty or crash for good, but t is {t}: name fewer, or raise n or t")]
    TooManyFaulty { f: usize, t: usize },
    #[error("honest member {0} has no input: give it one")]
    NoInput(MemberId),
    #[error(
        "the honest members hold only {most} right bits of prediction, so {asked} cannot be spoiled: ask for fewer"
    )]
    TooManyBits { asked: u64, most: u64 },
    #[error("{setting} is {found}, and must be a probability from 0 to 1")]
    Probability { setting: &'static str, found: f64 },
    #[error("the adversary {strategy} has no meaning under {protocol}: choose one of {}", Strategy::list(*.protocol))]
    Strategy { strategy: Strategy, protocol: ProtocolKind },
    #[error("{0}")]
    Conflict(&'static str),
    #[error(
        "this run is too large to finish (about {work:.0e} steps, where the limit is {limit:.0e}): lower n or the \
         number of faulty members, give better predictions, or leave out real signatures and timing"
    )]
    TooLarge { work: f64, limit: f64 },
}

impl SetupError {
    pub(crate) fn syntax(found: &str, expected: impl Into<String>) -> Self {
        Self::Syntax { found: found.to_owned(), expected: expected.into() }
    }

    pub(crate) fn check_probability(setting: &'static str, found: f64) -> Result<(), Self> {
        if (0.0..=1.0).contains(&found) { Ok(()) } else { Err(Self::Probability { setting, found }) }
    }
}
