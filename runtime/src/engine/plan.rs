//! What a rank is built from.

use super::throttle::Fixed;
use crate::event::store::PoolPort;
use crate::gvt::Seat;
use crate::links::table::LinkTable;
use crate::model::kernel::Rules;
use crate::output::file::OutputFile;
use crate::output::tables::Tables;
use crate::placement::mapping::Placement;
use crate::random::clcg4::Lanes;
use crate::route::promises::Promises;
use crate::route::transport::Transport;
use crate::{Mapping, Message, Synch};

/// Each rank reads and writes a word for each other one in every step.
const MOST_PROMISING_RANKS: usize = 8;

/// The options, resolved against the model. The same on every rank.
#[derive(Clone)]
pub(crate) struct Plan<T> {
    pub(crate) rules: Rules<T>,
    pub(crate) synch: Synch,
    pub(crate) ranks: usize,
    pub(crate) seeds: Lanes,
    pub(crate) mapping: Mapping,
    pub(crate) has_links: bool,
    pub(crate) fixed: Fixed,
    /// How far past GVT an event may run speculatively.
    pub(crate) max_lead: Option<T>,
    /// Above 0. `None` if no samples are taken.
    pub(crate) sample_period: Option<T>,
    pub(crate) stopwatch: Stopwatch,
    /// `None` if there is no output.
    pub(crate) tables: Option<Tables>,
    /// Whether the run pauses at its cut, with all that is pending still there.
    pub(crate) has_checkpoints: bool,
    /// Whether LPs may move between ranks.
    pub(crate) balances: bool,
    /// Set in a second attempt: see [`Retry`](super::failure::Failure::Retry).
    pub(crate) always_copy: bool,
}

impl<T: PartialOrd + Default> Plan<T> {
    /// Whether ranks may send null messages. A few optimistic ones do if they all share a pool: what
    /// is then below the horizon needs no saving.
    pub(crate) fn may_promise(&self) -> bool {
        let is_of_use = self.has_links || self.rules.lookahead > T::default();
        let is_cheap = (2..=MOST_PROMISING_RANKS).contains(&self.ranks);
        self.synch == Synch::NullMessage
            || self.synch == Synch::Optimistic && is_of_use && is_cheap && !self.rules.may_stop
    }

    /// Whether they do, where a rank's group has this many `members`.
    pub(crate) fn promises_in(&self, members: usize) -> bool {
        self.may_promise() && (self.synch == Synch::NullMessage || members == self.ranks)
    }
}

/// What connects one rank to the others, and what else is its own.
pub(crate) struct Wiring<P: Message> {
    pub(crate) rank: usize,
    pub(crate) placement: Placement,
    /// `None` if the model declares no links.
    pub(crate) links: Option<LinkTable>,
    /// The least raw delay between any two ranks. `None` if they never talk.
    pub(crate) lookahead: Option<u64>,
    /// See [`Plan::promises_in`].
    pub(crate) promises: Option<Promises>,
    /// The ranks that share `pool`, in its order.
    pub(crate) group: Vec<usize>,
    pub(crate) pool: Option<PoolPort<P>>,
    pub(crate) transport: Box<dyn Transport>,
    pub(crate) seat: Seat,
    /// Bytes of event memory.
    pub(crate) memory_limit: usize,
    pub(crate) output: Vec<OutputFile>,
    pub(crate) repeated_commits: Vec<u64>,
}

/// Nanoseconds since some moment. The engine has no clock of its own, so a test can make one up.
#[derive(Clone, Copy)]
pub(crate) struct Stopwatch(pub(crate) fn() -> u64);

impl Stopwatch {
    /// What `work` returns, and how long it took.
    pub(super) fn time<R>(self, work: impl FnOnce() -> R) -> (R, u64) {
        let start = self.0();
        let result = std::hint::black_box(work());
        (result, self.0() - start)
    }

    /// Like `time`, less what reading the clock takes.
    pub(super) fn time_short<R>(self, work: impl FnOnce() -> R) -> (R, u64) {
        // The first reading may have to fetch the clock's own code and data.
        self.0();
        let (result, nanos) = self.time(work);
        (result, nanos.saturating_sub(self.time(|| ()).1))
    }
}
