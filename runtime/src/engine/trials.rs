//! Finds out by trial whether less optimism is faster.
//!
//! The throttle weighs rollbacks against waiting. It cannot see that a speculative event costs more
//! than a final one, that a deep history falls out of the cache, or that running ahead gains nothing
//! if another rank is the bottleneck. So now and then rank 0 has all ranks try another cap on their
//! windows, in turn with the present one, and keeps the cap under which more events get done.

use std::time::Duration;

use crate::gvt::report::{Cap, Report};

/// A cap is measured for at least this long, this many rounds and events, and this many windows.
const LEAST_SPAN: Span = Span {
    time: Duration::from_micros(600),
    rounds: 8,
    events: 2000,
};
const LONGEST_SPAN: Duration = Duration::from_millis(50);
const LEAST_WINDOWS: u64 = 2;
/// A new cap takes two rounds to reach every rank. What was run under the old one then has to drain.
const ROUNDS_TO_SETTLE: u64 = 3;
/// Each pair of measurements adds the logarithm of their ratio to a challenger's score, within this
/// bound, as the machine may have been busy with something else.
const MOST_PER_PAIR: f64 = 0.2;
/// A tighter cap loses this much each time: without clear evidence, the throttle knows best.
const HANDICAP: f64 = 0.02;
const WINNING_SCORE: f64 = 0.42;
const LOSING_SCORE: f64 = -0.1;
/// After this many pairs, half the winning score is enough.
const MOST_PAIRS: u32 = 8;
/// Measurements lengthen to this part of the run so far, which evens out a bursty model.
const SPANS_PER_RUN: u32 = 600;
/// Measurements between two trials. The rest doubles with each trial that changes nothing.
const LONGEST_REST: u32 = 32;

#[derive(Clone, Copy, Default)]
struct Span {
    time: Duration,
    rounds: u64,
    /// Run and not rolled back, on all ranks.
    events: u64,
}

#[derive(Clone, Copy)]
enum Stage {
    /// For this many more measurements.
    Resting(u32),
    Defending,
    /// Against this measurement of the present cap.
    Challenging(Span),
}

pub(super) struct Trials {
    ranks: u64,
    /// Without one, no speculation would mean a round for each event.
    has_lookahead: bool,
    champion: Cap,
    challenger: Cap,
    score: f64,
    pairs: u32,
    trials: usize,
    rest: u32,
    stage: Stage,
    /// Whether the cap has changed, and the next span does not count.
    settling: bool,
    /// The time that a measurement of the champion takes.
    usual: Duration,
    elapsed: Duration,
    span: Span,
    events_before: u64,
}

impl Trials {
    pub(super) fn new(ranks: usize, has_lookahead: bool) -> Self {
        Self {
            ranks: ranks as u64,
            has_lookahead,
            champion: Cap::NONE,
            challenger: Cap::NONE,
            score: 0.0,
            pairs: 0,
            trials: 0,
            rest: 1,
            stage: Stage::Resting(2),
            settling: false,
            usual: Duration::ZERO,
            elapsed: Duration::ZERO,
            span: Span::default(),
            events_before: 0,
        }
    }

