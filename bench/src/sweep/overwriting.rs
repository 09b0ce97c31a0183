//! Warns of files that several runs of a sweep would write, so that only the last run's remain.

use std::fs;

use super::plan::Plan;
use crate::command::CommandLine;
use crate::progress::note;

const WRITTEN: [&str; 4] = ["output", "report", "stats", "checkpoint"];

/// `simulation` is the command without its launcher, which may have an `--output` of its own.
pub(super) fn warn(plan: &Plan, simulation: &CommandLine) {
    let runs = plan.points.len() * plan.repeats as usize;
    let is_written =
        |option: &&str| plan.target.is_none() || !["output", "checkpoint"].contains(option);
    for option in WRITTEN.into_iter().filter(is_written) {
        let paths = match plan.axes.iter().find(|axis| axis.name == option) {
            Some(axis) => Vec::from_iter(axis.values.iter().map(String::as_str)),
            None => Vec::from_iter(simulation.option(option)),
        };
        if runs > paths.len() && paths.iter().any(|path| keeps_what_is_written(path)) {
            note(format_args!(
                "warning: {} runs write to each --{option} ({}), and each overwrites the one before\n  \
                 leave the option out, or run the points that need it one by one",
                runs / paths.len(),
                paths.join(", ")
            ));
        }
    }
}

/// Standard output, a pipe or a device such as `/dev/null` has nothing to overwrite.
fn keeps_what_is_written(path: &str) -> bool {
    path != "-" && fs::metadata(path).map_or(true, |it| it.is_file() || it.is_dir())
}
