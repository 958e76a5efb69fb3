//! Virtual time, measured in Δ.

use std::fmt;
use std::ops::{Add, Mul, Sub};
use std::str::FromStr;
use std::time::Duration;

use serde::{Serialize, Serializer};

use crate::SetupError;

const TICKS_PER_DELTA: u64 = 1_000_000;

/// An instant of a run, or a length of time. Its unit in text and JSON is Δ, the length of a round.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Time(pub(crate) u64);

impl Time {
    /// The start of a run.
    pub const ZERO: Self = Self(0);
    /// Δ. Simulated members are told that it lasts one second.
    pub const DELTA: Self = Self(TICKS_PER_DELTA);
    /// The shortest time, a millionth of Δ.
    pub const TICK: Self = Self(1);
    /// The latest time that a setting may name.
    pub(crate) const LATEST: Self = Self(100_000 * TICKS_PER_DELTA);

    /// So many Δ, to the nearest tick.
    pub fn from_deltas(deltas: f64) -> Self {
        Self((deltas * TICKS_PER_DELTA as f64).round() as u64)
    }

    /// How many Δ.
    pub fn deltas(self) -> f64 {
        self.0 as f64 / TICKS_PER_DELTA as f64
    }

    /// The rounds that have begun before this instant.
    pub fn rounds(self) -> u64 {
        self.0.div_ceil(TICKS_PER_DELTA)
    }

    /// The rounds that are over at this instant.
    pub fn whole_rounds(self) -> u64 {
        self.0 / TICKS_PER_DELTA
    }
}

impl From<Duration> for Time {
    fn from(duration: Duration) -> Self {
        Self(u64::try_from(duration.as_micros()).unwrap_or(u64::MAX))
    }
}

impl From<Time> for Duration {
    fn from(time: Time) -> Self {
        Self::from_micros(time.0)
    }
}

impl Add for Time {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

/// Stops at zero.
impl Sub for Time {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(self.0.saturating_sub(other.0))
    }
}

impl Mul<u64> for Time {
    type Output = Self;

    fn mul(self, factor: u64) -> Self {
        Self(self.0.saturating_mul(factor))
    }
}

impl fmt::Display for Time {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.deltas().fmt(formatter)
    }
}

impl FromStr for Time {
    type Err = SetupError;

    fn from_str(text: &str) -> Result<Self, SetupError> {
        match text.trim().parse() {
            Ok(deltas) if (0.0..=Self::LATEST.deltas()).contains(&deltas) => Ok(Self::from_deltas(deltas)),
            _ => Err(SetupError::syntax(text, "a number of Δ from 0 to 100000, such as 2.5")),
        }
    }
}

impl Serialize for Time {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_f64(self.deltas())
    }
}
