//! The built-in adversaries, by name.

use std::fmt;
use std::str::FromStr;

use portent_core::ProtocolKind;
use serde::{Serialize, Serializer};

use crate::SetupError;

/// What the faulty members do.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Strategy {
    /// They send nothing.
    #[default]
    Silent,
    /// They tell each half of the honest members another story, and vote for whatever that half votes for.
    Equivocate,
    /// They choose at random what to send to whom.
    Random,
    /// They see everything, and delay the decision all they can.
    Stall,
    /// Each runs two honest copies under one key, and each copy talks to a part of the cluster.
    Twins,
    /// They show offers, suspect lists and certificates to some members only.
    Selective,
    /// They keep evidence and chains to themselves until the last moment.
    HoldBack,
    /// They send what they cannot justify: bad signatures, repeated signers, values that nobody offered.
    Forge,
    /// They send honest members' signatures again where those do not belong.
    Replay,
    /// Under `fast`, they let a few members lock or decide a value, hide that, and press another.
    HiddenLock,
    /// Under `fast`, they show their proposals to a few.
    Whisper,
}

impl Strategy {
    /// Every strategy.
    pub const ALL: &[Self] = &[
        Self::Silent,
        Self::Equivocate,
        Self::Random,
        Self::Stall,
        Self::Twins,
        Self::Selective,
        Self::HoldBack,
        Self::Forge,
        Self::Replay,
        Self::HiddenLock,
        Self::Whisper,
    ];

    /// The name in files and flags.
    pub fn name(self) -> &'static str {
        match self {
            Self::Silent => "silent",
            Self::Equivocate => "equivocate",
            Self::Random => "random",
            Self::Stall => "stall",
            Self::Twins => "twins",
            Self::Selective => "selective",
            Self::HoldBack => "hold-back",
            Self::Forge => "forge",
            Self::Replay => "replay",
            Self::HiddenLock => "hidden-lock",
            Self::Whisper => "whisper",
        }
    }

    /// Whether the strategy has a meaning under this protocol.
    pub fn applies_to(self, protocol: ProtocolKind) -> bool {
        !(protocol.is_lockstep() && matches!(self, Self::HiddenLock | Self::Whisper))
    }

    /// The strategies that have a meaning under this protocol.
    pub fn against(protocol: ProtocolKind) -> impl Iterator<Item = Self> + Clone {
        Self::ALL.iter().copied().filter(move |strategy| strategy.applies_to(protocol))
    }

    pub(crate) fn list(protocol: ProtocolKind) -> String {
        Self::against(protocol).map(Self::name).collect::<Vec<_>>().join(", ")
    }
}

impl FromStr for Strategy {
    type Err = SetupError;

    fn from_str(name: &str) -> Result<Self, SetupError> {
        let named = Self::ALL.iter().find(|strategy| strategy.name().eq_ignore_ascii_case(name.trim()));
        let unknown = || format!("an adversary: choose one of {}", Self::list(ProtocolKind::Fast));
        named.copied().ok_or_else(|| SetupError::syntax(name, unknown()))
    }
}

impl fmt::Display for Strategy {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(self.name())
    }
}

impl Serialize for Strategy {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.name())
    }
}
