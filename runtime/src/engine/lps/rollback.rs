//! Undoing events: for a straggler, for an anti-message, and on the rank's request.
//!
//! A rollback is of one LP. It makes each undone event pending again, and sends an anti-message for
//! each of its sends. Those for this rank may roll back more LPs in turn.

use super::Lps;
use super::contents::message_of;
use super::history::RestoreBy;
use super::saving::StateSaver;
use crate::Model;
use crate::data::time::Raw;
use crate::engine::failure::{Failure, Fallible};
use crate::engine::panics;
use crate::event::key::Key;
use crate::event::store::{Envelope, Event};
use crate::hosted::Host;
use crate::kernel::Kernel;
use crate::placement::mapping::unsteady_mapping;
use crate::route::AntiMessage;

pub(crate) trait RollBack {
    /// Carries out the anti-messages for this rank, and those that follow from them.
    fn apply_anti_messages(&mut self, kernel: &mut Kernel) -> Fallible;

    /// Undoes every event with a key of `from` or more. The caller applies the anti-messages.
    ///
    /// Between a GVT report and its result, only a straggler or an anti-message may cause a rollback,
    /// as the report covers only those. So this is for the moment when a result has just arrived.
    fn roll_back_from(&mut self, kernel: &mut Kernel, from: Key) -> Fallible;

    /// Undoes the oldest event of the history if it lies after the next pending event, and returns
    /// whether it did. Such an event blocks fossil collection of all that ran after it. Like
    /// `roll_back_from`, this is only for the moment when a GVT result has just arrived.
    fn roll_back_oldest_if_early(&mut self, kernel: &mut Kernel) -> Fallible<bool>;

    /// Under lazy cancellation, cancels the sends of the rolled-back events before `bound`.
    /// Cancellations can move the bound, so it is a function, and is called again after each pass.
    fn cancel_lazy_sends(
        &mut self,
        kernel: &mut Kernel,
        bound: fn(&mut Kernel) -> Key,
    ) -> Fallible {
        loop {
            self.apply_anti_messages(kernel)?;
            let bound = bound(kernel);
            if !kernel.cancel_lazy_sends_before(bound) {
                return Ok(());
            }
        }
    }
}

impl<M: Model, H: Host<M>> RollBack for Lps<'_, M, H> {
    fn apply_anti_messages(&mut self, kernel: &mut Kernel) -> Fallible {
        while let Some(anti_message) = kernel.router.next_anti_message() {
            match anti_message {
                AntiMessage::Pointer(target) => {
                    // SAFETY: an event is cancelled at most once, when its parent is rolled back.
                    // That parent was at or above GVT, so the event is not yet committed, and an
                    // uncommitted event is freed only after it was cancelled or the run has ended.
                    // A model cannot make the horizon wrong: its lookahead and links are read once
                    // and enforced, and so are its mapping's answers (see `Placement::confirm`).
                    let event: &Envelope = unsafe { target.event() };
                    let is_it = |run: &Envelope| std::ptr::eq(run, event);
                    self.roll_back_if_run(kernel, event.lp, event.key.time, is_it)?;
                    kernel.store.cancel(event);
                }
                AntiMessage::Serial {
                    serial,
                    lp,
                    earliest,
                } => {
                    self.roll_back_if_run(kernel, lp, earliest, |run| {
                        run.serial() == Some(serial)
                    })?;
                    kernel.store.cancel_serial(serial);
                }
            }
        }
        Ok(())
    }

    fn roll_back_from(&mut self, kernel: &mut Kernel, from: Key) -> Fallible {
        for position in self.history.start()..self.history.end() {
            if let Some(entry) = self.history.get(position)
                && entry.event.key >= from
            {
                self.roll_back(kernel, self.index_of(entry.event.lp), position)?;
            }
        }
        Ok(())
    }

    fn roll_back_oldest_if_early(&mut self, kernel: &mut Kernel) -> Fallible<bool> {
        let next = kernel.earliest();
        let Some(oldest) = self
            .history
            .oldest()
            .filter(|oldest| oldest.event.key > next)
        else {
            return Ok(false);
        };
        self.roll_back(kernel, self.index_of(oldest.event.lp), self.history.start())?;
        self.apply_anti_messages(kernel).map(|()| true)
    }
}

