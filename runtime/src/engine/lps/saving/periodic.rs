//! Periodic state saving for one LP whose state is costly to copy.
//!
//! A longer period means fewer copies, but more coasting in a rollback. An LP never has more than two
//! snapshots, which bounds its memory: while a rollback may need both, the newer log grows past its
//! period.

use super::coasting::Logged;
use super::snapshot::Snapshot;
use crate::clock::{Clock, Timed};
use crate::engine::failure::Fallible;
use crate::engine::lps::contents::payload_of;
use crate::event::store::Event;
use crate::kernel::Kernel;
use crate::kernel::lp::Lp;
use crate::tuning::saving::{self as cost, SavingCost, Usual};
use crate::{Model, Rng};

/// What state saving has cost so far.
#[derive(Clone, Copy, Default)]
pub(crate) struct Effort {
    pub(in crate::engine) copies: u64,
    /// Events that were run again to restore a state.
    pub(in crate::engine) coasted: u64,
    /// Restores from the rank's log.
    pub(in crate::engine) chains: u64,
    /// These two are nanoseconds. Those of cheap copies are estimated from a sample.
    pub(in crate::engine) copying: u64,
    pub(in crate::engine) restoring: u64,
}

/// What all of a rank's LPs share for measuring.
pub(super) struct Costs {
    pub(super) clock: Clock,
    pub(super) effort: Effort,
    pub(super) usual: Usual,
}

impl Costs {
    pub(super) fn new(clock: Clock) -> Self {
        Self {
            clock,
            effort: Effort::default(),
            usual: Usual::new(),
        }
    }
}

/// The snapshots of one LP. Its methods take `handled`, the number of the LP's next event, and
/// `oldest`, the index of the history's oldest entry. A log has no gaps, so it ends at the first event
/// that is saved in another way.
#[repr(C, align(64))]
pub(in crate::engine::lps) struct PeriodicSaver<M: Model> {
    cost: SavingCost,
    current: Option<Snapshot<M>>,
    /// The snapshot before `current`. It is kept while a rollback may need it, and after that so that
    /// the next snapshot can reuse its memory.
    previous: Option<Snapshot<M>>,
    /// Whether the LP is copied also where the model would have it reversed.
    pub(super) replaces_reverse: bool,
}

impl<M: Model> PeriodicSaver<M> {
    pub(super) fn new(copy_cost: f32) -> Self {
        Self {
            cost: SavingCost::new(copy_cost),
            current: None,
            previous: None,
            replaces_reverse: false,
        }
    }

    pub(super) fn with_snapshot(copy_cost: f32, snapshot: Snapshot<M>, costs: &mut Costs) -> Self {
        let mut this = Self::new(copy_cost);
        this.current = Some(snapshot);
        this.choose_period(costs);
        costs.effort.copies += 1;
        this
    }

    #[inline]
    pub(super) fn bytes(&self) -> usize {
        let bytes = |snapshot: &Option<Snapshot<M>>| snapshot.as_ref().map_or(0, Snapshot::bytes);
        bytes(&self.current) + bytes(&self.previous)
    }

    #[inline]
    pub(super) fn has_snapshot(&self) -> bool {
        self.current.is_some()
    }

    pub(super) fn is_cheap(&self) -> bool {
        self.cost.is_cheap()
    }

    pub(super) fn raise_copy_cost(&mut self, nanos: f32) {
        self.cost.raise_copy(nanos);
    }

    pub(super) fn note_many_effects(&mut self, effects: u64) {
        self.cost.note_many_effects(effects);
    }

    pub(super) fn is_needed(&self, oldest: u64) -> bool {
        is_needed(&self.current, oldest)
    }

    /// Whether the current log reaches up to the next event.
    #[inline]
    fn is_open(&self, handled: u64) -> bool {
        self.current
            .as_ref()
            .is_some_and(|snapshot| snapshot.end() == handled)
    }

    /// Whether the next event needs no new snapshot.
    #[inline]
    fn has_room(&self, handled: u64) -> bool {
        (self.current.as_ref()).is_some_and(|snapshot| {
            snapshot.end() == handled
                && snapshot.log.len() < self.cost.period
                && self.is_worth_logging(snapshot.payload_bytes())
        })
    }

    /// Whether payloads of so many bytes take less than a copy of the state would.
    #[inline]
    pub(super) fn is_worth_logging(&self, payload_bytes: usize) -> bool {
        payload_bytes == 0 || payload_bytes as f32 <= self.cost.state_bytes()
    }

    /// Logs the event if that needs no decision and no memory. `entry` is its history index, if any.
    #[inline(always)]
    pub(super) fn log_quickly(&mut self, handled: u64, event: &Event, entry: Option<u64>) -> bool {
        let has_room = self.has_room(handled) && payload_of::<M>(event).is_empty();
        let Some(snapshot) = self
            .current
            .as_mut()
            .filter(|snapshot| has_room && snapshot.log.len() < snapshot.log.capacity())
        else {
            return false;
        };
        snapshot.push(event);
        snapshot.last_entry = entry.unwrap_or(snapshot.last_entry);
        self.cost.note_event();
        true
    }

