//! A model's tables, and where `--output` puts each.

use std::ffi::OsStr;
use std::fs;
use std::path::{Component, Path, PathBuf};

use super::file::{NOWHERE, OutputFile};
use crate::Error;

/// The table of a model's own `Record` type.
pub(crate) const RECORDS: &str = "records";
/// The table of the statistics at each sample.
pub(crate) const STATISTICS: &str = "statistics";
/// As the stem of a file's name, it stands for each table's name.
pub(crate) const EACH_TABLE: &str = "{table}";
/// A row's frame has 16 bits for its table, and each table is an open file.
const MOST_TABLES: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Format {
    Csv,
    JsonLines,
    /// What a model in another language prints.
    Text,
}

/// What the value of `--output` asks for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Destination<'a> {
    Stdout,
    File(&'a Path),
    /// A file for each table, with this extension.
    Folder(&'a Path, &'a OsStr),
}

impl<'a> Destination<'a> {
    pub(crate) fn of(path: &'a Path) -> Self {
        match (path.as_os_str().as_encoded_bytes(), path.parent()) {
            (b"-", _) => Self::Stdout,
            ([.., b'/'], _) => Self::Folder(path, OsStr::new("csv")),
            (_, Some(folder)) if path.file_stem().is_some_and(|stem| stem == EACH_TABLE) => {
                Self::Folder(folder, path.extension().unwrap_or_default())
            }
            _ => Self::File(path),
        }
    }

    /// The files that the rows go to. A single file takes only the first of `tables`.
    pub(crate) fn paths(self, tables: &[String]) -> Vec<PathBuf> {
        match self {
            Self::Stdout => vec!["/dev/stdout".into()],
            Self::File(path) => vec![path.into()],
            Self::Folder(folder, extension) => (tables.iter())
                .map(|table| folder.join(table).with_extension(extension))
                .collect(),
        }
    }

    pub(crate) fn make_folder(self) -> Result<(), Error> {
        let Self::Folder(folder, _) = self else {
            return Ok(());
        };
        // Make no parent folders for a path with `..`, which could then lead to files that were
        // never checked against the inputs.
        let made = match folder.components().any(|part| part == Component::ParentDir) {
            _ if folder.is_dir() => Ok(()),
            true => fs::create_dir(folder),
            false => fs::create_dir_all(folder),
        };
        made.map_err(|cause| {
            let folder = folder.display();
            Error::usage(format!(
                "--output {folder}: cannot make the folder: {cause}"
            ))
        })
    }

    /// Like `open`, but the rows go nowhere.
    pub(crate) fn discard(self, tables: &[String]) -> Result<Vec<OutputFile>, Error> {
        let open = |_| OutputFile::open("--output", Path::new(NOWHERE));
        self.paths(tables).iter().map(open).collect()
    }

    pub(crate) fn open(self, tables: &[String]) -> Result<Vec<OutputFile>, Error> {
        let open = |path: &PathBuf| match self {
            Self::Stdout => OutputFile::stdout("--output"),
            _ => OutputFile::open("--output", path),
        };
        self.paths(tables).iter().map(open).collect()
    }
}

/// The tables of a run that has output.
#[derive(Clone, Debug)]
pub(crate) struct Tables {
    pub(crate) format: Format,
    pub(crate) names: Vec<String>,
    /// How many of them, from the first, have a file.
    pub(crate) written: usize,
}

impl Tables {
    pub(crate) fn new(output: &Path, names: Vec<String>) -> Result<Self, Error> {
        let destination = Destination::of(output);
        let extension = match destination {
            Destination::Stdout => OsStr::new("csv"),
            Destination::File(path) => path.extension().unwrap_or_default(),
            Destination::Folder(_, extension) => extension,
        };
        let format = match extension.to_ascii_lowercase().to_str() {
            Some("csv") => Format::Csv,
            Some("jsonl" | "ndjson" | "json") => Format::JsonLines,
            _ => {
                return Err(Error::usage(format!(
                    "--output {}: the name must end in .csv or .jsonl, or in / for a folder",
                    output.display()
                )));
            }
        };
        Ok(Self {
            format,
            written: destination.paths(&names).len(),
            names,
        })
    }

    pub(crate) fn with_text(mut self, is_text: bool) -> Self {
        if is_text {
            self.format = Format::Text;
        }
        self
    }
}

/// Requires that `names` make distinct files in one folder, on any file system.
pub(crate) fn check_names(names: &[String]) -> Result<(), Error> {
    let is_plain = |c: char| c.is_alphanumeric() || c == '_' || c == '-';
    for (place, name) in names.iter().enumerate() {
        let is_same = |other: &String| other.to_lowercase() == name.to_lowercase();
        let fault = if name.is_empty() || !name.chars().all(is_plain) {
            "must have a name of letters, digits, `_` and `-`".into()
        } else if names[..place].iter().any(is_same) {
            format!(
                "has the name of another; `{RECORDS}` is that of its `Record`s, and `{STATISTICS}` that of its statistics"
            )
        } else if place == MOST_TABLES {
            format!("is one too many: a model may have {MOST_TABLES}")
        } else {
            continue;
        };
        return Err(Error::usage(format!("the model's table {name:?} {fault}")));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_that_would_leave_the_folder_or_share_a_file_is_refused() {
        let check = |names: [&str; 2]| check_names(&names.map(String::from));
        assert_eq!(check(["flows", "queue_2-b"]), Ok(()));
        for bad in ["", "../a", "/a", "a.b", "Flows"] {
            assert_eq!(check(["flows", bad]).unwrap_err().exit_code(), 2);
        }
    }
}
