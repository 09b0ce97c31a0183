//! The run options, signals and status for a program that has its own `main` and starts MPI itself,
//! as a ROSS model does.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use clap::{Arg, ArgMatches, Command};

use super::program::{exit_code, render, usage_error};
use super::ranks::Ranks;
use super::signals::{self, Signals};
use super::{args_file, exhaustion, flags, inputs, launcher, watchdog};
use crate::engine::any_model::{AnyModel, Typed};
use crate::hosted::Host;
use crate::launch::mpi_world::MpiWorld;
use crate::launch::watch::Watch;
use crate::launch::{plan, session};
use crate::options::Seed;
use crate::{Error, Model, Options, Summary, Synch, text};

/// The run options that a command line gave.
pub struct RunFlags {
    matches: ArgMatches,
    /// The options that the flags give, which the program may add to.
    pub options: Options,
}

impl RunFlags {
    /// All the run flags.
    pub fn all() -> Vec<Arg> {
        flags::run_flags()
    }

    /// Parses `args`, which must hold only run options.
    pub fn parse(args: Vec<OsString>) -> Result<Self, Error> {
        let command = Command::new("")
            .no_binary_name(true)
            .disable_help_flag(true);
        let matches = flags::extend(command, Self::all()).try_get_matches_from(args);
        let matches = matches.map_err(usage_error)?;
        let options = flags::options(&matches)?;
        Ok(Self { matches, options })
    }

    /// The text of an args file.
    pub fn read(path: &Path) -> Result<String, Error> {
        text::read(path, args_file::MOST_BYTES)
    }

    /// Whether a launcher started this process as one of several.
    pub fn is_one_of_several() -> Result<bool, Error> {
        Ok(launcher::detect()?.is_some_and(|task| task.is_one_of_several()))
    }

    /// Whether `--json` was given.
    pub fn wants_json(&self) -> bool {
        flags::wants_json(&self.matches)
    }

    /// The mode, if one was given.
    pub fn synch(&self) -> Option<Synch> {
        self.options.synch
    }

    /// Takes ROSS's seeds of the streams and of ties, and returns where stream 0 starts.
    pub fn seed(
        &mut self,
        lanes: Option<[u32; 4]>,
        ties: Option<[u32; 4]>,
    ) -> Result<[u32; 4], Error> {
        let Options { seed, tie_seed, .. } = &mut self.options;
        if lanes.is_some() && seed.is_some() || ties.is_some() && tie_seed.is_some() {
            return Err(Error::usage(
                "--seed and --tie-seed cannot be used with ROSS's seeds for the same",
            ));
        }
        (*seed, *tie_seed) = (
            seed.or(lanes.map(Seed::Lanes)),
            tie_seed.or(ties.map(Seed::Lanes)),
        );
        plan::lanes(*seed)
    }

    /// What the seeds come to for the order of ties.
    pub fn tie_seed(&self) -> Result<u64, Error> {
        plan::tie_seed(&self.options)
    }

    /// The error for ranks that MPI sees each alone.
    pub fn wrong_launcher() -> Error {
        launcher::mismatch()
    }

    /// Whether `--output` was given.
    pub fn has_output(&self) -> bool {
        self.options.output.is_some()
    }

    /// Makes standard output take what the model prints, in event order.
    pub fn print_in_order(&mut self) {
        (self.options.output, self.options.output_is_text) = (Some("-".into()), true);
    }

    /// Runs `model` as [`main`](crate::main) would, and returns the summary and the exit code.
    /// No output may be one of `args_files`.
    pub fn run<M: Model + Host<M>>(
        self,
        name: &str,
        model: &M,
        args_files: &[PathBuf],
        communicator: &impl mpi::topology::Communicator,
    ) -> Result<(Summary, u8), Error> {
        let world = Rc::new(MpiWorld::new(communicator)?);
        self.run_in(world, name, &Typed::<M, M>::hosted(model), args_files)
    }

    fn run_in(
        mut self,
        world: Rc<MpiWorld>,
        name: &str,
        model: &dyn AnyModel,
        args_files: &[PathBuf],
    ) -> Result<(Summary, u8), Error> {
        let (ranks, json) = (Ranks::Processes(world.clone()), self.wants_json());
        world.guard(|| {
            let loan = signals::Loan::begin();
            signals::count_status_requests();
            exhaustion::report_as_error();
            ranks.agree(inputs::protect(
                &self.options,
                &[],
                args_files,
                &self.matches,
            ))?;
            let signals = ranks.agree(Signals::install())?;
            self.options.interrupt = Some(signals.flag.clone());
            self.options.name = Some(name.to_owned());
            let run = |watch: &Watch| session::run(model, &self.options, &*world, watch);
            let text = move |summary: &Summary| render(summary, json);
            let summary = watchdog::supervise(&ranks, &self.options, &signals, text, run)?;
            let code = exit_code(&summary, &ranks, &signals);
            // A request to stop may come several times, and `final` must not be cut short by that.
            if signals.received() == 0 {
                loan.end();
            }
            Ok((summary, code))
        })
    }
}
