//! A run in a TOML file. Each key is read as the flag of the same name, so the two cannot drift apart.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use clap::error::{ContextKind, ErrorKind};
use clap::{Args, Command, FromArgMatches};
use portent_core::Error as ClusterError;
use portent_monitors::text::{self, Error};
use portent_sim::SetupError;
use toml::de::{DeTable, DeValue};

use super::flags::Flags;

/// The keys that take a list, one flag to an item.
const REPEATABLE: [&str; 2] = ["partition", "crash"];

pub struct Scenario {
    path: PathBuf,
    pub flags: Flags,
    lines: BTreeMap<String, u64>,
}

impl Scenario {
    pub fn read(path: &Path) -> Result<Self, Error> {
        let text = text::read(path)?;
        let line_at = |offset| text.bytes().take(offset).filter(|byte| *byte == b'\n').count() as u64 + 1;
        let table = DeTable::parse(&text).map_err(|error| {
            let cause =
                format!("not valid TOML ({}); write settings as in adversary = \"stall\"", error.message());
            Error::at(path, line_at(error.span().map_or(0, |span| span.start)), cause)
        })?;
        let (mut flags, mut lines) = (Flags::default(), BTreeMap::new());
        for (key, value) in table.get_ref() {
            let (line, key) = (line_at(key.span().start), key.get_ref().to_lowercase().replace('_', "-"));
            let setting = parse(&key, value.get_ref()).map_err(|cause| Error::at(path, line, cause))?;
            flags = flags.or(setting);
            if let Some(other) = lines.insert(key.clone(), line) {
                return Err(Error::at(path, line.max(other), format_args!("{key} is set twice; keep one")));
            }
        }
        let flags = flags.within(path.parent().unwrap_or(Path::new("")));
        Ok(Self { path: path.to_owned(), flags, lines })
    }

    /// Places an error in the file, if the file has it without any help from the flags.
    pub fn locate(&self, error: &SetupError) -> Option<Error> {
        self.flags.outline().and_then(|setup| setup.world()).err().filter(|own| own == error)?;
        let keys: &[&str] = match error {
            SetupError::UnknownMember { setting, .. } | SetupError::Probability { setting, .. } => &[setting],
            SetupError::TooManyFaulty { .. } => &["faulty", "f", "crash"],
            SetupError::TooManyBits { .. } => &["wrong-bits"],
            SetupError::Strategy { .. } => &["adversary"],
            SetupError::Cluster(ClusterError::TooManyFaulty { .. }) => &["t"],
            SetupError::Cluster(_) | SetupError::TooLarge { .. } => &["n"],
            _ => &[],
        };
        // A conflict's message names its settings.
        let message = error.to_string();
        let mut names = keys.iter().copied().chain(message.split([' ', ':', ',']));
        Some(match names.find_map(|key| self.lines.get(key)) {
            Some(line) => Error::at(&self.path, *line, error),
            None => Error::new(&self.path, error),
        })
    }
}

fn parse(key: &str, value: &DeValue<'_>) -> Result<Flags, String> {
    let command = Flags::augment_args(Command::new("scenario").no_binary_name(true).disable_help_flag(true));
    let name = |flag: &clap::Arg| flag.get_id().as_str().replace('_', "-");
    let keys: Vec<String> = command.get_arguments().map(name).collect();
    if !keys.iter().any(|known| known == key) {
        return Err(format!("unknown key {key:?}; the keys are {}", keys.join(", ")));
    }
    let items = match value {
        DeValue::Array(items) => items.iter().map(|item| plain(item.get_ref())).collect(),
        single => plain(single).map(|text| vec![text]),
    };
    let items = items.ok_or_else(|| format!("{key} takes text, a number, true or false"))?;
    let items = if REPEATABLE.contains(&key) { items } else { vec![items.join(",")] };
    let dashes = if key.len() == 1 { "-" } else { "--" };
    let matches = command.try_get_matches_from(items.iter().map(|item| format!("{dashes}{key}={item}")));
    matches
        .and_then(|matches| Flags::from_arg_matches(&matches))
        .map_err(|error| explain(key, &items, &error))
}

fn plain(value: &DeValue<'_>) -> Option<String> {
    match value {
        DeValue::String(text) => Some(text.trim().to_owned()),
        DeValue::Integer(number) => {
            i128::from_str_radix(number.as_str(), number.radix()).ok().map(|n| n.to_string())
        }
        DeValue::Float(number) => Some(number.as_str().to_owned()),
        DeValue::Boolean(truth) => Some(truth.to_string()),
        _ => None,
    }
}

fn explain(key: &str, items: &[String], error: &clap::Error) -> String {
    let found = items.join(",");
    match (std::error::Error::source(error), error.get(ContextKind::ValidValue)) {
        (Some(cause), _) if cause.is::<SetupError>() || cause.is::<ClusterError>() => {
            format!("{key}: {cause}")
        }
        (Some(cause), _) => format!("{key}: {found:?} is not a number that fits ({cause}); correct it"),
        (None, Some(valid)) if error.kind() == ErrorKind::InvalidValue => {
            format!("{key}: {found:?} is not valid; choose one of {valid}")
        }
        (None, _) => format!("{key}: {found:?} is not valid; see `portent simulate --help`"),
    }
}
