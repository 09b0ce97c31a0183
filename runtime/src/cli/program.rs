//! A program's `main`: from the command line to the summary and the exit code.

use std::ffi::OsString;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Arg, ArgMatches, Args, Command, value_parser};

use super::launcher::{self, Task};
use super::ranks::Ranks;
use super::setup::Setup;
use super::signals::{self, Signals};
use super::stream::Stream;
use super::{args_file, exhaustion, flags, inputs, topology, watchdog};
use crate::console::{print_error, print_line};
use crate::engine::any_model::{AnyModel, Typed};
use crate::launch::watch::Watch;
use crate::predict::calibrate;
use crate::report::paths::Outputs;
use crate::report::summary::model_name;
use crate::{Error, Model, Options, StopReason, Summary};

/// The whole `main` of a program with one model, whose fields are its command-line options.
///
/// It adds the run options, starts the ranks as threads or joins a launcher's, handles signals,
/// prints the summary, and gives the exit code.
pub fn main<M: Model + Args>() -> ExitCode {
    main_with(|model: M, _| Ok(model))
}

/// Like [`main`], for a model that is built from its options. `build` runs once in each process,
/// and refuses bad input with [`Error::usage`].
pub fn main_with<A: Args, M: Model>(
    build: impl Fn(A, &Setup) -> Result<M, Error> + 'static,
) -> ExitCode {
    let name = model_name(std::any::type_name::<M>());
    let mut program = Program::new(&name).model(&name, build);
    program.has_subcommands = false;
    program.main()
}

/// Builds a model from its options, and lends it to the function that it is given.
type Builder = Box<dyn Fn(&ArgMatches, &Setup, WithModel) -> Result<Summary, Error>>;
type WithModel<'a> = &'a dyn Fn(Result<&dyn AnyModel, Error>) -> Result<Summary, Error>;

/// One of a program's models.
struct Entry {
    /// The command with only the model's options. `command` has the run options too.
    own: Command,
    command: Command,
    builder: Builder,
}

impl Entry {
    fn run(
        &self,
        matches: &ArgMatches,
        args_files: &[PathBuf],
        options: &Options,
        ranks: &Ranks,
        watch: &Watch,
    ) -> Result<Summary, Error> {
        let setup = Setup::new(ranks.count(options)?);
        (self.builder)(matches, &setup, &|model| {
            let model = ranks.agree(model)?;
            ranks.agree(model.table_names(options).and_then(|tables| {
                inputs::protect(options, &tables, args_files, matches)?;
                setup.protect_files(&Outputs::of(options, &tables))
            }))?;
            ranks.require_same("input files", &setup.describe_files())?;
            for note in setup.notes.take().iter().filter(|_| ranks.is_root()) {
                print_line(format_args!("note: {note}"));
            }
            let origin = setup.origin(&self.own, matches);
            let options = Options {
                origin,
                ..options.clone()
            };
            match flags::wants_verify(matches) {
                true => ranks.verify(model, &options),
                false => ranks.run(model, &options, watch),
            }
        })
    }
}

/// A command line, with its args files read in.
struct Request {
    args: Vec<OsString>,
    args_files: Vec<PathBuf>,
    matches: ArgMatches,
}

/// Like [`main`], for a program with several models, each a subcommand.
#[must_use]
pub struct Program {
    command: Command,
    models: Vec<Entry>,
    /// False if there is only one model, whose options are then the program's own.
    has_subcommands: bool,
}

impl Program {
    /// A program with no models yet.
    pub fn new(name: &str) -> Self {
        Self {
            command: Command::new(name.to_owned()),
            models: Vec::new(),
            has_subcommands: true,
        }
    }

    /// The line at the top of `--help`.
    pub fn about(mut self, about: &str) -> Self {
        self.command = self.command.about(about.to_owned());
        self
    }

    /// What `--version` prints.
    pub fn version(mut self, version: &str) -> Self {
        self.command = self.command.version(version.to_owned());
        self
    }

