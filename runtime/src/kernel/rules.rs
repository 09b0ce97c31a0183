//! The settings that a handler's requests are checked against. They are read from the model once, so
//! a model that changes its answers cannot break the horizon.

use crate::Order;
use crate::data::time::TimeKind;
use crate::event::key::Stamp;

/// Transient LPs have ids below this.
const ID_SPACE: u64 = 1 << 60;

/// What is fixed for a run. Times are raw.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Rules {
    pub(crate) time: TimeKind,
    pub(crate) lp_count: u64,
    pub(crate) end: u64,
    /// Sends for this time or later are only counted. It is the end, unless the run has
    /// checkpoints, as a restart may have a later end.
    pub(crate) dropped_from: u64,
    pub(crate) lookahead: u64,
    /// Whether that is not the model's own, but the higher one of `--cons-lookahead`.
    pub(crate) is_lookahead_raised: bool,
    pub(crate) tie_seed: u64,
    pub(crate) streams_per_lp: usize,
    pub(crate) max_payload: usize,
    pub(crate) may_stop: bool,
    pub(crate) order: Order,
    pub(crate) has_transients: bool,
    /// Whether cancellation is lazy.
    pub(crate) is_lazy: bool,
    /// Whether a zero-delay event may have its parent's stamp, as a [host](crate::hosted)'s may.
    pub(crate) shares_stamps: bool,
}

impl Rules {
    #[inline(always)]
    pub(crate) fn has_lp(&self, lp: u64) -> bool {
        lp < self.lp_count || self.has_transients && lp < ID_SPACE
    }

    /// The least stamp of what an event with this `stamp`, or a later one, sends with this raw `delay` or more.
    pub(crate) fn least_sent(&self, stamp: Stamp, delay: u64) -> Stamp {
        match stamp.after(delay, self.time) {
            later if self.shares_stamps && later.time() == stamp.time() => stamp,
            later => later,
        }
    }

    /// The end of an error about an LP that does not exist.
    #[cold]
    pub(crate) fn missing_lp(&self, lp: u64) -> String {
        match (self.has_transients, self.lp_count) {
            (true, count) => format!("LP {lp}, but the last LP is {}", ID_SPACE.max(count) - 1),
            (false, 0) => format!("LP {lp}, but the model has no LPs"),
            (false, count) => format!(
                "LP {lp}, but the last LP is {}\n  for LPs that come and go, see `Model::has_transient_lps`",
                count - 1
            ),
        }
    }

    /// The end time, if the run has one.
    pub(crate) fn end_time(&self) -> Option<u64> {
        Some(self.end).filter(|&end| end != self.time.never())
    }
}
