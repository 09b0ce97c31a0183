//! Chooses between standard output and standard error for what a program prints.

use std::fs::File;
use std::io::{self, Write};
use std::os::fd::AsFd;

use crate::output::tables::Destination;
use crate::{Error, Options};

#[derive(Clone, Copy)]
pub(super) enum Stream {
    Out,
    Error,
}

impl Stream {
    /// Standard output, unless the rows go there.
    pub(super) fn for_summary(options: &Options) -> Self {
        match options.output.as_deref().map(Destination::of) {
            Some(Destination::Stdout) => Self::Error,
            _ => Self::Out,
        }
    }

    /// Writes after all that the model has printed.
    pub(super) fn print(self, text: &str) -> Result<(), Error> {
        (io::stdout().flush()).map_err(|cause| Self::Out.error(cause))?;
        self.print_without_lock(text)
    }

    /// Prints without taking the stream's lock, which a stuck call to the model may hold.
    pub(super) fn print_without_lock(self, text: &str) -> Result<(), Error> {
        let stream = match self {
            Self::Out => io::stdout().as_fd().try_clone_to_owned(),
            Self::Error => io::stderr().as_fd().try_clone_to_owned(),
        };
        let written = stream.and_then(|stream| File::from(stream).write_all(text.as_bytes()));
        written.map_err(|cause| self.error(cause))
    }

    fn error(self, cause: io::Error) -> Error {
        let name = match self {
            Self::Out => "output",
            Self::Error => "error",
        };
        Error::failed(format!("cannot write to standard {name}: {cause}"))
    }
}
