//! `--predict`: how fast a model would run on many cores, found on any machine.
//!
//! The real session, driver and engine of every rank run on one thread, in simulated wall time. So all
//! self-tuning acts as it would, and only costs are modelled: the model's from its [`profile`], the
//! runtime's from [`costs`], and those of shared memory and MPI from the [`machine`]. Cache capacity,
//! memory bandwidth and the noise of a real system are left out.

mod caches;
pub(crate) mod calibrate;
mod cores;
mod costs;
mod job;
pub(crate) mod machine;
mod meter;
mod network;
mod path;
mod profile;
mod world;

use std::rc::Rc;

use indicatif::HumanBytes;
use nodewarp_shmpool::__private::meter::with_meter;

use self::cores::Cores;
use self::job::Job;
use self::machine::Machine;
use self::profile::Profile;
use self::world::PredictedWorld;
use crate::console::print_warning;
use crate::engine::any_model::AnyModel;
use crate::launch::watch::Watch;
use crate::launch::{limits, plan, session, threads};
use crate::{Error, GroupSize, Options, StopReason, Summary, Synch};

/// The memory that a rank of a prediction takes with no LPs, and for each mate on its node.
const BYTES_PER_RANK: u64 = 512 << 10;
const BYTES_PER_MATE: u64 = 2 << 10;
/// Each rank's stack takes two mappings, of which a process may have about 65,000.
const MOST_RANKS: usize = 16_384;

/// The machine that `options` names, and how many ranks they ask for: by default, one node's cores.
/// Refuses what cannot be predicted here, by one of so many `processes`.
pub(crate) fn target(options: &Options, processes: usize) -> Result<(Machine, usize), Error> {
    if processes > 1 {
        return Err(Error::usage(
            "--predict runs in one process\n  start the program without a launcher, and use --ranks",
        ));
    }
    let machine = Machine::load(options.predict.as_deref().expect("it is a prediction"))?;
    let is_alone = options.synch.is_some_and(Synch::needs_one_rank);
    let ranks = (options.ranks).unwrap_or(if is_alone { 1 } else { machine.cores() });
    let each = BYTES_PER_RANK + BYTES_PER_MATE * ranks.min(machine.cores()) as u64;
    let (needed, limits) = (each.saturating_mul(ranks as u64), limits::find());
    if let Some(limit) = limits.iter().find(|limit| limit.bytes < needed) {
        return Err(Error::usage(format!(
            "predicting {ranks} ranks takes at least {} of memory here, but {} allows {}\n  predict fewer ranks",
            HumanBytes(needed),
            limit.kind.name(),
            HumanBytes(limit.bytes)
        )));
    }
    match ranks {
        1..=MOST_RANKS => Ok((machine, ranks)),
        _ => Err(Error::usage(format!(
            "--ranks is {ranks}, but must be from 1 to {MOST_RANKS} in a prediction"
        ))),
    }
}

pub(crate) fn run(
    model: &dyn AnyModel,
    options: &Options,
    processes: usize,
) -> Result<Summary, Error> {
    if model.model_type().is_foreign {
        return Err(Error::usage(
            "--predict needs a model in Rust, as it runs many ranks in one process",
        ));
    }
    let (machine, ranks) = target(options, processes)?;
    plan::resolve(model, options, ranks)?;
    if options.restart.is_some() && !options.is_branch && options.output.is_some() {
        return Err(Error::usage(
            "--predict writes no output, so it cannot go on with that of a checkpoint\n  leave out --restart",
        ));
    }
    if let Some(synch) = options
        .synch
        .filter(|&synch| synch != Synch::Sequential && synch.needs_one_rank())
    {
        return Err(Error::usage(format!(
            "--predict does not go with --synch={synch}, which only checks a model"
        )));
    }
    let options = Options {
        checkpoint: None,
        checkpoint_every: None,
        ..options.clone()
    };
    threads::on_each(&Options::new().ranks(1), |thread| {
        let mut sequential = Options {
            synch: Some(Synch::Sequential),
            ranks: Some(1),
            group_size: GroupSize::Node,
            batch: None,
            gvt_interval: None,
            max_memory: None,
            report: None,
            stats: None,
            is_profile: true,
            ..options.clone()
        };
        let profile = Profile::take(model, &mut sequential, &machine, thread)?;
        let options = Options {
            end: sequential.end,
            wall_limit: None,
            progress: false,
            ..options.clone()
        };
        let (watch, cores) = (
            Watch::new(&options, 0, ranks),
            Rc::new(Cores::new(machine.clone(), ranks)),
        );
        let job = Rc::new(Job::new(cores.clone(), ranks, profile, watch.launched()));
        let run_rank =
            |rank| session::run(model, &options, &PredictedWorld::new(&job, rank), &watch);
        let summary = with_meter(cores.clone(), || {
            cores.run(threads::stack_bytes(ranks), &run_rank)
        })??;
        if summary.stop_reason == StopReason::Interrupted {
            return Err(Error::failed("the prediction was interrupted"));
        }
        let sequential = &job.profile.sequential;
        if sequential.stop_reason != StopReason::WallLimit && sequential.digest != summary.digest {
            print_warning(
                "the predicted run differs from the sequential one\n  a handler must depend only on its arguments, and change only its state",
            );
        }
        Ok(summary)
    })
}
