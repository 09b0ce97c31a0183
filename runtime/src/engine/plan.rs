//! What a rank is built from: the [`Plan`], which is the same on all ranks, and its own [`Wiring`].
//!
//! The launcher makes both. So the engine knows nothing of MPI or threads, and tests can wire ranks to
//! a simulated network.

use std::ops::Range;
use std::rc::Rc;

use super::any_model::ModelType;
use super::rank::observed::Observer;
use crate::clock::Clock;
use crate::event::store::PoolPort;
use crate::gvt::Seat;
use crate::kernel::Rules;
use crate::links::channels::Channels;
use crate::links::table::LinkTable;
use crate::output::file::OutputFile;
use crate::output::tables::Tables;
use crate::placement::mapping::Placement;
use crate::random::clcg4::Lanes;
use crate::route::null_messages::NullMessages;
use crate::route::transport::Transport;
use crate::tuning::throttle::Fixed;
use crate::{Mapping, Statistic, Synch};

/// With null messages, each rank reads and writes a word for each other one in every step.
const MOST_OPTIMISTIC_RANKS_WITH_NULL_MESSAGES: usize = 8;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum MoveBy {
    /// They are packed, and the run goes on.
    Packing,
    /// The run starts again from time 0, with another mapping.
    StartingAgain,
}

/// The options, resolved against the model. It is the same on every rank. Times are raw.
#[derive(Clone)]
pub(crate) struct Plan {
    pub(crate) model: ModelType,
    pub(crate) rules: Rules,
    pub(crate) synch: Synch,
    pub(crate) ranks: usize,
    pub(crate) seeds: Lanes,
    pub(crate) mapping: Mapping,
    pub(crate) has_links: bool,
    pub(crate) fixed: Fixed,
    /// How far past GVT an event may run speculatively.
    pub(crate) max_lead: Option<u64>,
    /// Above 0. `None` if no samples are taken.
    pub(crate) sample_period: Option<u64>,
    /// `None` if there is no output.
    pub(crate) tables: Option<Tables>,
    /// Whether the run pauses at its cut, with all that is pending still there.
    pub(crate) has_checkpoints: bool,
    /// How LPs may move between ranks, if they may.
    pub(crate) moves: Option<MoveBy>,
    /// The mapping gives no LP to the ranks from this one on.
    pub(crate) ranks_in_use: usize,
    /// An earlier attempt has committed the events below this time, and no others.
    pub(crate) committed_below: u64,
    /// Whether states are copied even where the model has a `reverse`: see
    /// [`Retry`](super::failure::Failure::Retry).
    pub(crate) always_copy: bool,
    pub(crate) statistics: Vec<Statistic>,
    /// They leave out what is observed before this time.
    pub(crate) warm_up: u64,
    pub(crate) traced: Option<Traced>,
}

/// Which events are traced.
#[derive(Clone)]
pub(crate) struct Traced {
    /// In order. `None` stands for all.
    pub(crate) lps: Option<Vec<u64>>,
    pub(crate) times: Range<u64>,
}

impl Traced {
    pub(super) fn has(&self, lp: u64, time: u64) -> bool {
        self.times.contains(&time)
            && self
                .lps
                .as_ref()
                .is_none_or(|lps| lps.binary_search(&lp).is_ok())
    }
}

impl Plan {
    /// Whether ranks may send null messages. A few optimistic ones do so too if they all share a pool,
    /// because events below the horizon that this gives need no saving.
    pub(crate) fn may_send_null_messages(&self) -> bool {
        let is_of_use = self.has_links || self.rules.lookahead > 0;
        let is_cheap = (2..=MOST_OPTIMISTIC_RANKS_WITH_NULL_MESSAGES).contains(&self.ranks);
        self.synch == Synch::NullMessage
            || self.synch == Synch::Optimistic && is_of_use && is_cheap && !self.rules.may_stop
    }

    /// Whether ranks do send null messages, if a sharing group has this many `members`.
    pub(crate) fn sends_null_messages(&self, members: usize) -> bool {
        self.may_send_null_messages() && (self.synch == Synch::NullMessage || members == self.ranks)
    }
}

/// A rank's view of where the LPs are, and of what follows from that.
pub(crate) struct Placed {
    pub(crate) placement: Placement,
    /// `None` if the model declares no links.
    pub(crate) links: Option<LinkTable>,
    pub(crate) channels: Channels,
    /// See [`Plan::ranks_in_use`].
    pub(crate) ranks_in_use: usize,
    /// Whether this rank has LPs, or may get transient ones.
    pub(crate) has_lps: bool,
    /// How long all that took to find, once the mapping was known.
    pub(crate) took: std::time::Duration,
}

/// What connects one rank to the others, and what else is its own.
pub(crate) struct Wiring {
    pub(crate) rank: usize,
    pub(crate) placed: Placed,
    /// See [`Plan::sends_null_messages`].
    pub(crate) null_messages: Option<NullMessages>,
    /// The ranks that share `pool`, in its order.
    pub(crate) group: Vec<usize>,
    pub(crate) pool: Option<PoolPort>,
    pub(crate) transport: Box<dyn Transport>,
    pub(crate) seat: Seat,
    pub(crate) clock: Clock,
    pub(crate) observer: Option<Rc<dyn Observer>>,
    /// Bytes of event memory.
    pub(crate) memory_limit: usize,
    pub(crate) output: Vec<OutputFile>,
    /// In a second attempt: for each LP, how many of its events the first attempt has committed.
    pub(crate) repeated_commits: Vec<u64>,
}
