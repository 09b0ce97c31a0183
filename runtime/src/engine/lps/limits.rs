//! The bounds on one batch of events, which decide whether an event commits, speculates or waits.
//!
//! They are worked out once for each batch, so an event costs only a few comparisons.

use crate::event::key::{Key, Stamp};

/// What is done with the next event.
pub(super) enum Admit {
    /// Run it with nothing saved, and commit it at once.
    Commit,
    /// Run it so that it can be rolled back.
    Speculate,
    /// Put it back, and end the batch.
    Wait,
}

#[derive(Clone, Copy)]
pub(crate) struct Limits {
    /// Below this, an event commits as it runs.
    pub(in crate::engine) commit_below: Stamp,
    /// Below this, an event may run speculatively, until the history has grown to `history_end`.
    pub(in crate::engine) speculate_below: Stamp,
    pub(in crate::engine) history_end: u64,
    /// Below this, an event runs whatever the other bounds say, so that GVT always advances.
    pub(in crate::engine) must_run_below: Key,
    /// The batch ends once the [weight sent](crate::route::Router::weight_sent) is above this, as
    /// memory may then be short.
    pub(in crate::engine) most_weight: u64,
}

impl Limits {
    /// Every event runs, and speculatively.
    pub(in crate::engine) const SPECULATE: Self = Self {
        commit_below: Stamp::ZERO,
        speculate_below: Stamp::NEVER,
        history_end: u64::MAX,
        must_run_below: Key::NEVER,
        most_weight: u64::MAX,
    };

    /// Decides what to do with the event with `key`, given that the history now ends at `history_end`.
    /// An LP's events commit in order, so if the LP has history, its next event cannot commit at once.
    #[inline(always)]
    pub(super) fn admit(
        &self,
        key: &Key,
        lp_has_history: impl FnOnce() -> bool,
        history_end: u64,
    ) -> Admit {
        if key.stamp() < self.commit_below && !lp_has_history() {
            Admit::Commit
        } else if key.stamp() < self.speculate_below && history_end < self.history_end
            || self.must_run(key)
        {
            Admit::Speculate
        } else {
            Admit::Wait
        }
    }

    #[inline(always)]
    pub(super) fn must_run(&self, key: &Key) -> bool {
        *key < self.must_run_below
    }
}
