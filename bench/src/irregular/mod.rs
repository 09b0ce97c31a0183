//! `irregular`: what more ranks gain on models with large states, hubs or no lookahead.

mod models;
mod options;
mod output;
mod trial;

use clap::ValueEnum;

use self::models::Irregular;
pub(crate) use self::options::Options;
use self::trial::Trial;
use crate::error::{Error, Result};
use crate::machine;
use crate::process::Runner;
use crate::progress::Progress;
use crate::table::print;

pub(crate) fn run(options: &Options) -> Result<()> {
    let scratch = tempfile::tempdir().map_err(Error::io("create a temporary directory"))?;
    let mut trials = Vec::new();
    for &model in Irregular::value_variants() {
        if options.model.is_empty() || options.model.contains(&model) {
            let command = model.command(options.scale, scratch.path())?;
            // The sequential run starts here, whatever the launcher.
            command.check_program()?;
            options.launcher.check(&command)?;
            trials.push(Trial::new(model, &command, options));
        }
    }

    let runner = Runner::new()?;
    let settings: usize = trials.iter().map(|trial| trial.entries.len()).sum();
    let progress = Progress::new(settings * options.repeat.get() as usize);
    // Whatever stops the runs, what they have found so far is reported.
    let finished = (trials.iter_mut()).try_for_each(|it| it.run(options, &runner, &progress));
    drop(progress);

    let (ranks, machine) = (options.np, machine::describe());
    print(format_args!("{ranks} ranks over sequential. {machine}\n"))?;
    print(output::defaults(&trials, options.by_hand))?;
    if options.by_hand {
        print(format_args!("\n{}", output::by_hand(&trials)))?;
        print("\n*: too slow, and stopped before the end.")?;
    }
    finished?;
    let problems = Vec::from_iter(trials.iter().flat_map(Trial::problems));
    match problems.is_empty() {
        true => Ok(()),
        false => Err(Error::Failed(format!(
            "runs failed or disagree\n  {}",
            problems.join("\n  ")
        ))),
    }
}
