//! Making events final: fossil collection, and the end of the run.

use super::history::Entry;
use super::{Halt, Lps};
use crate::Model;
use crate::data::time::Raw;
use crate::engine::failure::{Failure, Fallible};
use crate::engine::panics;
use crate::event::key::Key;
use crate::event::store::Event;
use crate::model::kernel::{HaltCause, Kernel};

impl<M: Model> Lps<'_, M> {
    /// Commits the events at the front of the history that lie below `bound`.
    pub(in crate::engine) fn commit_below(
        &mut self,
        kernel: &mut Kernel<M>,
        bound: Key,
    ) -> Fallible {
        self.history.entries.shrink_if_sparse();
        let is_below = |entry: &Entry<M>| {
            entry.time < bound.time || entry.time == bound.time && entry.event.key < bound
        };
        while let Some(entry) = self.history.entries.pop_if(is_below) {
            self.commit(kernel, entry.event, entry.time, entry.undo)?;
            self.finish_retired(kernel, self.history.entries.start() - 1)?;
        }
        let oldest = self.history.oldest();
        let (effects, copies) = oldest.map(|e| (e.saved.first_effect, e.saved.copy)).unzip();
        kernel.forget_effects_before(effects);
        self.saver.drop_copies_before(copies);
        Ok(())
    }

    /// Tells the model that the event is final, unless it failed and so has no `undo`, and frees it.
    #[inline(always)]
    pub(super) fn commit(
        &mut self,
        kernel: &mut Kernel<M>,
        event: Event<M::Message>,
        time: u64,
        undo: Option<M::Undo>,
    ) -> Fallible {
        self.work.frontier = self.work.frontier.max(time + 1);
        let mut outcome = Ok(());
        if let Some(undo) = undo
            && (self.repeated_commits.is_empty() || !self.is_repeated_commit(event.lp))
        {
            let time = M::Time::from_raw(time);
            let commit = || self.model.commit(event.lp, time, &event.message, undo);
            if let Err(panic) = panics::catch(commit) {
                let what = format!("{panic} (in `commit`)");
                outcome = Err(Failure::of_event::<M::Time>(event.lp, event.key, &what));
            }
        }
        kernel.free(event);
        outcome
    }

    #[cold]
    fn is_repeated_commit(&mut self, lp: u64) -> bool {
        let left = &mut self.repeated_commits[self.placement.index_of(lp)];
        left.checked_sub(1).map(|fewer| *left = fewer).is_some()
    }

    /// Takes the event before `cut` that failed the run, if one did. It is never committed.
    pub(in crate::engine) fn take_fault_before(&mut self, cut: Key) -> Option<Halt> {
        let is_fault = |halt: &mut Halt| halt.key < cut && !matches!(halt.cause, HaltCause::Stop);
        let fault = self.halts.pop_if(is_fault)?;
        for position in self.history.entries.start()..self.history.entries.end() {
            if let Some(entry) = self.history.entries.place(position)
                && entry.event.key == fault.key
            {
                entry.undo = None;
            }
        }
        Some(fault)
    }

    /// Frees the history of a run that has failed, without committing it.
    pub(in crate::engine) fn abandon_history(&mut self, kernel: &mut Kernel<M>) {
        while let Some(entry) = self.history.entries.pop_if(|_| true) {
            let index = self.index_of(entry.event.lp);
            let handled = &mut self.table[index].core.handled;
            *handled = handled.saturating_sub(1);
            kernel.store.free(entry.event);
        }
    }
}
