//! The library's ways to run a model: as threads, or on a communicator.

use crate::engine::any_model::{AnyModel, Typed};
use crate::launch::watch::{Ticker, Watch};
#[cfg(feature = "mpi")]
use crate::launch::{mpi_world::MpiWorld, world::World};
use crate::launch::{session, threads};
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
    run_as_processes(&Typed::new(model), options, &MpiWorld::new(communicator)?)
}

#[cfg(feature = "mpi")]
fn run_as_processes(
    model: &dyn AnyModel,
    options: &Options,
    processes: &MpiWorld,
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
