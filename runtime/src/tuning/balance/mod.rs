//! Decides from the ranks' loads when LPs are to move.
//!
//! There are four remedies: even the load out, deal all LPs out in small stretches, gather the LPs on fewer ranks, or spread them over
//! more. One is tried once it would already have saved what it costs, in several reviews in a row. The
//! move is an [experiment](super::experiment): it stays only if the run then gets faster, and a
//! remedy that has failed waits until its loss is a small part of the run.
//!
//! Where a move means starting again, it costs all of the run so far. So it is made only while that is
//! a small part of the whole, and only to gather a run that has been slow from the start. The LPs spread
//! again only if the model enters a new phase.

mod growth;
mod span;
mod symptoms;
#[cfg(test)]
mod tests;

use std::time::Duration;

use self::growth::Growth;
use self::span::Stretch;
pub(crate) use self::span::{Outlook, Span};
use self::symptoms::{Situation, Symptom};
use super::experiment::{Backoff, Experiment, Verdict};

/// Reviews are at least so many seconds apart, and so many events for each rank in use. The test
/// cluster's small runs should have some too.
const LEAST_GAP: f64 = 1e-3;
const LEAST_EVENTS: u64 = if cfg!(test) { 5 } else { 100 };
/// Where events are slow, so many seconds and this many events will do.
const SLOW_GAP: f64 = 0.25;
const FEWEST_SLOW_EVENTS: u64 = 4;
/// The gap is a quarter of the run so far, up to this. It is a quarter as long if a move may be near.
const LONGEST_GAP: f64 = 0.2;
/// An even load must take this share off the busiest rank's.
pub(crate) const LEAST_RELIEF: f64 = 0.05;
/// A symptom must show in so many reviews in a row.
const LEAST_REVIEWS: u32 = 3;
/// A doubtful one must last so many seconds.
const DOUBTFUL_SECONDS: f64 = 1.0;
/// A move must make the run this many times as fast.
const LEAST_GAIN: f64 = 1.03;
/// One that leaves it below this share of its rate is reviewed after this share of the usual gap.
const FAILING: f64 = 0.4;
const SHARE_TO_FAIL: f64 = 0.1;
/// Before the next try, the run goes on for this many times what the last one lost or risked.
const PATIENCE: f64 = 50.0;
/// A move must be expected to save this many times its cost in the rest of the run.
const LEAST_RETURN: f64 = 3.0;
/// Events that cost this many times more or less, or are that many times more than ever, are a new phase,
/// for which nothing is known.
const NEW_PHASE: f64 = 3.0;
/// A run is gathered only if it has been slow over about so many seconds, or since its start or last move.
const MEMORY: f64 = 0.5;
/// The first estimate of a move's cost, in seconds.
const COST_OF_PAUSE: f64 = 300e-6;
const COST_PER_BYTE: f64 = 2e-9;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Remedy {
    Even,
    Deal,
    Gather,
    Spread,
}

const REMEDIES: [Remedy; 4] = [Remedy::Even, Remedy::Deal, Remedy::Gather, Remedy::Spread];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Decision {
    /// An even load on so many ranks.
    Try(Remedy, usize),
    /// The placement from before the last move.
    Undo,
}

/// What is known for and against one remedy.
#[derive(Clone, Default)]
struct Case {
    stretch: Stretch,
    /// The latest symptom of the stretch, with the mean saving of them all.
    symptom: Option<Symptom>,
    backoff: Backoff,
    /// What an event cost when the wait began, and the most that had been pending. A new phase ends it.
    event_cost: f64,
    most_pending: f64,
}

struct Trial {
    remedy: Remedy,
    before: Stretch,
    after: Stretch,
    /// The seconds that the move took.
    cost: f64,
    experiment: Experiment,
}

pub(crate) struct BalancePolicy {
    starts_again: bool,
    elapsed: f64,
    /// All spans so far.
    whole: Stretch,
    growth: Growth,
    /// The run's count of events at the last review, and what a review costs.
    events_at_review: u64,
    review_cost: f64,
    cases: [Case; REMEDIES.len()],
    trial: Option<Trial>,
    /// The fewest ranks that have the memory for all LPs.
    fewest: usize,
    /// What a move would cost by the constants above, and how far off that was for the last one.
    estimate: f64,
    correction: f64,
}

impl BalancePolicy {
    /// `starts_again` says whether a move means that.
    pub(crate) fn new(starts_again: bool) -> Self {
        Self {
            starts_again,
            elapsed: 0.0,
            whole: Stretch::default(),
            growth: Growth::default(),
            events_at_review: 0,
            review_cost: 0.0,
            cases: Default::default(),
            trial: None,
            fewest: 1,
            estimate: 0.0,
            correction: 1.0,
        }
    }

