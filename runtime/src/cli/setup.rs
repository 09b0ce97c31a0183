//! What a program may ask while it builds its model.

use std::cell::RefCell;
use std::path::{Path, PathBuf};

use clap::parser::ValueSource;
use clap::{ArgMatches, Command};

use crate::checkpoint::hash;
use crate::options::Origin;
use crate::report::paths::Outputs;
use crate::{Error, text};

/// Given to the function that builds a model from its options. See [`main_with`](crate::main_with).
pub struct Setup {
    ranks: usize,
    /// A hash of each file read.
    files: RefCell<Vec<u64>>,
    paths: RefCell<Vec<PathBuf>>,
    /// The flag and the value of each option that the model has chosen for itself.
    chosen: RefCell<Vec<(String, String)>>,
    pub(super) notes: RefCell<Vec<String>>,
}

impl Setup {
    /// For a run on `ranks` ranks. A model's tests can call its build function with it.
    pub fn new(ranks: usize) -> Self {
        let (files, paths, chosen, notes) = Default::default();
        Self {
            ranks,
            files,
            paths,
            chosen,
            notes,
        }
    }

    /// How many ranks will run. A model that depends on it gives other results on other layouts.
    pub fn ranks(&self) -> usize {
        self.ranks
    }

    /// Reads an input file of at most `limit` bytes: UTF-8 or UTF-16, with or without a byte-order
    /// mark. Every kind of line end comes back as `\n`. The run is refused unless all ranks read
    /// the same text, or if the file is also one of its outputs.
    pub fn read_text(&self, path: impl AsRef<Path>, limit: u64) -> Result<String, Error> {
        self.__read_packed_text(path.as_ref(), limit, |bytes, _| Ok(bytes))
    }

    /// Not API. As `read_text`, for a file whose bytes first go through `unpack`.
    #[doc(hidden)]
    pub fn __read_packed_text(
        &self,
        path: &Path,
        limit: u64,
        unpack: text::Unpack,
    ) -> Result<String, Error> {
        let text = text::read_packed(path, limit, unpack)?;
        self.files.borrow_mut().push(hash(text.as_bytes(), 0));
        self.paths.borrow_mut().push(path.to_owned());
        Ok(text)
    }

    /// Not API. Records the value that the model chose for an option that was not given, such as a
    /// format told from a file's name. A restart must have the same value, given or chosen.
    #[doc(hidden)]
    pub fn __record_choice(&self, flag: &str, value: &str) {
        self.chosen.borrow_mut().push((flag.into(), value.into()));
    }

    /// Tells the user something about the input. Rank 0 prints it on standard error, once the model
    /// is built.
    pub fn note(&self, text: impl Into<String>) {
        self.notes.borrow_mut().push(text.into());
    }

    pub(super) fn protect_files(&self, outputs: &Outputs) -> Result<(), Error> {
        outputs.protect("the input file", self.paths.borrow().iter())
    }

    /// What the model was built from. `command` has the model's own options.
    pub(super) fn origin(&self, command: &Command, matches: &ArgMatches) -> Origin {
        let (paths, hashes) = (self.paths.borrow(), self.files.borrow());
        let names = paths.iter().map(|path| path.display().to_string());
        let mut origin = Origin {
            files: names.zip(hashes.iter().copied()).collect(),
            ..Origin::default()
        };
        for arg in command.get_arguments() {
            let id = arg.get_id().as_str();
            let Ok(Some(values)) = matches.try_get_raw(id) else {
                continue;
            };
            let name = (arg.get_long()).map_or_else(|| id.to_owned(), |long| format!("--{long}"));
            if matches.value_source(id) == Some(ValueSource::DefaultValue) {
                origin.defaults.push(name.clone());
            }
            // An input file is identified by its text and not its path, so it may move between
            // runs.
            let values = values.map(|value| match paths.iter().position(|path| path == value) {
                Some(place) => format!("(input file {})", place + 1),
                None => value.to_string_lossy().into_owned(),
            });
            origin.options.insert(name, values.collect());
        }
        // A choice counts as a default, so a checkpoint that does not have it is still accepted.
        for (flag, value) in self.chosen.borrow().iter() {
            origin.defaults.push(flag.clone());
            origin.options.insert(flag.clone(), vec![value.clone()]);
        }
        origin
    }

    pub(super) fn describe_files(&self) -> String {
        format!("{:?}", self.files.borrow())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_that_was_read_may_not_be_an_output() {
        let (setup, file) = (Setup::new(1), tempfile::NamedTempFile::new().unwrap());
        let outputs = Outputs::of(&crate::Options::new().stats(file.path()), &[]);
        setup.protect_files(&outputs).unwrap();
        setup.read_text(&file, 1).unwrap();
        assert_eq!(setup.protect_files(&outputs).unwrap_err().exit_code(), 2);
    }
}