    /// Adds a model, with `build` as in [`main_with`]. The doc comment of `A` is its help text.
    pub fn model<A: Args, M: Model>(
        self,
        name: &str,
        build: impl Fn(A, &Setup) -> Result<M, Error> + 'static,
    ) -> Self {
        let builder = move |matches: &ArgMatches, setup: &Setup, with_model: WithModel| {
            let args = A::from_arg_matches(matches).map_err(usage_error);
            match args.and_then(|args| build(args, setup)) {
                Ok(model) => with_model(Ok(&Typed::new(&model))),
                Err(error) => with_model(Err(error)),
            }
        };
        self.add(name, A::augment_args, Box::new(builder))
    }

    fn add(mut self, name: &str, add_args: fn(Command) -> Command, builder: Builder) -> Self {
        let own = add_args(Command::new(name.to_owned()));
        let command = flags::extend(own.clone(), flags::run_flags());
        self.models.push(Entry {
            own,
            command,
            builder,
        });
        self
    }

    /// Runs the program with the process's arguments. Call it once, from `main`.
    pub fn main(self) -> ExitCode {
        signals::count_status_requests();
        let code = launcher::detect().map(|task| self.main_as(task));
        ExitCode::from(code.unwrap_or_else(|error| exit_with(&error, true)))
    }

    /// Parses the command line and runs it. Help is printed before MPI starts, so that it works
    /// even where MPI cannot.
    fn main_as(&self, task: Option<Task>) -> u8 {
        let command = self.full_command();
        let typed: Vec<OsString> = std::env::args_os().collect();
        let mut options = typed.iter().skip(1).take_while(|&arg| arg != "--");
        let asks_for_help = options.any(|arg| arg == "--help" || arg == "--version");
        let request = match args_file::expand(typed, &command) {
            Err(error) => Err(error),
            Ok((args, args_files)) => match command.try_get_matches_from(&args) {
                Ok(matches) => Ok(Request {
                    args,
                    args_files,
                    matches,
                }),
                Err(error) if error.use_stderr() => Err(usage_error(error)),
                Err(_) if task.is_some_and(|task| task.rank > 0) => return 0,
                Err(help) => {
                    let printed = Ranks::Threads.print(Stream::Out, || help.to_string());
                    return printed.map_or_else(|error| exit_with(&error, true), |()| 0);
                }
            },
        };
        match (task, request) {
            (None, request) => self.main_on(&Ranks::Threads, request),
            (Some(task), Err(error)) if asks_for_help => task.refuse(&error),
            (Some(task), request) => self.main_under(task, request),
        }
    }

    #[cfg(not(feature = "mpi"))]
    fn main_under(&self, task: Task, request: Result<Request, Error>) -> u8 {
        if task.is_alone() {
            return self.main_on(&Ranks::Threads, request);
        }
        task.refuse(&Error::usage(
            "this build has no MPI, so each rank of the launcher would run the whole model alone\n  \
             build with `--features mpi` (in your own crate, `--features nodewarp/mpi`), or start the program directly and use --ranks\n  \
             NODEWARP_LAUNCHER=threads ignores the launcher",
        ))
    }

    #[cfg(feature = "mpi")]
    fn main_under(&self, task: Task, request: Result<Request, Error>) -> u8 {
        use std::rc::Rc;

        use mpi::collective::CommunicatorCollectives;
        use mpi::topology::Communicator;

        use crate::launch::mpi_ending::prepare_to_finalize;
        use crate::launch::mpi_world::MpiWorld;

        // Only this thread calls MPI, but the model may have others.
        let Some((universe, _)) = mpi::initialize_with_threading(mpi::Threading::Funneled) else {
            let why = "MPI is already initialised\n  use `nodewarp::run_on`";
            return task.refuse(&Error::usage(why));
        };
        let all = universe.world();
        if all.size() == 1 && task.is_one_of_several() {
            return task.refuse(&launcher::mismatch());
        }
        let code = match MpiWorld::new(&all).map(Rc::new) {
            Ok(world) => world.guard(|| self.main_on(&Ranks::Processes(world.clone()), request)),
            Err(error) => exit_with(&error, all.rank() == 0),
        };
        // A launcher ends the job when a rank fails, so none may exit before rank 0 has printed.
        all.barrier();
        prepare_to_finalize();
        code
    }

