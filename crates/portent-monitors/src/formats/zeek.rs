//! Zeek's notices, and the tab-separated form of its logs.

use super::time::Stamp;
use super::{Accusation, Broken, Lasts, Parsed, Rule};
use crate::Format;
use crate::address::{Addresses, host_key};
use crate::roster::Target;
use crate::tally::Tally;

/// The fields of a notice that matter, in either of Zeek's formats.
pub(super) struct Notice<'a> {
    pub ts: Option<&'a str>,
    pub note: &'a str,
    pub msg: Option<&'a str>,
    pub sub: Option<&'a str>,
    pub src: Option<&'a str>,
    pub orig_h: Option<&'a str>,
}

impl<'a> Notice<'a> {
    pub fn accusation(self) -> Parsed<'a> {
        let rule = Rule::Notice(self.note);
        let message = self.msg.unwrap_or_default();
        let lasts = Lasts::Window(Stamp::Standard(self.ts.unwrap_or_default()));
        if self.note == "Intel::Notice" {
            // Here `src` is whoever opened the connection, which may be the victim.
            return Ok(self.sub.map(|accused| {
                let addresses = Addresses::parse(accused).map(Target::Addresses);
                let target = addresses.unwrap_or_else(|| Target::Host(host_key(accused)));
                Accusation { target, accused, rule, message, lasts }
            }));
        }
        self.src
            .or(self.orig_h)
            .map_or(Ok(None), |accused| Accusation::of_address(accused, rule, message, lasts))
    }
}

/// How to name the log whose `#path` or `_path` is `path`.
pub(super) fn log_name(path: Option<&str>) -> String {
    match path.filter(|path| !path.starts_with("notice")) {
        Some(path) => format!("Zeek's {path:.40}.log"),
        None => "a Zeek log without the field `note`".to_owned(),
    }
}

/// Whether a line can open a tab-separated Zeek log.
pub(super) fn is_header(line: &str) -> bool {
    line.starts_with("#separator ") || line.starts_with("#fields\t") || is_bare_header(line)
}

/// With its option `tsv`, Zeek writes the names of the fields and no other header.
fn is_bare_header(line: &str) -> bool {
    line.starts_with("ts\t") && line.split('\t').any(|name| name == "note")
}

/// The layout that the latest header gave.
pub(super) struct Table {
    separator: String,
    unset: String,
    empty: String,
    path: Option<String>,
    columns: Option<Columns>,
}

impl Default for Table {
    fn default() -> Self {
        Self { separator: "\t".into(), unset: "-".into(), empty: "(empty)".into(), path: None, columns: None }
    }
}

struct Columns {
    count: usize,
    /// Where each of [`WANTED`] stands.
    positions: [Option<usize>; WANTED.len()],
}

const WANTED: [&str; 6] = ["note", "ts", "msg", "sub", "src", "id_orig_h"];

impl Table {
    /// Whether a line has the columns of the latest header.
    pub fn fits(&self, line: &str) -> bool {
        self.columns.as_ref().is_some_and(|columns| line.split(&self.separator).count() == columns.count)
    }

    pub fn take(
        &mut self,
        number: u64,
        line: &str,
        tally: &mut Tally,
        other_log: &mut Option<String>,
    ) -> Result<(), Broken> {
        if !line.starts_with('#') && !is_bare_header(line) {
            return self.row(line).map(|found| tally.record(Format::ZeekTsv, number, found));
        }
        tally.format = Some(Format::ZeekTsv);
        self.header(line)?;
        if self.columns.as_ref().is_some_and(|columns| columns.positions[0].is_none()) {
            *other_log = Some(log_name(self.path.as_deref()));
        }
        Ok(())
    }

    fn header(&mut self, line: &str) -> Result<(), Broken> {
        if let Some(escaped) = line.strip_prefix("#separator ") {
            let separator = unescape(escaped.trim_end()).ok_or("the `#separator` cannot be read")?;
            *self = Self { separator, ..Self::default() };
            return Ok(());
        }
        match line.split_once(&self.separator) {
            Some(("#unset_field", text)) => self.unset = text.trim().to_owned(),
            Some(("#empty_field", text)) => self.empty = text.trim().to_owned(),
            Some(("#path", text)) => self.path = Some(text.trim().to_owned()),
            Some(("#fields", names)) => self.set_columns(names),
            Some(("ts", _)) => self.set_columns(line),
            _ if line.starts_with("#fields") => {
                return Err(
                    "the `#fields` are not parted by the `#separator`; were tabs turned into spaces?".into(),
                );
            }
            _ => {}
        }
        Ok(())
    }

    fn set_columns(&mut self, names: &str) {
        let names = || names.trim_end().split(&self.separator);
        let position =
            |wanted| names().position(|name| name.trim().replace('.', "_").eq_ignore_ascii_case(wanted));
        self.columns = Some(Columns { count: names().count(), positions: WANTED.map(position) });
    }

    fn row<'a>(&self, line: &'a str) -> Parsed<'a> {
        let columns = self.columns.as_ref().ok_or("no `#fields` header stands above this row")?;
        if columns.positions[0].is_none() {
            return Err(format!("the row is from {}", log_name(self.path.as_deref())).into());
        }
        let mut wanted = [None; WANTED.len()];
        let mut count = 0;
        for (position, field) in line.split(&self.separator).map(str::trim).enumerate() {
            if position < columns.count || !field.is_empty() {
                count = position + 1;
            }
            if let Some(slot) = columns.positions.iter().position(|&at| at == Some(position)) {
                wanted[slot] = Some(field).filter(|&field| ![&*self.unset, &self.empty, ""].contains(&field));
            }
        }
        if count != columns.count {
            return Err(format!("the row has {count} fields where the header has {}", columns.count).into());
        }
        let [note, ts, msg, sub, src, orig_h] = wanted;
        Notice { ts, note: note.ok_or("the notice has no type")?, msg, sub, src, orig_h }.accusation()
    }
}

/// Reads text in which `\xNN` stands for a byte. Gives nothing for empty text.
fn unescape(escaped: &str) -> Option<String> {
    let mut parts = escaped.split("\\x");
    let mut bytes = parts.next()?.as_bytes().to_vec();
    for part in parts {
        let (hex, rest) = part.split_at_checked(2)?;
        bytes.push(u8::from_str_radix(hex, 16).ok()?);
        bytes.extend_from_slice(rest.as_bytes());
    }
    String::from_utf8(bytes).ok().filter(|separator| !separator.is_empty())
}
