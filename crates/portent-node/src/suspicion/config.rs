//! The `[monitors]` table of `node.toml`.

use std::path::PathBuf;

use portent_monitors::{Settings, parse_duration};
use serde::{Deserialize, Deserializer};

/// Where a node's predictions come from.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct MonitorConfig {
    /// The monitors' files to follow. They need not exist yet.
    pub files: Vec<PathBuf>,
    /// Whether the node also suspects members for what it sees itself. The default is yes.
    pub builtin: bool,
    /// Which of the files' records count, and for how long.
    pub settings: Settings,
}

impl Default for MonitorConfig {
    fn default() -> Self {
        Self { files: Vec::new(), builtin: true, settings: Settings::default() }
    }
}

/// The table is flat. Serde's `flatten` would lose the line of a mistake, and let unknown keys pass.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [monitors] table")]
struct Table {
    files: Option<Vec<PathBuf>>,
    builtin: Option<bool>,
    max_severity: Option<u32>,
    ignore_notices: Option<Vec<String>>,
    ignore_rules: Option<Vec<u64>>,
    window: Option<Window>,
}

#[derive(Deserialize)]
#[serde(try_from = "String")]
struct Window(std::time::Duration);

impl TryFrom<String> for Window {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        parse_duration(&text).map(Self)
    }
}

impl<'de> Deserialize<'de> for MonitorConfig {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let table = Table::deserialize(deserializer)?;
        let Self { files, builtin, mut settings } = Self::default();
        settings.max_severity = table.max_severity.unwrap_or(settings.max_severity);
        settings.ignore_notices = table.ignore_notices.unwrap_or(settings.ignore_notices);
        settings.ignore_rules = table.ignore_rules.unwrap_or(settings.ignore_rules);
        settings.window = table.window.map_or(settings.window, |window| window.0);
        Ok(Self { files: table.files.unwrap_or(files), builtin: table.builtin.unwrap_or(builtin), settings })
    }
}