    fn main_on(&self, ranks: &Ranks, request: Result<Request, Error>) -> u8 {
        exhaustion::report_as_error();
        self.execute(ranks, request)
            .unwrap_or_else(|error| exit_with(&error, ranks.is_root()))
    }

    fn execute(&self, ranks: &Ranks, request: Result<Request, Error>) -> Result<u8, Error> {
        let Request {
            args,
            args_files,
            matches,
        } = ranks.agree(request)?;
        ranks.require_same("options", &format!("{:?}", args.get(1..)))?;
        let (name, matches) = match matches.subcommand() {
            Some(chosen) => chosen,
            None => (self.models[0].command.get_name(), &matches),
        };
        let mut options = flags::options(matches)?;
        let json = flags::wants_json(matches);
        let Some(entry) = self
            .models
            .iter()
            .find(|entry| entry.command.get_name() == name)
        else {
            let text = match matches.try_get_one::<PathBuf>("FILE") {
                Ok(Some(file)) => ranks.calibrate(file)?,
                _ => render(&ranks.survey(&options)?, json),
            };
            return ranks.print(Stream::Out, || text).map(|()| 0);
        };
        ranks.agree(inputs::protect(&options, &[], &args_files, matches))?;
        if ranks.is_root() {
            flags::notes(matches).into_iter().for_each(print_line);
        }

        options.name = Some(name.to_owned());
        let print = |summary: &Summary, options: &Options| {
            let text = || {
                if json {
                    summary.to_json() + "\n"
                } else {
                    summary.to_string()
                }
            };
            ranks.print(Stream::for_summary(options), text)
        };
        // Neither a prediction nor a check has anything to save, so a signal may simply end it.
        if options.predict.is_some() || flags::wants_verify(matches) {
            let summary = entry.run(
                matches,
                &args_files,
                &options,
                ranks,
                &Watch::new(&options, 0, 1),
            )?;
            return print(&summary, &Options::new()).map(|()| 0);
        }
        let signals = ranks.agree(Signals::install())?;
        options.interrupt = Some(signals.flag.clone());
        let run = |watch: &Watch| entry.run(matches, &args_files, &options, ranks, watch);
        let text = move |summary: &Summary| render(summary, json);
        let summary = watchdog::supervise(ranks, &options, &signals, text, run)?;
        print(&summary, &options)?;
        Ok(exit_code(&summary, ranks, &signals))
    }

    fn full_command(&self) -> Command {
        let topology = Command::new("topology").about(topology::ABOUT);
        let topology = flags::extend(topology, flags::layout_flags());
        let models = self.models.iter().map(|entry| entry.command.clone());
        let command = match self.has_subcommands {
            true => (self.command.clone().subcommand_required(true)).subcommands(models),
            false => (self.models[0].command.clone().disable_help_subcommand(true))
                .args_conflicts_with_subcommands(true),
        };
        let file = Arg::new("FILE")
            .required(true)
            .value_parser(value_parser!(PathBuf));
        let calibrate = Command::new("calibrate")
            .about(calibrate::ABOUT)
            .arg(file.help("The file to write"));
        // A model that had this name before the subcommand did keeps it.
        let is_free = command.find_subcommand("calibrate").is_none();
        command
            .subcommand(topology)
            .subcommands(is_free.then_some(calibrate))
    }
}

/// The exit code of a run that has a summary. Every rank must call it.
pub(super) fn exit_code(summary: &Summary, ranks: &Ranks, signals: &Signals) -> u8 {
    match summary.stop_reason {
        StopReason::Interrupted => 128 + ranks.greatest(signals.received()) as u8,
        _ => 0,
    }
}

pub(super) fn render(value: &(impl serde::Serialize + std::fmt::Display), json: bool) -> String {
    match json {
        true => serde_json::to_string(value).expect("it has only string keys") + "\n",
        false => value.to_string(),
    }
}

pub(super) fn usage_error(error: clap::Error) -> Error {
    let text = error.to_string();
    Error::usage(text.strip_prefix("error: ").unwrap_or(&text).trim_end())
}

fn exit_with(error: &Error, prints: bool) -> u8 {
    if prints {
        print_error(error);
    }
    error.exit_code()
}
