//! The event loop: take the next event, roll back if it is a straggler, run it, and commit or record it.
//!
//! This is the hot path. It is compiled for each model, with the handler inlined, which costs build
//! time. A straggler is detected when it is popped and not when it arrives, so receiving touches no LP.

use std::fmt::Debug;
use std::ops::Range;
use std::time::Duration;

use nodewarp_shmpool::__private::prefetch;

use super::Lps;
use super::contents::{message_of, payload_of};
use super::history::{Entry, RestoreBy, Saved};
use super::limits::{Admit, Limits};
use super::rollback::RollBack;
use super::saving::{Effort, StateSaver};
use crate::engine::alarm::Batch;
use crate::engine::checks::circumstances;
use crate::engine::failure::Fallible;
use crate::engine::panics;
use crate::event::calendar::BURST;
use crate::event::key::Key;
use crate::event::message::MessageType;
use crate::event::store::{Event, slot_bytes};
use crate::hosted::Host;
use crate::kernel::halts::{Halt, HaltCause};
use crate::kernel::lp::LpCore;
use crate::kernel::{Call, Kernel};
use crate::{Context, Model};

/// Of a larger state, only so many bytes are prefetched for its copy.
const MOST_PREFETCHED: usize = 384;

const REFUSED_BY_MAKES_LP: &str =
    "has retired or was never made, and got an event that `makes_lp` refuses";

pub(crate) trait Process {
    /// Runs a batch of events.
    fn run(&mut self, kernel: &mut Kernel, batch: Batch, limits: Limits) -> Fallible;

    /// The indices of the history's entries, gaps included.
    fn history(&self) -> Range<u64>;

    /// What the history takes, without heap memory that copies of states own.
    fn bytes(&self) -> usize;

    /// How many entries the history may have, given the heap memory that they own.
    fn greatest_window(&self) -> usize;

    /// Notes that the last step ran this many `events`, and took the time `spent`.
    fn note_step(&mut self, events: usize, spent: Duration);

    fn saving_effort(&self) -> Effort;
}

/// A batch while it runs.
struct Running<'a> {
    batch: Batch<'a>,
    limits: Limits,
    done: usize,
    /// The key of the rank's first halt when the batch began.
    halt: Key,
}

