//! `portent predict`.

use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::TimeZone;
use portent_monitors::text::escape;
use portent_monitors::{Evidence, Format, Reader, Reading, Roster, Settings, Skipped, parse_duration};
use portent_node::config::ClusterConfig;
use serde::Serialize;

use crate::failure::{Failure, Result};
use crate::output;

const STANDARD_INPUT: &str = "-";

/// Say which members these monitor files accuse, and why
///
/// Reads Zeek's notice.log (tab-separated or JSON), Suricata's eve.json, Suricata's and Snort's fast.log, the
/// output of `cscli decisions list -o json`, and lists of addresses, ranges or member names. The format is told
/// from the content, and any file may be gzipped.
#[derive(clap::Args)]
pub struct Args {
    /// The cluster file
    #[arg(long, value_name = "FILE")]
    cluster: PathBuf,
    /// The monitors' files; `-` is standard input
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,
    /// Pass over older records: a length of time such as 24h, or a time such as 2026-03-01T12:00Z
    #[arg(long, value_name = "WHEN", value_parser = parse_since)]
    since: Option<Timestamp>,
    /// The mildest Suricata severity or Snort priority that accuses; 1 is the gravest
    #[arg(long, value_name = "N", default_value_t = Settings::default().max_severity)]
    max_severity: u32,
    /// Zeek notice types to ignore besides the default ones; `*` stands for any text
    #[arg(long, value_name = "TYPE", value_delimiter = ',')]
    ignore_notice: Vec<String>,
    /// Count the notice types that are ignored by default, such as SSL::*
    #[arg(long)]
    all_notices: bool,
    /// Suricata or Snort rule ids to ignore
    #[arg(long, value_name = "SID", value_delimiter = ',')]
    ignore_rule: Vec<u64>,
    /// How long a record would hold on a node, for `expires` in the JSON; --since is what filters [default: 24h]
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    window: Option<Duration>,
    /// Do not look up the host names in members' addresses
    #[arg(long)]
    no_lookup: bool,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

#[derive(Default, Serialize)]
struct Prediction {
    suspects: Vec<String>,
    evidence: Vec<Evidence>,
    skipped_lines: u64,
    files: Vec<FileSummary>,
    warnings: Vec<String>,
}

#[derive(Serialize)]
struct FileSummary {
    file: String,
    format: Option<Format>,
    records: u64,
    skipped: Option<Skipped>,
}

pub fn run(args: Args) -> Result {
    if args.files.iter().filter(|file| *file == STANDARD_INPUT).count() > 1 {
        return Err(Failure::input("standard input can be read only once; give `-` once"));
    }
    let mut roster = ClusterConfig::load(&args.cluster)?.roster();
    let mut prediction = Prediction::default();
    if !args.no_lookup {
        prediction.warnings = roster.resolve_hosts();
    }
    prediction.warnings.extend(roster.shared_addresses());
    let reader = args.reader(roster.clone());
    for path in &args.files {
        let (name, reading) = read(&reader, path)?;
        prediction.add(&name, reading);
    }
    prediction.conclude(&roster);
    prediction.warnings.iter().for_each(output::warn);
    if args.json { output::json(&prediction) } else { output::line(prediction.summary(&roster)) }
}

impl Args {
    fn reader(&self, roster: Roster) -> Reader {
        let mut settings = Settings::default();
        if self.all_notices {
            settings.ignore_notices.clear();
        }
        settings.ignore_notices.extend(self.ignore_notice.iter().map(|note| note.trim().to_owned()));
        settings.ignore_rules.clone_from(&self.ignore_rule);
        settings.max_severity = self.max_severity;
        settings.window = self.window.unwrap_or(settings.window);
        Reader::new(roster, settings).since(self.since.unwrap_or(Timestamp::MIN))
    }
}

fn read(reader: &Reader, path: &Path) -> Result<(String, Reading)> {
    if path == STANDARD_INPUT {
        let name = "standard input";
        return Ok((name.to_owned(), reader.read(name, io::stdin().lock())?));
    }
    Ok((escape(&path.to_string_lossy()), reader.read_file(path)?))
}

impl Prediction {
    fn add(&mut self, file: &str, reading: Reading) {
        self.skipped_lines += reading.skipped_lines();
        let Reading { format, records, skipped, evidence, .. } = reading;
        self.warnings.extend(skipped.iter().map(|skipped| format!("{file}: {skipped}")));
        self.evidence.extend(evidence);
        self.files.push(FileSummary { file: file.to_owned(), format, records, skipped });
    }

    fn conclude(&mut self, roster: &Roster) {
        self.evidence.sort_by_key(|evidence| evidence.index);
        self.suspects = self.evidence.iter().map(|evidence| evidence.member.clone()).collect();
        self.suspects.dedup();
        self.warnings.extend(roster.too_many_suspects(&self.evidence));
    }

    fn summary(&self, roster: &Roster) -> String {
        let records: u64 = self.files.iter().map(|file| file.records).sum();
        let read = format!("{records} record{} read", if records == 1 { "" } else { "s" });
        let members = roster.names().len();
        if self.suspects.is_empty() {
            return format!("No suspects among {members} members ({read}).");
        }
        let row = |evidence: &Evidence| {
            vec![
                evidence.member.clone(),
                evidence.records.to_string(),
                format!("{:.0}", evidence.time),
                format!("{}:{}", evidence.file, evidence.line),
                evidence.to_string(),
            ]
        };
        let mut rows = vec![["MEMBER", "RECORDS", "LATEST", "SOURCE", "RECORD"].map(String::from).to_vec()];
        rows.extend(self.evidence.iter().map(row));
        let (count, names) = (self.suspects.len(), self.suspects.join(", "));
        format!("Suspects: {names} ({count} of {members} members, {read})\n\n{}", output::table(&rows))
    }
}

fn parse_since(text: &str) -> std::result::Result<Timestamp, &'static str> {
    let ago = |length| Timestamp::now().checked_sub(length).unwrap_or(Timestamp::MIN);
    let local = || TimeZone::system().to_timestamp(text.parse::<DateTime>().ok()?).ok();
    parse_duration(text).ok().map(ago).or_else(|| text.parse().ok()).or_else(local).ok_or(
        "give a length of time such as 24h, a date such as 2026-03-01, or a time such as 2026-03-01T12:00Z",
    )
}
