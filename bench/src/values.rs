//! Parsers for the values of command-line options.

use std::time::Duration;

pub(crate) use nodewarp_input::values::{between, not_negative, probability};

/// A positive time such as `90s`, `0.5s` or `2h`. A bare number is seconds.
pub(crate) fn duration(text: &str) -> Result<Duration, String> {
    const YEAR: Duration = Duration::from_secs(365 * 24 * 3600);
    nodewarp_input::values::duration(text)
        .filter(|time| !time.is_zero() && *time <= YEAR)
        .ok_or_else(|| "expected a positive time of at most a year, such as 90s or 2h".to_owned())
}

/// Splits text at spaces, with a shell's quoting and none of its expansions.
pub(crate) fn words(text: &str) -> Result<Vec<String>, String> {
    match shlex::split(text) {
        None => Err("a quote is not closed".to_owned()),
        Some(words) if words.is_empty() => Err("expected at least one word".to_owned()),
        Some(words) => Ok(words),
    }
}

/// `NAME=WORDS`.
#[derive(Clone, Debug)]
pub(crate) struct Named {
    pub(crate) name: String,
    pub(crate) words: Vec<String>,
}

pub(crate) fn named(text: &str) -> Result<Named, String> {
    match text.split_once('=') {
        Some((name, rest)) if !name.is_empty() && !name.starts_with('-') => Ok(Named {
            name: name.to_owned(),
            words: words(rest)?,
        }),
        _ => Err("expected a name, then `=`, then the rest".to_owned()),
    }
}

/// The first item that occurs twice.
pub(crate) fn repeated<T: Clone + Eq + std::hash::Hash>(
    items: impl IntoIterator<Item = T>,
) -> Option<T> {
    let mut seen = std::collections::HashSet::new();
    items.into_iter().find(|item| !seen.insert(item.clone()))
}
