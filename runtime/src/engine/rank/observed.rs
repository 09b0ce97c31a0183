//! Runs a rank's events one at a time for an [`Observer`], as a prediction does. Real runs have none,
//! so the event loop itself knows nothing of this.

use std::time::{Duration, Instant};

use super::Rank;
use crate::engine::alarm::Batch;
use crate::engine::failure::Fallible;
use crate::engine::lps::Limits;
use crate::event::key::Key;
use crate::output::RowCounts;

/// A run that has one is a rehearsal: the model's `commit` is not called, and nothing is spot-checked.
pub(crate) trait Observer {
    /// Whether it wants [`Rank::noted_sends`].
    fn notes_sends(&self) -> bool {
        false
    }

    /// An event of `lp` is next, though it may have to wait.
    fn before_event(&self, lp: u64);

    /// Returns whether the batch may go on.
    fn after_event(&self, ran: &Ran, rank: &mut Rank) -> bool;

    /// The rank has sorted so many LPs and events for a move, and unpacked so many bytes.
    fn after_move(&self, _items: u64, _bytes: u64) {}
}

/// An event that has just run.
pub(crate) struct Ran {
    pub(crate) lp: u64,
    pub(crate) key: Key,
}

/// What a rank has done so far.
#[derive(Clone, Copy, Default)]
pub(crate) struct Totals {
    pub(crate) processed: u64,
    /// Of those, the speculative ones.
    pub(crate) recorded: u64,
    pub(crate) rolled_back: u64,
    pub(crate) copies: u64,
    pub(crate) restoring_nanos: u64,
    pub(crate) rows: RowCounts,
}

impl Rank<'_> {
    /// Does what [`run`](crate::engine::lps::AnyLps) does with a batch of `events`.
    pub(super) fn run_observed(
        &mut self,
        observer: &dyn Observer,
        events: usize,
        limits: Limits,
    ) -> Fallible {
        let (first, halt) = (self.lps.work().processed, self.kernel.halts.first_key());
        for processed in first..first + events as u64 {
            let Some(next) = self.kernel.peek(|next| Ran {
                lp: next.lp,
                key: next.key,
            }) else {
                break;
            };
            (self.kernel.sends.noted.iter_mut()).for_each(|noted| noted.keys.clear());
            observer.before_event(next.lp);
            self.lps.run(&mut self.kernel, Batch::ONE, limits)?;
            if self.lps.work().processed == processed
                || !observer.after_event(&next, self)
                || self.kernel.needs_attention
                    && (self.kernel.halts.first_key() < halt || self.kernel.records.is_backed_up())
            {
                break;
            }
        }
        Ok(())
    }

    pub(crate) fn totals(&self) -> Totals {
        let (work, saving) = (self.lps.work(), self.lps.saving_effort());
        Totals {
            processed: work.processed,
            recorded: self.lps.history().end,
            rolled_back: work.rolled_back,
            copies: saving.copies,
            restoring_nanos: saving.restoring,
            rows: self.kernel.records.counts,
        }
    }

    pub(crate) fn pooled_bytes(&self) -> usize {
        self.kernel.store.pooled_bytes()
    }

    /// Whether its work is visits to LPs, and not events.
    pub(crate) fn is_visiting(&mut self) -> bool {
        self.lifecycle.scan().is_some()
    }

    pub(crate) fn has_lp(&self, lp: u64) -> bool {
        self.index_of(lp).is_some()
    }

    /// The LP must be this rank's, if it exists.
    pub(super) fn index_of(&self, lp: u64) -> Option<usize> {
        match lp < self.kernel.rules.lp_count {
            true => Some(self.placement().index_of(lp)),
            false => self.lps.ids().index_of_transient(lp),
        }
    }

    /// The keys of the events and timers that the last event made.
    pub(crate) fn noted_sends(&self) -> &[Key] {
        (self.kernel.sends.noted.as_ref()).map_or(&[], |noted| &noted.keys)
    }

    pub(crate) fn pending_keys(&mut self) -> Vec<Key> {
        let mut keys = Vec::from_iter(self.kernel.timers.all().map(|(key, _)| key));
        (self.kernel.store).visit_pending(&mut |event| keys.push(event.key));
        keys
    }

    /// How long it takes to clone the state of `lp`, and to drop the clone.
    pub(crate) fn time_copy(&mut self, lp: u64) -> Option<(Duration, Duration)> {
        let (index, start) = (self.index_of(lp)?, Instant::now());
        self.lps.make_spare_state(index);
        let cloned = Instant::now();
        self.lps.end_spare_state(None);
        Some((cloned - start, cloned.elapsed()))
    }
}
