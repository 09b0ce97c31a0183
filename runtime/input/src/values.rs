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
        Err(_) => humantime::parse_duration(text).ok(),
    }
}
