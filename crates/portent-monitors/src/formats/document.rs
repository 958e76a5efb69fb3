//! JSON that is not one record a line: CrowdSec's array of alerts, or a log that `jq` has laid out.

use std::fmt;

use serde::Deserialize;
use serde::de::value::MapAccessDeserializer;
use serde::de::{Deserializer, IgnoredAny, MapAccess, SeqAccess, Visitor};

use super::json::Object;
use crate::Format;
use crate::tally::Tally;
use crate::text::Error;

/// Whether a file that starts with `head` is such a document.
pub(crate) fn starts(head: &str) -> bool {
    let head = head.trim();
    if let Some(rest) = head.strip_prefix('[') {
        // Bracketed IPv6 addresses and `[**]` start lines of other formats.
        return rest.is_empty() || rest.trim_start().starts_with(['{', ']']);
    }
    let mut lines = head.lines().map(str::trim);
    head == "null" || (lines.next() == Some("{") && lines.next().is_some_and(|line| line.starts_with('"')))
}

pub(crate) fn read(text: &str, tally: &mut Tally) -> Result<(), Error> {
    let mut parser = serde_json::Deserializer::from_str(text);
    let mut walk = Walk { text, offset: 0, line: 1, tally };
    // The parser can say only by an error that more follows, so the values are counted first.
    let outcome = serde_json::Deserializer::from_str(text)
        .into_iter::<IgnoredAny>()
        .try_for_each(|value| value.and_then(|_| parser.deserialize_any(&mut walk)));
    tally.format.get_or_insert(Format::CrowdSec);
    outcome.map_err(|error| {
        let cause = format!(
            "the JSON cannot be read ({error}); write it again, as with `cscli decisions list -o json`"
        );
        Error::at(&tally.file, error.line() as u64, cause)
    })
}

/// Tallies each record as it is parsed.
struct Walk<'a> {
    text: &'a str,
    /// How far lines have been counted, and the line there.
    offset: usize,
    line: u64,
    tally: &'a mut Tally,
}

impl Walk<'_> {
    fn record(&mut self, object: &Object<'_>) {
        // Strings without escapes are slices of the text, so their address says where they stand.
        let line_of = |string: &str| {
            let offset = string.as_ptr().addr().wrapping_sub(self.text.as_ptr().addr());
            if let Some(passed) = self.text.get(self.offset..offset) {
                self.line += (passed.matches(['\n', '\r']).count() - passed.matches("\r\n").count()) as u64;
                self.offset = offset;
            }
            self.line
        };
        if let Err(cause) = object.record(self.tally, line_of) {
            self.tally.skip(self.line, cause);
        }
    }
}

impl<'de> Visitor<'de> for &mut Walk<'_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a list of records")
    }

    fn visit_unit<E>(self) -> Result<(), E> {
        Ok(())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut objects: A) -> Result<(), A::Error> {
        while let Some(object) = objects.next_element()? {
            self.record(&object);
        }
        Ok(())
    }

    fn visit_map<A: MapAccess<'de>>(self, entries: A) -> Result<(), A::Error> {
        Object::deserialize(MapAccessDeserializer::new(entries)).map(|object| self.record(&object))
    }
}
