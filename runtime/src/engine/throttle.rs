//! Steers optimism: how many uncommitted events a rank may hold, which is its *window*.
//!
//! Counting events, not simulated time, needs no knowledge of the model's time scale and bounds
//! memory directly. The window grows while waiting costs more than rollbacks do, and shrinks
//! otherwise. The batch size and the GVT interval follow from it.

use std::time::Duration;

use super::trials::Trials;
use crate::gvt::report::{Flag, Report};

const FIRST_WINDOW: f64 = 256.0;
const WINDOW_AFTER_MOVE: f64 = 64.0;
pub(super) const LEAST_WINDOW: f64 = 8.0;
/// A deeper history than this falls out of the cache, and costs more than the waiting that it saves.
const GREATEST_WINDOW: f64 = 8192.0;
/// The same goes for more than this in copies of states, unless that leaves too small a window.
const MOST_COPIED_BYTES: usize = 256 << 10;
const LEAST_GREATEST_WINDOW: f64 = 512.0;
/// The window holds at most this much work.
pub(super) const GREATEST_LEAD: Duration = Duration::from_millis(20);

/// An idle step that took longer than this gave its core to another rank, which is no loss.
const LONGEST_POLL: Duration = Duration::from_micros(2);

const GREATEST_BATCH: usize = 256;
const BATCHES_PER_WINDOW: usize = 8;
const BATCHES_PER_ROUND: u64 = 2;
const BATCHES_PER_BURST: usize = 4;
const LEAST_PROMISED_BATCH: usize = 16;
const STEPS_PER_SELDOM_ROUND: u64 = 32;

/// A rolled-back event costs about this many events' time: to run, to undo, and to cancel.
const ROLLBACK_COST: f64 = 3.0;
/// Rollbacks may cost this share of the time even when nothing waits: small batches cost too.
const TOLERATED_WASTE: f64 = 0.03;

/// What the user fixed by hand.
#[derive(Clone, Copy, Default)]
pub(crate) struct Fixed {
    pub(crate) batch: Option<usize>,
    pub(crate) interval: Option<Interval>,
    /// With a window in simulated time, the one in events grows to its cap.
    pub(crate) window: bool,
    pub(crate) rounds: Need,
}

/// What a mode needs GVT rounds for.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum Need {
    /// They move the horizon, so a rank that has to wait asks for one at once.
    #[default]
    Steady,
    /// Null messages move the horizon. Rounds free memory, and jump over times with no events.
    Seldom,
    /// A rank takes part only once it is blocked.
    OnlyWhenBlocked,
}

/// How often a busy rank asks for a GVT round.
#[derive(Clone, Copy)]
pub(crate) enum Interval {
    Batches(u64),
    Wall(Duration),
}

/// What happened since the window last moved.
#[derive(Default)]
struct Period {
    processed: u64,
    rolled_back_before: u64,
    restoring_before: Duration,
    busy: Duration,
    waiting: Duration,
}

pub(crate) struct Throttle {
    fixed: Fixed,
    window: f64,
    greatest_window: f64,
    is_restrained: bool,
    has_promises: bool,
    /// Whether this is rank 0 of an optimistic run, with nothing fixed by hand.
    holds_trials: bool,
    /// If so, and there is a lookahead between ranks that talk.
    trials: Option<Trials>,
    has_lps: bool,
    period: Period,
    /// How many events the last batch ran, and whether it could have run no more.
    last_batch: (usize, bool),
    /// How many events ran before the rank last had to wait, and how many since.
    burst: (usize, usize),
    batches_since_report: u64,
    since_report: Duration,
}

impl Throttle {
    /// A speculative event copies `copied_bytes` of state. One rank `leads` an optimistic run.
    pub(super) fn new(fixed: Fixed, copied_bytes: usize, leads: bool) -> Self {
        let is_free = fixed.batch.is_none() && fixed.interval.is_none() && !fixed.window;
        Self {
            fixed,
            window: FIRST_WINDOW,
            greatest_window: ((MOST_COPIED_BYTES / copied_bytes.max(1)) as f64)
                .clamp(LEAST_GREATEST_WINDOW, GREATEST_WINDOW),
            is_restrained: false,
            has_promises: false,
            holds_trials: leads && is_free,
            trials: None,
            has_lps: true,
            period: Period::default(),
            last_batch: (0, false),
            burst: (0, 0),
            batches_since_report: 0,
            since_report: Duration::ZERO,
        }
    }

    /// At the start, and when LPs have moved. The `lookahead` is raw.
    pub(super) fn set_lookahead(&mut self, lookahead: Option<u64>) {
        let has_choice = lookahead.is_some_and(|lookahead| lookahead > 0);
        self.trials = (self.holds_trials && has_choice).then(Trials::new);
    }

    /// LPs have moved, and their events may cost far more than this rank's did.
    pub(super) fn start_afresh(&mut self, lookahead: Option<u64>, has_lps: bool) {
        self.set_lookahead(lookahead);
        self.window = match lookahead {
            Some(_) => self.window.min(WINDOW_AFTER_MOVE),
            None => self.greatest_window,
        };
        self.has_lps = has_lps;
    }

    pub(crate) fn window(&self) -> usize {
        // A batch or interval set by hand needs room for two rounds' worth of events.
        let batches = match self.fixed.interval {
            Some(Interval::Batches(batches)) => batches as usize,
            _ => BATCHES_PER_ROUND as usize,
        };
        let batch = self.fixed.batch.unwrap_or(self.share_of_window());
        (self.window as usize).max(batch.saturating_mul(batches).saturating_mul(2))
    }

