//! `compare`: runs PHOLD on nodewarp, the baseline and other simulators in turn.

mod heat;
mod options;
mod output;
mod program;
mod reading;
mod ross;
mod workload;

use std::fs;

use self::heat::Heat;
pub(crate) use self::options::Options;
use crate::error::{Error, Result};
use crate::machine;
use crate::process::Runner;
use crate::progress::Progress;
use crate::table::print;

pub(crate) fn run(options: &Options) -> Result<()> {
    let workloads = workload::chosen(options)?;
    let programs = program::chosen(options)?;
    if let Some(directory) = &options.out {
        let writable =
            fs::create_dir_all(directory).and_then(|()| tempfile::tempfile_in(directory));
        writable.map_err(Error::bad_output(directory))?;
    }

    let runner = Runner::new()?;
    let mut heats: Vec<_> = workloads
        .iter()
        .map(|workload| Heat::new(workload, &programs, options))
        .collect();
    let progress = Progress::new(heats.len() * programs.len() * options.rounds());
    // Whatever stops the comparison, what it has found so far is reported.
    let finished = heats
        .iter_mut()
        .try_for_each(|heat| heat.run(options, &runner, &progress));
    drop(progress);

    print(format_args!(
        "PHOLD on {} ranks. {}\n",
        options.np,
        machine::describe()
    ))?;
    print(output::table(&heats))?;
    print("\nratio: how many times as fast nodewarp is. other s: launch, set-up and tear-down.")?;
    if let Some(directory) = &options.out {
        output::write_files(directory, &heats, &programs)?;
    }
    finished?;
    let has_problem = |heat: &Heat| {
        heat.entries
            .iter()
            .any(|entry| heat.problem(entry).is_some())
    };
    if heats.iter().any(has_problem) {
        return Err(Error::Failed(
            "runs failed or disagree: see the notes in the table".to_owned(),
        ));
    }
    Ok(())
}
