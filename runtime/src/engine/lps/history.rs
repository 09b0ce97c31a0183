//! The events that have run and may yet be rolled back.
//!
//! One ring for the whole rank holds them in the order in which they ran, and each links to the one
//! before it on its LP. A rollback follows one LP's links, and leaves gaps. Fossil collection pops the
//! front. So neither visits an LP that it has nothing to do for.

use crate::event::ring::Ring;
use crate::event::store::Event;
use crate::kernel::lp::LpCore;
use crate::random::Mark;

/// How the state from before an event is restored.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum RestoreBy {
    Reverse,
    /// From a copy that was made for this event.
    Copy,
    /// By coasting forward from an earlier copy, over the LP's own log or its chain in the rank's.
    Coasting,
    Chain,
}

/// What a rollback needs to know of the moment before an event ran.
#[derive(Clone, Copy)]
pub(super) struct Saved {
    /// The index of the LP's previous entry.
    pub(super) previous: u64,
    pub(super) first_effect: u64,
    pub(super) rng: Mark,
    /// The index of this event's copy of the state, or of the next copy if it has none.
    pub(super) copy: u64,
    pub(super) restore_by: RestoreBy,
}

/// An event that has run, and what it takes to undo it.
pub(super) struct Entry<Undo> {
    pub(super) event: Event,
    /// The event's time again, so that scans need not touch its slot.
    pub(super) time: u64,
    pub(super) saved: Saved,
    /// Where its part of the kernel's effects ends.
    pub(super) effects_end: u64,
    /// `None` if the handler panicked.
    pub(super) undo: Option<Undo>,
}

pub(super) type History<Undo> = Ring<Entry<Undo>>;

impl<Undo> History<Undo> {
    #[inline(always)]
    pub(super) fn has_entries_of(&self, lp: &LpCore) -> bool {
        lp.latest >= self.start()
    }

    /// The entry that an LP or another entry links to, unless it has committed.
    #[inline]
    pub(super) fn linked(&self, index: u64) -> Option<&Entry<Undo>> {
        (index >= self.start()).then(|| {
            self.get(index)
                .expect("no link leads to a rolled-back entry")
        })
    }

    /// The oldest entry, unless it was rolled back.
    pub(super) fn oldest(&self) -> Option<&Entry<Undo>> {
        (self.len() > 0).then(|| self.get(self.start()))?
    }
}
