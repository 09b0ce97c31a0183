//! `--args-file`: replaces the flag by the options in its file.
//!
//! Each option is checked against the command here, while its file and line are still known.

mod preamble;
mod value;
mod words;

use std::ffi::{OsStr, OsString};
use std::iter::Peekable;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use clap::{Arg, Command};
use nodewarp_input::text::Fault;
use words::Word;

use crate::{Error, text};

pub(super) const MOST_BYTES: u64 = 1 << 20;
/// These two count over all files, so that nesting cannot multiply the work.
const MOST_FILES: usize = 64;
const MOST_OPTIONS: usize = 10_000;

/// An option in a file, with its values.
struct Entry<'a> {
    line: usize,
    arg: &'a Arg,
    /// As the file spells it, with its dashes.
    flag: String,
    values: Vec<String>,
}

/// Returns the arguments, and the files that were read.
pub(super) fn expand(
    args: Vec<OsString>,
    command: &Command,
) -> Result<(Vec<OsString>, Vec<PathBuf>), Error> {
    let is_wanted = |arg: &OsString| arg.to_string_lossy().contains("args-file");
    if !args.iter().any(is_wanted) {
        return Ok((args, Vec::new()));
    }
    let mut program = command.clone();
    program.build();
    let chosen = args.get(1).and_then(|name| program.find_subcommand(name));
    let command = chosen.unwrap_or(&program);
    // The flag has the longer name if the model has taken the shorter.
    let mut names = ["--run-args-file", "--args-file"].into_iter();
    let Some(flag) = names.find(|name| find(command, name).is_some()) else {
        return Ok((args, Vec::new()));
    };
    let mut expansion = Expansion {
        command,
        flag,
        args: Vec::new(),
        open: Vec::new(),
        files: Vec::new(),
        options: 0,
    };
    let mut args = args.into_iter().peekable();
    while let Some(arg) = args.next_if(|arg| arg != "--") {
        let path = match arg.as_bytes().strip_prefix(flag.as_bytes()) {
            Some([]) => args.next_if(|next| !next.as_bytes().starts_with(b"--")),
            Some([b'=', path @ ..]) if !path.is_empty() => Some(OsStr::from_bytes(path).into()),
            _ => None,
        };
        match path {
            Some(path) => expansion.include(Path::new(&path))?,
            None => expansion.args.push(arg),
        }
    }
    expansion.args.extend(args);
    Ok((expansion.args, expansion.files))
}

struct Expansion<'a> {
    command: &'a Command,
    flag: &'a str,
    args: Vec<OsString>,
    /// The files that are being read, outermost first.
    open: Vec<PathBuf>,
    files: Vec<PathBuf>,
    options: usize,
}

impl Expansion<'_> {
    fn include(&mut self, path: &Path) -> Result<(), Error> {
        let name = path.display();
        let identity = path.canonicalize().unwrap_or_else(|_| path.to_owned());
        if self.open.contains(&identity) {
            return Err(Error::usage(format!("{name}: the file includes itself")));
        }
        self.files.push(path.to_owned());
        if self.files.len() > MOST_FILES {
            return Err(Error::usage(format!(
                "{name}: over the limit of {MOST_FILES} args files"
            )));
        }
        let text = text::read(path, MOST_BYTES)?;
        let entries = parse(&text, self.command, MOST_OPTIONS - self.options)
            .map_err(|fault| Error::usage(fault.in_file(path)))?;
        self.options += entries.len();
        self.open.push(identity);
        for Entry {
            line, flag, values, ..
        } in entries
        {
            match &values[..] {
                [inner] if flag == self.flag => {
                    self.include(Path::new(inner)).map_err(|error| {
                        Error::usage(format!("{error}\n  included from {name}:{line}"))
                    })?
                }
                [value] => self.args.push(format!("{flag}={value}").into()),
                _ => self
                    .args
                    .extend([flag].into_iter().chain(values).map(OsString::from)),
            }
        }
        self.open.pop();
        Ok(())
    }
}

/// The option that `flag` names, such as `--end` or `-n`.
fn find<'a>(command: &'a Command, flag: &str) -> Option<&'a Arg> {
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

fn parse<'a>(text: &str, command: &'a Command, most: usize) -> Result<Vec<Entry<'a>>, Fault> {
    let mut words = Vec::new();
    for (line, text) in preamble::skip(text, command)? {
        words::split(text, line, &mut words)?;
    }
    let mut words = words.into_iter().peekable();
    let mut entries = Vec::new();
    while let Some(word) = words.next() {
        let line = word.line;
        let entry = match entries.len() < most {
            true => entry(word, &mut words, command),
            false => Err(format!("over the limit of {MOST_OPTIONS} options")),
        };
        entries.push(entry.map_err(|cause| Fault { line, cause })?);
    }
    value::check_all(&mut entries)?;
    Ok(entries)
}

/// Reads the option that starts with `word`.
fn entry<'a>(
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
fn intended(word: &str, command: &Command) -> Option<String> {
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
