//! Turns the output of Zeek, Suricata, Snort and CrowdSec into suspects.

mod settings;
pub mod text;

pub use settings::{DEFAULT_IGNORED_NOTICES, Settings, parse_duration};