impl<M: Model, H: Host<M>> Lps<'_, M, H> {
    /// Puts the straggler back, and undoes the events that its LP has run after its key. That cancels
    /// only events later still, so the straggler is then the next event again.
    #[inline(never)]
    pub(super) fn roll_back_for_straggler(
        &mut self,
        kernel: &mut Kernel,
        index: usize,
        straggler: Event,
    ) -> Fallible {
        let key = straggler.key;
        kernel.store.unpop(straggler);
        let (mut first, mut next) = (u64::MAX, self.table[index].core.latest);
        while let Some(entry) = self
            .history
            .linked(next)
            .filter(|entry| entry.event.key > key)
        {
            (first, next) = (next, entry.saved.previous);
        }
        self.roll_back(kernel, index, first)?;
        self.apply_anti_messages(kernel)
    }

    /// If an event that is being cancelled has run, rolls its LP back to before it. The event is no
    /// earlier than the raw time `earliest`.
    ///
    /// Events are not marked as run, because that would be a write to a cache line that their sender
    /// may share. So this looks for it in the LP's history.
    fn roll_back_if_run(
        &mut self,
        kernel: &mut Kernel,
        lp: u64,
        earliest: u64,
        is_it: impl Fn(&Envelope) -> bool,
    ) -> Fallible {
        let Some(index) = self.find(lp) else {
            return match self.ids.placement.other_rank_of_any(lp).is_none() && self.is_transient(lp)
            {
                true => Ok(()),
                false => Err(Failure::everywhere(unsteady_mapping(Some(lp)))),
            };
        };
        let mut position = self.table[index].core.latest;
        while let Some(entry) = self
            .history
            .linked(position)
            .filter(|entry| entry.time >= earliest)
        {
            if is_it(&entry.event) {
                return self.roll_back(kernel, index, position);
            }
            position = entry.saved.previous;
        }
        Ok(())
    }

    /// Undoes the LP's events from history index `first` on. The caller applies the anti-messages.
    #[inline(never)]
    pub(super) fn roll_back(&mut self, kernel: &mut Kernel, index: usize, first: u64) -> Fallible {
        self.work.rollbacks += 1;
        // Coasting is put off to the end, unless `reverse` needs the state on the way there.
        let mut undone = None;
        loop {
            let latest = self.table[index].core.latest;
            let entry = self.history.linked(latest);
            let (time, restore_by) = entry
                .map(|entry| (entry.time, entry.saved.restore_by))
                .unzip();
            let restore_by = restore_by.filter(|_| latest >= first);
            if let (Some(undone), None | Some(RestoreBy::Reverse)) = (undone, restore_by) {
                self.coast(kernel, index, undone)?;
            }
            let Some(restore_by) = restore_by else {
                self.table[index].core.latest_time = time.unwrap_or(0);
                self.note_if_blank(index);
                return Ok(());
            };
            self.undo_latest(kernel, index)?;
            undone = Some((restore_by, latest));
        }
    }

    /// Coasts up to the event that had this history `entry`, if that is how its state is restored.
    fn coast(
        &mut self,
        kernel: &mut Kernel,
        index: usize,
        (restore_by, entry): (RestoreBy, u64),
    ) -> Fallible {
        let (place, lp) = ((self.ids.id_at(index), index), &mut self.table[index]);
        match restore_by {
            RestoreBy::Coasting => {
                (self.saver).coast(self.model, kernel, place, lp, self.history.end())
            }
            RestoreBy::Chain if StateSaver::<M>::MAY_CHAIN => {
                (self.saver).coast_chain(self.model, kernel, place, lp, entry)
            }
            _ => Ok(()),
        }
    }

    /// Undoes the LP's latest event, except for a change of state that only coasting can undo.
    fn undo_latest(&mut self, kernel: &mut Kernel, index: usize) -> Fallible {
        self.undo_retirement(kernel, index, self.table[index].core.latest);
        let lp = &mut self.table[index];
        let entry = self.history.place(lp.core.latest).take();
        let entry = entry.expect("no link leads to a rolled-back entry");
        let (key, event, saved) = (entry.event.key, entry.event, entry.saved);

        kernel.undo_effects(
            saved.first_effect..entry.effects_end,
            &key,
            index,
            &mut lp.core,
        );
        kernel.halts.undo(&key);
        lp.core.rng.rewind(saved.rng);
        lp.core.handled -= 1;
        lp.core.latest = saved.previous;
        let share = key.digest(event.lp, lp.core.handled);
        self.work.digest = self.work.digest.wrapping_sub(share);
        self.work.rolled_back += 1;
        self.saver.forget_from(index, lp.core.handled);

        let outcome = match (saved.restore_by, entry.undo) {
            (RestoreBy::Copy, _) if StateSaver::<M>::HOLDS_DATA => {
                lp.state = self.saver.take_copy(saved.copy);
                Ok(())
            }
            (RestoreBy::Copy | RestoreBy::Coasting | RestoreBy::Chain, _) => Ok(()),
            (RestoreBy::Reverse, Some(undo)) => {
                let (time, message) = (M::Time::from_raw(key.time), message_of::<M>(&event));
                panics::catch(|| {
                    (self.model).reverse_at(event.lp, time, &mut lp.state, message, undo)
                })
                .map_err(|panic| Failure::of_panic(M::Time::KIND, event.lp, key, panic, "reverse"))
            }
            (RestoreBy::Reverse, None) => Err(Box::new(Failure::Retry)),
        };
        kernel.store.push(event);
        outcome
    }
}
