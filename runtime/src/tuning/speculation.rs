//! Finds out by experiment whether a model with a lookahead is faster without speculation.
//!
//! The [window](super::window) weighs rollbacks against waiting. It cannot see that a speculative
//! event costs more than a final one, or that running ahead gains nothing if another rank is the
//! bottleneck. So now and then rank 0 has all ranks try the other way, in turn with the present one.

use std::time::Duration;

use super::experiment::{Backoff, Experiment, Measurement, Verdict};

/// A measurement lasts at least this many seconds, GVT rounds, events and windows of events.
const LEAST_SECONDS: f64 = 600e-6;
const LEAST_ROUNDS: u64 = 8;
const LEAST_EVENTS: u64 = 2000;
const LEAST_WINDOWS: u64 = 2;
/// Measurements lengthen to this part of the run so far, which evens out a bursty model.
const SHARE_OF_RUN: f64 = 1.0 / 600.0;
const MOST_SECONDS: f64 = 0.05;
/// A change takes two rounds to reach every rank. What was run before it then has to drain.
const ROUNDS_TO_SETTLE: u64 = 3;
/// Where the two ways measure about level, speculating is faster: it rides out a rank's short
/// stalls, which are too rare to show in most measurements. So waiting must gain this much.
const GAIN_TO_STOP_SPECULATING: f64 = 1.05;
/// The wait after an experiment, in measurements.
const WAIT_AFTER_CHANGE: f64 = 16.0;
const WAIT_AFTER_FAILURE: f64 = 4.0;

#[derive(Clone, Copy)]
enum Stage {
    /// Measuring the present way.
    Keeping,
    /// Measuring the other way, against this measurement of the present one.
    Trying(Measurement),
}

pub(super) struct SpeculationTrials {
    /// The present way.
    speculates: bool,
    stage: Stage,
    experiment: Option<Experiment>,
    backoff: Backoff,
    /// Whether the way has just changed, so that this measurement does not count.
    is_settling: bool,
    /// In seconds: how long a measurement of the present way takes, and the run so far.
    usual: f64,
    elapsed: f64,
    /// The measurement under way, its rounds, and the count of events at its start.
    measured: Measurement,
    rounds: u64,
    events_before: u64,
}

impl SpeculationTrials {
    pub(super) fn new() -> Self {
        let mut backoff = Backoff::default();
        // The first measurement has the start of the run in it.
        backoff.wait(0.0, 2.0 * LEAST_SECONDS);
        Self {
            speculates: true,
            stage: Stage::Keeping,
            experiment: None,
            backoff,
            is_settling: false,
            usual: f64::INFINITY,
            elapsed: 0.0,
            measured: Measurement::default(),
            rounds: 0,
            events_before: 0,
        }
    }

    /// Whether ranks are to speculate now.
    pub(super) fn speculates(&self) -> bool {
        self.speculates != matches!(self.stage, Stage::Trying(_))
    }

    fn is_under_way(&self) -> bool {
        self.experiment.is_some()
    }

    pub(super) fn note_step(&mut self, spent: Duration) {
        self.measured.seconds += spent.as_secs_f64();
    }

    /// A GVT round has ended. `events` and `windows` are totals over all ranks. No experiment starts
    /// unless it `may_start`.
    pub(super) fn note_round(&mut self, events: u64, windows: u64, may_start: bool) {
        self.rounds += 1;
        let new_events = events.saturating_sub(self.events_before);
        let seconds = self.measured.seconds;
        let is_complete = match self.stage {
            _ if self.is_settling => self.rounds >= ROUNDS_TO_SETTLE && seconds >= self.usual / 2.0,
            Stage::Trying(_) => seconds >= self.usual,
            Stage::Keeping => {
                seconds >= (self.elapsed * SHARE_OF_RUN).clamp(LEAST_SECONDS, MOST_SECONDS)
                    && self.rounds >= LEAST_ROUNDS
                    && new_events >= LEAST_EVENTS.max(LEAST_WINDOWS * windows)
            }
        };
        if !is_complete {
            return;
        }
        self.measured.events = new_events as f64;
        let measured = std::mem::take(&mut self.measured);
        (self.rounds, self.events_before) = (0, events);
        self.elapsed += seconds;
        if !std::mem::take(&mut self.is_settling) {
            let before = self.speculates();
            self.stage = self.stage_after(measured, may_start);
            self.is_settling = self.speculates() != before;
        }
    }

    fn stage_after(&mut self, measured: Measurement, may_start: bool) -> Stage {
        if let Stage::Trying(present) = self.stage {
            self.judge(measured.rate() / present.rate());
        } else if self.is_under_way() || may_start && self.backoff.is_over(self.elapsed) {
            // A measurement in which the rank lost its core must not make the later ones long.
            self.usual = measured.seconds.min(2.0 * self.usual);
            self.experiment.get_or_insert_default();
            return Stage::Trying(measured);
        }
        Stage::Keeping
    }

    fn judge(&mut self, gain: f64) {
        let needed = match self.speculates {
            true => GAIN_TO_STOP_SPECULATING,
            false => 1.0 / GAIN_TO_STOP_SPECULATING,
        };
        let Some(verdict) = self.experiment.get_or_insert_default().add(gain, needed) else {
            return;
        };
        self.experiment = None;
        if verdict == Verdict::Keep {
            self.speculates = !self.speculates;
            self.backoff = Backoff::default();
            self.backoff
                .wait(self.elapsed, WAIT_AFTER_CHANGE * self.usual);
        } else {
            self.backoff
                .wait(self.elapsed, WAIT_AFTER_FAILURE * self.usual);
            self.backoff.note(verdict);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn trials_find_the_faster_way_follow_a_change_and_cost_little() {
        let (mut trials, mut events) = (SpeculationTrials::new(), 0);
        // So many rounds of 20 µs, with so many events in each if ranks speculate, and if not.
        for (rounds, speculating, waiting) in
            [(20_000, 200, 400), (200_000, 400, 40), (400_000, 330, 400)]
        {
            let before = events;
            for _ in 0..rounds {
                events += if trials.speculates() {
                    speculating
                } else {
                    waiting
                };
                trials.note_step(Duration::from_micros(20));
                trials.note_round(events, 0, true);
            }
            let share = (events - before) as f64 / (rounds * 400) as f64;
            assert!(
                share > 0.93,
                "{share} of the best, with {speculating} and {waiting}"
            );
        }
    }

    #[test]
    fn no_trial_starts_while_another_experiment_is_under_way() {
        let mut trials = SpeculationTrials::new();
        let mut tries_within = |rounds: std::ops::Range<u64>, may_start| {
            rounds.into_iter().any(|round| {
                trials.note_step(Duration::from_micros(20));
                trials.note_round(400 * round, 0, may_start);
                !trials.speculates()
            })
        };
        assert!(!tries_within(0..1000, false));
        assert!(tries_within(1000..1100, true));
    }
}
