//! Decides from the ranks' loads when LPs are to move.
//!
//! There are three remedies: even the load out, gather the LPs on fewer ranks, or spread them over
//! more. One is tried once it would already have saved what it costs, in several reviews in a row. The
//! move is an [experiment](super::experiment): it stays only if the run then gets faster, and a
//! remedy that has failed waits until its loss is a small part of the run.

use std::time::Duration;

use super::experiment::{Backoff, Experiment, Measurement, Verdict};
use super::load::Load;

/// Reviews are at least so many seconds apart, and so many events for each rank in use. The test
/// cluster's small runs should have some too.
const LEAST_GAP: f64 = 1e-3;
const LEAST_EVENTS: u64 = if cfg!(test) { 5 } else { 100 };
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
/// Before the next try, the run goes on for this many times what the last one lost or risked.
const PATIENCE: f64 = 50.0;
/// Events that cost this many times more, or less, are a new phase, for which nothing is known.
const NEW_PHASE: f64 = 3.0;
/// The first estimate of a move's cost, in seconds.
const COST_OF_PAUSE: f64 = 300e-6;
const COST_PER_BYTE: f64 = 1e-9;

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

/// The time between two reviews.
pub(crate) struct Span {
    pub(crate) seconds: f64,
    pub(crate) loads: Vec<Load>,
    /// The seconds for which the ranks in use had a core, added up.
    pub(crate) on_cores: f64,
    /// The seconds that the review before it took.
    pub(crate) review_cost: f64,
}

/// Some spans in a row.
#[derive(Clone, Default)]
struct Stretch {
    reviews: u32,
    measured: Measurement,
    /// Seconds of useful work, by rank.
    useful: Vec<f64>,
}

impl Stretch {
    fn add(&mut self, span: &Span) {
        self.reviews += 1;
        self.measured.seconds += span.seconds;
        self.useful.resize(span.loads.len(), 0.0);
        for (useful, load) in self.useful.iter_mut().zip(&span.loads) {
            *useful += load.useful;
            self.measured.events += load.events as f64;
        }
    }

    fn rate(&self) -> f64 {
        self.measured.rate()
    }

    /// How many ranks' worth of useful work was done.
    fn parallelism(&self) -> f64 {
        self.useful.iter().sum::<f64>() / self.measured.seconds
    }

    fn event_cost(&self) -> f64 {
        self.parallelism() / self.rate()
    }

    fn shares(&self) -> Vec<f64> {
        (self
            .useful
            .iter()
            .map(|useful| useful / self.measured.seconds))
        .collect()
    }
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
    /// The latest symptom of the stretch, with the least saving that any of them showed.
    symptom: Option<Symptom>,
    backoff: Backoff,
    /// What an event cost when the wait began. A very different cost ends it.
    event_cost: f64,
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
    elapsed: f64,
    events: f64,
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
    pub(crate) fn new() -> Self {
        Self {
            elapsed: 0.0,
            events: 0.0,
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
        let wants = events >= self.events_at_review + LEAST_EVENTS * in_use as u64
            && since.as_secs_f64() >= gap.max(LEAST_GAP);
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
        self.estimate = COST_OF_PAUSE + COST_PER_BYTE * most_bytes.unwrap_or(0) as f64;
        if self.trial.is_some() {
            return self.judge(span);
        }
        let mut now = Stretch::default();
        now.add(span);
        self.events += now.measured.events;
        let has_probed = self.wants_probes();
        for remedy in REMEDIES {
            let symptom = self.symptom_for(remedy, span, &now, in_use);
            let case = &mut self.cases[remedy as usize];
            let change = now.event_cost() / case.event_cost;
            let is_same_phase = (1.0 / NEW_PHASE..NEW_PHASE).contains(&change);
            let is_barred = is_same_phase && !case.backoff.is_over(self.elapsed);
            let mut symptom = symptom.filter(|_| !is_barred);
            match (&mut symptom, case.symptom) {
                (Some(symptom), Some(last)) if symptom.busiest == last.busiest => {
                    symptom.saving = symptom.saving.min(last.saving);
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
        let is_due = has_probed
            && stretch.reviews >= LEAST_REVIEWS
            && stretch.measured.seconds * symptom.saving >= self.estimate * self.correction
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
            Remedy::Even => {
                let loads = span.loads.iter().enumerate();
                let (rank, most) = loads.max_by(|a, b| a.1.useful.total_cmp(&b.1.useful))?;
                let saving = most.useful / span.seconds - parallelism / ranks;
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
                let wanted = if parallelism < 2.0 * GATHER_BELOW {
                    1
                } else {
                    (1.5 * parallelism).ceil() as usize
                };
                let fewer = wanted.min(in_use / 2).max(fitting).max(self.fewest);
                let steps: u64 = span.loads.iter().map(|load| load.steps).sum();
                let is_starved = match shares_cores {
                    true => {
                        parallelism < GATHER_BELOW
                            && now.measured.events < FEW_EVENTS * steps as f64
                    }
                    false => parallelism < GATHER_BELOW * ranks,
                };
                let has_spread = self.events >= EVENTS_TO_SPREAD;
                (fewer < in_use && is_starved && has_spread)
                    .then(|| to(fewer, 1.0 - parallelism / fewer as f64))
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
        self.correction = (seconds / self.estimate).min(4.0 * self.correction);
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
        let gain = after.rate() / before.rate();
        let verdict = trial.experiment.add(gain, LEAST_GAIN)?;
        let Trial {
            remedy,
            before,
            after,
            cost,
            ..
        } = self.trial.take()?;
        self.shares = after.shares();
        // What a trial of the worse of the two placements loses.
        let loss = 2.0 * cost + after.measured.seconds * (1.0 - gain.min(1.0 / gain));
        if verdict == Verdict::GoBack {
            self.bar(remedy, loss, &before);
        }
        self.cases[remedy as usize].backoff.note(verdict);
        match (verdict, remedy) {
            (Verdict::GoBack, _) => return Some(Decision::Undo),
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
        case.event_cost = usual.event_cost();
    }
}

#[cfg(test)]
mod tests;
