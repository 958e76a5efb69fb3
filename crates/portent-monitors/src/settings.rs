//! Which records count, and for how long.

use std::time::Duration;

use jiff::fmt::friendly::SpanParser;
use jiff::{SignedDuration, Span, SpanRelativeTo};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// Zeek notices that name a victim or a bystander in `src`, or report on the monitor's own health.
pub const DEFAULT_IGNORED_NOTICES: &[&str] = &[
    "SSL::*",
    "*_Victim",
    "CaptureLoss::*",
    "PacketFilter::*",
    "Notice::Tally",
    "Conn::Content_Gap",
    "Conn::Ack_Above_Hole",
    "Spicy::*",
];

/// Which records count, and for how long. As a table in a configuration file, every key is optional.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Settings {
    /// The mildest Suricata severity or Snort priority that still accuses. 1 is the gravest; the default is 2.
    pub max_severity: u32,
    /// Zeek notice types that accuse nobody, where `*` stands for any text. The default is
    /// [`DEFAULT_IGNORED_NOTICES`].
    pub ignore_notices: Vec<String>,
    /// Suricata and Snort rule ids (`sid`) that accuse nobody.
    pub ignore_rules: Vec<u64>,
    /// How long a log record keeps its member suspected, written like `"90m"`. The default is 24 hours.
    #[serde(serialize_with = "write_duration", deserialize_with = "read_duration")]
    pub window: Duration,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            max_severity: 2,
            ignore_notices: DEFAULT_IGNORED_NOTICES.iter().map(|&note| note.to_owned()).collect(),
            ignore_rules: Vec::new(),
            window: Duration::from_hours(24),
        }
    }
}

/// Parses a length of time such as `90s`, `1h30m` or `7d`. A day is 24 hours.
///
/// # Errors
///
/// With a message for the user, if `text` is no such length or is not above zero.
pub fn parse_duration(text: &str) -> Result<Duration, String> {
    let exact = |span: Span| span.to_duration(SpanRelativeTo::days_are_24_hours());
    let parsed = SpanParser::new().parse_span(text.trim().to_lowercase()).and_then(exact);
    match parsed {
        Ok(duration) if duration.is_positive() => Ok(duration.unsigned_abs()),
        _ => Err(format!(
            "{text:?} is not a length of time above zero; write it like \"90s\", \"24h\" or \"7d\""
        )),
    }
}

fn read_duration<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Duration, D::Error> {
    parse_duration(&String::deserialize(deserializer)?).map_err(serde::de::Error::custom)
}

fn write_duration<S: Serializer>(duration: &Duration, serializer: S) -> Result<S::Ok, S::Error> {
    let duration = SignedDuration::try_from(*duration).map_err(serde::ser::Error::custom)?;
    serializer.collect_str(&format_args!("{duration:#}"))
}
