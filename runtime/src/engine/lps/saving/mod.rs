//! Saving states by copy, at the right price.
//!
//! A cheap state is copied before each speculative event. A sample of those copies is timed, and an
//! LP whose copy is costly gets a [`Trail`]: it is copied now and then, and rolled back by restoring
//! the last copy and running its events again with their effects muted, which is *coasting forward*.

mod leg;
mod price;
mod trail;

use std::ops::Range;

pub(super) use self::price::{COPIED_BYTES_PER_NANO, of_warm_copy};
use self::trail::Trail;
use crate::Model;
use crate::engine::failure::Fallible;
use crate::engine::plan::Stopwatch;
use crate::event::hints;
use crate::event::ring::Ring;
use crate::event::store::Body;
use crate::model::kernel::Kernel;
use crate::model::lp::Lp;

/// Plain data up to this size is always cheap to copy.
const CHEAP_BYTES: usize = 1024;
/// One copy in so many is timed. Primes, so as not to beat with a model's own rhythm.
const COPIES_PER_SAMPLE: u32 = 19;
const PLAIN_COPIES_PER_SAMPLE: u32 = 251;
/// At the start and after a costly copy, this many in a row are timed: where one state is large,
/// others may be.
const WARY_COPIES: u32 = 32;
/// LPs give up generated undo records once those have cost this many nanoseconds more than coasting
/// would have. One record counts for at most two thirds of it, as it may have been interrupted.
const RECORDS_EXCESS: f32 = 90_000.0;

/// How the state from before an event can be had again.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Way {
    Reverse,
    /// From a copy of its own.
    Copy,
    /// By coasting forward from an earlier copy.
    Coast,
}

/// What saving has come to so far.
#[derive(Clone, Copy, Default)]
pub(in crate::engine) struct Effort {
    pub(in crate::engine) copies: u64,
    /// Events that were run again to restore a state.
    pub(in crate::engine) coasted: u64,
    /// Nanoseconds. Those of cheap copies are estimated from the sample.
    pub(in crate::engine) copying: u64,
    pub(in crate::engine) restoring: u64,
    /// For the horizon, in place of a copy.
    pub(in crate::engine) waiting: u64,
}

/// The copies of an LP, apart from its place in the table.
pub(super) struct Detached<M: Model>(Option<Box<Trail<M>>>);

pub(super) struct Saver<M: Model> {
    /// One for each entry of the history that has [`Way::Copy`].
    copies: Ring<M::State>,
    /// By LP, or empty while no LP has had one.
    trails: Vec<Option<Box<Trail<M>>>>,
    lps: usize,
    /// What the trails' logs take.
    log_bytes: usize,
    /// Whether every LP coasts whatever the cost, so that coasting can be checked.
    always_coasts: bool,
    stopwatch: Stopwatch,
    until_sample: u32,
    wary_copies: u32,
    /// Nanoseconds for a coasted event, on any LP.
    event_cost: f32,
    /// That excess, and the history index up to which it is reckoned.
    records_excess: (f32, u64),
    effort: Effort,
}

impl<M: Model> Saver<M> {
    /// A state such as `()` needs no copy.
    pub(super) const HOLDS_DATA: bool = size_of::<M::State>() > 0 || Self::OWNS_MEMORY;
    const OWNS_MEMORY: bool = std::mem::needs_drop::<M::State>();
    /// If not, none of the code for trails is left in the program.
    const MAY_COAST: bool = Self::OWNS_MEMORY || size_of::<M::State>() > CHEAP_BYTES;
    const PER_SAMPLE: u32 = if Self::OWNS_MEMORY {
        COPIES_PER_SAMPLE
    } else {
        PLAIN_COPIES_PER_SAMPLE
    };

    pub(super) fn new(lps: usize, stopwatch: Stopwatch, always_coasts: bool) -> Self {
        Self {
            copies: Ring::new(),
            trails: Vec::new(),
            lps,
            log_bytes: 0,
            always_coasts,
            stopwatch,
            until_sample: 1,
            wary_copies: WARY_COPIES,
            event_cost: price::FIRST_EVENT_COST,
            records_excess: (0.0, 0),
            effort: Effort::default(),
        }
    }

    pub(super) fn effort(&self) -> Effort {
        let copies = self.effort.copies + self.copies.end() - 1;
        Effort {
            copies,
            ..self.effort
        }
    }

    /// What it holds, without the copies in trails and the heap memory that states own.
    pub(super) fn bytes(&self) -> usize {
        self.copies.bytes() + self.log_bytes
    }

    /// The index that the next copy for a single event gets.
    #[inline(always)]
    pub(super) fn next_copy(&self) -> u64 {
        self.copies.end()
    }

    #[inline(always)]
    pub(super) fn has_copies(&self) -> bool {
        self.copies.len() > 0
    }

    /// Drops those copies before `index`, or all of them.
    pub(super) fn drop_copies_before(&mut self, index: Option<u64>) {
        self.copies.drop_before(index);
    }

