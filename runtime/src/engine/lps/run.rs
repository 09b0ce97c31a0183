//! Running events: the hot path.

use super::history::{Entry, Saved};
use super::saving::{Saver, Way};
use super::transients::Absence;
use super::{Halt, Lps};
use crate::engine::alarm::Batch;
use crate::engine::failure::{Failure, Fallible};
use crate::engine::panics;
use crate::event::calendar::BURST;
use crate::event::hints;
use crate::event::key::{Key, Stamp};
use crate::event::store::{Body, Event};
use crate::model::kernel::{HaltCause, Kernel};
use crate::model::lp::LpCore;
use crate::placement::mapping::unsteady_mapping;
use crate::{Context, Model, Saving};

const MOST_PREFETCHED: usize = 384;

/// What may run in one batch.
#[derive(Clone, Copy)]
pub(in crate::engine) struct Limits {
    /// Below this, an event commits as it runs.
    pub(in crate::engine) commit_below: Stamp,
    /// Below this, an event may run revocably, while the history is shorter than `window`.
    pub(in crate::engine) speculate_below: Stamp,
    pub(in crate::engine) window: usize,
    /// Below this, an event runs whatever the window.
    pub(in crate::engine) must_run_below: Key,
    /// The batch ends after sends of more [weight](Kernel::weight_sent), as memory may then be short.
    pub(in crate::engine) sends: usize,
}

impl Limits {
    /// Whether an event could commit as it runs, if it waited for the horizon.
    fn lets_wait(&self, stamp: Stamp) -> bool {
        Stamp::ZERO < self.commit_below && self.commit_below <= stamp
    }
}

/// A panic here must not fail a run that succeeds sequentially, and a copy is always right.
#[inline(always)]
fn is_copied<M: Model>(model: &M, state: &M::State, event: &Body<M::Message>) -> bool {
    let saving = panics::catch(|| model.saving(state, &event.message));
    !matches!(saving, Ok(Saving::Reverse))
}