    /// What every rank is to use now.
    pub(super) fn cap(&self) -> Cap {
        match self.stage {
            Stage::Challenging(_) => self.challenger,
            _ => self.champion,
        }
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
            Stage::Challenging(_) => span.time >= self.usual,
            _ => {
                span.time
                    >= LEAST_SPAN
                        .time
                        .max(self.elapsed / SPANS_PER_RUN)
                        .min(LONGEST_SPAN)
                    && span.rounds >= LEAST_SPAN.rounds
                    && span.events >= LEAST_SPAN.events.max(LEAST_WINDOWS * round.window)
            }
        };
        if is_over {
            (self.span, self.events_before) = (Span::default(), events);
            if !std::mem::take(&mut self.settling) {
                let before = self.cap();
                self.stage = self.after(span, (round.window / self.ranks) as usize);
                self.settling = self.cap() != before;
            }
        }
    }

    fn after(&mut self, span: Span, window: usize) -> Stage {
        match self.stage {
            Stage::Resting(left @ 2..) => Stage::Resting(left - 1),
            Stage::Resting(_) | Stage::Defending => {
                if self.pairs == 0 {
                    self.challenger = self.next_challenger(window);
                }
                // A span in which the rank lost its core must not make the others long.
                self.usual = match self.usual {
                    Duration::ZERO => span.time,
                    usual => span.time.min(2 * usual),
                };
                Stage::Challenging(span)
            }
            Stage::Challenging(champion) => self.judge(span.rate() / champion.rate()),
        }
    }

    fn judge(&mut self, ratio: f64) -> Stage {
        let is_tighter = self.challenger > self.champion && self.challenger != Cap::OFF;
        self.score += ratio.ln().clamp(-MOST_PER_PAIR, MOST_PER_PAIR)
            - if is_tighter { HANDICAP } else { 0.0 };
        self.pairs += 1;
        let is_last = self.pairs == MOST_PAIRS;
        if self.score >= WINNING_SCORE / if is_last { 2.0 } else { 1.0 } {
            // After a switch off, the other choices have just been seen to be worse.
            let rest = if self.challenger == Cap::OFF {
                LONGEST_REST / 2
            } else {
                1
            };
            (self.champion, self.rest) = (self.challenger, rest);
        } else if self.score <= LOSING_SCORE || is_last {
            self.rest = (self.rest * 2).min(LONGEST_REST);
        } else {
            return Stage::Defending;
        }
        (self.score, self.pairs) = (0.0, 0);
        Stage::Resting(self.rest)
    }

    /// In turn: no speculation, a smaller window than the ranks have now, and a larger one.
    fn next_challenger(&mut self, window: usize) -> Cap {
        let candidates = match self.champion {
            Cap::OFF => [Cap::NONE, Cap::LEAST, Cap::LEAST.looser()],
            cap => [
                if self.has_lookahead { Cap::OFF } else { cap },
                Cap::below(window),
                cap.looser(),
            ],
        };
        let others = Vec::from_iter(candidates.into_iter().filter(|&cap| cap != self.champion));
        self.trials += 1;
        others[(self.trials - 1) % others.len()]
    }
}

impl Span {
    fn rate(self) -> f64 {
        self.events as f64 / self.time.as_secs_f64().max(1e-9)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::gvt::report::WORDS;

    /// Goes through `rounds` of 20 µs, at `speed` events for each of the window that results.
    /// Returns the share of the events that the `best` speed would have given.
    fn run(
        trials: &mut Trials,
        round: &mut Report,
        rounds: u64,
        best: u64,
        speed: impl Fn(usize) -> u64,
    ) -> f64 {
        let before = round.processed;
        for _ in 0..rounds {
            let window = trials.cap().events().min(8192);
            round.window = 2 * window as u64;
            round.processed += speed(window);
            trials.note_step(Duration::from_micros(20));
            trials.note_round(round);
        }
        (round.processed - before) as f64 / (rounds * best) as f64
    }

    #[test]
    fn trials_find_the_best_cap_follow_a_change_and_cost_little() {
        let (trials, round) = (
            &mut Trials::new(2, true),
            &mut Report::from_words([0; WORDS]),
        );
        let waiting_is_best = |window| if window == 0 { 400 } else { 200 };
        assert!(run(trials, round, 20_000, 400, waiting_is_best) > 0.93);
        let deep_is_best = |window: usize| 20 + 40 * u64::from((window + 1).ilog2());
        assert!(run(trials, round, 200_000, 540, deep_is_best) > 0.93);
        let middling_is_best =
            |window: usize| 500 - 30 * u64::from((window + 1).ilog2().abs_diff(9));
        run(trials, round, 100_000, 500, middling_is_best);
        assert!(run(trials, round, 200_000, 500, middling_is_best) > 0.95);
    }
}
