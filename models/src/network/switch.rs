//! A node's state, and the changes to it that `reverse` puts back.

use serde::{Deserialize, Serialize};

use super::latency::{Added, Latencies};
use super::pace::Backlog;

/// The sending end of a link. Its queue is first in, first out, so a packet's arrival at the far
/// end is known as it joins, and the queue need not hold the packets themselves.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Port {
    pub(super) backlog: Backlog,
    /// When the last of its packets will have left.
    pub(super) free_at: u64,
    /// The time spent sending, up to `free_at`.
    pub(super) busy: u64,
    pub(super) accepted: u64,
    pub(super) lost: u64,
}

impl Port {
    pub(super) fn utilisation(&self, end: u64) -> f64 {
        let busy = self.busy - self.free_at.saturating_sub(end);
        busy as f64 / end.max(1) as f64
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Switch {
    pub(super) ports: Vec<Port>,
    pub(super) latencies: Latencies,
    pub(super) generated: u64,
    pub(super) transits: u64,
    /// Of the packets delivered here.
    pub(super) hops: u64,
}

/// What an event changed.
pub(crate) enum Change {
    /// With the port as it was.
    Port(usize, Port),
    Latencies(Added),
}

impl Switch {
    pub(super) fn change_port(&mut self, index: usize, change: impl FnOnce(&mut Port)) -> Change {
        let before = self.ports[index];
        change(&mut self.ports[index]);
        Change::Port(index, before)
    }
}
