//! Takes a run from options to a summary: starts the ranks, connects them, and drives each.
//!
//! The same code serves threads and MPI processes, which differ only in their `World`. Start
//! reading at `session.rs`, which lists the steps of a run.

mod balancer;
pub(crate) mod budget;
mod checkpoints;
mod connect;
mod driver;
pub(crate) mod hardware;
pub(crate) mod in_process;
pub(crate) mod layout;
pub(crate) mod limits;
#[cfg(feature = "mpi")]
pub(crate) mod mpi_ending;
#[cfg(feature = "mpi")]
mod mpi_transport;
#[cfg(feature = "mpi")]
pub(crate) mod mpi_world;
mod placing;
pub(crate) mod plan;
pub(crate) mod session;
pub(crate) mod sharing;
pub(crate) mod site;
mod stack;
pub(crate) mod threads;
pub(crate) mod watch;
pub(crate) mod world;

use self::watch::{Ticker, Watch};
#[cfg(feature = "mpi")]
use self::world::World;
use crate::engine::any_model::{AnyModel, Typed};
use crate::{Error, Model, Options, Summary, predict};

/// Runs `model`, with threads as ranks.
///
/// It prints nothing but warnings, installs no signal handler, and may be called any number of
/// times, also from several threads at once. It wraps the process's panic hook, once, to keep the
/// panics of its own threads from being printed.
pub fn run<M: Model>(model: &M, options: &Options) -> Result<Summary, Error> {
    run_as_threads(&Typed::new(model), options)
}

pub(crate) fn run_as_threads(model: &dyn AnyModel, options: &Options) -> Result<Summary, Error> {
    if options.predict.is_some() {
        return predict::run(model, options, 1).map(Summary::with_samples);
    }
    let watch = Watch::new(options, 0, threads::rank_count(options)?);
    let _ticker = Ticker::start(&watch, |_| {})?;
    threads::on_each(options, |world| session::run(model, options, world, &watch))
        .map(Summary::with_samples)
}

/// Runs `model`, with the processes of `communicator` as ranks. All of them must call this, with
/// the same model and options, and all get the same result.
///
/// The communicator is duplicated, so the program's own messages are not disturbed. Only the calling
/// thread calls MPI.
#[cfg(feature = "mpi")]
pub fn run_on<M: Model>(
    model: &M,
    options: &Options,
    communicator: &impl mpi::topology::Communicator,
) -> Result<Summary, Error> {
    run_as_processes(
        &Typed::new(model),
        options,
        &mpi_world::MpiWorld::new(communicator)?,
    )
}

#[cfg(feature = "mpi")]
fn run_as_processes(
    model: &dyn AnyModel,
    options: &Options,
    processes: &mpi_world::MpiWorld,
) -> Result<Summary, Error> {
    let world: &dyn World = processes;
    if options.predict.is_some() {
        return predict::run(model, options, world.size()).map(Summary::with_samples);
    }
    let watch = Watch::new(options, world.rank(), world.size());
    let _ticker = world.agree(Ticker::start(&watch, |_| {}))?;
    processes.guard(|| {
        let mut summary = session::run(model, options, world, &watch)?;
        summary.sample_texts = world.decide(|| std::mem::take(&mut summary.sample_texts));
        Ok(summary.with_samples())
    })
}
