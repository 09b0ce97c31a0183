//! The files that a command line has another use for than output.

use std::path::PathBuf;

use clap::ArgMatches;

use super::flags;
use crate::output::paths;
use crate::{Error, Options};

/// Refuses an output that is an args file, a path given to the model, or where the summary goes.
pub(super) fn protect(
    options: &Options,
    args_files: &[PathBuf],
    matches: &ArgMatches,
) -> Result<(), Error> {
    paths::protect(options, "the args file", args_files)?;
    // A model may read a file without `Setup`.
    let ids = matches.ids().map(|id| id.as_str());
    let given = (ids.filter(|id| !flags::is_run_flag(id)))
        .filter_map(|id| matches.try_get_many::<PathBuf>(id).ok().flatten());
    paths::protect(options, "the model's file", given.flatten())?;

    // SAFETY: it takes no pointer, and changes nothing.
    let mode = unsafe { libc::fcntl(libc::STDOUT_FILENO, libc::F_GETFL) };
    let stdout = (mode & libc::O_APPEND == 0).then_some("/dev/stdout");
    paths::protect(options, "the summary on", stdout)
}