    pub(super) fn take_copy(&mut self, index: u64) -> M::State {
        (self.copies.place(index).take()).expect("a copy is restored once")
    }

    #[inline(always)]
    fn trail(&self, index: usize) -> Option<&Trail<M>> {
        Self::MAY_COAST.then(|| self.trails.get(index)?.as_deref())?
    }

    #[inline(always)]
    fn trail_mut(&mut self, index: usize) -> Option<&mut Trail<M>> {
        Self::MAY_COAST.then(|| self.trails.get_mut(index)?.as_deref_mut())?
    }

    /// Starts to fetch what saving the LP will need.
    #[inline(always)]
    pub(super) fn prefetch(&self, index: usize) {
        if let Some(trail) = self.trail(index) {
            hints::prefetch(trail);
            hints::prefetch(std::ptr::from_ref(trail).wrapping_byte_add(64));
        }
    }

    /// Changes the LP's trail, if it has one, and keeps count of its bytes.
    #[inline(always)]
    fn with_trail<R>(
        &mut self,
        index: usize,
        change: impl FnOnce(&mut Trail<M>, &mut Effort) -> R,
    ) -> Option<R> {
        let trail = Self::MAY_COAST.then(|| self.trails.get_mut(index)?.as_deref_mut())??;
        let before = trail.bytes();
        let result = change(trail, &mut self.effort);
        self.log_bytes = self.log_bytes - before + trail.bytes();
        Some(result)
    }

    /// Whether the LP's next event should wait for the horizon, as that is cheaper than saving.
    #[inline(always)]
    pub(super) fn prefers_waiting(&self, index: usize, lp: &Lp<M::State>) -> bool {
        (self.trail(index)).is_some_and(|trail| trail.prefers_waiting(lp.core.handled))
    }

    /// Whether the LP is copied, though the model would have it reversed.
    #[inline(always)]
    pub(super) fn replaces_reverse(&self, index: usize) -> bool {
        std::mem::needs_drop::<M::Undo>()
            && self
                .trail(index)
                .is_some_and(|trail| trail.replaces_reverse)
    }

    /// The generated undo record of the history's next `entry` stands for copies that took `nanos`.
    /// If such copies cost more than coasting would, the LP coasts from now on.
    #[cold]
    pub(super) fn note_costly_record(
        &mut self,
        index: usize,
        state: &M::State,
        nanos: u32,
        entry: u64,
    ) {
        let (excess, since) = self.records_excess;
        let excess = (excess - price::CHEAP_COPY * (entry - since) as f32).max(0.0)
            + (nanos as f32).min(RECORDS_EXCESS * 2.0 / 3.0);
        self.records_excess = (excess.min(2.0 * RECORDS_EXCESS), entry);
        if Self::MAY_COAST && excess > RECORDS_EXCESS && !self.always_coasts {
            self.start_trail(index, price::of_warm_copy(state, self.stopwatch));
            self.with_trail(index, |trail, _| trail.replaces_reverse = !trail.is_cheap());
        }
    }

    /// The rank has waited this long for the LP's sake.
    pub(super) fn note_wait(&mut self, index: usize, nanos: u64) {
        self.effort.waiting += nanos;
        self.with_trail(index, |trail, _| trail.note_wait(nanos));
    }

    /// Notes an event that is about to run and commit.
    #[inline(always)]
    pub(super) fn note_final(
        &mut self,
        index: usize,
        lp: &Lp<M::State>,
        event: &Body<M::Message>,
        is_copied: impl FnOnce() -> bool,
    ) {
        if let Some(trail) = self.trail_mut(index).filter(|trail| trail.has_copy()) {
            let is_copied = is_copied();
            if is_copied && trail.add_quickly(lp.core.handled, event, None) {
                return;
            }
            self.with_trail(index, |trail, _| {
                trail.add_final(lp.core.handled, event, is_copied)
            });
        }
    }

    /// Saves the state before an event, which gets the next of the history's `entries`.
    #[inline(always)]
    pub(super) fn save(
        &mut self,
        kernel: &Kernel<M>,
        index: usize,
        lp: &Lp<M::State>,
        event: &Body<M::Message>,
        entries: Range<u64>,
    ) -> Way {
        if !Self::HOLDS_DATA {
            return Way::Copy;
        }
        if let Some(trail) = self.trail_mut(index)
            && trail.add_quickly(lp.core.handled, event, Some(entries.end))
        {
            return Way::Coast;
        }
        if Self::MAY_COAST
            && (self.always_coasts || self.trail(index).is_some())
            && self.save_in_trail(kernel, index, lp, event, entries)
        {
            return Way::Coast;
        }
        self.until_sample -= 1;
        if self.until_sample == 0 {
            self.copy_and_time(index, &lp.state);
        } else {
            self.copies.push_with(|| lp.state.clone());
        }
        Way::Copy
    }

