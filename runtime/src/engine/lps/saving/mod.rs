//! State saving: how the state from before each speculative event is restored.
//!
//! If the model has a `reverse`, nothing is saved. Otherwise a small state is copied before each event, and
//! a larger one only now and then. A rollback then restores the last copy and runs the events since then
//! again with their effects muted, which is [coasting] forward. Middling states share the rank's log of
//! events: see [`epochs`]. A sample of their copies is timed, and an LP whose copy is costly gets a
//! [`PeriodicSaver`], with a log of its own.

mod coasting;
mod epochs;
mod periodic;
mod restore;
mod snapshot;

use std::ops::Range;

use nodewarp_shmpool::__private::prefetch;

use self::coasting::Position;
use self::epochs::Epochs;
pub(in crate::engine) use self::periodic::Effort;
use self::periodic::{Costs, PeriodicSaver};
use self::snapshot::Snapshot;
use super::contents::{message_of, payload_of};
use super::history::RestoreBy;
use super::setup::LpsSetup;
use crate::clock::Timed;
use crate::engine::panics;
use crate::event::ring::Ring;
use crate::event::store::Event;
use crate::kernel::Kernel;
use crate::kernel::lp::Lp;
use crate::tuning::saving::{self as cost, CopySampling, UndoRecordCost};
use crate::{Model, Saving};

/// Plain data up to the first size is copied for each event. Up to the second, it is never costly to copy.
const SMALL_BYTES: usize = 128;
const CHEAP_BYTES: usize = 1024;

pub(in crate::engine) const fn may_be_costly_to_copy<State>() -> bool {
    std::mem::needs_drop::<State>() || size_of::<State>() > CHEAP_BYTES
}

/// The snapshots of an LP, if it has any.
pub(super) type Snapshots<M> = Option<Box<PeriodicSaver<M>>>;

/// Its methods take an LP's index in the table.
pub(super) struct StateSaver<M: Model> {
    /// One for each entry of the history that has [`RestoreBy::Copy`], and those that chains still need.
    copies: Ring<M::State>,
    epochs: Epochs<M>,
    /// Each LP's periodic saver, by index. The vector is empty until some LP has one.
    periodic: Vec<Snapshots<M>>,
    lps: usize,
    /// What the logs of their snapshots take.
    log_bytes: usize,
    always_copy: bool,
    always_coasts: bool,
    sampling: CopySampling,
    undo_records: UndoRecordCost,
    costs: Costs,
}

impl<M: Model> StateSaver<M> {
    /// A state such as `()` needs no copy.
    pub(super) const HOLDS_DATA: bool = size_of::<M::State>() > 0 || Self::OWNS_MEMORY;
    const OWNS_MEMORY: bool = std::mem::needs_drop::<M::State>();
    /// Where these are false, none of the code for chains, or for periodic saving, is compiled.
    pub(super) const MAY_CHAIN: bool = Self::OWNS_MEMORY || size_of::<M::State>() > SMALL_BYTES;
    const MAY_COAST: bool = may_be_costly_to_copy::<M::State>();

    pub(super) fn new(setup: &LpsSetup) -> Self {
        Self {
            copies: Ring::new(),
            epochs: Epochs::new(if setup.always_coasts {
                0
            } else {
                setup.memory_limit
            }),
            periodic: Vec::new(),
            lps: setup.placement.len(),
            log_bytes: 0,
            always_copy: setup.always_copy,
            always_coasts: setup.always_coasts,
            sampling: CopySampling::new(Self::OWNS_MEMORY),
            undo_records: UndoRecordCost::default(),
            costs: Costs::new(setup.clock.clone()),
        }
    }

