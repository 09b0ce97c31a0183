//! A logical process as its rank holds it.

use crate::Rng;

/// The runtime's part of an LP. It is one cache line.
pub(crate) struct LpCore {
    pub(crate) rng: Rng,
    /// Events sent and events handled, less those rolled back.
    pub(crate) sent: u64,
    pub(crate) handled: u64,
    /// The history index of its latest speculative event. It has none if that is below the start.
    pub(crate) latest: u64,
    /// At least the time of that event, so that most events need no closer look to be no stragglers.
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
