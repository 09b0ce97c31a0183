//! A logical process in memory: the runtime's fields, and then the model's state.
//!
//! Each LP starts on a cache line. That wastes some bytes, and keeps an event to as few lines as
//! possible.

use crate::Rng;

/// The runtime's part of an LP. It is one cache line.
pub(crate) struct LpCore {
    pub(crate) rng: Rng,
    /// Events sent and events handled, less those rolled back.
    pub(crate) sent: u64,
    pub(crate) handled: u64,
    /// The history index of the LP's latest speculative event. An index below the history's start means
    /// that there is none.
    pub(crate) latest: u64,
    /// At least the raw time of that event. A later event cannot be a straggler, so the straggler check
    /// seldom has to read the history.
    pub(crate) latest_time: u64,
}

impl LpCore {
    #[inline]
    pub(crate) fn new(rng: Rng) -> Self {
        Self {
            rng,
            sent: 0,
            handled: 0,
            latest: 0,
            latest_time: 0,
        }
    }
}

#[repr(C, align(64))]
pub(crate) struct Lp<S> {
    pub(crate) core: LpCore,
    pub(crate) state: S,
}
