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
/// The other way must gain this much, as each change costs some time too.
const LEAST_GAIN: f64 = 1.05;
/// The wait after an experiment, in measurements.
const WAIT_AFTER_TRIAL: f64 = 16.0;
/// Speculation can save no more than the time that rank 0 waits. Below the first share of it, that is not worth a
/// trial. Above the second, at the start of a run, it needs none.
const WAITING_FOR_TRIAL: f64 = 0.15;
const WAITING_AT_START: f64 = 0.4;
/// Up to so many ranks, waiting is mostly faster. With more, all wait for the slowest in every round, and a
/// trial of that cost up to a quarter of the predicted time of a short run. So the first comes after so many seconds.
const FEW_RANKS: usize = 8;
const FIRST_TRIAL_ON_MANY: f64 = 0.1;

/// How a run starts.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Start {
    Waiting,
    /// With the seconds until the first trial.
    Speculating(f64),
}

impl Start {
    /// A user who has named the optimistic mode wants to see it.
    pub(super) fn of(ranks: usize, is_mode_named: bool) -> Self {
        match ranks {
            ..=FEW_RANKS if is_mode_named => Self::Speculating(2.0 * LEAST_SECONDS),
            ..=FEW_RANKS => Self::Waiting,
            _ => Self::Speculating(FIRST_TRIAL_ON_MANY),
        }
    }
}

#[derive(Clone, Copy)]
enum Stage {
    /// A short look at how much the ranks wait if they do not speculate.
    Guessing,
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
    /// The measurement under way, its seconds of waiting, its rounds, and the count of events at its start.
    measured: Measurement,
    waited: f64,
    rounds: u64,
    events_before: u64,
}

impl SpeculationTrials {
    pub(super) fn new(start: Start) -> Self {
        let mut backoff = Backoff::default();
        if let Start::Speculating(seconds) = start {
            backoff.wait(0.0, seconds);
        }
        let waits = start == Start::Waiting;
        Self {
            speculates: !waits,
            stage: if waits {
                Stage::Guessing
            } else {
                Stage::Keeping
            },
            experiment: None,
            backoff,
            is_settling: false,
            usual: f64::INFINITY,
            elapsed: 0.0,
            measured: Measurement::default(),
            waited: 0.0,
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

    pub(super) fn note_step(&mut self, spent: Duration, was_idle: bool) {
        self.measured.seconds += spent.as_secs_f64();
        self.waited += spent.as_secs_f64() * f64::from(was_idle);
    }

    /// A GVT round has ended. `events` and `windows` are totals over all ranks. No experiment starts
    /// unless it `may_start`.
    pub(super) fn note_round(&mut self, events: u64, windows: u64, may_start: bool) {
        self.rounds += 1;
        let new_events = events.saturating_sub(self.events_before);
        let seconds = self.measured.seconds;
        let is_complete = match self.stage {
            _ if self.is_settling => self.rounds >= ROUNDS_TO_SETTLE && seconds >= self.usual / 2.0,
            Stage::Guessing => seconds >= 2.0 * LEAST_SECONDS && self.rounds >= LEAST_ROUNDS,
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
        let waiting = std::mem::take(&mut self.waited) / seconds;
        (self.rounds, self.events_before) = (0, events);
        self.elapsed += seconds;
        if !std::mem::take(&mut self.is_settling) {
            let before = self.speculates();
            let may_gain = self.speculates || waiting > WAITING_FOR_TRIAL;
            if let Stage::Guessing = self.stage {
                (self.speculates, self.stage) = (waiting > WAITING_AT_START, Stage::Keeping);
                // The next measurement still has the start of the run in it.
                return self.backoff.wait(self.elapsed, 2.0 * LEAST_SECONDS);
            }
            self.stage = self.stage_after(measured, may_start && may_gain);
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
        let experiment = self.experiment.get_or_insert_default();
        let Some(verdict) = experiment.add(gain, LEAST_GAIN) else {
            return;
        };
        self.experiment = None;
        self.speculates ^= verdict == Verdict::Keep;
        self.backoff.note(verdict);
        (self.backoff).wait(self.elapsed, WAIT_AFTER_TRIAL * self.usual);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn trials_find_the_faster_way_follow_a_change_and_cost_little() {
        let (mut trials, mut events) = (SpeculationTrials::new(Start::of(2, true)), 0);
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
                trials.note_step(Duration::from_micros(20), true);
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
    fn few_ranks_speculate_at_once_if_they_wait_much_and_never_if_they_hardly_do() {
        // The first round with speculation, if so many of ten steps are idle.
        let first = |idle| {
            let mut trials = SpeculationTrials::new(Start::of(2, false));
            (1..10_000).find(|round| {
                (0..10).for_each(|step| trials.note_step(Duration::from_micros(2), step < idle));
                trials.note_round(400 * round, 0, true);
                trials.speculates()
            })
        };
        assert!(matches!(
            [7, 3, 1].map(first),
            [Some(..70), Some(100..200), None]
        ));
    }

    #[test]
    fn no_trial_starts_while_another_experiment_is_under_way() {
        let mut trials = SpeculationTrials::new(Start::of(2, true));
        let mut tries_within = |rounds: std::ops::Range<u64>, may_start| {
            rounds.into_iter().any(|round| {
                trials.note_step(Duration::from_micros(20), true);
                trials.note_round(400 * round, 0, may_start);
                !trials.speculates()
            })
        };
        assert!(!tries_within(0..1000, false));
        assert!(tries_within(1000..1100, true));
    }
}
