//! Durations as people write and read them.

use std::time::Duration;

const SECOND: u128 = 1_000_000_000;
const DAY: u128 = 86_400 * SECOND;
/// A hundred years: adding it to an `Instant` cannot overflow.
const LONGEST: u128 = 36_525 * DAY;
const UNITS: [(&str, u128); 5] =
    [("ms", SECOND / 1000), ("s", SECOND), ("m", 60 * SECOND), ("h", 3600 * SECOND), ("d", DAY)];

/// Reads `250ms`, `1.5s`, `1h30m` or `2d`.
pub(crate) fn parse(text: &str) -> Result<Duration, String> {
    let malformed =
        || format!(r#""{text}" is not a duration; write it like "250ms", "30s" or "1h30m""#);
    let mut rest = text.trim();
    let mut total = 0u128;
    loop {
        let (number, after) = split_while(rest, |c| c.is_ascii_digit() || c == '.');
        let (unit, after) = split_while(after.trim_start(), char::is_alphabetic);
        if number.parse::<f64>().is_err() || (unit.is_empty() && !after.is_empty()) {
            return Err(malformed());
        }
        if unit.is_empty() {
            return Err(format!(r#"{number} needs a unit: write "{number}s" or "{number}m""#));
        }
        let Some((_, scale)) = UNITS.iter().find(|(name, _)| *name == unit) else {
            return Err(format!(r#"unknown unit "{unit}" in "{text}"; use ms, s, m, h or d"#));
        };
        total = nanoseconds(number, *scale)
            .and_then(|part| part.checked_add(total))
            .filter(|total| *total <= LONGEST)
            .ok_or_else(|| format!(r#""{text}" is longer than the limit of 100 years"#))?;
        rest = after.trim_start();
        if rest.is_empty() {
            return Ok(Duration::from_nanos(total as u64));
        }
    }
}

fn split_while(text: &str, keep: impl Fn(char) -> bool) -> (&str, &str) {
    text.split_at(text.find(|c| !keep(c)).unwrap_or(text.len()))
}

/// Exact, where floating point would make `0.3s` a nanosecond short.
fn nanoseconds(number: &str, scale: u128) -> Option<u128> {
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    let fraction = fraction.get(..15).unwrap_or(fraction);
    let digits: u128 = format!("{whole}{fraction}").parse().ok()?;
    Some(digits.checked_mul(scale)? / 10u128.pow(fraction.len() as u32))
}

/// At most two units, rounded down: `12ms`, `1.2s`, `30s`, `3m04s`, `1h02m`, `2d03h`.
pub(crate) fn human(duration: Duration) -> String {
    let (seconds, millis) = (duration.as_secs(), duration.subsec_millis());
    match seconds {
        0 => format!("{millis}ms"),
        1..60 if millis == 0 => format!("{seconds}s"),
        1..60 => format!("{seconds}.{}s", millis / 100),
        60..3600 => format!("{}m{:02}s", seconds / 60, seconds % 60),
        3600..86_400 => format!("{}h{:02}m", seconds / 3600, seconds / 60 % 60),
        _ => format!("{}d{:02}h", seconds / 86_400, seconds / 3600 % 24),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_units_fractions_and_sums() {
        for (text, millis) in [
            ("250ms", 250),
            ("0s", 0),
            ("0.3s", 300),
            ("1h30m", 5_400_000),
            ("1m 5s", 65_000),
            ("2d", 172_800_000),
        ] {
            assert_eq!(parse(text), Ok(Duration::from_millis(millis)));
        }
    }

    #[test]
    fn refusals_name_the_cause() {
        for (text, cause) in [
            ("30", r#"write "30s""#),
            ("1h30", "needs a unit"),
            ("5 weeks", "unknown unit"),
            ("", "not a duration"),
            ("-1s", "not a duration"),
            ("1.2.3s", "not a duration"),
            ("36526d", "100 years"),
            ("99999999999999999999999999999999999999999d", "100 years"),
        ] {
            assert!(parse(text).unwrap_err().contains(cause), "{text}");
        }
    }

    #[test]
    fn prints_at_most_two_units() {
        let shown = [12, 1_250, 30_000, 59_999, 184_000, 3_720_000, 183_600_000]
            .map(|millis| human(Duration::from_millis(millis)));
        assert_eq!(shown, ["12ms", "1.2s", "30s", "59.9s", "3m04s", "1h02m", "2d03h"]);
    }
}