    pub(crate) fn elapsed(&self) -> f64 {
        self.elapsed
    }

    /// Whether it is time for a review, so long `since` the last. The run has had so many `events`.
    pub(crate) fn wants_review(&mut self, since: Duration, events: u64, in_use: usize) -> bool {
        // Reviews take at most a fiftieth of the time, or a tenth while a move may be near.
        let calm = (self.elapsed / 4.0).min(LONGEST_GAP.max(400.0 * self.review_cost));
        let gap = match self.wants_probes() || self.is_on_trial() {
            true => (calm / 4.0).max(10.0 * self.review_cost),
            false => calm.max(50.0 * self.review_cost),
        };
        let (seconds, events_since) = (
            since.as_secs_f64(),
            events.saturating_sub(self.events_at_review),
        );
        let each = if seconds < SLOW_GAP {
            LEAST_EVENTS
        } else {
            FEWEST_SLOW_EVENTS
        };
        let is_failing = (self.trial.as_ref()).is_some_and(|trial| {
            seconds >= gap * SHARE_TO_FAIL
                && (events_since as f64) < FAILING * trial.before.measured.rate() * seconds
        });
        let wants = events_since >= each * in_use as u64
            && seconds >= LEAST_GAP
            && (seconds >= gap || is_failing);
        if wants {
            self.events_at_review = events;
        }
        wants
    }

    /// Whether a move may be near, so that ranks should probe.
    pub(crate) fn wants_probes(&self) -> bool {
        self.cases.iter().any(|case| {
            let is_half_way = case.stretch.measured.seconds >= DOUBTFUL_SECONDS / 2.0;
            case.symptom
                .is_some_and(|symptom| !symptom.is_doubtful || is_half_way)
        })
    }

    pub(crate) fn is_on_trial(&self) -> bool {
        self.trial.is_some()
    }

    /// The caller must follow an [`Decision::Try`] with [`note_move`](Self::note_move) or
    /// [`note_refusal`](Self::note_refusal).
    pub(crate) fn review(&mut self, span: &Span, in_use: usize) -> Option<Decision> {
        self.elapsed += span.seconds;
        self.review_cost = span.review_cost;
        self.estimate =
            COST_OF_PAUSE + COST_PER_BYTE * span.loads.most_bytes as f64 + span.outlook.repeated;
        let pending = span.loads.total.pending as f64;
        if self.trial.is_some() {
            return self.judge(span);
        }
        let mut now = Stretch::default();
        now.add(span);
        if !self.starts_again && self.whole.measured.seconds > MEMORY {
            self.whole.halve();
        }
        self.whole.add(span);
        let is_picking_up =
            (self.growth).note((now.measured.events, span.seconds), pending, self.elapsed);
        let has_probed = self.wants_probes();
        let situation = Situation {
            span,
            now,
            whole: self.whole,
            in_use,
            fewest: self.fewest,
            starts_again: self.starts_again,
            is_picking_up,
        };
        for remedy in REMEDIES {
            let symptom = situation.symptom_for(remedy);
            let case = &mut self.cases[remedy as usize];
            let change = now.event_cost() / case.event_cost;
            let is_same_phase = (1.0 / NEW_PHASE..NEW_PHASE).contains(&change)
                && pending <= NEW_PHASE * case.most_pending;
            let is_barred = is_same_phase && !case.backoff.is_over(self.elapsed);
            let mut symptom = symptom.filter(|_| !is_barred);
            match (&mut symptom, case.symptom) {
                (Some(symptom), Some(last)) if symptom.busiest == last.busiest => {
                    let share = span.seconds / (span.seconds + case.stretch.measured.seconds);
                    symptom.saving = last.saving + share * (symptom.saving - last.saving);
                    symptom.is_doubtful |= last.is_doubtful && case.stretch.reviews < LEAST_REVIEWS;
                }
                _ => case.stretch = Stretch::default(),
            }
            case.symptom = symptom;
            case.stretch.add(span);
        }
        if (self.cases[Remedy::Even as usize].symptom).is_some()
            && situation.may_be_only_uneven(self.cases[Remedy::Even as usize].stretch.reviews)
        {
            self.cases[Remedy::Gather as usize].symptom = None;
        }
        let symptoms = REMEDIES
            .into_iter()
            .filter_map(|remedy| Some((remedy, self.cases[remedy as usize].symptom?)));
        let (remedy, symptom) = symptoms.max_by(|a, b| a.1.saving.total_cmp(&b.1.saving))?;
        let stretch = &self.cases[remedy as usize].stretch;
        let cost = self.estimate * self.correction;
        let is_due = has_probed
            && stretch.reviews >= LEAST_REVIEWS
            && (self.starts_again || stretch.measured.seconds * symptom.saving >= cost)
            && stretch.rest(&span.outlook, self.elapsed) * symptom.saving >= LEAST_RETURN * cost
            && (!symptom.is_doubtful || stretch.measured.seconds >= DOUBTFUL_SECONDS);
        is_due.then_some(*stretch).map(|before| {
            self.cases.iter_mut().for_each(|case| case.symptom = None);
            self.trial = Some(Trial {
                remedy,
                before,
                after: Stretch::default(),
                cost: 0.0,
                experiment: Experiment::default(),
            });
            Decision::Try(remedy, symptom.ranks)
        })
    }

