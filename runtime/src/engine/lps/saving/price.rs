//! What copies, coasting and waiting cost for one LP, and what follows from that. In nanoseconds.

use crate::engine::plan::Stopwatch;

/// A copy that takes less than this is made for every event: logging the event would cost as much.
pub(super) const CHEAP_COPY: f32 = 250.0;
/// A copy that takes less than this is never worth waiting for a GVT round.
const WORTH_WAITING: f32 = 4000.0;
/// What an event gains by running at once, where it would have waited for the horizon.
const GAIN_BY_SPECULATING: f32 = 500.0;
/// No more than this many copies' worth of gain is remembered, so that a change shows soon.
const MOST_CREDIT: f32 = 8.0;
/// The log may grow to about the size of the state, which only the time of a copy shows.
pub(in crate::engine::lps) const COPIED_BYTES_PER_NANO: f32 = 8.0;
const LEAST_LONGEST_LOG: f32 = 16.0;
/// The rate of rollbacks is taken over the last so many of them, or half as many.
const MOST_ROLLBACKS: f32 = 8.0;
/// Until some event has been coasted.
pub(super) const FIRST_EVENT_COST: f32 = 100.0;

/// A copy that owns memory takes about as long to free as to make.
pub(super) fn of_fresh_copy(nanos: u64, owns_memory: bool) -> f32 {
    nanos as f32 * if owns_memory { 2.0 } else { 1.0 }
}

/// What a copy takes just after another. A small state that was not in the cache, or an interrupt,
/// can make one copy slow too.
pub(in crate::engine::lps) fn of_warm_copy(state: &impl Clone, stopwatch: Stopwatch) -> f32 {
    let copy = || drop(std::hint::black_box(state.clone()));
    stopwatch.time_short(copy).1 as f32
}

/// Whether cache misses alone could explain the cost.
pub(super) fn is_doubtful(copy: f32) -> bool {
    copy < 8.0 * CHEAP_COPY
}

pub(super) fn is_costly(copy: f32) -> bool {
    copy >= CHEAP_COPY
}

pub(super) struct Price {
    /// How many events go between two copies.
    pub(super) period: usize,
    /// What speculating has gained and waiting has lost, less what copying and restoring have cost.
    /// The LP waits while it cannot pay, which costs at most twice the better of the two choices.
    credit: f32,
    events: u64,
    rollbacks: f32,
    copy: f32,
    event: Option<f32>,
}

impl Price {
    pub(super) fn new(copy: f32) -> Self {
        Self {
            period: 1,
            credit: 0.0,
            events: 1,
            rollbacks: 0.0,
            copy,
            event: None,
        }
    }

    /// The size of the state, estimated from the time that a copy took.
    #[inline]
    pub(super) fn state_bytes(&self) -> f32 {
        self.copy * COPIED_BYTES_PER_NANO
    }

    pub(super) fn raise_copy(&mut self, copy: f32) {
        self.copy = self.copy.max(copy);
    }

    pub(super) fn is_cheap(&self) -> bool {
        !is_costly(self.copy)
    }

    #[inline]
    pub(super) fn prefers_waiting(&self, needs_copy: bool) -> bool {
        self.copy > WORTH_WAITING && self.credit < if needs_copy { self.copy } else { 0.0 }
    }

    #[inline]
    pub(super) fn note_event(&mut self, speculative: bool) {
        self.events += 1;
        if speculative {
            self.note_wait(GAIN_BY_SPECULATING);
        }
    }

    #[inline]
    pub(super) fn note_wait(&mut self, nanos: f32) {
        self.credit = (self.credit + nanos).min(MOST_CREDIT * self.copy);
    }

    /// Sets the period at which copying and coasting cost the same, which makes their sum least.
    /// One rollback more than was seen is assumed, so without any the period still grows slowly.
    pub(super) fn note_copy(&mut self, copy: f32, usual_event: f32, logged_bytes: usize) {
        // A copy that was interrupted must not count for long.
        self.copy = copy.min(self.copy * 4.0).max(copy.min(CHEAP_COPY));
        self.pay(copy);
        let rate = (self.rollbacks + 1.0) / self.events as f32;
        let best = (2.0 * self.copy / (self.event.unwrap_or(usual_event) * rate)).sqrt();
        let longest = (self.state_bytes() / logged_bytes as f32).max(LEAST_LONGEST_LOG);
        self.period = best.min(longest) as usize + 1;
    }

    /// Returns the cost of an event, if this restore shows it.
    pub(super) fn note_restore(&mut self, copy: f32, coasting: f32, events: usize) -> Option<f32> {
        self.pay(copy + coasting);
        self.rollbacks += 1.0;
        if self.rollbacks > MOST_ROLLBACKS {
            (self.rollbacks, self.events) = (self.rollbacks / 2.0, self.events / 2 + 1);
        }
        // The next rollback would coast over the same events again, which costs more than a copy.
        if coasting > self.copy {
            self.period = 0;
        }
        let event = (events > 0).then(|| (coasting / events as f32).max(1.0));
        self.event = event.or(self.event);
        event
    }

    fn pay(&mut self, nanos: f32) {
        self.credit = (self.credit - nanos).max(-MOST_CREDIT * self.copy);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn period(copy: f32, event: f32, events_per_rollback: u64) -> usize {
        let mut price = Price::new(copy);
        for _ in 0..100 {
            (0..events_per_rollback).for_each(|_| price.note_event(true));
            price.note_restore(copy, event, 1);
        }
        price.note_copy(copy, FIRST_EVENT_COST, 16);
        price.period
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

    #[test]
    fn an_lp_waits_until_that_has_cost_as_much_as_a_copy() {
        let mut price = Price::new(50_000.0);
        price.note_wait(49_000.0);
        assert!(price.prefers_waiting(true));
        price.note_wait(1000.0);
        assert!(!price.prefers_waiting(true));
        price.note_copy(50_000.0, 100.0, 16);
        assert!(!price.prefers_waiting(false));
        price.note_restore(50_000.0, 0.0, 0);
        assert!(
            price.prefers_waiting(false),
            "a rollback that it cannot pay for"
        );
        assert!(!Price::new(500.0).prefers_waiting(true));
    }
}
