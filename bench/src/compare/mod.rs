//! `compare`: runs PHOLD on nodewarp, the baseline and other simulators in turn.

mod heat;
mod output;
mod program;
mod ross;
mod workload;

use std::fs;
use std::num::NonZeroU32;
use std::path::PathBuf;
use std::time::Duration;

use self::heat::Heat;
use self::workload::Standard;
use crate::error::{Error, Result};
use crate::launcher::Launcher;
use crate::machine;
use crate::process::Runner;
use crate::progress::Progress;
use crate::table::print;
use crate::values::{self, Named};

#[derive(clap::Args)]
pub(crate) struct Options {
    /// Standard workloads [default: all, unless there is a --custom]
    #[arg(long, value_name = "NAME,...", value_delimiter = ',')]
    workload: Vec<Standard>,

    /// A workload of PHOLD options, such as 'tied=--lps=3840 --lookahead=1 --end=80'; may be repeated
    #[arg(long, value_name = "NAME=OPTIONS", value_parser = values::named)]
    custom: Vec<Named>,

    /// The remote rates at which each workload runs
    #[arg(long, value_name = "RATE,...", value_delimiter = ',', default_value = "0.1,1",
          value_parser = values::probability)]
    remote: Vec<f64>,

    /// The rank count
    #[arg(long, value_name = "N", default_value = "2")]
    np: NonZeroU32,

    #[command(flatten)]
    launcher: Launcher,

    /// The nodewarp command [default: the one beside this program, or on the PATH]
    #[arg(long, value_name = "PATH")]
    nodewarp: Option<PathBuf>,

    /// nodewarp again with these run options, such as 'mpi=--group-size=1'; may be repeated
    #[arg(long, value_name = "NAME=OPTIONS", value_parser = values::named)]
    variant: Vec<Named>,

    /// Leave out the one-thread baseline
    #[arg(long)]
    no_baseline: bool,

    /// ROSS's phold program
    #[arg(long, value_name = "PATH")]
    ross: Option<PathBuf>,

    /// An option for ROSS, in place of the one chosen for it, such as --batch=8; may be repeated
    #[arg(
        long,
        value_name = "OPTION",
        requires = "ross",
        allow_hyphen_values = true
    )]
    ross_option: Vec<String>,

    /// Another simulator's command; may be repeated
    ///
    /// {np}, {lps}, {nlp}, {start-events}, {remote}, {mean}, {lookahead}, {stagger} and {end} are
    /// filled in. It may print a JSON object with run_seconds and events_committed.
    #[arg(long, value_name = "NAME=TEMPLATE", value_parser = values::named)]
    peer: Vec<Named>,

    /// Timed runs of each program on each workload
    #[arg(long, value_name = "N", default_value = "3")]
    repeat: NonZeroU32,

    /// Leave out the extra, untimed run that measures peak memory
    #[arg(long)]
    no_memory: bool,

    /// End a run that takes longer than this
    #[arg(long, value_name = "TIME", default_value = "10m", value_parser = values::duration)]
    timeout: Duration,

    /// Write compare.csv and compare.svg to this directory
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
}

impl Options {
    /// Runs of each program on each workload, the one for memory included.
    fn rounds(&self) -> usize {
        self.repeat.get() as usize + usize::from(!self.no_memory)
    }
}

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
