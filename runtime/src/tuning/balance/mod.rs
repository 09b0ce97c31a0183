//! Decides from the ranks' loads when LPs are to move.
//!
//! There are three remedies: even the load out, gather the LPs on fewer ranks, or spread them over
//! more. One is tried once it would already have saved what it costs, in several reviews in a row. The
//! move is an [experiment](super::experiment): it stays only if the run then gets faster, and a
//! remedy that has failed waits until its loss is a small part of the run.
//!
//! Where a move means starting again, it costs all of the run so far. So it is made only while that is
//! a small part of the whole, and only to gather a run that has been slow from the start. The LPs spread
//! again only if the model enters a new phase.

mod span;
#[cfg(test)]
mod tests;

use std::time::Duration;

use self::span::Stretch;
pub(crate) use self::span::{Outlook, Span};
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
/// Ranks that had their cores for less than this share of the time are taken to share them.
const LEAST_ON_CORE: f64 = 0.8;
/// An even load must take this share off the busiest rank's.
pub(crate) const LEAST_RELIEF: f64 = 0.05;
/// A symptom must show in so many reviews in a row.
const LEAST_REVIEWS: u32 = 3;
/// An imbalance must cost this share of the time.
const LEAST_IMBALANCE: f64 = 0.1;
/// Cores differ in speed too. So an imbalance is *doubtful* if all ranks run about equally many events,
/// and the slowest rank's take less than so many times the mean. It must then last so many seconds.
const DOUBTFUL_SLOWNESS: f64 = 1.45;
const DOUBTFUL_SECONDS: f64 = 1.0;
/// Below this share of useful time on the ranks in use, fewer are tried. Above that one, more.
const GATHER_BELOW: f64 = 0.55;
/// Events take longer beside other ranks, so one rank is worth a try below this many ranks' worth of work.
const ALONE_BELOW: f64 = 1.35;
const SPREAD_ABOVE: f64 = 0.75;
/// Where ranks share cores, a wait may be for a core. It is the model's doing only if steps also run
/// fewer events than this.
const FEW_EVENTS: f64 = 4.0;
/// A model often starts from one source and spreads, so none is gathered before so many events.
const EVENTS_TO_SPREAD: f64 = if cfg!(test) { 50.0 } else { 5000.0 };
/// What a remedy is taken to save, where that cannot be told.
const LEAST_SAVING: f64 = 0.1;
/// A move must make the run this many times as fast.
const LEAST_GAIN: f64 = 1.03;
/// One that leaves it below this share of its rate is reviewed after this share of the usual gap.
const FAILING: f64 = 0.4;
const SHARE_TO_FAIL: f64 = 0.1;
/// Before the next try, the run goes on for this many times what the last one lost or risked.
const PATIENCE: f64 = 50.0;
/// A move must be expected to save this many times its cost in the rest of the run.
const LEAST_RETURN: f64 = 3.0;
/// A run is still picking up while its rate or its pending events reach this many times the most so far.
const GROWTH: f64 = 1.25;
/// Events that cost this many times more or less, or are that many times more than ever, are a new phase,
/// for which nothing is known.
const NEW_PHASE: f64 = 3.0;
/// The first estimate of a move's cost, in seconds.
const COST_OF_PAUSE: f64 = 300e-6;
const COST_PER_BYTE: f64 = 2e-9;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Remedy {
    Even,
    Gather,
    Spread,
}

const REMEDIES: [Remedy; 3] = [Remedy::Even, Remedy::Gather, Remedy::Spread];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Decision {
    /// An even load on so many ranks.
    Try(Remedy, usize),
    /// The placement from before the last move.
    Undo,
}

/// What one span says for a remedy.
#[derive(Clone, Copy)]
struct Symptom {
    /// The share of the time that it would have saved.
    saving: f64,
    /// The busiest rank, if that is the trouble.
    busiest: Option<usize>,
    is_doubtful: bool,
    ranks: usize,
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
    /// All spans so far, the most events that were pending after any, and the best rate.
    whole: Stretch,
    most_pending: f64,
    best_rate: f64,
    /// The run's count of events at the last review, and what a review costs.
    events_at_review: u64,
    review_cost: f64,
    cases: [Case; 3],
    trial: Option<Trial>,
    /// The fewest ranks that have the memory for all LPs.
    fewest: usize,
    /// What a move would cost by the constants above, and how far off that was for the last one.
    estimate: f64,
    correction: f64,
    /// Each rank's share of useful time in the last stretch that counted.
    shares: Vec<f64>,
}

