//! Paces a rank: how many events a batch has, and when the rank asks for a GVT round.
//!
//! Large batches and rare rounds cost little, but delay a rank's sends and its fossil collection. Both
//! follow from the [window](super::window), unless the user has set them.

use std::time::Duration;

use super::speculation::{SpeculationTrials, Start};
pub(crate) use super::window::Waste;
use super::window::{GREATEST_LEAD, Steering, Window};

const GREATEST_BATCH: usize = 256;
/// An event stays in the history for several batches, and its payload should still be in the cache when it commits.
/// With 256 events of 1 KiB in a batch, a run was a quarter slower than with 32.
const PAYLOAD_BYTES_PER_BATCH: usize = 40 << 10;
const LEAST_BATCH_OF_PAYLOADS: usize = 32;
/// GVT passes an event about two rounds after it ran, and a round waits for the batches of the slowest rank. So a
/// window needs more batches for each doubling of the ranks. With too few it is often full, and that waiting makes it
/// grow, and with it the batches and the rollbacks. With 8 on 128 ranks, `ising` and `pucks` were predicted 40% slower.
const BATCHES_PER_WINDOW: usize = 6;
const BATCHES_PER_DOUBLING: usize = 2;
const BATCHES_PER_ROUND: u64 = 2;
/// With null messages, a *burst* is the events that a rank runs between two waits.
const BATCHES_PER_BURST: usize = 4;
const LEAST_BATCH_IN_BURST: usize = 64;
/// No rollback can waste such a batch. A step costs up to 1.5 µs between distant cores, which was a tenth of the
/// time with batches of 256 cheap events.
const GREATEST_BATCH_IN_BURST: usize = 1024;
const STEPS_PER_SELDOM_ROUND: u64 = 32;

/// What the user or the mode has fixed.
#[derive(Clone, Copy, Default)]
pub(crate) struct Fixed {
    pub(crate) batch: Option<usize>,
    pub(crate) interval: Option<Interval>,
    /// Whether optimism is bounded in simulated time.
    pub(crate) window: bool,
    pub(crate) rounds: RoundNeed,
    /// Whether the user has named the mode.
    pub(crate) mode: bool,
}

/// What a mode needs GVT rounds for.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum RoundNeed {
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

/// How ranks depend on one another.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Coupling {
    /// They never talk.
    None,
    /// No rank can affect itself through others without delay, so they can run without speculation.
    Delayed,
    Instant,
}

/// What a GVT round tells the throttle.
pub(crate) struct RoundNews {
    /// Totals over all ranks: the events run and not rolled back, and the windows.
    pub(crate) events: u64,
    pub(crate) windows: u64,
    /// Whether rank 0 has all ranks speculate.
    pub(crate) speculates: bool,
    /// Whether null messages now move this rank's horizon.
    pub(crate) has_null_messages: bool,
    /// The mean size of a payload among this rank's events.
    pub(crate) payload_bytes: usize,
}

pub(crate) struct Throttle {
    fixed: Fixed,
    window: Window,
    batches_per_window: usize,
    /// While the rank speculates.
    greatest_batch: usize,
    speculates: bool,
    has_null_messages: bool,
    /// Only on rank 0 of an optimistic run, with nothing fixed by hand.
    start_of_trials: Option<Start>,
    /// Only there, and only if there is a choice.
    trials: Option<SpeculationTrials>,
    /// Whether a move of LPs is being judged, so that no trial may start.
    is_move_on_trial: bool,
    has_lps: bool,
    ranks_talk: bool,
    /// How many events the last batch ran, and whether it stopped short for lack of more.
    last_batch: usize,
    ran_dry: bool,
    last_burst: usize,
    burst: usize,
    batches_since_report: u64,
    since_report: Duration,
}

impl Throttle {
    /// One of the `ranks` `leads` an optimistic run.
    pub(crate) fn new(
        fixed: Fixed,
        ranks: usize,
        leads: bool,
        coupling: Coupling,
        has_lps: bool,
    ) -> Self {
        let is_free = fixed.batch.is_none() && fixed.interval.is_none() && !fixed.window;
        let mut this = Self {
            fixed,
            window: Window::new(),
            batches_per_window: BATCHES_PER_WINDOW
                + BATCHES_PER_DOUBLING * ranks.max(2).ilog2() as usize,
            greatest_batch: GREATEST_BATCH,
            speculates: true,
            has_null_messages: false,
            start_of_trials: (leads && is_free).then(|| Start::of(ranks, fixed.mode)),
            trials: None,
            is_move_on_trial: false,
            has_lps,
            ranks_talk: coupling != Coupling::None,
            last_batch: 0,
            ran_dry: false,
            last_burst: 0,
            burst: 0,
            batches_since_report: 0,
            since_report: Duration::ZERO,
        };
        this.restart_trials(coupling);
        this
    }

    fn restart_trials(&mut self, coupling: Coupling) {
        let has_choice = coupling == Coupling::Delayed;
        self.trials = (self.start_of_trials.filter(|_| has_choice)).map(SpeculationTrials::new);
    }

    /// LPs have moved, so what was learnt no longer holds.
    pub(crate) fn start_afresh(&mut self, coupling: Coupling, has_lps: bool) {
        self.restart_trials(coupling);
        self.window.start_afresh(coupling != Coupling::None);
        (self.has_lps, self.ranks_talk) = (has_lps, coupling != Coupling::None);
    }

