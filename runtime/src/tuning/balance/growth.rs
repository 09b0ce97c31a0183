//! Tells whether a run is still picking up, as a model does that spreads from a few sources.

/// A run is picking up while its rate or its pending events reach this many times the most so far.
const GROWTH: f64 = 1.25;
/// Steady growth is small from one review to the next. So for this many seconds the pending events are also compared with
/// those when the run had under half of its events. Later they are not, as some models' grow for ever.
const YOUTH: f64 = 1.0;

#[derive(Default)]
pub(super) struct Growth {
    pub(super) most_pending: f64,
    best_rate: f64,
    events: f64,
    /// The count of events and the most pending, at the last two times that the count has doubled.
    doublings: [(f64, f64); 2],
}

impl Growth {
    /// Takes a span with so many `events` and `seconds`, which ended `elapsed` seconds into the run with so many events
    /// `pending`. Returns whether the run is picking up.
    pub(super) fn note(
        &mut self,
        (events, seconds): (f64, f64),
        pending: f64,
        elapsed: f64,
    ) -> bool {
        let earlier = if elapsed < YOUTH {
            self.doublings[0].1
        } else {
            self.most_pending
        };
        let is_picking_up =
            pending > GROWTH * earlier || events / seconds > GROWTH * self.best_rate;
        self.most_pending = self.most_pending.max(pending);
        self.best_rate = self.best_rate.max(events / seconds);
        self.events += events;
        if self.events >= 2.0 * self.doublings[1].0 {
            self.doublings = [self.doublings[1], (self.events, self.most_pending)];
        }
        is_picking_up
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slow_growth_counts_only_while_the_run_is_young() {
        // The first review of a millisecond at which the run is not picking up.
        let first_calm = |pending: fn(f64) -> f64| {
            let mut growth = Growth::default();
            (1..)
                .map(f64::from)
                .find(|&ms| !growth.note((1000.0, 1e-3), pending(ms), ms / 1e3))
        };
        assert_eq!(first_calm(|_| 500.0), Some(3.0));
        assert_eq!(first_calm(|ms| 100.0 * ms), Some(1000.0));
    }
}
