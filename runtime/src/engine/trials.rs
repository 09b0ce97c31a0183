//! Finds out by trial whether a model with a lookahead is faster without speculation.
//!
//! The throttle weighs rollbacks against waiting. It cannot see that a speculative event costs more
//! than a final one, or that running ahead gains nothing if another rank is the bottleneck. So now
//! and then rank 0 has all ranks try the other way, in turn with the present one, and keeps the way
//! in which more events get done.

use std::time::Duration;

use crate::gvt::report::Report;

/// A way is measured for at least this long, this many rounds and events, and this many windows.
const LEAST_SPAN: Span = Span {
    time: Duration::from_micros(600),
    rounds: 8,
    events: 2000,
};
const LEAST_WINDOWS: u64 = 2;
/// Measurements lengthen to this part of the run so far, which evens out a bursty model.
const SPANS_PER_RUN: u32 = 600;
const LONGEST_SPAN: Duration = Duration::from_millis(50);
/// A change takes two rounds to reach every rank. What was run before it then has to drain.
const ROUNDS_TO_SETTLE: u64 = 3;
/// Each pair of measurements adds the logarithm of their ratio to the other way's score, within this
/// bound, as the machine may have been busy with something else.
const MOST_PER_PAIR: f64 = 0.2;
/// Where the two measure about level, speculating is faster: it rides out a rank's short stalls, which
/// are too rare to show in most spans.
const FAVOUR: f64 = 0.05;
const WINNING_SCORE: f64 = 0.42;
const LOSING_SCORE: f64 = -0.15;
/// After this many pairs, half the winning score is enough.
const MOST_PAIRS: u32 = 8;
/// Measurements between two trials. The rest doubles with each trial that changes nothing.
const REST_AFTER_CHANGE: u32 = 16;
const LONGEST_REST: u32 = 64;

#[derive(Clone, Copy, Default)]
struct Span {
    time: Duration,
    rounds: u64,
    /// Run and not rolled back, on all ranks.
    events: u64,
}

impl Span {
    fn rate(self) -> f64 {
        self.events as f64 / self.time.as_secs_f64().max(1e-9)
    }
}

#[derive(Clone, Copy)]
enum Stage {
    /// Measuring the present way, this many more times.
    Keeping(u32),
    /// Measuring the other way, against this measurement of the present one.
    Trying(Span),
}

pub(super) struct Trials {
    /// The present way.
    restrains: bool,
    stage: Stage,
    score: f64,
    pairs: u32,
    rest: u32,
    /// Whether the way has just changed, so that this span does not count.
    settling: bool,
    /// The time that a measurement of the present way takes.
    usual: Duration,
    elapsed: Duration,
    span: Span,
    events_before: u64,
}

impl Trials {
    pub(super) fn new() -> Self {
        Self {
            restrains: false,
            stage: Stage::Keeping(2),
            score: 0.0,
            pairs: 0,
            rest: 1,
            settling: false,
            usual: LONGEST_SPAN * SPANS_PER_RUN,
            elapsed: Duration::ZERO,
            span: Span::default(),
            events_before: 0,
        }
    }

    /// Whether no rank is to speculate now.
    pub(super) fn restrains(&self) -> bool {
        self.restrains != matches!(self.stage, Stage::Trying(_))
    }

    pub(super) fn note_step(&mut self, spent: Duration) {
        self.span.time += spent;
        self.elapsed += spent;
    }

    pub(super) fn note_round(&mut self, round: &Report) {
        let events = round.processed - round.rolled_back;
        self.span.rounds += 1;
        self.span.events = events.saturating_sub(self.events_before);
        let span = self.span;
        let is_over = match self.stage {
            _ if self.settling => span.rounds >= ROUNDS_TO_SETTLE && span.time >= self.usual / 2,
            Stage::Trying(_) => span.time >= self.usual,
            Stage::Keeping(_) => {
                span.time >= (self.elapsed / SPANS_PER_RUN).clamp(LEAST_SPAN.time, LONGEST_SPAN)
                    && span.rounds >= LEAST_SPAN.rounds
                    && span.events >= LEAST_SPAN.events.max(LEAST_WINDOWS * round.window)
            }
        };
        if is_over {
            (self.span, self.events_before) = (Span::default(), events);
            if !std::mem::take(&mut self.settling) {
                let before = self.restrains();
                self.stage = self.after(span);
                self.settling = self.restrains() != before;
            }
        }
    }

    fn after(&mut self, span: Span) -> Stage {
        match self.stage {
            Stage::Keeping(left @ 2..) => Stage::Keeping(left - 1),
            Stage::Keeping(_) => {
                // A span in which the rank lost its core must not make the others long.
                self.usual = span.time.min(2 * self.usual);
                Stage::Trying(span)
            }
            Stage::Trying(present) => self.judge(span.rate() / present.rate()),
        }
    }

    fn judge(&mut self, ratio: f64) -> Stage {
        let favour = if self.restrains { FAVOUR } else { -FAVOUR };
        self.score += (ratio.ln() + favour).clamp(-MOST_PER_PAIR, MOST_PER_PAIR);
        self.pairs += 1;
        let is_last = self.pairs == MOST_PAIRS;
        if self.score >= WINNING_SCORE / if is_last { 2.0 } else { 1.0 } {
            (self.restrains, self.rest) = (!self.restrains, REST_AFTER_CHANGE);
        } else if self.score <= LOSING_SCORE || is_last {
            self.rest = (self.rest * 2).min(LONGEST_REST);
        } else {
            return Stage::Keeping(1);
        }
        (self.score, self.pairs) = (0.0, 0);
        Stage::Keeping(self.rest)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::gvt::report::WORDS;

    #[test]
    fn trials_find_the_faster_way_follow_a_change_and_cost_little() {
        let (mut trials, mut round) = (Trials::new(), Report::from_words([0; WORDS]));
        // So many rounds of 20 µs, with so many events in each if ranks speculate, and if not.
        for (rounds, speculating, waiting) in
            [(20_000, 200, 400), (200_000, 400, 40), (400_000, 330, 400)]
        {
            let before = round.processed;
            for _ in 0..rounds {
                round.processed += if trials.restrains() {
                    waiting
                } else {
                    speculating
                };
                trials.note_step(Duration::from_micros(20));
                trials.note_round(&round);
            }
            let share = (round.processed - before) as f64 / (rounds * 400) as f64;
            assert!(
                share > 0.93,
                "{share} of the best, with {speculating} and {waiting}"
            );
        }
    }
}
