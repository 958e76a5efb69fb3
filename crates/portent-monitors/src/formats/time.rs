//! The ways in which monitors write the time.

use jiff::civil::{Date, DateTime, Time};
use jiff::tz::TimeZone;
use jiff::{SignedDuration, Timestamp};

/// As seconds since 1970 this is past the year 5000, so a larger number counts in a smaller unit.
const MAX_EPOCH_SECONDS: f64 = 1e11;

/// How far ahead a monitor's clock may be, with its zone, before a date is taken to be last year's.
const MAX_CLOCK_LEAD: SignedDuration = SignedDuration::from_hours(26);

/// A record's timestamp. Only those of records that accuse a member are ever parsed.
#[derive(Clone, Copy)]
pub(crate) enum Stamp<'a> {
    /// ISO 8601, or a number of seconds or milliseconds since 1970.
    Standard(&'a str),
    /// A date with slashes, a dash, and the time.
    FastLog(&'a str),
}

impl Stamp<'_> {
    pub fn parse(self, now: Timestamp, zone: &TimeZone) -> Option<Timestamp> {
        match self {
            Self::Standard(text) => since_epoch(text)
                .or_else(|| text.parse().ok())
                .or_else(|| zone.to_timestamp(text.parse().ok()?).ok()),
            Self::FastLog(text) => fast_log(text, now, zone),
        }
    }

    pub(super) fn has_full_year(self) -> bool {
        let (Self::Standard(text) | Self::FastLog(text)) = self;
        text.split(['/', '-']).nth(2).is_some_and(|year| year.len() == 4)
    }
}

fn since_epoch(text: &str) -> Option<Timestamp> {
    let mut seconds = text.parse::<f64>().ok().filter(|number| number.is_finite())?;
    while seconds > MAX_EPOCH_SECONDS {
        seconds /= 1000.0;
    }
    Timestamp::from_microsecond((seconds * 1e6).round() as i64).ok()
}

/// Where the date is ambiguous, takes the latest reading that is not in the future.
fn fast_log(text: &str, now: Timestamp, zone: &TimeZone) -> Option<Timestamp> {
    let (date, time) = text.split_once('-')?;
    let time: Time = time.parse().ok()?;
    let numbers: Vec<i16> = date.splitn(4, '/').map(|number| number.parse().ok()).collect::<Option<_>>()?;
    let this_year = zone.to_datetime(now).year();
    let readings = match numbers[..] {
        // Snort. The 29th of February may be four years back.
        [month, day] => (this_year - 4..=this_year + 1).map(|year| (year, month, day)).collect(),
        // Suricata
        [month, day, year @ 100..=9999] => vec![(year, month, day)],
        // With `-y`, Snort 2 puts the year last and Snort 3 puts it first.
        [a @ 0..=99, b, c @ 0..=99] => vec![(2000 + c, a, b), (2000 + a, b, c)],
        _ => return None,
    };
    let moment = |(year, month, day): (i16, i16, i16)| {
        let date = Date::new(year, month.try_into().ok()?, day.try_into().ok()?).ok()?;
        zone.to_timestamp(DateTime::from_parts(date, time)).ok()
    };
    readings
        .into_iter()
        .filter_map(moment)
        .filter(|&moment| moment.duration_since(now) < MAX_CLOCK_LEAD)
        .max()
}

#[cfg(test)]
mod tests {
    use super::Stamp::{FastLog, Standard};
    use super::*;

    #[test]
    fn every_spelling_gives_the_same_moment() {
        let now = "2026-01-02T00:00:00Z".parse().unwrap();
        let zone = TimeZone::fixed(jiff::tz::offset(2));
        for stamp in [
            Standard("1767175200.25"),
            Standard("1767175200250"),
            Standard("2025-12-31T10:00:00.250000Z"),
            Standard("2025-12-31T13:00:00.250000+0300"),
            Standard("2025-12-31T12:00:00.250000"),
            FastLog("12/31/2025-12:00:00.250000"),
            FastLog("12/31-12:00:00.250000"),
            FastLog("12/31/25-12:00:00.250000"),
            FastLog("25/12/31-12:00:00.250000"),
        ] {
            assert_eq!(stamp.parse(now, &zone), "2025-12-31T10:00:00.25Z".parse().ok());
        }
        for stamp in [Standard("XXXX.XX"), Standard("inf"), Standard("-1e300"), FastLog("13/32-12:00:00")] {
            assert_eq!(stamp.parse(now, &zone), None);
        }
    }
}
