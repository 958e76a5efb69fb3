//! TOML, with errors that name the line.

use std::ops::Range;
use std::path::{Path, PathBuf};

use portent_monitors::text;
use serde::de::DeserializeOwned;
use toml::Spanned;
use toml::de::{DeTable, DeValue, Deserializer};

use super::Error;

/// A file's text, kept to turn positions into lines.
pub(super) struct Document {
    path: PathBuf,
    text: String,
}

impl Document {
    pub(super) fn read(path: &Path) -> Result<Self, Error> {
        Ok(Self::new(path, text::read(path)?))
    }

    pub(super) fn new(path: &Path, text: String) -> Self {
        Self { path: path.to_owned(), text }
    }

    /// Letter case in keys, and spaces around a string, make no difference.
    pub(super) fn parse<T: DeserializeOwned>(&self) -> Result<T, Error> {
        let mut table = DeTable::parse(&self.text).map_err(|error| {
            let at_fault = error.span().and_then(|span| self.text.get(span.start..)?.chars().next());
            let remedy = match at_fault {
                Some(odd) if !odd.is_ascii() => {
                    format!("retype the character {odd:?} as a plain space or quote")
                }
                _ => "write settings as `key = \"text\"`, and start other lines with #".to_owned(),
            };
            self.error(error.span(), format_args!("not valid TOML ({}); {remedy}", error.message()))
        })?;
        self.tidy_table(table.get_mut())?;
        T::deserialize(Deserializer::from(table))
            .map_err(|error| self.error(error.span(), in_plain_words(error.message())))
    }

    pub(super) fn error(&self, span: Option<Range<usize>>, cause: impl std::fmt::Display) -> Error {
        let Some(span) = span else { return Error::new(&self.path, cause) };
        let lines_before = self.text.bytes().take(span.start).filter(|&byte| byte == b'\n').count();
        Error::at(&self.path, lines_before as u64 + 1, cause)
    }

    fn tidy_table(&self, table: &mut DeTable<'_>) -> Result<(), Error> {
        for (key, mut value) in std::mem::take(table) {
            self.tidy(value.get_mut())?;
            let (span, lower) = (key.span(), key.get_ref().to_lowercase());
            if table.insert(Spanned::new(span.clone(), lower.clone().into()), value).is_some() {
                let cause = format!("`{lower}` is written in two letter cases; use lower case throughout");
                return Err(self.error(Some(span), cause));
            }
        }
        Ok(())
    }

    fn tidy(&self, value: &mut DeValue<'_>) -> Result<(), Error> {
        match value {
            DeValue::String(text) => *text = text.trim().to_owned().into(),
            DeValue::Array(items) => items.iter_mut().try_for_each(|item| self.tidy(item.get_mut()))?,
            DeValue::Table(table) => self.tidy_table(table)?,
            _ => {}
        }
        Ok(())
    }
}

fn in_plain_words(message: &str) -> String {
    if let Some(key) = message.strip_prefix("missing field ") {
        return format!("the key {key} is missing; add it");
    }
    message.replacen("unknown field", "unknown key", 1).replacen(
        "expected a sequence",
        "expected a [list]",
        1,
    )
}
