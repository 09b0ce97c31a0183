//! What a rank is built from.

use super::throttle::Fixed;
use crate::event::store::PoolPort;
use crate::gvt::Seat;
use crate::model::kernel::Rules;
use crate::model::mapping::Placement;
use crate::output::file::OutputFile;
use crate::output::records::Format;
use crate::random::clcg4::Lanes;
use crate::route::transport::Transport;
use crate::{Mapping, Message, Synch};

/// The options, resolved against the model. The same on every rank.
#[derive(Clone)]
pub(crate) struct Plan<T> {
    pub(crate) rules: Rules<T>,
    pub(crate) synch: Synch,
    pub(crate) ranks: usize,
    pub(crate) seeds: Lanes,
    pub(crate) mapping: Mapping,
    pub(crate) fixed: Fixed,
    /// How far past GVT an event may run speculatively.
    pub(crate) max_lead: Option<T>,
    pub(crate) format: Option<Format>,
    /// Set in a second attempt: see [`Retry`](super::failure::Failure::Retry).
    pub(crate) always_copy: bool,
}

/// What connects one rank to the others, and what else is its own.
pub(crate) struct Wiring<P: Message> {
    pub(crate) rank: usize,
    pub(crate) placement: Placement,
    /// The ranks that share `pool`, in its order.
    pub(crate) group: Vec<usize>,
    pub(crate) pool: Option<PoolPort<P>>,
    pub(crate) transport: Box<dyn Transport>,
    pub(crate) seat: Seat,
    /// Bytes of event memory.
    pub(crate) memory_limit: usize,
    pub(crate) output: Option<OutputFile>,
    pub(crate) repeated_commits: Vec<u64>,
}