    #[inline(never)]
    fn copy_and_time(&mut self, index: usize, state: &M::State) {
        let (copy, nanos) = self.stopwatch.time_short(|| state.clone());
        self.copies.push(copy);
        let cost = price::of_fresh_copy(nanos, Self::OWNS_MEMORY);
        if Self::MAY_COAST
            && price::is_costly(cost)
            && price::is_costly(price::of_warm_copy(state, self.stopwatch))
        {
            self.start_trail(index, cost);
            self.wary_copies = WARY_COPIES;
        }
        self.wary_copies = self.wary_copies.saturating_sub(1);
        self.until_sample = if self.wary_copies > 0 {
            1
        } else {
            Self::PER_SAMPLE
        };
        self.effort.copying += cost as u64 * u64::from(self.until_sample);
    }

    fn start_trail(&mut self, index: usize, copy_cost: f32) {
        self.make_place(index);
        // One that was cheap stays while the history needs it, and its state may grow meanwhile.
        (self.trails[index].get_or_insert_with(|| Box::new(Trail::new(copy_cost))))
            .raise_copy_cost(copy_cost);
    }

    /// Returns `false` if the event needs a copy of its own after all.
    #[inline(never)]
    fn save_in_trail(
        &mut self,
        kernel: &Kernel<M>,
        index: usize,
        lp: &Lp<M::State>,
        event: &Body<M::Message>,
        entries: Range<u64>,
    ) -> bool {
        if self.always_coasts {
            self.start_trail(index, 0.0);
        }
        let (stopwatch, event_cost, stays) = (self.stopwatch, self.event_cost, self.always_coasts);
        let saved = self.with_trail(index, |trail, effort| {
            if !stays && !trail.is_worth_logging(Kernel::<M>::payload_of(event).len()) {
                return false;
            }
            let has_room =
                trail.has_room(lp.core.handled) || stays && trail.is_open(lp.core.handled);
            if !has_room && trail.can_renew(entries.start) {
                if trail.is_cheap() && !stays {
                    return false;
                }
                let origin = kernel.streams_of(index);
                effort.copying += trail.renew(lp, origin, entries.start, stopwatch, event_cost);
                effort.copies += 1;
            }
            trail.add_revocable(lp.core.handled, event, entries.end)
        });
        if saved == Some(false)
            && self
                .trail(index)
                .is_some_and(|trail| trail.is_cheap() && !trail.is_needed(entries.start))
        {
            self.detach(index);
        }
        saved == Some(true)
    }

    fn make_place(&mut self, index: usize) {
        self.lps = self.lps.max(index + 1);
        self.trails.resize_with(self.lps, || None);
    }

    pub(super) fn detach(&mut self, index: usize) -> Detached<M> {
        let trail = self.trails.get_mut(index).and_then(Option::take);
        self.log_bytes -= trail.as_ref().map_or(0, |trail| trail.bytes());
        Detached(trail)
    }

    /// Replaces the copies of the LP with this index.
    pub(super) fn attach(&mut self, index: usize, Detached(trail): Detached<M>) {
        self.detach(index);
        if let Some(trail) = trail {
            self.make_place(index);
            self.log_bytes += trail.bytes();
            self.trails[index] = Some(trail);
        }
    }

    /// Forgets the LP's events from number `handled` on.
    pub(super) fn truncate(&mut self, index: usize, handled: u64) {
        self.with_trail(index, |trail, _| trail.truncate(handled));
    }

    /// Makes the LP's state fit the rest of it again, after events with [`Way::Coast`] were undone.
    pub(super) fn restore(
        &mut self,
        model: &M,
        kernel: &mut Kernel<M>,
        (id, index): (u64, usize),
        lp: &mut Lp<M::State>,
    ) -> Fallible {
        let (stopwatch, mut event_cost) = (self.stopwatch, self.event_cost);
        let restored = self.with_trail(index, |trail, effort| {
            let (nanos, coasted) =
                trail.restore(model, kernel, (id, index), lp, stopwatch, &mut event_cost)?;
            effort.restoring += nanos;
            effort.coasted += coasted;
            Ok(())
        });
        self.event_cost = event_cost;
        restored.expect("an LP keeps its trail while its history needs it")
    }

    /// The time and message of the last event that a rollback of the LP's next would run again.
    pub(super) fn last_logged(&self, index: usize, lp: &Lp<M::State>) -> Option<(u64, M::Message)> {
        self.trail(index)?.last_logged(lp.core.handled)
    }

    /// The LP must have no history.
    pub(super) fn drop_copies_of(&mut self, index: usize) {
        self.with_trail(index, |trail, _| trail.shed(u64::MAX));
    }

    /// Frees the copies and logs that no history entry from `oldest` on needs.
    pub(super) fn shed(&mut self, oldest: u64) {
        if self.log_bytes > 0 {
            for index in 0..self.trails.len() {
                self.with_trail(index, |trail, _| trail.shed(oldest));
            }
        }
    }
}
