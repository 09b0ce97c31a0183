//! Warns of files that several runs of a sweep would write, so that only the last run's remain.

use std::collections::BTreeMap;
use std::fs;

use super::plan::Plan;
use crate::progress::note;

const WRITTEN: [&str; 4] = ["output", "report", "stats", "checkpoint"];

pub(super) fn warn(plan: &Plan) {
    let is_written =
        |option: &&str| plan.target.is_none() || !["output", "checkpoint"].contains(option);
    for option in WRITTEN.into_iter().filter(is_written) {
        let mut runs = BTreeMap::<_, usize>::new();
        // A launcher may have an `--output` of its own.
        for path in plan
            .points
            .iter()
            .filter_map(|point| point.simulation.option(option))
        {
            *runs.entry(path).or_default() += plan.repeats as usize;
        }
        runs.retain(|path, &mut runs| runs > 1 && keeps_what_is_written(path));
        if let Some(most) = runs.values().max() {
            note(format_args!(
                "warning: {most} runs write to each --{option} ({}), and each overwrites the one before\n  \
                 put each varied {{NAME}} in the path, as in rows-{{seed}}.csv, and give --repeat=1",
                Vec::from_iter(runs.keys().copied().take(3)).join(", ")
            ));
        }
    }
}

/// Standard output, a pipe or a device such as `/dev/null` has nothing to overwrite.
fn keeps_what_is_written(path: &str) -> bool {
    path != "-" && fs::metadata(path).map_or(true, |it| it.is_file() || it.is_dir())
}
