//! What the loads of one span say for each remedy.

use super::Remedy;
use super::span::{Span, Stretch};

/// Ranks that had their cores for less than this share of the time are taken to share them.
const LEAST_ON_CORE: f64 = 0.8;
/// An imbalance must cost this share of the time.
const LEAST_IMBALANCE: f64 = 0.1;
/// Cores differ in speed too. So an imbalance is *doubtful* if all ranks run about equally many events,
/// and the slowest rank's take less than so many times the mean: the second figure if they share cores.
const DOUBTFUL_SLOWNESS: [f64; 2] = [1.45, 1.9];
/// On so many ranks, one with this many times the mean work shows a hot spot, which may well move.
const FEWEST_TO_DEAL: usize = 4;
const HOT_SPOT: f64 = 1.8;
/// A rank with this share of useful time holds up the others. So does one with so many times the mean count of
/// events, though their rollbacks leave it less useful time. Which one that is may change with each burst
/// of the model's, which is taken to last at most so many seconds.
const BOTTLENECK: f64 = 0.6;
const MANY_EVENTS: f64 = 1.4;
const LONGEST_BURST: f64 = 0.01;
/// Events take longer beside other ranks, so one rank is worth a try below this many ranks' worth of work.
const ALONE_BELOW: f64 = 1.35;
/// Below this share of useful time on the ranks in use, so many are tried that it would double. Among many
/// ranks, passing events on can take several times as long as running them, and fewer would not help that.
const GATHER_BELOW: f64 = 0.1;
/// Above this share, more ranks are tried.
const SPREAD_ABOVE: f64 = 0.65;
/// Where ranks share cores, a wait may be for a core. It is the model's doing only if less than this many
/// ranks' worth of work is done, and steps run fewer events than the second figure.
const STARVED_BELOW: f64 = 0.55;
const FEW_EVENTS: f64 = 4.0;
/// A model often starts from one source and spreads, so none is gathered before so many events.
const EVENTS_TO_SPREAD: f64 = if cfg!(test) { 50.0 } else { 5000.0 };
/// What a remedy is taken to save, where that cannot be told.
const LEAST_SAVING: f64 = 0.1;

#[derive(Clone, Copy)]
pub(super) struct Symptom {
    /// The share of the time that the remedy would have saved.
    pub(super) saving: f64,
    /// The busiest rank, if the remedy is for that one.
    pub(super) busiest: Option<usize>,
    pub(super) is_doubtful: bool,
    /// How many ranks the remedy would use.
    pub(super) ranks: usize,
}

impl Symptom {
    fn new(ranks: usize, saving: f64) -> Self {
        Self {
            saving: saving.max(LEAST_SAVING),
            busiest: None,
            is_doubtful: false,
            ranks,
        }
    }
}

pub(super) struct Situation<'a> {
    pub(super) span: &'a Span,
    /// That span alone, and all that count of the run so far.
    pub(super) now: Stretch,
    pub(super) whole: Stretch,
    pub(super) in_use: usize,
    /// The fewest ranks that have the memory for all LPs, as far as is known.
    pub(super) fewest: usize,
    pub(super) starts_again: bool,
    pub(super) is_picking_up: bool,
}

impl Situation<'_> {
    pub(super) fn symptom_for(&self, remedy: Remedy) -> Option<Symptom> {
        match remedy {
            Remedy::Even => self.imbalance(),
            Remedy::Deal => self.hot_spot(),
            Remedy::Gather => self.lack_of_work(),
            Remedy::Spread => self.lack_of_ranks(),
        }
    }

    /// Whether an imbalance that has lasted so many `reviews` should be cured before fewer ranks are tried.
    pub(super) fn may_be_only_uneven(&self, reviews: u32) -> bool {
        let share_of_events = self.span.loads.busiest.1.events as f64 / self.now.measured.events;
        let holds_up =
            self.shares().0 > BOTTLENECK || share_of_events * self.in_use as f64 > MANY_EVENTS;
        holds_up && (reviews > 1 || self.span.seconds < LONGEST_BURST)
    }

    /// Where ranks lose their cores for much of the time, times say less.
    fn shares_cores(&self) -> bool {
        self.span.on_cores < LEAST_ON_CORE * self.span.seconds * self.in_use as f64
    }

    /// The busiest rank's share of useful time, and the mean of all in use.
    fn shares(&self) -> (f64, f64) {
        (
            self.span.loads.busiest.1.work() / self.span.seconds,
            self.now.parallelism() / self.in_use as f64,
        )
    }

    fn imbalance(&self) -> Option<Symptom> {
        let ((rank, load), (most, mean)) = (self.span.loads.busiest, self.shares());
        let slowness = load.useful / load.events as f64 / self.now.event_cost();
        let has_usual_count = (load.events as f64 * self.in_use as f64)
            < self.now.measured.events * (1.0 + LEAST_IMBALANCE);
        (most - mean >= LEAST_IMBALANCE && !self.starts_again).then(|| Symptom {
            busiest: Some(rank),
            is_doubtful: has_usual_count
                && slowness < DOUBTFUL_SLOWNESS[usize::from(self.shares_cores())],
            ..Symptom::new(self.in_use, most - mean)
        })
    }

    fn hot_spot(&self) -> Option<Symptom> {
        let (most, mean) = self.shares();
        let is_hot =
            self.in_use >= FEWEST_TO_DEAL && most > HOT_SPOT * mean && !self.shares_cores();
        let symptom = self
            .imbalance()
            .filter(|symptom| is_hot && !symptom.is_doubtful)?;
        Some(Symptom::new(
            self.in_use,
            symptom.saving.max(1.0 - mean / most),
        ))
    }

    fn lack_of_work(&self) -> Option<Symptom> {
        let (load, parallelism) = (self.span.loads.total, self.now.parallelism());
        let fitting = load.bytes.div_ceil((load.limit / 2).max(1)) as usize;
        // A new attempt goes through the peak again, and nothing shows beforehand which rank will have it.
        if self.starts_again && load.peak_bytes > load.limit / 2 {
            return None;
        }
        let wanted = match parallelism {
            ..ALONE_BELOW => 1,
            _ => (parallelism / GATHER_BELOW / 2.0).ceil() as usize,
        };
        let fewer = wanted.min(self.in_use / 2).max(fitting).max(self.fewest);
        let enough = ALONE_BELOW.max(GATHER_BELOW * self.in_use as f64);
        let is_starved = match self.shares_cores() {
            true => {
                parallelism < STARVED_BELOW
                    && self.now.measured.events < FEW_EVENTS * load.steps as f64
            }
            false => parallelism < enough,
        };
        let has_spread = self.whole.measured.events >= EVENTS_TO_SPREAD && !self.is_picking_up;
        let would_lose = self.whole.parallelism() > enough;
        let saving = if fewer == 1 {
            1.0 - parallelism / ALONE_BELOW
        } else {
            2.0 * LEAST_SAVING
        };
        (fewer < self.in_use && is_starved && has_spread && !would_lose)
            .then(|| Symptom::new(fewer, saving))
    }

    fn lack_of_ranks(&self) -> Option<Symptom> {
        let more = self.span.loads.ranks.min(2 * self.in_use);
        let is_full = self.shares().1 > SPREAD_ABOVE || self.shares_cores();
        (more > self.in_use && is_full).then(|| Symptom::new(more, 3.0 * LEAST_SAVING))
    }
}
