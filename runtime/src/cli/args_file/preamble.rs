//! Skips a title and a header above the options. A mistyped option must not pass for a title.

use clap::Command;
use nodewarp_input::ross;
use nodewarp_input::text::{Fault, is_separator, without_separator_hint};

use super::entry::{find, intended};
use super::words::{is_comment, is_option};

const HEADER_WORDS: [&str; 16] = [
    "option",
    "options",
    "flag",
    "flags",
    "argument",
    "arguments",
    "parameter",
    "parameters",
    "setting",
    "settings",
    "name",
    "key",
    "value",
    "values",
    "comment",
    "notes",
];

fn words(line: &str) -> Vec<&str> {
    let words = line.split(|c| is_separator(c) || matches!(c, '"' | '\'' | ':'));
    let words = words.take_while(|word| !word.starts_with('#'));
    words.filter(|word| !word.is_empty()).collect()
}

/// The numbered lines from the first option on, without blank lines and comments.
pub(super) fn skip<'a>(text: &'a str, command: &Command) -> Result<Vec<(usize, &'a str)>, Fault> {
    let has_words = |line: &str| !words(without_separator_hint(line)).is_empty();
    let lines = (1..).zip(text.lines());
    let mut lines = lines
        .filter(|(_, text)| !is_comment(text) && has_words(text))
        .peekable();
    // The last line that was skipped.
    let mut skipped = None;
    while let Some((line, text)) =
        lines.next_if(|(_, text)| !words(text).into_iter().any(is_option))
    {
        let words = words(text);
        let refuse = |cause| Err(Fault { line, cause });
        if words
            .iter()
            .all(|word| HEADER_WORDS.contains(&word.to_lowercase().as_str()))
        {
            skipped = Some(line);
            continue;
        }
        if let Some(word) = dashless_option(&words, command) {
            let flag = intended(word, command).unwrap_or_else(|| "--name=value".into());
            return refuse(format!(
                "`{word}` looks like an option without its dashes\n  \
                 write it as {flag}, or start a title with #"
            ));
        }
        if skipped.replace(line).is_some() {
            return refuse("this line has no option\n  start a comment with #".into());
        }
    }
    match (skipped, lines.peek()) {
        (Some(line), None) => Err(Fault {
            line,
            cause: "the file has text, but no options\n  write each as --name=value".into(),
        }),
        _ => Ok(lines.collect()),
    }
}

/// False for ROSS's flags that are ignored. A title such as `Run 3` may look like one of those, and
/// skipping it loses nothing.
fn has_effect(flag: &str, command: &Command) -> bool {
    let is_hidden = find(command, flag).is_some_and(|arg| arg.is_hide_set());
    !(is_hidden && ross::ignored().any(|name| flag.strip_prefix("--") == Some(name)))
}

/// The word that makes a line look like `name=value`, `name 5` or the name of a switch.
fn dashless_option<'a>(words: &[&'a str], command: &Command) -> Option<&'a str> {
    words.iter().enumerate().find_map(|(at, &word)| {
        let name = word.split('=').next().unwrap_or(word);
        let next = words.get(at + 1).copied().unwrap_or("");
        let is_assigned = name != word || next == "=";
        let number_follows = next.replace(',', ".").parse::<f64>().is_ok();
        let is_known = intended(name, command).is_some_and(|flag| has_effect(&flag, command));
        // A title starts with a capital, or is longer than a name and a value.
        let is_plain = !name.contains(char::is_uppercase);
        let starts_line =
            at == 0 && (is_known && (is_plain || words.len() <= 2) || is_plain && number_follows);
        let is_suspect = is_assigned || starts_line || is_known && number_follows;
        (is_suspect && name.contains(char::is_alphabetic)).then_some(name)
    })
}
