//! Verdicts that come in, and reports that go out.

use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

/// A verdict's source and reason are each cut to this length.
const MAX_TEXT_BYTES: usize = 512;

/// An accusation that another tool pushed to this node.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Verdict {
    /// The tool.
    pub source: String,
    /// Why.
    pub reason: String,
    /// When it stops counting.
    pub expires: Timestamp,
}

impl Verdict {
    /// How long a verdict lasts unless it says.
    pub const DEFAULT_DURATION: Duration = Duration::from_hours(24);

    /// A verdict that lasts from now. Each text is cut to 512 bytes.
    pub fn new(source: &str, reason: &str, lasts: Option<Duration>) -> Self {
        let cut = |text: &str| text[..text.floor_char_boundary(MAX_TEXT_BYTES)].to_owned();
        Self {
            source: cut(source),
            reason: cut(reason),
            expires: from_now(lasts.unwrap_or(Self::DEFAULT_DURATION)),
        }
    }
}

pub(super) fn from_now(length: Duration) -> Timestamp {
    Timestamp::now().checked_add(length).unwrap_or(Timestamp::MAX)
}

/// What this node thinks of one member.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct MemberReport {
    /// The member's name.
    pub member: String,
    /// Whether it is in the prediction.
    pub suspected: bool,
    /// Why, with one item for each source that accuses it.
    pub reasons: Vec<Reason>,
    /// How many peers suspected it in the latest lists that they sent.
    pub peers_agreeing: usize,
}

/// One source's accusation. Its text has been through [`escape`](portent_monitors::text::escape).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Reason {
    /// A file and line, `built-in`, or `pushed by` a tool.
    pub source: String,
    /// What the source saw.
    pub record: String,
    /// When it stops counting, unless it holds for as long as its cause.
    pub expires: Option<Timestamp>,
}

/// How one monitor's file is doing.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct MonitorReport {
    /// Its path.
    pub file: String,
    /// Its format, once it has shown one.
    pub format: Option<String>,
    /// Why it is of no use at present.
    pub problem: Option<String>,
    /// The records read since the node started.
    pub records: u64,
    /// The lines skipped since the node started.
    pub skipped_lines: u64,
    /// How often a problem has arisen since the node started.
    pub failures: u64,
}
