//! Keeps a run's outputs from overwriting the other files that its command line names.

use std::path::PathBuf;

use clap::ArgMatches;

use super::flags;
use super::stream::Stream;
use crate::report::paths::Outputs;
use crate::{Error, Options};

/// Refuses an output that is an args file, a path given to the model, or where the summary goes.
/// `tables` are the model's, or none while it is not yet built.
pub(super) fn protect(
    options: &Options,
    tables: &[String],
    args_files: &[PathBuf],
    matches: &ArgMatches,
) -> Result<(), Error> {
    let outputs = Outputs::of(options, tables);
    outputs.protect("the args file", args_files)?;
    outputs.protect("the machine file", &options.predict)?;
    // A model may read a file without `Setup`.
    let ids = matches.ids().map(|id| id.as_str());
    let given = (ids.filter(|id| !flags::is_run_flag(id)))
        .filter_map(|id| matches.try_get_many::<PathBuf>(id).ok().flatten());
    outputs.protect("the model's file", given.flatten())?;

    let (outputs, stream, path) = match Stream::for_summary(options) {
        Stream::Out => (outputs, libc::STDOUT_FILENO, "/dev/stdout"),
        // The rows may share a file with the summary: after `2>&1` it follows them, and overwrites
        // none.
        Stream::Error => {
            let others = Options {
                output: None,
                ..options.clone()
            };
            (
                Outputs::of(&others, &[]),
                libc::STDERR_FILENO,
                "/dev/stderr",
            )
        }
    };
    // SAFETY: it takes no pointer, and changes nothing.
    let mode = unsafe { libc::fcntl(stream, libc::F_GETFL) };
    outputs.protect(
        "the summary on",
        (mode & libc::O_APPEND == 0).then_some(path),
    )
}