    /// Saves the state before a speculative event, which gets the next of the history's `entries`.
    #[inline(always)]
    pub(super) fn save(
        &mut self,
        model: &M,
        kernel: &Kernel,
        index: usize,
        lp: &Lp<M::State>,
        event: &Event,
        entries: Range<u64>,
    ) -> RestoreBy {
        if !self.is_copied(model, index, lp, event) {
            self.break_chains(entries.end);
            return RestoreBy::Reverse;
        }
        if Self::MAY_COAST {
            if let Some(periodic) = self.periodic_mut(index)
                && periodic.log_quickly(lp.core.handled, event, Some(entries.end))
            {
                return RestoreBy::Coasting;
            }
            if (self.always_coasts || self.periodic(index).is_some())
                && self.save_periodically(kernel, index, lp, event, entries.clone())
            {
                return RestoreBy::Coasting;
            }
        }
        if !payload_of::<M>(event).is_empty() {
            self.break_chains(entries.end);
        } else if Self::MAY_CHAIN && self.periodic(index).is_none() {
            if self.epochs.extend_chain(&lp.core, event, entries.end) {
                return RestoreBy::Chain;
            }
            let position = || Position::of(lp, kernel.streams.of(index));
            (self.epochs).start_chain(event, entries.end, self.copies.end(), self.lps, position);
        }
        if Self::HOLDS_DATA {
            match self.sampling.is_due() {
                true => return self.copy_and_time(kernel, index, lp, event, entries.end),
                false => self.copies.push_with(|| lp.state.clone()),
            }
        }
        RestoreBy::Copy
    }

    /// The event with this history `entry` has had so many `effects`. Many make it slow to coast over.
    #[inline(always)]
    pub(super) fn note_effects(&mut self, index: usize, effects: u64, entry: u64) {
        if Self::MAY_CHAIN && effects > cost::MANY_EFFECTS {
            self.break_chains(entry);
            self.with_periodic(index, |periodic, _| periodic.note_many_effects(effects));
        }
    }

    #[inline(always)]
    fn break_chains(&mut self, entry: u64) {
        if Self::MAY_CHAIN {
            self.epochs.break_chains(entry);
        }
    }

    /// Whether the event is undone by a copy and not by `reverse`. If the model's `saving` panics, the
    /// answer is yes: a copy is always right, and the panic must not fail a run that succeeds
    /// sequentially.
    #[inline(always)]
    fn is_copied(&self, model: &M, index: usize, lp: &Lp<M::State>, event: &Event) -> bool {
        let is_replaced = std::mem::needs_drop::<M::Undo>()
            && self
                .periodic(index)
                .is_some_and(|periodic| periodic.replaces_reverse);
        let saving = || model.saving(&lp.state, message_of::<M>(event));
        self.always_copy || is_replaced || !matches!(panics::catch(saving), Ok(Saving::Reverse))
    }

    /// Copies the state for the event with this history `entry`. A costly copy becomes the LP's first snapshot.
    #[inline(never)]
    fn copy_and_time(
        &mut self,
        kernel: &Kernel,
        index: usize,
        lp: &Lp<M::State>,
        event: &Event,
        entry: u64,
    ) -> RestoreBy {
        let (clock, state) = (&self.costs.clock, &lp.state);
        let (copy, nanos) = clock.time_short(Timed::Clone, || state.clone());
        let nanos = cost::of_fresh_copy(nanos, Self::OWNS_MEMORY);
        let usual = if Self::MAY_COAST {
            cost::confirmed(nanos, state, clock)
        } else {
            nanos
        };
        let is_costly = Self::MAY_COAST && cost::is_costly(usual);
        self.costs.effort.copying += nanos as u64 * self.sampling.note_sample(is_costly);
        if !is_costly {
            self.epochs.policy.note_copy_cost(usual);
        } else if self.periodic(index).is_none() && payload_of::<M>(event).is_empty() {
            let snapshot =
                Snapshot::of_copy(lp, kernel.streams.of(index), Box::new(copy), Vec::new());
            let mut periodic = PeriodicSaver::with_snapshot(usual, snapshot, &mut self.costs);
            periodic.log_speculative(lp.core.handled, event, entry);
            self.attach(index, Some(periodic.into()));
            return RestoreBy::Coasting;
        } else {
            self.start_periodic(index, usual);
        }
        self.copies.push(copy);
        RestoreBy::Copy
    }

