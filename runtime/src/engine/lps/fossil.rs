//! Fossil collection: committing the events that can no longer be rolled back, and freeing them.
//!
//! It pops the front of the history, which is in the order of execution, so it never scans the LPs. The
//! price is that an event which ran far ahead of GVT delays the collection of all that ran after it.

use super::Lps;
use super::contents::message_of;
use super::history::Entry;
use crate::Model;
use crate::data::time::Raw;
use crate::engine::failure::{Failure, Fallible};
use crate::engine::panics;
use crate::event::key::Key;
use crate::event::store::Event;
use crate::hosted::Host;
use crate::kernel::Kernel;

pub(crate) trait CollectFossils {
    /// Commits the events at the front of the history that lie below `bound`.
    fn collect_fossils(&mut self, kernel: &mut Kernel, bound: Key) -> Fallible;

    /// Frees the copies of states that are kept only in case their LP speculates again.
    fn free_spare_copies(&mut self);

    /// Removes the transient LPs that were made for events which did not run, or were undone.
    fn remove_blank_lps(&mut self, kernel: &mut Kernel);

    /// Keeps `commit` from being called for the event with `key`, which has failed the run.
    fn withhold_commit(&mut self, key: Key);

    /// Frees the history of a run that has failed, without committing it.
    fn abandon_history(&mut self, kernel: &mut Kernel);
}

impl<M: Model, H: Host<M>> CollectFossils for Lps<'_, M, H> {
    fn collect_fossils(&mut self, kernel: &mut Kernel, bound: Key) -> Fallible {
        self.history.shrink_if_sparse();
        let is_below = |entry: &Entry<_>| {
            entry.time < bound.time || entry.time == bound.time && entry.event.key < bound
        };
        while let Some(entry) = self.history.pop_if(is_below) {
            self.commit(
                kernel,
                entry.event,
                entry.time,
                entry.undo,
                self.history.start() - 1,
            )?;
        }
        let oldest = self.history.oldest().map(|entry| entry.saved);
        kernel.forget_effects_before(oldest.map(|saved| saved.first_effect));
        self.saver
            .drop_copies_before(self.history.start(), oldest.map(|saved| saved.copy));
        Ok(())
    }

    fn free_spare_copies(&mut self) {
        self.saver.free_spare_snapshots(self.history.start());
    }

    fn remove_blank_lps(&mut self, kernel: &mut Kernel) {
        while self.model.has_transient_lps()
            && let Some(lp) = self.retirements.maybe_blank.pop()
        {
            self.remove_if_blank(kernel, lp);
        }
    }

    fn withhold_commit(&mut self, key: Key) {
        for position in self.history.start()..self.history.end() {
            if let Some(entry) = self.history.place(position)
                && entry.event.key == key
            {
                entry.undo = None;
            }
        }
    }

    fn abandon_history(&mut self, kernel: &mut Kernel) {
        while let Some(entry) = self.history.pop_if(|_| true) {
            let index = self.index_of(entry.event.lp);
            let handled = &mut self.table[index].core.handled;
            *handled = handled.saturating_sub(1);
            kernel.store.free(entry.event);
        }
    }
}

impl<M: Model, H: Host<M>> Lps<'_, M, H> {
    /// Tells the model that the event is final, and frees it. One that failed has no `undo`, and the
    /// model is not told. `position` is its history index, or the history's end if it had none.
    #[inline(always)]
    pub(super) fn commit(
        &mut self,
        kernel: &mut Kernel,
        event: Event,
        time: u64,
        undo: Option<M::Undo>,
        position: u64,
    ) -> Fallible {
        self.work.frontier = self.work.frontier.max(time + 1);
        let mut outcome = Ok(());
        if let Some(undo) = undo
            && (self.repeated_commits.is_none() || !self.is_repeated_commit(event.lp))
            && time >= self.committed_below
        {
            let (time, message) = (M::Time::from_raw(time), message_of::<M>(&event));
            outcome = panics::catch(|| self.model.commit(event.lp, time, message, undo)).map_err(
                |panic| Failure::of_panic(M::Time::KIND, event.lp, event.key, panic, "commit"),
            );
        }
        kernel.free(event, M::MAX_PAYLOAD > 0);
        outcome?;
        self.finish_if_retired(kernel, position)
    }

    #[cold]
    fn is_repeated_commit(&mut self, lp: u64) -> bool {
        let Some(counts) = self
            .repeated_commits
            .as_mut()
            .filter(|counts| !counts.is_empty())
        else {
            return true;
        };
        let left = &mut counts[self.ids.placement.index_of(lp)];
        left.checked_sub(1).map(|fewer| *left = fewer).is_some()
    }
}