impl<M: Model> Lps<'_, M> {
    /// Runs a batch of events.
    ///
    /// Bar coasting, it is the only place that calls `forward`, so that the handler is inlined here.
    #[inline(never)]
    pub(in crate::engine) fn run(
        &mut self,
        kernel: &mut Kernel<M>,
        batch: Batch,
        limits: Limits,
    ) -> Fallible {
        let mut history_end = (self.history.entries.start()).saturating_add(limits.window as u64);
        let most_sends = kernel.weight_sent().saturating_add(limits.sends as u64);
        let mut processed = 0;
        self.waiting_for = None;
        let halt = self.halt_key();
        let outcome = loop {
            if kernel.needs_care() {
                if let Err(failure) = self.cancel_held(kernel, Kernel::next_key) {
                    break Err(failure);
                }
                if self.halt_key() < halt || processed > 0 && kernel.records.is_backed_up() {
                    break Ok(());
                }
            }
            if !batch.goes_on(processed) || kernel.weight_sent() > most_sends {
                break Ok(());
            }
            let Some(event) = kernel.pop() else {
                break Ok(());
            };
            if processed.is_multiple_of(BURST) {
                self.prefetch(kernel);
            }
            let must_run = || event.key < limits.must_run_below;
            let index = match self.summon(kernel, event.lp) {
                Ok(index) => index,
                Err(absence) => break self.fail_absent(kernel, must_run(), event, absence),
            };
            let (stamp, lp) = (event.key.stamp(), &self.table[index]);
            // An LP's events commit in order, so one with history gets more history.
            let saved = if stamp < limits.commit_below && !self.history.has_entries_of(&lp.core) {
                self.awaken(kernel, index, &event);
                let lp = &self.table[index];
                let always = self.always_copy || self.saver.replaces_reverse(index);
                let is_copied = || always || is_copied(self.model, &lp.state, &event);
                self.saver.note_final(index, lp, &event, is_copied);
                None
            } else if stamp < limits.speculate_below && self.history.entries.end() < history_end
                || must_run()
            {
                if event.key.time <= lp.core.latest_time {
                    if let Err(failure) = self.make_way(kernel, index, &event.key) {
                        kernel.store.push(event);
                        break Err(failure);
                    }
                } else if self.saver.prefers_waiting(index, lp)
                    && limits.lets_wait(stamp)
                    && !must_run()
                {
                    self.waiting_for = Some(index);
                    kernel.store.unpop(event);
                    break Ok(());
                }
                if M::__is_suspended(&self.table[index].state) && !must_run() {
                    kernel.store.push(event);
                    break Ok(());
                }
                self.awaken(kernel, index, &event);
                Some(self.save(kernel, index, &event))
            } else {
                kernel.store.unpop(event);
                break Ok(());
            };
            let undo = self.forward(kernel, index, &event, saved.map(|saved| saved.way));
            if let Some(nanos @ 1..) = undo.as_ref().map(M::__nanos_of_copies) {
                let (state, entry) = (&self.table[index].state, self.history.entries.end());
                self.saver.note_costly_record(index, state, nanos, entry);
            }
            if self.model.has_transient_lps() && kernel.take_retirement() {
                self.retire(kernel, index, &event, saved.is_some());
                if self.transients.are_too_many_retired() {
                    history_end = 0;
                }
            }
            processed += 1;
            if let Err(failure) = self.conclude(kernel, event, saved, undo) {
                break Err(failure);
            }
        };
        self.work.processed += processed as u64;
        outcome
    }

    /// Whether [`run`](Self::run) would run the LP's event with `key` speculatively, and undo
    /// nothing first.
    pub(in crate::engine) fn would_speculate(
        &mut self,
        kernel: &mut Kernel<M>,
        key: Key,
        lp: u64,
        limits: &Limits,
    ) -> bool {
        if key.stamp() >= limits.speculate_below || self.history.entries.len() >= limits.window {
            return false;
        }
        self.summon(kernel, lp).is_ok_and(|index| {
            let lp = &self.table[index];
            let in_turn = match self.history.of(&lp.core).next() {
                Some((_, latest)) => latest.event.key < key,
                None => key.stamp() >= limits.commit_below,
            };
            in_turn && !self.saver.prefers_waiting(index, lp)
        })
    }

    #[inline(always)]
    fn prefetch(&self, kernel: &Kernel<M>) {
        if M::__PINS_PAYLOADS {
            kernel.store.prefetch_payloads();
        }
        let Some(lps) = kernel.store.look_ahead() else {
            return;
        };
        let indices = match self.model.has_transient_lps() {
            true => lps.map(|lp| {
                if self.is_transient(lp) {
                    0
                } else {
                    self.placement.index_of(lp)
                }
            }),
            false => self.placement.indices_of(lps),
        };
        kernel.prefetch_links(indices);
        for index in indices {
            self.saver.prefetch(index);
            self.model.__prefetch(index);
            let lp = self.table.as_ptr().wrapping_add(index);
            hints::prefetch(lp);
            let state = lp.wrapping_byte_add(size_of::<LpCore>());
            if Saver::<M>::HOLDS_DATA {
                hints::prefetch(state);
            }
            // A copy reads all of the state.
            if size_of::<M::State>() > 64 && self.saver.has_copies() {
                for offset in (64..size_of::<M::State>().min(MOST_PREFETCHED)).step_by(64) {
                    hints::prefetch(state.wrapping_byte_add(offset));
                }
            }
        }
    }

    /// Notes how things stand before an event that may be rolled back.
    #[inline(always)]
    fn save(&mut self, kernel: &Kernel<M>, index: usize, event: &Event<M::Message>) -> Saved {
        let lp = &mut self.table[index];
        let (entries, copy) = (
            self.history.entries.start()..self.history.entries.end(),
            self.saver.next_copy(),
        );
        let always = self.always_copy || self.saver.replaces_reverse(index);
        let way = match always || is_copied(self.model, &lp.state, event) {
            true => self.saver.save(kernel, index, lp, event, entries.clone()),
            false => Way::Reverse,
        };
        lp.core.latest_time = event.key.time;
        Saved {
            previous: std::mem::replace(&mut lp.core.latest, entries.end),
            first_effect: kernel.next_effect(),
            rng: lp.core.rng.mark(),
            copy,
            way,
        }
    }

    /// Calls the model, for an event that is final or can be undone in this `way`. Returns `None`
    /// if it panicked.
    #[inline(always)]
    fn forward(
        &mut self,
        kernel: &mut Kernel<M>,
        index: usize,
        event: &Body<M::Message>,
        way: Option<Way>,
    ) -> Option<M::Undo> {
        let (model, lp) = (self.model, &mut self.table[index]);
        let share = event.key.digest(event.lp, lp.core.handled);
        self.work.digest = self.work.digest.wrapping_add(share);
        lp.core.handled += 1;
        let mut ctx = Context {
            kernel,
            core: &mut lp.core,
            lp: event.lp,
            index,
            key: &event.key,
            payload: Kernel::<M>::payload_of(event),
            revocable: way.is_some(),
            is_reversed: way == Some(Way::Reverse),
        };
        let state = &mut lp.state;
        match panics::catch(|| model.forward(state, &event.message, &mut ctx)) {
            Ok(undo) => Some(undo),
            Err(panic) => {
                kernel.halt(HaltCause::Fault(panic));
                None
            }
        }
    }

    /// Adds an event that has run to the history, or commits it if nothing was saved.
    #[inline(always)]
    fn conclude(
        &mut self,
        kernel: &mut Kernel<M>,
        event: Event<M::Message>,
        saved: Option<Saved>,
        undo: Option<M::Undo>,
    ) -> Fallible {
        let failed = kernel.is_halted() && self.note_halt(kernel, event.key, event.lp);
        let time = event.key.time;
        let Some(saved) = saved else {
            self.commit(kernel, event, time, undo.filter(|_| !failed))?;
            return self.finish_retired(kernel, self.history.entries.end());
        };
        let effects_end = kernel.next_effect();
        self.history.entries.push(Entry {
            event,
            time,
            saved,
            effects_end,
            undo,
        });
        Ok(())
    }

    /// The event's LP is not on this rank. If the model could not make it, there is nothing to roll
    /// back, so the event waits until it is final, and then halts the rank.
    #[cold]
    fn fail_absent(
        &mut self,
        kernel: &mut Kernel<M>,
        is_final: bool,
        event: Event<M::Message>,
        absence: Absence,
    ) -> Fallible {
        let (key, lp) = (event.key, event.lp);
        match absence {
            Absence::Unmade(panic) if is_final => {
                let cause = HaltCause::Fault(panic);
                self.halts.push(Halt { key, lp, cause });
                kernel.free(event);
            }
            Absence::Unmade(_) => kernel.store.unpop(event),
            Absence::Misrouted => {
                kernel.store.unpop(event);
                return Err(Failure::everywhere(unsteady_mapping(Some(lp))));
            }
        }
        Ok(())
    }

    /// Takes over the handler's halt. Returns whether the event failed: it then writes nothing,
    /// and is never committed.
    #[cold]
    fn note_halt(&mut self, kernel: &mut Kernel<M>, key: Key, lp: u64) -> bool {
        let cause = kernel.take_halt().expect("the handler halted");
        let failed = !matches!(cause, HaltCause::Stop);
        if failed {
            kernel.records.forget(&key);
        }
        self.halts.push(Halt { key, lp, cause });
        failed
    }
}
