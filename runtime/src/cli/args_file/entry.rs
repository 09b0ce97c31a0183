//! Matches a word of an args file to an option of the command, and collects its values.

use std::iter::Peekable;

use clap::{Arg, Command};

use super::words::{self, Word};

/// An option in a file, with its values.
pub(super) struct Entry<'a> {
    pub(super) line: usize,
    pub(super) arg: &'a Arg,
    /// As the file spells it, with its dashes.
    pub(super) flag: String,
    pub(super) values: Vec<String>,
}

/// The option that `flag` names, such as `--end` or `-n`.
pub(super) fn find<'a>(command: &'a Command, flag: &str) -> Option<&'a Arg> {
    command
        .get_arguments()
        .find(|arg| match flag.strip_prefix("--") {
            Some(long) => {
                arg.get_long() == Some(long)
                    || arg.get_all_aliases().is_some_and(|all| all.contains(&long))
            }
            None => arg
                .get_short()
                .is_some_and(|short| flag == format!("-{short}")),
        })
}

/// Reads the option that starts with `word`.
pub(super) fn entry<'a>(
    word: Word,
    rest: &mut Peekable<impl Iterator<Item = Word>>,
    command: &'a Command,
) -> Result<Entry<'a>, String> {
    let (flag, attached) = match word.text.split_once('=') {
        Some((flag, value)) => (flag, Some(value)),
        None => (word.text.as_str(), None),
    };
    let arg = find(command, flag).ok_or_else(|| unknown(flag, command))?;
    let wanted = arg.get_num_args().unwrap_or_default();
    let mut values = Vec::from_iter(attached.map(str::to_owned));
    if attached.is_some() && !wanted.takes_values() {
        return Err(format!("{flag} takes no value"));
    }
    while attached.is_none()
        && values.len() < wanted.max_values()
        && let Some(value) = rest.next_if(|next| !words::is_option(&next.text))
    {
        values.push(value.text);
    }
    if values.len() < wanted.min_values() {
        return Err(format!("{flag} needs a value"));
    }
    Ok(Entry {
        line: word.line,
        arg,
        flag: flag.to_owned(),
        values,
    })
}

/// The option that `word` would be with the right dashes and case.
pub(super) fn intended(word: &str, command: &Command) -> Option<String> {
    let name = word.trim_start_matches(words::DASHES);
    let flag = format!("--{}", name.to_lowercase().replace('_', "-"));
    find(command, &flag).map(|_| flag)
}

fn unknown(word: &str, command: &Command) -> String {
    match intended(word, command) {
        Some(flag) => format!("`{word}` is not an option\n  write it as {flag}"),
        None if words::is_option(word) => format!(
            "`{word}` is not an option of {}\n  --help lists them",
            command.get_name()
        ),
        None => format!(
            "`{word}` is neither an option nor the value of one\n  \
             quote a value that has spaces, and start a comment with #"
        ),
    }
}
