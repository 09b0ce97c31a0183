//! A rank's LPs and their history. This is all of the engine that calls the model.
//!
//! [`Lps`] has the model's types, so that handlers are inlined into the event loop, and is compiled
//! again for each model. The rest of the engine sees it as [`AnyLps`], and makes one virtual call for a
//! batch of events. Each file here declares its part of that trait.

mod contents;
mod fossil;
mod history;
pub(super) mod ids;
mod inspect;
mod limits;
mod packing;
mod process;
mod rollback;
mod saving;
mod setup;
mod table;
pub(crate) mod transients;

use std::marker::PhantomData;

use nodewarp_shmpool::__private::{HugeVec, Paged};

use self::fossil::CollectFossils;
use self::history::History;
use self::ids::LpIds;
use self::inspect::Inspect;
pub(super) use self::limits::Limits;
use self::packing::Pack;
use self::process::Process;
use self::rollback::RollBack;
use self::saving::StateSaver;
pub(super) use self::saving::may_be_costly_to_copy;
pub(crate) use self::setup::LpsSetup;
use self::table::Table;
use self::transients::Retirements;
use crate::Model;
use crate::hosted::Host;
use crate::kernel::lp::Lp;
use crate::tuning::undo_time::UndoTime;

pub(crate) trait AnyLps:
    Table + Process + RollBack + CollectFossils + Inspect + Pack
{
}

impl<M: Model, H: Host<M>> AnyLps for Lps<'_, M, H> {}

/// What the LPs have done so far.
#[derive(Clone, Copy, Default)]
pub(crate) struct Work {
    pub(super) processed: u64,
    pub(super) rolled_back: u64,
    /// Times that an LP was rolled back, by any number of events.
    pub(super) rollbacks: u64,
    pub(super) digest: u64,
    /// The least raw time above every committed event.
    pub(super) frontier: u64,
}

pub(super) struct Lps<'m, M: Model, H> {
    model: &'m M,
    host: PhantomData<H>,
    /// The fixed LPs in order of id, and then the transient ones.
    table: HugeVec<Lp<M::State>>,
    ids: LpIds,
    history: History<M::Undo>,
    saver: StateSaver<M>,
    retirements: Retirements<M>,
    /// Bounds the history if undo records own heap memory, which the memory limit cannot count.
    undo_time: UndoTime,
    work: Work,
    /// After a [`Retry`](super::failure::Failure::Retry): for each LP, how many of its next commits the
    /// first attempt has already made. The model is not told of those again.
    repeated_commits: Option<Vec<u64>>,
    /// Nor is it told of events below this raw time, which an attempt with another mapping has committed.
    committed_below: u64,
    /// A copy of a state, while the spot check needs it.
    spare_state: Option<Box<M::State>>,
}

impl<'m, M: Model, H> Lps<'m, M, H> {
    pub(super) fn new(model: &'m M, setup: LpsSetup) -> Self {
        let history = History::new();
        Self {
            model,
            host: PhantomData,
            table: HugeVec::new_in(Paged),
            saver: StateSaver::new(&setup),
            retirements: Retirements::new(setup.seeds, setup.clock),
            ids: LpIds::new(setup.placement),
            undo_time: UndoTime::new(setup.memory_limit, history.end()),
            history,
            work: Work::default(),
            repeated_commits: setup.repeated_commits,
            committed_below: setup.committed_below,
            spare_state: None,
        }
    }
}