    /// Any move, which took so many `seconds`.
    pub(crate) fn note_move(&mut self, seconds: f64) {
        self.elapsed += seconds;
        match self.starts_again {
            true => self.events_at_review = 0,
            false => {
                self.correction = (seconds / self.estimate).min(4.0 * self.correction);
                self.whole = Stretch::default();
            }
        }
        if let Some(trial) = &mut self.trial {
            trial.cost = seconds;
        }
    }

    /// The move was not made, and that took so many `seconds` to find. If it was for lack of memory,
    /// it would have used so many ranks.
    pub(crate) fn note_refusal(&mut self, seconds: f64, too_few: Option<usize>) {
        self.elapsed += seconds;
        if let Some(trial) = self.trial.take() {
            if let (Remedy::Gather, Some(ranks)) = (trial.remedy, too_few) {
                self.fewest = 2 * ranks;
            }
            self.bar(trial.remedy, seconds + self.estimate, &trial.before);
            self.cases[trial.remedy as usize]
                .backoff
                .note(Verdict::GoBack);
        }
    }

    fn judge(&mut self, span: &Span) -> Option<Decision> {
        let trial = self.trial.as_mut()?;
        trial.after.add(span);
        let (before, after) = (&trial.before, &trial.after);
        // The first span after a move has cold caches and a small window.
        if after.reviews < 2 {
            return None;
        }
        let gain = match trial.remedy {
            // Work takes no longer on fewer ranks. So if more of it is done, a lower rate is the model's doing.
            Remedy::Gather => {
                (after.gain_over(before)).max(after.parallelism() / before.parallelism())
            }
            _ => after.gain_over(before),
        };
        // A shorter time might lie within one burst of the model's.
        if after.measured.seconds < before.measured.seconds.min(LONGEST_GAP) && gain > FAILING {
            return None;
        }
        let verdict = trial.experiment.add(gain, LEAST_GAIN)?;
        let pays_to_undo = (LEAST_GAIN - gain) * after.rest(&span.outlook, self.elapsed)
            > self.estimate * self.correction;
        let Trial {
            remedy,
            before,
            after,
            cost,
            ..
        } = self.trial.take()?;
        // What a trial of the worse of the two placements loses.
        let loss = match self.starts_again {
            true => f64::INFINITY,
            false => 2.0 * cost + after.measured.seconds * (1.0 - gain.min(1.0 / gain)),
        };
        if verdict == Verdict::GoBack {
            // The first even load may have been fitted to one burst of the model's, so it soon gets a second try.
            let tries_again =
                remedy == Remedy::Even && !self.cases[remedy as usize].backoff.has_failed();
            self.bar(
                remedy,
                if tries_again { loss / PATIENCE } else { loss },
                &before,
            );
        }
        self.cases[remedy as usize].backoff.note(verdict);
        match (verdict, remedy) {
            (Verdict::GoBack, _) if pays_to_undo => return Some(Decision::Undo),
            (_, Remedy::Deal) => self.bar(remedy, loss, &after),
            (_, Remedy::Even) => self.bar(remedy, cost / 2.0, &after),
            (_, Remedy::Gather) => self.bar(Remedy::Spread, loss, &after),
            (_, Remedy::Spread) => self.bar(Remedy::Gather, loss, &after),
        }
        None
    }

    /// Keeps `remedy` from being tried for a while, as a try would lose about `loss` seconds.
    fn bar(&mut self, remedy: Remedy, loss: f64, usual: &Stretch) {
        let case = &mut self.cases[remedy as usize];
        case.backoff.wait(self.elapsed, PATIENCE * loss);
        (case.event_cost, case.most_pending) = (usual.event_cost(), self.growth.most_pending);
    }
}
