//! The events that have run and may yet be rolled back.
//!
//! One ring per rank holds them in the order they ran, and each links to the one before it on its
//! LP. Rollback follows one LP's links; fossil collection pops the front.

use super::saving::Way;
use crate::Model;
use crate::event::ring::Ring;
use crate::event::store::Event;
use crate::model::lp::LpCore;
use crate::random::Mark;

/// How things stood before an event ran.
#[derive(Clone, Copy)]
pub(super) struct Saved {
    /// The index of the LP's previous entry.
    pub(super) previous: u64,
    pub(super) first_effect: u64,
    pub(super) rng: Mark,
    /// Where the copy of the state is, if the way is `Copy`; else where the next copy goes.
    pub(super) copy: u64,
    pub(super) way: Way,
}

/// An event that has run, and what it takes to undo it.
pub(super) struct Entry<M: Model> {
    pub(super) event: Event<M::Message>,
    /// The event's time again, so that scans need not touch its slot.
    pub(super) time: u64,
    pub(super) saved: Saved,
    /// Where its part of the kernel's effects ends.
    pub(super) effects_end: u64,
    /// `None` if the handler panicked.
    pub(super) undo: Option<M::Undo>,
}

/// Rolled-back entries leave gaps until they reach the front.
pub(super) struct History<M: Model> {
    pub(super) entries: Ring<Entry<M>>,
}

impl<M: Model> History<M> {
    pub(super) fn new() -> Self {
        Self {
            entries: Ring::new(),
        }
    }

    #[inline(always)]
    pub(super) fn has_entries_of(&self, lp: &LpCore) -> bool {
        lp.latest >= self.entries.start()
    }

    /// The LP's entries with their indices, latest first.
    pub(super) fn of(&self, lp: &LpCore) -> impl Iterator<Item = (u64, &Entry<M>)> {
        let mut index = lp.latest;
        std::iter::from_fn(move || {
            if index < self.entries.start() {
                return None;
            }
            let entry = self.entries.get(index);
            let entry = entry.expect("an LP never links to a rolled-back entry");
            Some((std::mem::replace(&mut index, entry.saved.previous), entry))
        })
    }

    /// The oldest entry, unless it was rolled back.
    pub(super) fn oldest(&self) -> Option<&Entry<M>> {
        (self.entries.len() > 0).then(|| self.entries.get(self.entries.start()))?
    }

    pub(super) fn bytes(&self) -> usize {
        self.entries.bytes()
    }
}