    /// Returns `false` if the event needs a copy of its own after all.
    #[inline(never)]
    fn save_periodically(
        &mut self,
        kernel: &Kernel,
        index: usize,
        lp: &Lp<M::State>,
        event: &Event,
        entries: Range<u64>,
    ) -> bool {
        let is_forced = self.always_coasts;
        self.costs.usual.note_entry(entries.end);
        if is_forced {
            self.start_periodic(index, 0.0);
        }
        let is_saved = self.with_periodic(index, |periodic, costs| {
            (is_forced || periodic.is_worth_logging(payload_of::<M>(event).len()))
                && periodic.make_room(
                    lp,
                    kernel.streams.of(index),
                    entries.start,
                    is_forced,
                    costs,
                )
                && periodic.log_speculative(lp.core.handled, event, entries.end)
        });
        let is_useless =
            |periodic: &PeriodicSaver<M>| periodic.is_cheap() && !periodic.is_needed(entries.start);
        if is_saved == Some(false) && self.periodic(index).is_some_and(is_useless) {
            self.detach(index);
            self.break_chains(entries.end);
        }
        is_saved == Some(true)
    }

    /// Logs an event that will commit as it runs. Otherwise the LP's log would have a gap, and its
    /// snapshot could no longer be used.
    #[inline(always)]
    pub(super) fn note_final(
        &mut self,
        model: &M,
        index: usize,
        lp: &mut Lp<M::State>,
        event: &Event,
    ) {
        if Self::MAY_CHAIN {
            // The LP has no history, so this only ends its chain.
            lp.core.latest = 0;
        }
        if Self::MAY_COAST
            && self
                .periodic(index)
                .is_some_and(PeriodicSaver::has_snapshot)
        {
            let (handled, is_copied) = (lp.core.handled, self.is_copied(model, index, lp, event));
            let log_quickly =
                |periodic: &mut PeriodicSaver<M>| periodic.log_quickly(handled, event, None);
            if !(is_copied && self.periodic_mut(index).is_some_and(log_quickly)) {
                self.with_periodic(index, |periodic, _| {
                    periodic.log_final(handled, event, is_copied)
                });
            }
        }
    }

    /// Weighs the undo record for the history's next `entry`. If the records that `#[reversible]`
    /// generates cost more than periodic saving would, the LP switches to periodic saving.
    #[inline(always)]
    pub(super) fn note_undo_record(
        &mut self,
        index: usize,
        state: &M::State,
        undo: &M::Undo,
        entry: u64,
    ) {
        if Self::MAY_COAST
            && let nanos @ 1.. = M::__nanos_of_copies(undo)
            && self.undo_records.is_too_high_after(nanos, entry)
            && !self.always_coasts
        {
            self.replace_reverse(index, state);
        }
    }

    #[cold]
    fn replace_reverse(&mut self, index: usize, state: &M::State) {
        // Records time themselves by the system's clock, which must not steer a prediction.
        if self.costs.clock.cost_of(Timed::Clone).is_some() {
            return;
        }
        self.start_periodic(index, cost::of_warm_copy(state, &self.costs.clock));
        self.with_periodic(index, |periodic, _| {
            periodic.replaces_reverse = !periodic.is_cheap()
        });
    }

    /// The index that the next copy for a single event gets.
    #[inline(always)]
    pub(super) fn next_copy(&self) -> u64 {
        self.copies.end()
    }

    /// Whether most events now get a copy.
    #[inline(always)]
    pub(super) fn has_copies(&self) -> bool {
        self.copies.len() > 0 && !self.epochs.has_chains()
    }

    /// Drops the copies that no entry of the history from `oldest` on needs. `copy` is the first of their own.
    pub(super) fn drop_copies_before(&mut self, oldest: u64, copy: Option<u64>) {
        let of_chains = Self::MAY_CHAIN
            .then(|| self.epochs.forget_before(oldest))
            .flatten();
        self.copies
            .drop_before(copy.into_iter().chain(of_chains).min());
    }

    pub(super) fn effort(&self) -> Effort {
        let copies = self.costs.effort.copies + self.copies.end() - 1;
        Effort {
            copies,
            ..self.costs.effort
        }
    }

