//! Decides how often an LP with a large state is copied.
//!
//! Rare copies save time until there is a rollback, which then has more events to coast over. The
//! period follows from the LP's own measured costs. All times here are nanoseconds.

use crate::clock::{Clock, Timed};

/// An LP whose copy takes less than this gets no log of its own, which would cost as much.
const CHEAP_COPY: f32 = 250.0;
/// The log may grow to about the size of the state, which only the time of a copy shows.
pub(crate) const COPIED_BYTES_PER_NANO: f32 = 8.0;
const LEAST_LONGEST_LOG: f32 = 16.0;
/// What is known only of other LPs lengthens a period until copies cost this much for each event. A longer log
/// would mostly take memory.
const NEGLIGIBLE_PER_EVENT: f32 = 40.0;
/// No page fault makes a copy take this long.
const SURELY_COSTLY: f32 = 20_000.0;
/// The rate of rollbacks is taken over the last so many of them, or half as many.
const MOST_ROLLBACKS: f32 = 8.0;
/// What coasting over one event is taken to cost, until that has been measured.
const FIRST_EVENT_COST: f32 = 100.0;

/// An event with more effects than this is taken to cost the second figure for each.
pub(crate) const MANY_EFFECTS: u64 = 256;
const COST_PER_EFFECT: f32 = 10.0;

/// One copy in so many is timed. These are primes, so as not to beat with a model's own rhythm.
const COPIES_PER_SAMPLE: u32 = 19;
const PLAIN_COPIES_PER_SAMPLE: u32 = 251;
/// At the start and after a costly copy, this many in a row are timed: where one state is large,
/// others may be.
const SAMPLES_IN_A_ROW: u32 = 32;
/// LPs give up generated undo records once those have cost this much more than coasting would have.
/// One record counts for at most two thirds of it, as it may have been interrupted.
const MOST_EXCESS_OF_RECORDS: f32 = 90_000.0;

/// Chooses the copies for single events that are timed.
pub(crate) struct CopySampling {
    period: u32,
    until_sample: u32,
    left_in_a_row: u32,
}

impl CopySampling {
    pub(crate) fn new(owns_memory: bool) -> Self {
        Self {
            period: if owns_memory {
                COPIES_PER_SAMPLE
            } else {
                PLAIN_COPIES_PER_SAMPLE
            },
            until_sample: 1,
            left_in_a_row: SAMPLES_IN_A_ROW,
        }
    }

    /// Counts a copy. If it is to be timed, [`note_sample`](Self::note_sample) must follow.
    #[inline(always)]
    pub(crate) fn is_due(&mut self) -> bool {
        self.until_sample -= 1;
        self.until_sample == 0
    }

    /// Returns how many copies this one stands for.
    pub(crate) fn note_sample(&mut self, is_costly: bool) -> u64 {
        let left = if is_costly {
            SAMPLES_IN_A_ROW
        } else {
            self.left_in_a_row
        };
        self.left_in_a_row = left.saturating_sub(1);
        self.until_sample = if self.left_in_a_row > 0 {
            1
        } else {
            self.period
        };
        self.until_sample.into()
    }
}

/// How much more the copies in generated undo records have lately cost than coasting would have.
#[derive(Default)]
pub(crate) struct UndoRecordCost {
    excess: f32,
    /// The history index up to which that is reckoned.
    entry: u64,
}

impl UndoRecordCost {
    /// The record for this `entry` of the history stands for copies that took `nanos`.
    #[cold]
    pub(crate) fn is_too_high_after(&mut self, nanos: u32, entry: u64) -> bool {
        let events = entry - std::mem::replace(&mut self.entry, entry);
        let excess = (self.excess - CHEAP_COPY * events as f32).max(0.0)
            + (nanos as f32).min(MOST_EXCESS_OF_RECORDS * 2.0 / 3.0);
        self.excess = excess.min(2.0 * MOST_EXCESS_OF_RECORDS);
        excess > MOST_EXCESS_OF_RECORDS
    }
}

/// A copy that owns memory takes about as long to free as to make.
pub(crate) fn of_fresh_copy(nanos: u64, owns_memory: bool) -> f32 {
    nanos as f32 * if owns_memory { 2.0 } else { 1.0 }
}

/// What a copy takes just after another. A small state that was not in the cache, or an interrupt,
/// can make one copy slow too.
pub(crate) fn of_warm_copy(state: &impl Clone, clock: &Clock) -> f32 {
    let copy = || drop(std::hint::black_box(state.clone()));
    clock.time_short(Timed::CloneAndDrop(None), copy).1 as f32
}

/// What copies of `state` usually take, given that one has taken `nanos`.
pub(crate) fn confirmed(nanos: f32, state: &impl Clone, clock: &Clock) -> f32 {
    match (CHEAP_COPY..SURELY_COSTLY).contains(&nanos) {
        true => nanos.min(of_warm_copy(state, clock)),
        false => nanos,
    }
}

pub(crate) fn is_costly(copy: f32) -> bool {
    copy >= CHEAP_COPY
}

