//! Records in JSON: Suricata's events, Zeek's notices and CrowdSec's alerts.

use std::borrow::Cow;
use std::fmt;

use jiff::SignedDuration;
use serde::de::{IgnoredAny, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};

use super::time::Stamp;
use super::zeek::{self, Notice};
use super::{Accusation, Broken, Lasts, Parsed, Rule};
use crate::Format;
use crate::tally::Tally;

/// The object on a line, which syslog may have put a prefix on.
pub(super) fn object_in(line: &str) -> Option<&str> {
    let line = line.trim();
    let start = line.find('{').filter(|&start| start == 0 || line[..start].ends_with(": "))?;
    Some(&line[start..])
}

/// Whether these bytes are a whole JSON object.
pub(crate) fn is_complete(bytes: &[u8]) -> bool {
    bytes.ends_with(b"}") && serde_json::from_slice::<IgnoredAny>(bytes).is_ok()
}

pub(super) fn take(
    number: u64,
    line: &str,
    tally: &mut Tally,
    other_log: &mut Option<String>,
) -> Result<(), Broken> {
    let text = object_in(line).ok_or("the line is not a JSON object")?;
    let object: Object<'_> = serde_json::from_str(text).map_err(|error| match error.is_eof() {
        true => Broken::from("the JSON is cut short"),
        false => format!("the JSON is broken at column {}", error.column()).into(),
    })?;
    if object.note.0.is_none() && object.event_type.0.is_none() && object.ts.0.is_some() {
        other_log.get_or_insert_with(|| zeek::log_name(object.path.get()));
        tally.format.get_or_insert(Format::ZeekJson);
        // A stream of all Zeek's logs names each record's log, and the others are not broken lines.
        if object.path.get().is_some_and(|path| !path.starts_with("notice")) {
            return Ok(());
        }
    }
    object.record(tally, |_| number)
}

/// The fields that matter in any of the three. The rest is checked as JSON, and not kept.
#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"), expecting = "a record")]
pub(super) struct Object<'a> {
    // Suricata
    event_type: Text<'a>,
    timestamp: Text<'a>,
    src_ip: Text<'a>,
    alert: Option<Alert<'a>>,
    // Zeek
    #[serde(rename = "_path")]
    path: Text<'a>,
    ts: Text<'a>,
    note: Text<'a>,
    msg: Text<'a>,
    sub: Text<'a>,
    src: Text<'a>,
    #[serde(rename = "id.orig_h", alias = "id_orig_h")]
    orig_h: Text<'a>,
    // CrowdSec
    scenario: Text<'a>,
    simulated: Text<'a>,
    decisions: Option<Vec<Decision<'a>>>,
}

#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
struct Alert<'a> {
    signature_id: Text<'a>,
    signature: Text<'a>,
    severity: Text<'a>,
    /// The attacker, where the rule says which side that is.
    source: Option<Endpoint<'a>>,
}

#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
struct Endpoint<'a> {
    ip: Text<'a>,
}

#[derive(Deserialize)]
struct Decision<'a> {
    #[serde(borrow)]
    scope: Cow<'a, str>,
    #[serde(borrow)]
    value: Cow<'a, str>,
    #[serde(borrow, default)]
    duration: Text<'a>,
    #[serde(borrow, default)]
    scenario: Text<'a>,
    #[serde(borrow, default, rename = "type")]
    remedy: Text<'a>,
    simulated: Option<bool>,
}