    /// What it holds, without the states of snapshots and the heap memory that states own.
    pub(super) fn bytes(&self) -> usize {
        self.copies.bytes() + self.log_bytes + self.epochs.bytes()
    }

    /// Starts to fetch what saving the LP will need.
    #[inline(always)]
    pub(super) fn prefetch(&self, index: usize) {
        if let Some(periodic) = self.periodic(index) {
            prefetch(periodic);
            prefetch(std::ptr::from_ref(periodic).wrapping_byte_add(64));
        }
    }

    /// The time and message of the last event that a rollback of the LP's next would run again.
    pub(super) fn last_logged(
        &self,
        index: usize,
        lp: &Lp<M::State>,
    ) -> Option<(u64, &M::Message)> {
        self.periodic(index)?.last_logged(lp.core.handled)
    }

    /// The LP must have no history.
    pub(super) fn free_snapshots_of(&mut self, index: usize) {
        self.with_periodic(index, |periodic, _| periodic.free_unneeded(u64::MAX));
    }

    /// Frees the snapshots that no history entry from `oldest` on needs.
    pub(super) fn free_spare_snapshots(&mut self, oldest: u64) {
        self.epochs.close();
        if self.log_bytes > 0 {
            for index in 0..self.periodic.len() {
                self.with_periodic(index, |periodic, _| periodic.free_unneeded(oldest));
            }
        }
    }

    /// Forgets all that it knows of single LPs. None may have history.
    pub(super) fn reset(&mut self) {
        (self.periodic, self.log_bytes) = (Vec::new(), 0);
        self.epochs.close();
    }

    /// The LP at `index` has gone, and the one that was at `last` has taken its place.
    pub(super) fn swap_remove(&mut self, index: usize, last: usize) {
        self.detach(index);
        let moved = self.detach(last);
        self.attach(index, moved);
    }

    pub(super) fn detach(&mut self, index: usize) -> Snapshots<M> {
        self.log_bytes -= self.periodic(index)?.bytes();
        self.periodic[index].take()
    }

    /// Replaces the LP's snapshots.
    pub(super) fn attach(&mut self, index: usize, snapshots: Snapshots<M>) {
        self.detach(index);
        if Self::MAY_COAST
            && let Some(periodic) = snapshots
        {
            self.lps = self.lps.max(index + 1);
            self.periodic.resize_with(self.lps, || None);
            self.log_bytes += periodic.bytes();
            self.periodic[index] = Some(periodic);
        }
    }

    fn start_periodic(&mut self, index: usize, copy_nanos: f32) {
        match self.periodic_mut(index) {
            // A saver that was judged cheap stays while the history needs it, and the state may have
            // grown since.
            Some(periodic) => periodic.raise_copy_cost(copy_nanos),
            None => self.attach(index, Some(Box::new(PeriodicSaver::new(copy_nanos)))),
        }
    }

    #[inline(always)]
    fn periodic(&self, index: usize) -> Option<&PeriodicSaver<M>> {
        if Self::MAY_COAST {
            self.periodic.get(index)?.as_deref()
        } else {
            None
        }
    }

    #[inline(always)]
    fn periodic_mut(&mut self, index: usize) -> Option<&mut PeriodicSaver<M>> {
        if Self::MAY_COAST {
            self.periodic.get_mut(index)?.as_deref_mut()
        } else {
            None
        }
    }

    /// Changes the LP's periodic saver, if it has one, and keeps count of its bytes.
    #[inline(always)]
    fn with_periodic<R>(
        &mut self,
        index: usize,
        change: impl FnOnce(&mut PeriodicSaver<M>, &mut Costs) -> R,
    ) -> Option<R> {
        if Self::MAY_COAST {
            let periodic = self.periodic.get_mut(index)?.as_deref_mut()?;
            let before = periodic.bytes();
            let result = change(periodic, &mut self.costs);
            self.log_bytes = self.log_bytes - before + periodic.bytes();
            return Some(result);
        }
        None
    }
}