impl<M: Model, H: Host<M>> Lps<'_, M, H> {
    /// Runs events until the batch is over. Apart from coasting, this is the only call of `forward`,
    /// which lets the compiler inline the handler.
    #[inline(always)]
    fn event_loop(&mut self, kernel: &mut Kernel, running: &mut Running) -> Fallible {
        while let Some(event) = self.next_event(kernel, running)? {
            let index = match self.find_or_create(kernel, event.lp) {
                Ok(index) => index,
                Err(absence) => {
                    return absence.handle(kernel, running.limits.must_run(&event.key), event);
                }
            };
            let saved = match self.admit(index, &event, &running.limits) {
                Admit::Commit => {
                    self.prepare_final(kernel, index, &event);
                    None
                }
                // An event that can commit has an LP with no history, so it is no straggler.
                _ if self.is_straggler(index, &event) => {
                    self.roll_back_for_straggler(kernel, index, event)?;
                    continue;
                }
                Admit::Speculate => Some(self.save(kernel, index, &event)),
                Admit::Wait => {
                    kernel.store.unpop(event);
                    break;
                }
            };
            let undo = self.execute(kernel, index, &event, saved, &mut running.limits);
            running.done += 1;
            let has_failed = kernel.halts.is_raised() && self.note_halt(kernel, &event);
            match saved {
                None => self.commit_at_once(kernel, event, undo.filter(|_| !has_failed))?,
                Some(saved) => self.record(kernel, index, event, saved, undo),
            }
        }
        Ok(())
    }

    /// The earliest pending event, unless the batch is over.
    #[inline(always)]
    fn next_event(&mut self, kernel: &mut Kernel, running: &Running) -> Fallible<Option<Event>> {
        if kernel.needs_attention && self.must_end_batch(kernel, running.halt, running.done)?
            || !running.batch.goes_on(running.done)
            || kernel.router.weight_sent() > running.limits.most_weight
        {
            return Ok(None);
        }
        let event = kernel.pop();
        if running.done.is_multiple_of(BURST) {
            self.prefetch(kernel);
        }
        Ok(event)
    }

    /// Cancels the lazy sends that can no longer be made again. The batch ends if the rank has halted
    /// before `halt`, or if its rows have piled up.
    #[cold]
    fn must_end_batch(&mut self, kernel: &mut Kernel, halt: Key, done: usize) -> Fallible<bool> {
        self.cancel_lazy_sends(kernel, Kernel::next_key)?;
        Ok(kernel.halts.first_key() < halt || done > 0 && kernel.records.is_backed_up())
    }

    /// Whether the LP has already run an event that comes after this one.
    #[inline(always)]
    pub(super) fn is_straggler(&self, index: usize, event: &Event) -> bool {
        let lp = &self.table[index].core;
        event.key.time <= lp.latest_time
            && (self.history.linked(lp.latest)).is_some_and(|latest| latest.event.key > event.key)
    }

    /// What the limits allow, unless the LP's host has suspended it.
    #[inline(always)]
    pub(super) fn admit(&self, index: usize, event: &Event, limits: &Limits) -> Admit {
        let (lp, key) = (&self.table[index], &event.key);
        match limits.admit(
            key,
            || self.history.has_entries_of(&lp.core),
            self.history.end(),
        ) {
            Admit::Speculate if H::is_suspended(&lp.state) && !limits.must_run(key) => Admit::Wait,
            admit => admit,
        }
    }

    /// Prepares the LP for an event that will commit as it runs.
    #[inline(always)]
    fn prepare_final(&mut self, kernel: &mut Kernel, index: usize, event: &Event) {
        self.seed_if_new(kernel, index, event);
        self.saver
            .note_final(self.model, index, &mut self.table[index], event);
    }

    /// Saves what is needed to roll back the event that is about to run.
    #[inline(always)]
    fn save(&mut self, kernel: &mut Kernel, index: usize, event: &Event) -> Saved {
        self.seed_if_new(kernel, index, event);
        let (lp, entries) = (
            &mut self.table[index],
            self.history.start()..self.history.end(),
        );
        let copy = self.saver.next_copy();
        let restore_by = (self.saver).save(self.model, kernel, index, lp, event, entries.clone());
        lp.core.latest_time = event.key.time;
        Saved {
            previous: std::mem::replace(&mut lp.core.latest, entries.end),
            first_effect: kernel.effects.end(),
            rng: lp.core.rng.mark(),
            copy,
            restore_by,
        }
    }

    /// Calls the model's handler, and returns its undo record unless it panicked.
    #[inline(always)]
    fn execute(
        &mut self,
        kernel: &mut Kernel,
        index: usize,
        event: &Event,
        saved: Option<Saved>,
        limits: &mut Limits,
    ) -> Option<M::Undo> {
        if self.is_blank(index) && !self.model.makes_lp(message_of::<M>(event)) {
            kernel.halt(HaltCause::Fault(REFUSED_BY_MAKES_LP.into()));
        }
        let (model, lp) = (self.model, &mut self.table[index]);
        let share = event.key.digest(event.lp, lp.core.handled);
        self.work.digest = self.work.digest.wrapping_add(share);
        lp.core.handled += 1;
        let mut ctx = Context::new(Call {
            payload: payload_of::<M>(event),
            is_speculative: saved.is_some(),
            is_reversed: saved.is_some_and(|saved| saved.restore_by == RestoreBy::Reverse),
            ..Call::new(kernel, &mut lp.core, event.lp, index, &event.key)
        });
        let state = &mut lp.state;
        let undo = match panics::catch(|| model.forward(state, message_of::<M>(event), &mut ctx)) {
            Ok(undo) => undo,
            Err(panic) => {
                kernel.halt(HaltCause::Fault(panic));
                kernel.take_retirement();
                return None;
            }
        };
        (self.saver).note_undo_record(index, state, &undo, self.history.end());
        if model.has_transient_lps() && kernel.take_retirement() {
            self.retire(kernel, index, event, saved.is_some());
            if self.retirements.are_too_many() {
                limits.history_end = 0;
            }
        }
        Some(undo)
    }

    #[inline(always)]
    fn commit_at_once(
        &mut self,
        kernel: &mut Kernel,
        event: Event,
        undo: Option<M::Undo>,
    ) -> Fallible {
        let time = event.key.time;
        self.commit(kernel, event, time, undo, self.history.end())
    }

    /// Adds an event that has run speculatively to the history.
    #[inline(always)]
    fn record(
        &mut self,
        kernel: &Kernel,
        index: usize,
        event: Event,
        saved: Saved,
        undo: Option<M::Undo>,
    ) {
        let (time, effects_end) = (event.key.time, kernel.effects.end());
        (self.saver).note_effects(index, effects_end - saved.first_effect, self.history.end());
        self.history.push(Entry {
            event,
            time,
            saved,
            effects_end,
            undo,
        });
    }

    /// Starts to fetch what the next few events need, as each is likely to miss the cache.
    #[inline(always)]
    fn prefetch(&self, kernel: &Kernel) {
        if H::IS_FOREIGN {
            kernel.store.prefetch_payloads(H::BUSY_OFFSETS);
        }
        let slot_bytes = const { slot_bytes(&MessageType::of::<M::Message>()) };
        let Some(lps) = kernel.store.look_ahead(slot_bytes) else {
            return;
        };
        let placement = &self.ids.placement;
        let indices = match self.model.has_transient_lps() {
            true => lps.map(|lp| {
                if self.is_transient(lp) {
                    0
                } else {
                    placement.index_of(lp)
                }
            }),
            false => placement.indices_of(lps),
        };
        kernel.sends.prefetch(indices);
        for index in indices {
            self.saver.prefetch(index);
            H::prefetch(self.model, index);
            let lp = self.table.as_ptr().wrapping_add(index);
            prefetch(lp);
            let state = lp.wrapping_byte_add(size_of::<LpCore>());
            if StateSaver::<M>::HOLDS_DATA {
                prefetch(state);
            }
            // A copy reads all of the state.
            if size_of::<M::State>() > 64 && self.saver.has_copies() {
                for offset in (64..size_of::<M::State>().min(MOST_PREFETCHED)).step_by(64) {
                    prefetch(state.wrapping_byte_add(offset));
                }
            }
        }
    }

    #[cold]
    #[inline(never)]
    fn note_halt(&self, kernel: &mut Kernel, event: &Event) -> bool {
        let state = &self.table[self.index_of(event.lp)].state;
        take_over_halt(kernel, event, (!H::IS_FOREIGN).then_some(state))
    }
}