    /// Whether no event ever waits for this rank's reports.
    pub(crate) fn is_bystander(&self) -> bool {
        !self.has_lps && !self.ranks_talk
    }

    /// How many uncommitted events the rank may hold.
    pub(crate) fn window(&self) -> usize {
        // A batch or interval set by hand needs room for two rounds' worth of events.
        let batches = match self.fixed.interval {
            Some(Interval::Batches(batches)) => batches as usize,
            _ => BATCHES_PER_ROUND as usize,
        };
        let batch = self.fixed.batch.unwrap_or(self.share_of_window());
        (self.window.events()).max(batch.saturating_mul(batches).saturating_mul(2))
    }

    /// An optimistic run that sends null messages and does not speculate is paced as that mode is.
    fn round_need(&self) -> RoundNeed {
        match !self.speculates && self.has_null_messages {
            true => RoundNeed::Seldom,
            false => self.fixed.rounds,
        }
    }

    pub(crate) fn batch(&self) -> usize {
        let adapted = if self.round_need() == RoundNeed::Seldom {
            // Null messages follow each batch. If one took a rank all the way to its horizon, its
            // neighbours would wait for it, and then it for them.
            let burst = self.last_burst.max(self.burst / BATCHES_PER_BURST);
            (burst / BATCHES_PER_BURST).clamp(LEAST_BATCH_IN_BURST, GREATEST_BATCH_IN_BURST)
        } else if self.speculates {
            self.share_of_window().min(self.window.longest_batch())
        } else {
            GREATEST_BATCH
        };
        self.fixed.batch.unwrap_or(adapted)
    }

    fn share_of_window(&self) -> usize {
        (self.window.events() / self.batches_per_window).clamp(1, self.greatest_batch)
    }

    pub(crate) fn allows_speculation(&self) -> bool {
        self.speculates
    }

    /// Whether this rank's next report tells all ranks not to speculate.
    pub(crate) fn forbids_speculation(&self) -> bool {
        (self.trials.as_ref()).is_some_and(|trials| !trials.speculates())
    }

    pub(crate) fn set_move_on_trial(&mut self, is_on_trial: bool) {
        self.is_move_on_trial = is_on_trial;
    }

    pub(crate) fn note_round(&mut self, news: &RoundNews, waste: Waste) {
        (self.speculates, self.has_null_messages) = (news.speculates, news.has_null_messages);
        self.greatest_batch = (PAYLOAD_BYTES_PER_BATCH / news.payload_bytes.max(1))
            .clamp(LEAST_BATCH_OF_PAYLOADS, GREATEST_BATCH);
        if let Some(trials) = &mut self.trials {
            trials.note_round(news.events, news.windows, !self.is_move_on_trial);
        }
        let steering = match self.speculates {
            _ if self.fixed.window => Steering::Open,
            true => Steering::ByWaste,
            false => Steering::Frozen,
        };
        // A batch that the user has set cannot shrink, like one of a single event.
        let batch = self.fixed.batch.map_or(self.batch(), |_| 1);
        self.window.steer(steering, waste, batch);
    }

    /// Speculation has run some rank out of memory.
    pub(crate) fn note_shortage(&mut self) {
        self.window.halve();
    }

    pub(crate) fn note_batch(&mut self, processed: usize, ran_dry: bool) {
        self.burst += processed;
        if ran_dry && self.burst > 0 {
            self.last_burst = std::mem::take(&mut self.burst);
        }
        (self.last_batch, self.ran_dry) = (processed, ran_dry);
    }

    /// How many events the last batch ran.
    pub(crate) fn last_batch(&self) -> usize {
        self.last_batch
    }

    pub(crate) fn ran_dry(&self) -> bool {
        self.ran_dry
    }

    /// The step with the last batch took the time `spent`. If it was idle, it had its core for at most `poll`.
    pub(crate) fn note_step(&mut self, spent: Duration, poll: Duration) {
        self.batches_since_report += 1;
        self.since_report += spent;
        (self.window).note_step(
            self.last_batch,
            if self.last_batch > 0 {
                spent
            } else {
                spent.min(poll)
            },
        );
        if let Some(trials) = &mut self.trials {
            trials.note_step(spent, self.last_batch == 0);
        }
    }

    pub(crate) fn wants_round(&self) -> bool {
        match self.fixed.interval {
            // A rank without LPs would only interrupt those that have some.
            _ if !self.has_lps && self.joins_rounds() => self.since_report >= GREATEST_LEAD,
            _ if self.ran_dry && self.round_need() != RoundNeed::Seldom => true,
            Some(Interval::Batches(batches)) => self.batches_since_report >= batches,
            Some(Interval::Wall(interval)) => self.since_report >= interval,
            None => match self.round_need() {
                RoundNeed::Steady => self.batches_since_report >= BATCHES_PER_ROUND,
                RoundNeed::Seldom => self.batches_since_report >= STEPS_PER_SELDOM_ROUND,
                RoundNeed::OnlyWhenBlocked => false,
            },
        }
    }

    /// Whether the rank takes part in a round that only others want.
    pub(crate) fn joins_rounds(&self) -> bool {
        self.fixed.rounds != RoundNeed::OnlyWhenBlocked
    }

    pub(crate) fn note_report(&mut self) {
        self.batches_since_report = 0;
        self.since_report = Duration::ZERO;
    }
}
