//! A plain list, or a table with one column of addresses or names.

use super::{Accusation, Broken, Lasts, Rule};
use crate::address::{Addresses, host_key};
use crate::roster::Target;
use crate::tally::Tally;
use crate::{Format, Roster};

/// The words of which a column's heading is made, as in `Suspect IP` or `member_name`.
const HEADING_WORDS: [&str; 16] = [
    "addr",
    "address",
    "banned",
    "blocked",
    "cidr",
    "host",
    "hostname",
    "indicator",
    "ip",
    "ipaddress",
    "member",
    "name",
    "network",
    "node",
    "range",
    "suspect",
];

/// How many lines above a header can pass for a title.
const MAX_TITLE_LINES: u64 = 10;

#[derive(Default)]
pub(super) struct List {
    /// The delimiter and the column that a header with several columns gave.
    column: Option<(char, usize)>,
}

impl List {
    pub fn take(&mut self, number: u64, line: &str, tally: &mut Tally) -> Result<(), Broken> {
        let line = line.trim_end();
        let (content, comment) = line.split_once(['#', ';']).unwrap_or((line, ""));
        let (accused, message) = match self.column {
            Some((delimiter, column)) if !line.starts_with('#') => {
                let cell = line.split(delimiter).nth(column).unwrap_or_default();
                (bare(cell.split('#').next().unwrap_or(cell)), "")
            }
            _ => (bare(content), comment.trim_matches([' ', ';'])),
        };
        if accused.is_empty() || accused.starts_with("sep=") {
            return Ok(());
        }
        if let Some(target) = target(accused, &tally.reader.roster) {
            let (rule, lasts) = (Rule::Named("listed"), Lasts::WhileListed);
            tally.record(Format::List, number, Some(Accusation { target, accused, rule, message, lasts }));
        } else if tally.records == 0 && self.take_header(line, accused) {
            tally.format = Some(Format::List);
            tally.skipped.take_if(|title| title.lines <= MAX_TITLE_LINES);
        } else if !is_heading(accused) {
            return Err(why_not(accused));
        }
        Ok(())
    }

    fn take_header(&mut self, line: &str, first_cell: &str) -> bool {
        let table = [',', ';', '\t'].into_iter().filter(|&delimiter| line.contains(delimiter)).find_map(
            |delimiter| {
                let mut headings =
                    line.split(delimiter).enumerate().filter(|(_, cell)| is_heading(bare(cell)));
                let (column, _) = headings.next()?;
                headings.next().is_none().then_some((delimiter, column))
            },
        );
        let is_header = table.is_some() || is_heading(first_cell);
        if is_header {
            self.column = table;
        }
        is_header
    }
}

/// A cell without the spaces, quotes and empty neighbours that a spreadsheet adds.
fn bare(cell: &str) -> &str {
    cell.trim_matches(|c: char| c.is_whitespace() || matches!(c, ',' | '"' | '\''))
}

fn target(entry: &str, roster: &Roster) -> Option<Target> {
    Addresses::parse(entry).map(Target::Addresses).or_else(|| roster.named(entry)).or_else(|| {
        // A lone word that no member answers to is more likely a typing error than a stranger's host.
        let host = Target::Host(host_key(entry));
        (is_domain(entry) || !roster.accused_by(&host).is_empty()).then_some(host)
    })
}

fn is_domain(entry: &str) -> bool {
    let top_level = entry.trim_end_matches('.').rsplit_once('.').map(|(_, last)| last);
    top_level.is_some_and(|last| last.starts_with(|c: char| c.is_ascii_alphabetic()))
        && entry.chars().all(|c| c.is_ascii_alphanumeric() || matches!(c, '.' | '-' | '_'))
}

fn is_heading(cell: &str) -> bool {
    let is_known = |word: &str| {
        let singulars = [Some(word), word.strip_suffix('s'), word.strip_suffix("es")];
        singulars.into_iter().flatten().any(|word| HEADING_WORDS.contains(&word))
    };
    cell.to_lowercase().split([' ', '_', '-']).all(is_known)
}

fn why_not(entry: &str) -> Broken {
    if entry.contains('\0') {
        "the line is not text".into()
    } else if entry.contains(char::REPLACEMENT_CHARACTER) {
        "the line is not UTF-8, and its code page is unknown (save the file with the UTF-8 encoding)".into()
    } else if entry.contains([',', '\t']) {
        "the line has several columns, and no header says which to read".into()
    } else {
        format!("\"{entry:.60}\" is not an address, a range or a member's name").into()
    }
}
