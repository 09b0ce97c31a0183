//! Undoing events: for stragglers, for anti-messages, and on request.

use super::Lps;
use super::saving::{Saver, Way};
use crate::data::time::Raw;
use crate::engine::failure::{Failure, Fallible};
use crate::engine::panics;
use crate::event::key::Key;
use crate::event::store::Body;
use crate::model::kernel::Kernel;
use crate::placement::mapping::unsteady_mapping;
use crate::route::Cancel;
use crate::{Model, Saving};

impl<M: Model> Lps<'_, M> {
    /// Undoes whatever the LP ran that comes after `key`.
    ///
    /// That cancels only events later still, so never the one with `key` itself.
    #[inline(never)]
    pub(super) fn make_way(&mut self, kernel: &mut Kernel<M>, index: usize, key: &Key) -> Fallible {
        let later = (self.history.of(&self.table[index].core))
            .take_while(|(_, entry)| entry.event.key > *key)
            .last();
        if let Some((first, _)) = later {
            self.roll_back(kernel, index, first)?;
            self.apply_cancels(kernel)?;
        }
        Ok(())
    }

    /// Carries out the anti-messages for this rank, and those that follow from them.
    pub(in crate::engine) fn apply_cancels(&mut self, kernel: &mut Kernel<M>) -> Fallible {
        while let Some(cancel) = kernel.router.next_cancel() {
            match cancel {
                Cancel::Pointer(target) => {
                    // SAFETY: an event is cancelled at most once, when its parent is rolled back.
                    // That parent was at or above GVT, so the event is not yet committed, and an
                    // uncommitted event is freed only after it was cancelled or the run has ended.
                    // A model cannot make the horizon wrong: its lookahead and links are read once
                    // and enforced, and so are its mapping's answers (see `Placement::confirm`).
                    let body = unsafe { target.body() };
                    let is_it = |run: &Body<_>| std::ptr::eq(run, body);
                    self.undo_if_run(kernel, body.lp, body.key.time, is_it)?;
                    kernel.store.cancel(body);
                }
                Cancel::Serial {
                    serial,
                    lp,
                    earliest,
                } => {
                    self.undo_if_run(kernel, lp, earliest, |run| run.serial() == Some(serial))?;
                    kernel.store.cancel_serial(serial);
                }
            }
        }
        Ok(())
    }

    /// Under lazy cancellation, cancels the standing sends of the rolled-back events before `bound`,
    /// which is asked again as the cancellations spread.
    #[cold]
    pub(in crate::engine) fn cancel_held(
        &mut self,
        kernel: &mut Kernel<M>,
        bound: fn(&mut Kernel<M>) -> Key,
    ) -> Fallible {
        loop {
            self.apply_cancels(kernel)?;
            let bound = bound(kernel);
            if !kernel.cancel_held_before(bound) {
                return Ok(());
            }
        }
    }

    /// Makes an event pending again, if it has run. Looking it up here spares every event the
    /// write that would mark it as run, to a cache line that its sender may share.
    fn undo_if_run(
        &mut self,
        kernel: &mut Kernel<M>,
        lp: u64,
        earliest: u64,
        is_it: impl Fn(&Body<M::Message>) -> bool,
    ) -> Fallible {
        let Some(index) = self.find(lp) else {
            return match self.placement.other_rank_of_any(lp).is_none() && self.is_transient(lp) {
                true => Ok(()),
                false => Err(Failure::everywhere(unsteady_mapping(Some(lp)))),
            };
        };
        let found = (self.history.of(&self.table[index].core))
            .take_while(|(_, entry)| entry.time >= earliest)
            .find(|(_, entry)| is_it(&entry.event));
        match found {
            Some((first, _)) => self.roll_back(kernel, index, first),
            None => Ok(()),
        }
    }

    /// Undoes every event with a key of `from` or more. The caller applies the cancels.
    ///
    /// Nothing but a straggler may cause a rollback between a GVT report and its result, so this
    /// is for the moment when a result has just arrived.
    pub(in crate::engine) fn roll_back_from(
        &mut self,
        kernel: &mut Kernel<M>,
        from: Key,
    ) -> Fallible {
        for position in self.history.entries.start()..self.history.entries.end() {
            if let Some(entry) = self.history.entries.get(position)
                && entry.event.key >= from
            {
                self.roll_back(kernel, self.index_of(entry.event.lp), position)?;
            }
        }
        Ok(())
    }

    /// An event that ran far too early would sit at the front of the history, and keep all behind
    /// it from being collected. When those fill the window, it is undone. Returns whether it was.
    /// As `roll_back_from`, this is for the moment when a result has just arrived.
    pub(in crate::engine) fn unblock(
        &mut self,
        kernel: &mut Kernel<M>,
        window: usize,
    ) -> Fallible<bool> {
        if self.history.entries.len() < window {
            return Ok(false);
        }
        let next = kernel.earliest();
        let Some(oldest) = self.history.oldest().filter(|e| e.event.key > next) else {
            return Ok(false);
        };
        let index = self.index_of(oldest.event.lp);
        self.roll_back(kernel, index, self.history.entries.start())?;
        self.apply_cancels(kernel).map(|()| true)
    }

    /// How the LP's latest event would be undone, if that has `key` and is revocable.
    pub(in crate::engine) fn saving_of_latest(&self, lp: u64, key: Key) -> Option<Saving> {
        let (_, latest) = self.history.of(&self.table[self.find(lp)?].core).next()?;
        (latest.event.key == key).then_some(match latest.saved.way {
            Way::Reverse => Saving::Reverse,
            Way::Copy | Way::Coast => Saving::Copy,
        })
    }

    /// Undoes the event that has just run, on `lp`, as if it never had. The inner error is a panic
    /// of `reverse`, which leaves all but the state undone.
    pub(in crate::engine) fn undo_for_check(
        &mut self,
        kernel: &mut Kernel<M>,
        lp: u64,
    ) -> Fallible<Result<(), String>> {
        let reversed = self.roll_back(kernel, self.index_of(lp), self.history.entries.end() - 1);
        self.work.processed -= 1;
        self.work.rolled_back -= 1;
        self.work.rollbacks -= 1;
        self.apply_cancels(kernel)?;
        Ok(reversed.map_err(|failure| match *failure {
            Failure::Error { error, .. } => error.to_string(),
            Failure::Retry => unreachable!("the handler has returned"),
        }))
    }

    /// Undoes the LP's events from history index `first` on. The caller applies the cancels.
    fn roll_back(&mut self, kernel: &mut Kernel<M>, index: usize, first: u64) -> Fallible {
        self.work.rollbacks += 1;
        // Coasting is put off to the end, unless `reverse` needs the state on the way there.
        let mut stale = false;
        loop {
            let next = self.history.of(&self.table[index].core).next();
            let way = next
                .filter(|(at, _)| *at >= first)
                .map(|(_, entry)| entry.saved.way);
            if stale && matches!(way, None | Some(Way::Reverse)) {
                let place = (self.id_at(index), index);
                self.saver
                    .restore(self.model, kernel, place, &mut self.table[index])?;
            }
            let Some(way) = way else { break };
            self.undo_latest(kernel, index)?;
            stale = way == Way::Coast;
        }
        let core = &self.table[index].core;
        let latest_time = self.history.of(core).next().map(|(_, entry)| entry.time);
        self.table[index].core.latest_time = latest_time.unwrap_or(0);
        self.note_if_blank(index);
        Ok(())
    }

    /// Undoes all of the event, bar a change of state that only coasting can undo.
    fn undo_latest(&mut self, kernel: &mut Kernel<M>, index: usize) -> Fallible {
        self.unretire(kernel, index, self.table[index].core.latest);
        let lp = &mut self.table[index];
        let entry = self.history.entries.place(lp.core.latest).take();
        let entry = entry.expect("an LP never links to a rolled-back entry");
        let (key, event, saved) = (entry.event.key, entry.event, entry.saved);

        kernel.undo_effects(
            saved.first_effect..entry.effects_end,
            &key,
            index,
            &mut lp.core,
        );
        lp.core.rng.rewind(saved.rng);
        lp.core.handled -= 1;
        lp.core.latest = saved.previous;
        let share = key.digest(event.lp, lp.core.handled);
        self.work.digest = self.work.digest.wrapping_sub(share);
        self.work.rolled_back += 1;
        self.halts.retain(|halt| halt.key != key);

        self.saver.truncate(index, lp.core.handled);

        let outcome = match (saved.way, entry.undo) {
            (Way::Copy, _) if Saver::<M>::HOLDS_DATA => {
                lp.state = self.saver.take_copy(saved.copy);
                Ok(())
            }
            (Way::Copy | Way::Coast, _) => Ok(()),
            (Way::Reverse, Some(undo)) => {
                let (time, state) = (M::Time::from_raw(key.time), &mut lp.state);
                let reverse =
                    || (self.model).reverse_at(event.lp, time, state, &event.message, undo);
                panics::catch(reverse).map_err(|panic| {
                    Failure::of_event::<M::Time>(event.lp, key, &format!("{panic} (in `reverse`)"))
                })
            }
            (Way::Reverse, None) => Err(Box::new(Failure::Retry)),
        };
        kernel.store.push(event);
        outcome
    }
}
