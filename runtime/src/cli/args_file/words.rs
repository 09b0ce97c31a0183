//! Cuts a line into options and values. A backslash is an ordinary character.

use nodewarp_input::text::{Fault, from_comment_mark, is_separator};

/// A hyphen, and what word processors turn hyphens into.
pub(super) const DASHES: [char; 4] = ['-', '\u{2013}', '\u{2014}', '\u{2212}'];

pub(super) struct Word {
    pub(super) line: usize,
    /// Without its quotes.
    pub(super) text: String,
}

/// Whether this is meant as an option, and not as a value such as `-1`.
pub(super) fn is_option(word: &str) -> bool {
    let name = word.trim_start_matches(DASHES);
    name.len() < word.len() && name.starts_with(char::is_alphabetic)
}

pub(super) fn is_comment(line: &str) -> bool {
    from_comment_mark(line).starts_with('#')
}

/// Adds the words of one line to `words`.
pub(super) fn split(text: &str, line: usize, words: &mut Vec<Word>) -> Result<(), Fault> {
    let mut rest = text;
    loop {
        rest = rest.trim_start_matches(is_separator);
        if rest.is_empty() || rest.starts_with('#') {
            return Ok(());
        }
        let text = word(&mut rest).map_err(|cause| Fault { line, cause })?;
        // An empty word comes from an empty cell of a spreadsheet, and is skipped.
        if !text.is_empty() {
            words.push(Word { line, text });
        }
    }
}

/// Takes a word from the front of `rest`. `--name = value` is one word, without the spaces.
fn word(rest: &mut &str) -> Result<String, String> {
    if !is_option(rest) {
        return value(rest);
    }
    let end = rest.find(|c| is_separator(c) || c == '=' || c == '#');
    let (flag, after) = rest.split_at(end.unwrap_or(rest.len()));
    *rest = after;
    let Some(after) = after.trim_start().strip_prefix('=') else {
        return Ok(flag.to_owned());
    };
    *rest = after.trim_start();
    let is_apart = rest.len() < after.len();
    if rest.is_empty() || is_apart && (is_option(rest) || rest.starts_with('#')) {
        return Err(format!("{flag} needs a value"));
    }
    Ok(format!("{flag}={}", value(rest)?))
}

fn value(rest: &mut &str) -> Result<String, String> {
    let quotes = [
        ('"', '"'),
        ('\'', '\''),
        ('\u{201c}', '\u{201d}'),
        ('\u{2018}', '\u{2019}'),
    ];
    for (open, close) in quotes {
        if let Some(inside) = rest.strip_prefix(open) {
            let (value, after) = inside.split_once(close).ok_or("a quote is not closed")?;
            if after.starts_with(|c| !is_separator(c) && c != '#') {
                return Err("a closing quote must be followed by a space".into());
            }
            *rest = after;
            return Ok(value.to_owned());
        }
    }
    // A comma or semicolon stays in a value, as in `0,5`, unless it is last or an option follows.
    let ends_value = |&(at, c): &(usize, char)| {
        let after = &rest[at + c.len_utf8()..];
        c.is_whitespace() || is_separator(c) && (after.starts_with("--") || after.starts_with('#'))
    };
    let end = rest.char_indices().find(ends_value);
    let (value, after) = rest.split_at(end.map_or(rest.len(), |(at, _)| at));
    *rest = after;
    Ok(value.trim_end_matches(is_separator).to_owned())
}
