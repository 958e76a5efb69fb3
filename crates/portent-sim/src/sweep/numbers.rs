//! Numbers as people type them and as spreadsheets save them.

use std::fmt;
use std::str::FromStr;

use serde::{Serialize, Serializer};

use super::Plan;
use crate::SetupError;

const BILLION: f64 = 1e9;

/// A probability to nine decimal places, so that it can name a run and survive a spreadsheet.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Rate(u32);

impl Rate {
    /// The nearest rate, if this is from 0 to 1.
    pub fn new(probability: f64) -> Option<Self> {
        (0.0..=1.0).contains(&probability).then(|| Self((probability * BILLION).round() as u32))
    }

    /// From 0 to 1.
    pub fn probability(self) -> f64 {
        f64::from(self.0) / BILLION
    }

    pub(crate) fn percent(self) -> f64 {
        f64::from(self.0) / (BILLION / 100.0)
    }
}

/// Reads `0.05`, `0,05` or `5%`.
impl FromStr for Rate {
    type Err = SetupError;

    fn from_str(text: &str) -> Result<Self, SetupError> {
        let (digits, whole) = text.trim().strip_suffix('%').map_or((text, 1.0), |digits| (digits, 100.0));
        let rate = digits.trim().replace(',', ".").parse().ok().and_then(|part: f64| Self::new(part / whole));
        rate.ok_or_else(|| SetupError::syntax(text, "a probability from 0 to 1, such as 0.05 or 5%"))
    }
}

impl fmt::Display for Rate {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.probability().fmt(formatter)
    }
}

impl Serialize for Rate {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_f64(self.probability())
    }
}

/// Reads whole numbers and ranges of them, with a step after a colon.
///
/// ```
/// assert_eq!(portent_sim::sweep::parse_list("1-3,10-30:10,64")?, [1, 2, 3, 10, 20, 30, 64]);
/// # Ok::<(), portent_sim::SetupError>(())
/// ```
pub fn parse_list(text: &str) -> Result<Vec<usize>, SetupError> {
    let mut list = Vec::new();
    for part in text.split(',').filter(|part| !part.trim().is_empty()) {
        let (range, step) = part.split_once(':').unwrap_or((part, "1"));
        let (first, last) = range.split_once('-').unwrap_or((range, range));
        match [first, last, step].map(|number| number.trim().parse::<usize>()) {
            [Ok(first), Ok(last), Ok(step)] if first <= last && step > 0 => {
                list.extend((first..=last).step_by(step).take(Plan::MAX_RUNS + 1));
            }
            _ => {
                return Err(SetupError::syntax(
                    part,
                    "a whole number or a rising range, as in 4,7-10,20-100:20",
                ));
            }
        }
        if list.len() > Plan::MAX_RUNS {
            return Err(SetupError::syntax(text, format!("a list of at most {} numbers", Plan::MAX_RUNS)));
        }
    }
    Ok(list)
}

/// Reads a count that a spreadsheet may have given decimals, an exponent or separators of thousands.
pub(super) fn parse_count(text: &str) -> Result<u64, SetupError> {
    if let Ok(count) = text.parse() {
        return Ok(count);
    }
    let as_decimal = text.replace(',', ".").parse().ok();
    let as_decimal = as_decimal.filter(|number: &f64| (0.0..1e15).contains(number) && number.fract() == 0.0);
    match (as_decimal.map(|number| number as u64), parse_grouped(text)) {
        (Some(small), Some(large)) if small != large => {
            Err(SetupError::syntax(text, format!("clear: write {small} or {large}, with no separator")))
        }
        (Some(count), _) | (_, Some(count)) => Ok(count),
        (None, None) => Err(SetupError::syntax(text, "a whole number")),
    }
}

fn parse_grouped(text: &str) -> Option<u64> {
    let separator = text.chars().find(|character| ",.'’ \u{a0}\u{202f}".contains(*character))?;
    let whole = match text.rsplit_once(['.', ',']) {
        Some((whole, zeros)) if !text[whole.len()..].starts_with(separator) => {
            zeros.bytes().all(|digit| digit == b'0').then_some(whole)?
        }
        _ => text,
    };
    let groups: Vec<&str> = whole.split(separator).collect();
    let leads = (1..=3).contains(&groups[0].len()) && !groups[0].starts_with('0');
    (leads && groups[1..].iter().all(|group| group.len() == 3)).then(|| groups.concat().parse().ok())?
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_survive_a_spreadsheet() {
        for text in
            ["1234000", "1234000.0", "1234000,00", "1,234,000", "1.234.000,00", "1 234 000", "1.234E+06"]
        {
            assert_eq!(parse_count(text), Ok(1_234_000), "{text}");
        }
        assert_eq!(parse_count("1,234"), Ok(1234));
        assert_eq!(parse_count("0.000"), Ok(0));
    }

    #[test]
    fn a_count_that_is_ambiguous_or_not_whole_is_refused() {
        for text in ["1.000", "31,000", "3.5", "0.125", "-1", "", "NaN", "inf", "1e30", "12,34", "1,234.5"] {
            assert!(parse_count(text).is_err(), "{text}");
        }
    }

    #[test]
    fn every_spelling_of_a_rate_names_the_same_run() {
        for text in ["0.001", "0,001", "0.1%", "0,1 %", "1E-03"] {
            assert_eq!(text.parse::<Rate>().unwrap().to_string(), "0.001");
        }
        for text in ["5", "-0.1", "NaN", "101%", ""] {
            assert!(text.parse::<Rate>().is_err(), "{text}");
        }
    }

    #[test]
    fn a_list_that_falls_or_never_ends_is_refused() {
        for text in ["3-1", "1-5:0", "x", "-1", "0-18446744073709551615"] {
            assert!(parse_list(text).is_err(), "{text}");
        }
    }
}
