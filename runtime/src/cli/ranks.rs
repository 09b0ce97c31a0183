//! Lets a program's `main` treat threads and MPI processes alike.
//!
//! Threads exist only while a model runs, so outside a run they count as one process.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use super::stream::Stream;
use super::topology::Topology;
use crate::console::{print_line, print_warning};
use crate::engine::any_model::AnyModel;
use crate::gvt::board::Words;
use crate::launch::watch::Watch;
use crate::launch::{hardware, session, threads};
#[cfg(feature = "mpi")]
use crate::launch::{
    mpi_world::MpiWorld,
    world::{Collectives, World},
};
use crate::predict::calibrate::calibrate;
use crate::{Error, Options, Summary, predict, verify};

pub(super) enum Ranks {
    Threads,
    #[cfg(feature = "mpi")]
    Processes(std::rc::Rc<MpiWorld>),
}

/// Evaluates `$threads`, or under a launcher `$processes` with its world.
macro_rules! either {
    ($ranks:expr, $threads:expr, |$world:ident| $processes:expr) => {
        match $ranks {
            Ranks::Threads => $threads,
            #[cfg(feature = "mpi")]
            Ranks::Processes(world) => {
                let $world = &**world;
                $processes
            }
        }
    };
}

impl Ranks {
    /// The first rank of this process.
    pub(super) fn first(&self) -> usize {
        either!(self, 0, |world| world.rank())
    }

    pub(super) fn is_root(&self) -> bool {
        self.first() == 0
    }

    pub(super) fn count(&self, options: &Options) -> Result<usize, Error> {
        if options.predict.is_some() {
            return predict::target(options, self.processes()).map(|(_, ranks)| ranks);
        }
        either!(self, threads::rank_count(options), |world| Ok(world.size()))
    }

    fn processes(&self) -> usize {
        either!(self, 1, |world| world.size())
    }

    pub(super) fn agree<T>(&self, outcome: Result<T, Error>) -> Result<T, Error> {
        either!(self, outcome, |world| (world as &dyn World).agree(outcome))
    }

    #[cfg_attr(not(feature = "mpi"), expect(unused_variables))]
    pub(super) fn require_same(&self, what: &str, text: &str) -> Result<(), Error> {
        either!(self, Ok(()), |world| (world as &dyn World)
            .require_same(what, text))
    }

    pub(super) fn greatest(&self, value: i32) -> i32 {
        either!(self, value, |world| {
            let below_greatest = world.least(i32::MAX.abs_diff(value).into());
            i32::MAX.wrapping_sub_unsigned(below_greatest as u32)
        })
    }

    /// See `MpiWorld::words_near_root`. Threads are one process, and need none.
    #[cfg_attr(not(feature = "mpi"), expect(unused_variables))]
    pub(super) fn words_near_root(&self, len: fn(usize) -> usize) -> Option<(Words, usize)> {
        either!(self, None, |world| world.words_near_root(len))
    }

    /// See `MpiWorld::words_on_node`.
    #[cfg_attr(not(feature = "mpi"), expect(unused_variables))]
    pub(super) fn words_on_node(&self, len: fn(usize) -> usize) -> Option<(Words, usize)> {
        either!(self, None, |world| world.words_on_node(len))
    }

    /// See `MpiWorld::abort_request`.
    pub(super) fn abort_request(&self) -> Arc<AtomicBool> {
        either!(self, Arc::default(), |world| world.abort_request.clone())
    }

    pub(super) fn run(
        &self,
        model: &dyn AnyModel,
        options: &Options,
        watch: &Watch,
    ) -> Result<Summary, Error> {
        if options.predict.is_some() {
            return predict::run(model, options, self.processes());
        }
        either!(
            self,
            threads::on_each(options, |world| session::run(model, options, world, watch)),
            |world| session::run(model, options, world, watch)
        )
    }

    /// `--verify`. That the results depend on ties is only a warning.
    pub(super) fn verify(&self, model: &dyn AnyModel, options: &Options) -> Result<Summary, Error> {
        if self.processes() > 1 {
            return Err(Error::usage(
                "--verify runs in one process\n  start the program without a launcher",
            ));
        }
        let options = Options {
            progress: false,
            ..options.clone()
        };
        let summary = verify::compare_runs(model, &options)?;
        print_line("verified: sequential, checked and parallel runs agree");
        if let Err(error) = verify::compare_ties(model, &options) {
            print_warning(error);
        }
        Ok(summary)
    }

    pub(super) fn survey(&self, options: &Options) -> Result<Topology, Error> {
        either!(
            self,
            threads::on_each(options, |world| Topology::survey(world, options, false)),
            |world| Topology::survey(world, options, true)
        )
    }

    /// Returns the text that it has written to `path`.
    pub(super) fn calibrate(&self, path: &Path) -> Result<String, Error> {
        let one_for_each_cpu = Options::new().ranks(hardware::usable_cpus().len().max(1));
        either!(
            self,
            threads::on_each(&one_for_each_cpu, |world| calibrate(world, false, path)),
            |world| calibrate(world, true, path)
        )
    }

    /// Rank 0 writes the text.
    pub(super) fn print(&self, to: Stream, text: impl FnOnce() -> String) -> Result<(), Error> {
        self.agree(if self.is_root() {
            to.print(&text())
        } else {
            Ok(())
        })
    }
}