/// What is known of a rank's LPs as a whole.
pub(crate) struct Usual {
    /// The time of coasting over one event, as last measured on any LP.
    event: f32,
    /// The index of the history's next entry, as last seen, and that of the last restore.
    entry: u64,
    entry_at_restore: u64,
    /// The entries between two restores, lately.
    gap: f32,
}

impl Usual {
    pub(crate) fn new() -> Self {
        Self {
            event: FIRST_EVENT_COST,
            entry: 0,
            entry_at_restore: 0,
            gap: 0.0,
        }
    }

    pub(crate) fn note_entry(&mut self, entry: u64) {
        self.entry = entry;
    }

    pub(crate) fn note_restore(&mut self, event: Option<f32>) {
        let gap = self.entry - std::mem::replace(&mut self.entry_at_restore, self.entry);
        self.gap += (gap as f32 - self.gap) / MOST_ROLLBACKS;
        self.event = event.unwrap_or(self.event);
    }

    fn events_per_restore(&self) -> f32 {
        self.gap.max((self.entry - self.entry_at_restore) as f32)
    }
}

/// What saving costs for one LP.
pub(crate) struct SavingCost {
    /// How many events go between two copies.
    pub(crate) period: usize,
    /// Recent events and rollbacks.
    events: u64,
    rollbacks: f32,
    /// The time of one copy, and of coasting over one event.
    copy: f32,
    event: Option<f32>,
}

impl SavingCost {
    pub(crate) fn new(copy: f32) -> Self {
        Self {
            period: 1,
            events: 1,
            rollbacks: 0.0,
            copy,
            event: None,
        }
    }

    /// The size of the state, estimated from the time that a copy took.
    #[inline]
    pub(crate) fn state_bytes(&self) -> f32 {
        self.copy * COPIED_BYTES_PER_NANO
    }

    pub(crate) fn raise_copy(&mut self, copy: f32) {
        self.copy = self.copy.max(copy);
    }

    /// Ends the period, if coasting over an event with so many `effects` would cost more than a copy.
    pub(crate) fn note_many_effects(&mut self, effects: u64) {
        let event = effects as f32 * COST_PER_EFFECT;
        if event > self.copy {
            (self.event, self.period) = (Some(event), 1);
        }
    }

    pub(crate) fn is_cheap(&self) -> bool {
        !is_costly(self.copy)
    }

    #[inline]
    pub(crate) fn note_event(&mut self) {
        self.events += 1;
    }

    pub(crate) fn note_copy(&mut self, copy: f32) {
        // A copy that was interrupted must not count for long.
        self.copy = copy.min(self.copy * 4.0).max(copy.min(CHEAP_COPY));
    }

    /// Sets the period at which copying and coasting cost the same, which makes their sum least. Besides
    /// its own rollbacks, the LP is taken to have had one after the `usual` number of events.
    pub(crate) fn choose_period(&mut self, usual: &Usual, logged_bytes: usize) {
        let event = self.event.unwrap_or(usual.event);
        let best_after =
            |events: f32| (2.0 * self.copy / event * events / (self.rollbacks + 1.0)).sqrt();
        let hopeful = best_after(self.events as f32 + usual.events_per_restore());
        let best =
            best_after(self.events as f32).max(hopeful.min(self.copy / NEGLIGIBLE_PER_EVENT));
        let longest = (self.state_bytes() / logged_bytes as f32).max(LEAST_LONGEST_LOG);
        self.period = best.min(longest) as usize + 1;
    }

    /// Returns the cost of an event, if this restore shows it.
    pub(crate) fn note_restore(&mut self, coasting: f32, events: usize) -> Option<f32> {
        self.rollbacks += 1.0;
        if self.rollbacks > MOST_ROLLBACKS {
            (self.rollbacks, self.events) = (self.rollbacks / 2.0, self.events / 2 + 1);
        }
        let event = (events > 0).then(|| (coasting / events as f32).max(1.0));
        self.event = event.or(self.event);
        event
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn period(copy: f32, event: f32, events_per_rollback: u64) -> usize {
        let mut cost = SavingCost::new(copy);
        for _ in 0..100 {
            (0..events_per_rollback).for_each(|_| cost.note_event());
            cost.note_restore(event, 1);
        }
        cost.choose_period(&Usual::new(), 16);
        cost.period
    }

    #[test]
    fn the_period_is_near_the_root_of_twice_the_copy_over_the_coasting_per_event() {
        for (copy, event, gap) in [(30_000.0, 150.0, 1000), (1e6, 1e4, 8), (2000.0, 50.0, 80)] {
            let best = (2.0 * copy / event * gap as f32).sqrt();
            let found = period(copy, event, gap) as f32;
            assert!((0.85..1.15).contains(&(found / best)), "{found} for {best}");
        }
    }

    #[test]
    fn without_rollbacks_the_log_stays_near_the_size_of_the_state() {
        assert_eq!(period(10_000.0, 1.0, 100_000), 10_000 * 8 / 16 + 1);
    }
}
