//! How long a request waits.

use std::time::Duration;

use portent_monitors::parse_duration;

/// The longest that one request waits for a decision. A longer `?wait=` is cut to it.
pub const MAX_WAIT: Duration = Duration::from_mins(5);

/// Parses a time to wait: a number of seconds, or a length such as `500ms` or `2m`. It may be zero.
pub fn parse_wait(text: &str) -> std::result::Result<Duration, String> {
    let seconds = |text: &str| Duration::try_from_secs_f64(text.parse().ok()?).ok();
    let zero = || seconds(text.trim_end_matches(['h', 'm', 's'])).filter(Duration::is_zero);
    let wait = seconds(text).or_else(zero).or_else(|| parse_duration(text).ok());
    wait.ok_or_else(|| {
        format!("{text:?} is not a time to wait; write seconds, or a length like \"500ms\" or \"2m\"")
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wait_is_seconds_or_a_length() {
        for (text, millis) in [("0", 0), ("0s", 0), ("0ms", 0), ("2", 2000), ("0.25", 250), ("1m30s", 90_000)]
        {
            assert_eq!(parse_wait(text), Ok(Duration::from_millis(millis)), "{text}");
        }
        for text in ["", "s", "-1", "-1s", "NaN", "inf", "1e99", "soon"] {
            assert!(parse_wait(text).is_err(), "{text}");
        }
    }
}