    /// Logs an event that commits as it runs. If the log cannot take it, the snapshots are freed: the
    /// LP has no history, so no rollback needs them.
    #[inline]
    pub(super) fn log_final(&mut self, handled: u64, event: &Event, is_copied: bool) {
        let has_room =
            self.has_room(handled) && self.is_worth_logging(payload_of::<M>(event).len());
        match &mut self.current {
            Some(snapshot) if has_room && is_copied => {
                snapshot.push(event);
                self.cost.note_event();
            }
            _ => self.free_unneeded(u64::MAX),
        }
    }

    /// Logs the event with history index `entry`, also past the period. Fails if the log has ended.
    #[inline]
    pub(super) fn log_speculative(&mut self, handled: u64, event: &Event, entry: u64) -> bool {
        let Some(snapshot) = self
            .current
            .as_mut()
            .filter(|snapshot| snapshot.end() == handled)
        else {
            return false;
        };
        snapshot.push(event);
        snapshot.last_entry = entry;
        self.cost.note_event();
        true
    }

    /// Takes a new snapshot if the period is over and no rollback can need the previous one. Returns
    /// `false` if the state has become so cheap that single copies are better, unless it `is_forced`.
    pub(super) fn make_room(
        &mut self,
        lp: &Lp<M::State>,
        streams: &[Rng],
        oldest: u64,
        is_forced: bool,
        costs: &mut Costs,
    ) -> bool {
        // Rollbacks may have become rarer since the period was chosen.
        self.choose_period(costs);
        let has_room = self.has_room(lp.core.handled) || is_forced && self.is_open(lp.core.handled);
        if has_room || is_needed(&self.previous, oldest) {
            return true;
        }
        let is_worth_it = is_forced || !self.is_cheap();
        if is_worth_it {
            self.take_snapshot(lp, streams, oldest, costs);
        }
        is_worth_it
    }

    fn choose_period(&mut self, costs: &Costs) {
        (self.cost).choose_period(&costs.usual, size_of::<Logged<M::Message>>());
    }

    fn take_snapshot(
        &mut self,
        lp: &Lp<M::State>,
        streams: &[Rng],
        oldest: u64,
        costs: &mut Costs,
    ) {
        let kept = self
            .current
            .take_if(|snapshot| snapshot.last_entry >= oldest);
        let spent = (self.current.take()).or(std::mem::replace(&mut self.previous, kept));
        let is_fresh = spent.is_none() && std::mem::needs_drop::<M::State>();
        let (snapshot, nanos) = costs
            .clock
            .time_short(Timed::Clone, || Snapshot::new(lp, streams, spent));
        let nanos = cost::of_fresh_copy(nanos, is_fresh);
        (self.cost).note_copy(cost::confirmed(nanos, &lp.state, &costs.clock));
        self.choose_period(costs);
        self.current = Some(snapshot);
        costs.effort.copying += nanos as u64;
        costs.effort.copies += 1;
    }

    pub(super) fn truncate(&mut self, handled: u64) {
        while self
            .current
            .as_ref()
            .is_some_and(|snapshot| snapshot.first > handled)
        {
            self.current = self.previous.take();
        }
        if let Some(snapshot) = &mut self.current {
            snapshot.truncate((handled - snapshot.first) as usize);
        }
    }

    /// Restores the snapshot, and coasts forward over its log.
    pub(super) fn restore(
        &mut self,
        model: &M,
        kernel: &mut Kernel,
        place: (u64, usize),
        lp: &mut Lp<M::State>,
        costs: &mut Costs,
    ) -> Fallible {
        let snapshot = (self.current.as_ref()).filter(|snapshot| snapshot.end() == lp.core.handled);
        let snapshot = snapshot.expect("a snapshot is kept while a rollback may lead back into it");
        let ((), copying) = costs.clock.time(Timed::CloneAndDrop(Some(place.0)), || {
            snapshot.restore_copy(lp)
        });
        let (outcome, coasting) = costs.clock.time(
            Timed::Events {
                lp: place.0,
                count: snapshot.log.len(),
            },
            || snapshot.coast(model, kernel, place, lp),
        );
        let events = snapshot.log.len();
        let measured = (self.cost).note_restore(coasting as f32, events);
        costs.usual.note_restore(measured);
        costs.effort.restoring += copying + coasting;
        costs.effort.coasted += events as u64;
        outcome
    }

    pub(super) fn last_logged(&self, handled: u64) -> Option<(u64, &M::Message)> {
        let snapshot = self
            .current
            .as_ref()
            .filter(|snapshot| snapshot.end() == handled)?;
        snapshot
            .log
            .last()
            .map(|event| (event.time, &event.message))
    }

    pub(super) fn free_unneeded(&mut self, oldest: u64) {
        for snapshot in [&mut self.previous, &mut self.current] {
            snapshot.take_if(|snapshot| snapshot.last_entry < oldest);
        }
    }
}

fn is_needed<M: Model>(snapshot: &Option<Snapshot<M>>, oldest: u64) -> bool {
    snapshot
        .as_ref()
        .is_some_and(|snapshot| snapshot.last_entry >= oldest)
}
