//! Parsers for the values of options. A refusal says what was expected.

use std::time::Duration;

fn number(text: &str, allowed: fn(f64) -> bool, expected: &str) -> Result<f64, String> {
    let value = text
        .parse()
        .ok()
        .filter(|&v: &f64| v.is_finite() && allowed(v));
    value.ok_or_else(|| format!("expected {expected}"))
}

/// From 0 to 1.
pub fn probability(text: &str) -> Result<f64, String> {
    number(text, |v| (0.0..=1.0).contains(&v), "a number from 0 to 1")
}

/// Finite, and zero or more.
pub fn not_negative(text: &str) -> Result<f64, String> {
    number(text, |v| v >= 0.0, "a number, zero or more")
}

/// Finite, and above 0.
pub fn positive(text: &str) -> Result<f64, String> {
    number(text, |v| v > 0.0, "a number above 0")
}

/// A number from `least` to `most`.
pub fn between(least: f64, most: f64) -> impl Fn(&str) -> Result<f64, String> + Clone {
    move |text| {
        let value = text.parse().ok().filter(|v| (least..=most).contains(v));
        value.ok_or_else(|| format!("expected a number from {least} to {most}"))
    }
}

/// A time such as `90s`, `0.5s` or `2h`. A bare number is seconds.
pub fn duration(text: &str) -> Option<Duration> {
    match text.parse() {
        Ok(seconds) => Duration::try_from_secs_f64(seconds).ok(),
        // `humantime` takes neither an exponent nor a fraction of nanoseconds, not even `2.0ns`.
        Err(_) => humantime::parse_duration(text).ok().or_else(|| {
            let whole = nanoseconds(text).filter(|&time| is_whole(time))?;
            (whole < u64::MAX as f64).then(|| Duration::from_nanos(whole.round() as u64))
        }),
    }
}

/// Whether a time with a unit, such as `1.5ns`, lies between two whole nanoseconds.
pub fn splits_a_nanosecond(text: &str) -> bool {
    nanoseconds(text).is_some_and(|time| !is_whole(time))
}

/// Whether it is a whole number, but for the error of a few operations in floating point.
pub fn is_whole(number: f64) -> bool {
    (number - number.round()).abs() <= 4.0 * f64::EPSILON * number.abs()
}

/// For one number with one unit.
fn nanoseconds(text: &str) -> Option<f64> {
    let number = text.trim_end_matches(char::is_alphabetic);
    let unit = match &text[number.len()..] {
        "ps" => 1e-3,
        unit => {
            let one = humantime::parse_duration(&format!("1{unit}")).ok()?;
            one.as_nanos() as f64
        }
    };
    Some(not_negative(number.trim()).ok()? * unit)
}