impl Object<'_> {
    /// Tallies the object. `line_of` gives the line on which one of its strings stands.
    pub fn record(&self, tally: &mut Tally, mut line_of: impl FnMut(&str) -> u64) -> Result<(), Broken> {
        if let Some(note) = self.note.get() {
            let [ts, msg, sub, src, orig_h] =
                [&self.ts, &self.msg, &self.sub, &self.src, &self.orig_h].map(Text::get);
            tally.record(
                Format::ZeekJson,
                line_of(note),
                Notice { ts, note, msg, sub, src, orig_h }.accusation()?,
            );
        } else if let Some(event_type) = self.event_type.get() {
            let accusation = if event_type.eq_ignore_ascii_case("alert") { self.alert()? } else { None };
            tally.record(Format::SuricataEve, line_of(event_type), accusation);
        } else if self.decisions.is_some() || self.scenario.0.is_some() {
            let decisions = self.decisions.as_deref().unwrap_or_default();
            if decisions.is_empty() {
                tally.record(Format::CrowdSec, 0, None);
            }
            for decision in decisions {
                let line = line_of(&decision.value);
                match decision.accusation(self.simulated.get() == Some("true")) {
                    Ok(accusation) => tally.record(Format::CrowdSec, line, accusation),
                    Err(cause) => tally.skip(line, cause),
                }
            }
        } else {
            return Err("the JSON has no `event_type`, `note` or `decisions`".into());
        }
        Ok(())
    }

    fn alert(&self) -> Parsed<'_> {
        let alert = self.alert.as_ref().ok_or("the alert event has no `alert`")?;
        let attacker = alert.source.as_ref().and_then(|source| source.ip.get());
        // Alerts about packets that could not be decoded have no address.
        let Some(accused) = attacker.or(self.src_ip.get()) else { return Ok(None) };
        let rule = Rule::Signature { id: alert.signature_id.parse(), severity: alert.severity.parse() };
        let lasts = Lasts::Window(Stamp::Standard(self.timestamp.get().unwrap_or_default()));
        Accusation::of_address(accused, rule, alert.signature.get().unwrap_or_default(), lasts)
    }
}

impl Decision<'_> {
    fn accusation(&self, alert_is_simulated: bool) -> Parsed<'_> {
        let about_addresses =
            ["ip", "range"].iter().any(|scope| self.scope.trim().eq_ignore_ascii_case(scope));
        // What was left when the list was printed, which is negative for a decision that had run out.
        let remaining: Option<SignedDuration> = self.duration.parse();
        if !about_addresses
            || alert_is_simulated
            || self.simulated == Some(true)
            || remaining.is_some_and(|remaining| remaining.is_negative())
        {
            return Ok(None);
        }
        let rule = Rule::Named(self.scenario.get().unwrap_or("decision"));
        let lasts = Lasts::Remaining(remaining.map(|remaining| remaining.unsigned_abs()));
        Accusation::of_address(self.value.trim(), rule, self.remedy.get().unwrap_or_default(), lasts)
    }
}

/// A string, number or boolean as text, since log shippers turn one into another. All else counts as unset.
#[derive(Default)]
struct Text<'a>(Option<Cow<'a, str>>);

impl Text<'_> {
    fn get(&self) -> Option<&str> {
        self.0.as_deref().map(str::trim).filter(|text| !matches!(*text, "" | "-"))
    }

    fn parse<T: std::str::FromStr>(&self) -> Option<T> {
        self.get()?.parse().ok()
    }

    fn owned<E>(value: impl ToString) -> Result<Self, E> {
        Ok(Self(Some(Cow::Owned(value.to_string()))))
    }
}

impl<'de: 'a, 'a> Deserialize<'de> for Text<'a> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(TextVisitor)
    }
}

struct TextVisitor;

impl<'de> Visitor<'de> for TextVisitor {
    type Value = Text<'de>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("any value")
    }

    fn visit_borrowed_str<E>(self, value: &'de str) -> Result<Self::Value, E> {
        Ok(Text(Some(Cow::Borrowed(value))))
    }

    fn visit_str<E>(self, value: &str) -> Result<Self::Value, E> {
        Text::owned(value)
    }

    fn visit_bool<E>(self, value: bool) -> Result<Self::Value, E> {
        Text::owned(value)
    }

    fn visit_u64<E>(self, value: u64) -> Result<Self::Value, E> {
        Text::owned(value)
    }

    fn visit_i64<E>(self, value: i64) -> Result<Self::Value, E> {
        Text::owned(value)
    }

    fn visit_f64<E>(self, value: f64) -> Result<Self::Value, E> {
        Text::owned(value)
    }

    fn visit_unit<E>(self) -> Result<Self::Value, E> {
        Ok(Text(None))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, items: A) -> Result<Self::Value, A::Error> {
        IgnoredAny.visit_seq(items).map(|_| Text(None))
    }

    fn visit_map<A: MapAccess<'de>>(self, entries: A) -> Result<Self::Value, A::Error> {
        IgnoredAny.visit_map(entries).map(|_| Text(None))
    }
}