/// Takes over the halt that the handler of `event` has raised. Returns whether the event failed: it
/// then writes no rows, and is never committed.
#[cold]
fn take_over_halt(kernel: &mut Kernel, event: &Event, state: Option<&dyn Debug>) -> bool {
    let mut cause = kernel.halts.take_raised().expect("the handler halted");
    if let (HaltCause::Fault(fault), Some(state)) = (&mut cause, state) {
        *fault += &circumstances(kernel, event, state);
    }
    let (key, lp, has_failed) = (event.key, event.lp, cause.is_failure());
    if has_failed {
        kernel.records.forget(&key);
    }
    kernel.halts.add(Halt { key, lp, cause });
    has_failed
}

impl<M: Model, H: Host<M>> Process for Lps<'_, M, H> {
    fn run(&mut self, kernel: &mut Kernel, batch: Batch, limits: Limits) -> Fallible {
        let mut running = Running {
            batch,
            limits,
            done: 0,
            halt: kernel.halts.first_key(),
        };
        let outcome = self.event_loop(kernel, &mut running);
        self.work.processed += running.done as u64;
        outcome
    }

    fn history(&self) -> Range<u64> {
        self.history.start()..self.history.end()
    }

    fn bytes(&self) -> usize {
        self.history.bytes() + self.saver.bytes()
    }

    fn greatest_window(&self) -> usize {
        if self.model.has_transient_lps() && self.retirements.are_too_many() {
            self.history.len().max(1)
        } else if std::mem::needs_drop::<M::Undo>() {
            self.undo_time.window(self.history.len())
        } else {
            usize::MAX
        }
    }

    fn note_step(&mut self, events: usize, spent: Duration) {
        if std::mem::needs_drop::<M::Undo>() {
            self.undo_time
                .note_batch(events, spent, Process::history(self));
        }
    }

    fn saving_effort(&self) -> Effort {
        self.saver.effort()
    }
}
