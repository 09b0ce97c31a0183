//! What the [checks](crate::engine::checks) of a model's rollback need to see and do.
//!
//! With these few steps behind a trait, the checks themselves are compiled once for all models.

use std::fmt::Debug;

use super::Lps;
use super::contents::message_of;
use super::history::RestoreBy;
use super::limits::{Admit, Limits};
use super::rollback::RollBack;
use crate::engine::failure::{Failure, Fallible};
use crate::engine::panics;
use crate::event::key::Key;
use crate::event::store::Event;
use crate::hosted::Host;
use crate::kernel::Kernel;
use crate::{Model, Saving};

/// Its methods take an LP's index in the table.
pub(crate) trait Inspect {
    fn state(&self, index: usize) -> &dyn Debug;

    /// The index of the event's LP, which is made if need be. `None` if that cannot be done.
    fn index_for(&mut self, kernel: &mut Kernel, event: &Event) -> Option<usize>;

    /// Makes the next event's LP, and rolls it back if the event is a straggler. Returns its index, if it has one.
    fn prepare_next(&mut self, kernel: &mut Kernel) -> Fallible<Option<usize>>;

    /// How the model would have the event rolled back.
    fn saving_for(&self, index: usize, event: &Event) -> Saving;

    /// Whether the event would now run speculatively, with no rollback before it.
    fn would_speculate(&mut self, index: usize, event: &Event, limits: &Limits) -> bool;

    /// How the LP's latest event would be undone, if that has `key` and is speculative.
    fn saving_of_latest(&self, lp: u64, key: Key) -> Option<Saving>;

    /// Undoes the event that has just run, as if it never had. The inner error is a panic of
    /// `reverse`, which leaves all but the state undone.
    fn undo_last_event(
        &mut self,
        kernel: &mut Kernel,
        index: usize,
    ) -> Fallible<Result<(), String>>;

    /// Makes a spare copy of the state, unless `clone` panics.
    fn make_spare_state(&mut self, index: usize);

    fn spare_state(&self) -> Option<&dyn Debug>;

    /// Drops the spare copy, or makes it the state of the LP that it `replaces`.
    fn end_spare_state(&mut self, replaces: Option<usize>);

    /// The raw time and the message of the last event that a rollback of the LP's next would coast over.
    fn last_coasted(&self, index: usize) -> Option<(u64, &dyn Debug)>;

    /// Makes the LP, which must have no history, start from a new snapshot.
    fn forget_snapshots(&mut self, index: usize);
}

impl<M: Model, H: Host<M>> Inspect for Lps<'_, M, H> {
    fn state(&self, index: usize) -> &dyn Debug {
        &self.table[index].state
    }

    fn index_for(&mut self, kernel: &mut Kernel, event: &Event) -> Option<usize> {
        self.find_or_create(kernel, event.lp).ok()
    }

    fn prepare_next(&mut self, kernel: &mut Kernel) -> Fallible<Option<usize>> {
        while let Some(event) = kernel.pop() {
            match self.index_for(kernel, &event) {
                Some(index) if self.is_straggler(index, &event) => {
                    self.roll_back_for_straggler(kernel, index, event)?;
                    self.cancel_lazy_sends(kernel, Kernel::next_key)?;
                }
                index => {
                    kernel.store.unpop(event);
                    return Ok(index);
                }
            }
        }
        Ok(None)
    }

    fn saving_for(&self, index: usize, event: &Event) -> Saving {
        match self.model.has_transient_lps() {
            true => Saving::Copy,
            false => (self.model).saving(&self.table[index].state, message_of::<M>(event)),
        }
    }

    fn would_speculate(&mut self, index: usize, event: &Event, limits: &Limits) -> bool {
        !self.is_straggler(index, event)
            && matches!(self.admit(index, event, limits), Admit::Speculate)
    }

    fn saving_of_latest(&self, lp: u64, key: Key) -> Option<Saving> {
        let latest = self
            .history
            .linked(self.table[self.find(lp)?].core.latest)?;
        (latest.event.key == key).then_some(match latest.saved.restore_by {
            RestoreBy::Reverse => Saving::Reverse,
            RestoreBy::Copy | RestoreBy::Coasting | RestoreBy::Chain => Saving::Copy,
        })
    }

    fn undo_last_event(
        &mut self,
        kernel: &mut Kernel,
        index: usize,
    ) -> Fallible<Result<(), String>> {
        let reversed = self.roll_back(kernel, index, self.history.end() - 1);
        self.work.processed -= 1;
        self.work.rolled_back -= 1;
        self.work.rollbacks -= 1;
        self.apply_anti_messages(kernel)?;
        Ok(reversed.map_err(text_of))
    }

    fn make_spare_state(&mut self, index: usize) {
        self.spare_state = panics::catch(|| Box::new(self.table[index].state.clone())).ok();
    }

    fn spare_state(&self) -> Option<&dyn Debug> {
        Some(self.spare_state.as_deref()?)
    }

    fn end_spare_state(&mut self, replaces: Option<usize>) {
        if let (Some(mut spare), Some(index)) = (self.spare_state.take(), replaces) {
            std::mem::swap(&mut *spare, &mut self.table[index].state);
        }
    }

    fn last_coasted(&self, index: usize) -> Option<(u64, &dyn Debug)> {
        let (time, message) = self.saver.last_logged(index, &self.table[index])?;
        Some((time, message))
    }

    fn forget_snapshots(&mut self, index: usize) {
        self.saver.free_snapshots_of(index);
    }
}

#[expect(clippy::boxed_local, reason = "that is how a failure comes")]
fn text_of(failure: Box<Failure>) -> String {
    match *failure {
        Failure::Error { error, .. } => error.to_string(),
        Failure::Retry => unreachable!("the handler has returned"),
    }
}