    /// An optimistic run that sends null messages and does not speculate is paced as that mode is.
    fn need(&self) -> Need {
        match self.is_restrained && self.has_promises {
            true => Need::Seldom,
            false => self.fixed.rounds,
        }
    }

    pub(crate) fn batch(&self) -> usize {
        let adapted = if self.need() == Need::Seldom {
            // Null messages follow each batch. If one took a rank all the way to its horizon, its
            // neighbours would wait for it, and then it for them.
            let burst = self.burst.0.max(self.burst.1 / BATCHES_PER_BURST);
            (burst / BATCHES_PER_BURST).clamp(LEAST_PROMISED_BATCH, GREATEST_BATCH)
        } else if self.is_restrained {
            GREATEST_BATCH
        } else {
            self.share_of_window()
        };
        self.fixed.batch.unwrap_or(adapted)
    }

    fn share_of_window(&self) -> usize {
        (self.window as usize / BATCHES_PER_WINDOW).min(GREATEST_BATCH)
    }

    pub(crate) fn allows_speculation(&self) -> bool {
        !self.is_restrained
    }

    /// For this rank's next report.
    pub(crate) fn asks_for_restraint(&self) -> bool {
        self.trials.as_ref().is_some_and(Trials::restrains)
    }

    /// `has_promises` if null messages move the rank's horizon now.
    pub(crate) fn adopt(&mut self, round: &Report, has_promises: bool) {
        self.has_promises = has_promises;
        self.is_restrained = round.flags.has(Flag::Restrain);
        self.trials
            .iter_mut()
            .for_each(|trials| trials.note_round(round));
    }

    pub(crate) fn note_batch(&mut self, processed: usize, ran_dry: bool) {
        self.burst.1 += processed;
        if ran_dry && self.burst.1 > 0 {
            self.burst = (self.burst.1, 0);
        }
        self.last_batch = (processed, ran_dry);
    }

    /// How many events the last batch ran.
    pub(crate) fn last_batch(&self) -> usize {
        self.last_batch.0
    }

    pub(crate) fn was_idle(&self) -> bool {
        self.last_batch.0 == 0
    }

    pub(crate) fn ran_dry(&self) -> bool {
        self.last_batch.1
    }

    /// Notes how long the step of the last batch took.
    pub(crate) fn note_step(&mut self, spent: Duration) {
        let (processed, _) = self.last_batch;
        self.period.processed += processed as u64;
        self.batches_since_report += 1;
        self.since_report += spent;
        self.trials
            .iter_mut()
            .for_each(|trials| trials.note_step(spent));
        match processed {
            0 => self.period.waiting += spent.min(LONGEST_POLL),
            _ => self.period.busy += spent,
        }
    }

    pub(crate) fn wants_round(&self) -> bool {
        match self.fixed.interval {
            // It would only interrupt the ranks that have LPs.
            _ if !self.has_lps && self.joins_rounds() => self.since_report >= GREATEST_LEAD,
            _ if self.ran_dry() && self.need() != Need::Seldom => true,
            Some(Interval::Batches(batches)) => self.batches_since_report >= batches,
            Some(Interval::Wall(interval)) => self.since_report >= interval,
            None => match self.need() {
                Need::Steady => self.batches_since_report >= BATCHES_PER_ROUND,
                Need::Seldom => self.batches_since_report >= STEPS_PER_SELDOM_ROUND,
                Need::OnlyWhenBlocked => false,
            },
        }
    }

    /// Whether the rank takes part in a round that only others want.
    pub(crate) fn joins_rounds(&self) -> bool {
        self.fixed.rounds != Need::OnlyWhenBlocked
    }

    pub(crate) fn note_report(&mut self) {
        self.batches_since_report = 0;
        self.since_report = Duration::ZERO;
    }

    /// Moves the window, if enough has happened to judge it. It takes the run's totals of events
    /// rolled back, and of the time that restoring costly states took on top of that.
    pub(crate) fn steer(&mut self, rolled_back: u64, restoring: Duration) {
        let period = &self.period;
        let processed = period.processed as f64;
        if period.processed == 0 || (processed < self.window && period.busy < GREATEST_LEAD) {
            return;
        }
        let waste = (rolled_back - period.rolled_back_before) as f64 / processed;
        let busy = period.busy.as_secs_f64().max(1e-9);
        let waiting = period.waiting.as_secs_f64();
        let stall = waiting / (waiting + busy);
        let restores = (restoring - period.restoring_before).as_secs_f64() / busy;
        let factor = if self.fixed.window {
            2.0
        } else if self.is_restrained {
            1.0
        } else if waste > 0.5 {
            0.5
        } else if waste * ROLLBACK_COST + restores > stall + TOLERATED_WASTE {
            0.9
        } else {
            1.1
        };
        let affordable = GREATEST_LEAD.as_secs_f64() / busy * processed;
        self.window = (self.window * factor)
            .min(affordable)
            .clamp(LEAST_WINDOW, self.greatest_window);
        self.period = Period {
            rolled_back_before: rolled_back,
            restoring_before: restoring,
            ..Period::default()
        };
    }

    /// Speculation ran some rank out of memory.
    pub(crate) fn back_off(&mut self) {
        self.window = (self.window / 2.0).max(LEAST_WINDOW);
    }
}