impl BalancePolicy {
    /// `starts_again` says whether a move means that.
    pub(crate) fn new(starts_again: bool) -> Self {
        Self {
            starts_again,
            elapsed: 0.0,
            whole: Stretch::default(),
            most_pending: 0.0,
            best_rate: 0.0,
            events_at_review: 0,
            review_cost: 0.0,
            cases: Default::default(),
            trial: None,
            fewest: 1,
            estimate: 0.0,
            correction: 1.0,
            shares: Vec::new(),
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

    pub(crate) fn shares(&self) -> &[f64] {
        &self.shares
    }

    /// The caller must follow an [`Decision::Try`] with [`note_move`](Self::note_move) or
    /// [`note_refusal`](Self::note_refusal).
    pub(crate) fn review(&mut self, span: &Span, in_use: usize) -> Option<Decision> {
        self.elapsed += span.seconds;
        self.review_cost = span.review_cost;
        let most_bytes = span.loads.iter().map(|load| load.bytes).max();
        self.estimate =
            COST_OF_PAUSE + COST_PER_BYTE * most_bytes.unwrap_or(0) as f64 + span.outlook.repeated;
        let pending = span.loads.iter().map(|load| load.pending as f64).sum();
        if self.trial.is_some() {
            return self.judge(span);
        }
        let mut now = Stretch::default();
        now.add(span);
        self.whole.add(span);
        let is_picking_up =
            pending > GROWTH * self.most_pending || now.measured.rate() > GROWTH * self.best_rate;
        self.most_pending = self.most_pending.max(pending);
        self.best_rate = self.best_rate.max(now.measured.rate());
        let has_probed = self.wants_probes();
        for remedy in REMEDIES {
            let symptom = (self.symptom_for(remedy, span, &now, in_use))
                .filter(|_| remedy != Remedy::Gather || !is_picking_up);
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
        is_due.then(|| stretch.clone()).map(|before| {
            self.shares = before.shares();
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

    fn symptom_for(
        &self,
        remedy: Remedy,
        span: &Span,
        now: &Stretch,
        in_use: usize,
    ) -> Option<Symptom> {
        let (parallelism, ranks) = (now.parallelism(), in_use as f64);
        // Where ranks lose their cores for much of the time, times say less.
        let shares_cores = span.on_cores < LEAST_ON_CORE * span.seconds * ranks;
        let to = |ranks, saving: f64| Symptom {
            saving: saving.max(LEAST_SAVING),
            busiest: None,
            is_doubtful: false,
            ranks,
        };
        match remedy {
            Remedy::Even if self.starts_again => None,
            Remedy::Even => {
                let loads = span.loads.iter().enumerate();
                let (rank, most) = loads.max_by(|a, b| a.1.work().total_cmp(&b.1.work()))?;
                let saving = most.work() / span.seconds - parallelism / ranks;
                let slowness = most.useful / most.events as f64 / now.event_cost();
                (saving >= LEAST_IMBALANCE).then(|| Symptom {
                    busiest: Some(rank),
                    is_doubtful: most.events as f64 * ranks
                        < now.measured.events * (1.0 + LEAST_IMBALANCE)
                        && (slowness < DOUBTFUL_SLOWNESS || shares_cores && slowness < 1.9),
                    ..to(in_use, saving)
                })
            }
            Remedy::Gather => {
                let bytes: u64 = span.loads.iter().map(|load| load.bytes).sum();
                let fitting = bytes.div_ceil((span.loads[0].limit / 2).max(1)) as usize;
                let wanted = if parallelism < ALONE_BELOW {
                    1
                } else {
                    (1.5 * parallelism).ceil() as usize
                };
                let fewer = wanted.min(in_use / 2).max(fitting).max(self.fewest);
                let steps: u64 = span.loads.iter().map(|load| load.steps).sum();
                let enough = ALONE_BELOW.max(GATHER_BELOW * ranks);
                let is_starved = match shares_cores {
                    true => {
                        parallelism < GATHER_BELOW
                            && now.measured.events < FEW_EVENTS * steps as f64
                    }
                    false => parallelism < enough,
                };
                let has_spread = self.whole.measured.events >= EVENTS_TO_SPREAD;
                let would_lose = self.starts_again && self.whole.parallelism() > enough;
                (fewer < in_use && is_starved && has_spread && !would_lose)
                    .then(|| to(fewer, 1.0 - parallelism / ALONE_BELOW / fewer as f64))
            }
            Remedy::Spread => {
                let more = span.loads.len().min(2 * in_use);
                let is_full = parallelism > SPREAD_ABOVE * ranks || shares_cores;
                (more > in_use && is_full).then(|| to(more, 3.0 * LEAST_SAVING))
            }
        }
    }

    /// Any move, which took so many `seconds`.
    pub(crate) fn note_move(&mut self, seconds: f64) {
        self.elapsed += seconds;
        match self.starts_again {
            true => self.events_at_review = 0,
            false => self.correction = (seconds / self.estimate).min(4.0 * self.correction),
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
        self.shares = after.shares();
        // What a trial of the worse of the two placements loses.
        let loss = match self.starts_again {
            true => f64::INFINITY,
            false => 2.0 * cost + after.measured.seconds * (1.0 - gain.min(1.0 / gain)),
        };
        if verdict == Verdict::GoBack {
            self.bar(remedy, loss, &before);
        }
        self.cases[remedy as usize].backoff.note(verdict);
        match (verdict, remedy) {
            (Verdict::GoBack, _) if pays_to_undo => return Some(Decision::Undo),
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
        (case.event_cost, case.most_pending) = (usual.event_cost(), self.most_pending);
    }
}
