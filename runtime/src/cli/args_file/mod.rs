//! `--args-file`: replaces the flag by the options in its file.
//!
//! Each option is checked against the command here, while its file and line are still known.

mod entry;
mod preamble;
mod value;
mod words;

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use clap::Command;
use entry::{Entry, entry, find};
use nodewarp_input::text::Fault;

use crate::{Error, text};

pub(super) const MOST_BYTES: u64 = 1 << 20;
/// This limit and the next count over all files, so that nesting cannot multiply the work.
const MOST_FILES: usize = 64;
const MOST_OPTIONS: usize = 10_000;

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
    // The flag is `--run-args-file` if the model has an `--args-file` of its own.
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
