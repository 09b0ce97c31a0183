//! Measures a rank's useful time and, when asked to, which LPs it goes to.
//!
//! For the second, the rank now and then makes a *probe*: it times the first event of a batch.
//! Probes cost about 2% of the time, so they are made only when a move of LPs may be near.

use std::time::Duration;

use serde::{Deserialize, Serialize};

/// About what a batch costs apart from its events. One rank alone would hardly pay it.
const BATCH_COST: Duration = Duration::from_nanos(150);
/// Reading the clock twice takes a part of a short batch's time. So of those, one in so many is timed.
const SHORT_BATCH: Duration = Duration::from_micros(20);
const SHORT_BATCHES_PER_TIMING: u32 = 7;
/// A probe is made for each so much work, and costs about a fiftieth of it.
const WORK_PER_PROBE: Duration = Duration::from_micros(12);
const MOST_PROBES: usize = 4096;

/// What a rank has done since it was last asked.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Load {
    /// Seconds in events that were not rolled back, and how many those were.
    pub(crate) useful: f64,
    pub(crate) events: u64,
    /// Seconds in visits for samples.
    pub(crate) visiting: f64,
    /// The events that are pending now.
    pub(crate) pending: u64,
    /// Steps that ran at least one event.
    pub(crate) steps: u64,
    /// What its LPs and events take, without the heap memory of states; and its limit on events.
    pub(crate) bytes: u64,
    pub(crate) limit: u64,
    /// The most that they have taken in this attempt.
    pub(crate) peak_bytes: u64,
}

impl Load {
    /// The seconds that a sequential run would have spent too.
    pub(crate) fn work(&self) -> f64 {
        self.useful + self.visiting
    }
}

/// The loads of some ranks, in a size that does not grow with their number.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Loads {
    /// Its `limit` is the least.
    pub(crate) total: Load,
    /// The rank with the most work, and its load.
    pub(crate) busiest: (usize, Load),
    pub(crate) most_bytes: u64,
    pub(crate) ranks: usize,
}

impl Loads {
    pub(crate) fn of(rank: usize, load: Load) -> Self {
        Self {
            total: load,
            busiest: (rank, load),
            most_bytes: load.bytes,
            ranks: 1,
        }
    }

    pub(crate) fn merge(self, other: Self) -> Self {
        let (a, b) = (self.total, other.total);
        Self {
            total: Load {
                useful: a.useful + b.useful,
                events: a.events + b.events,
                visiting: a.visiting + b.visiting,
                pending: a.pending + b.pending,
                steps: a.steps + b.steps,
                bytes: a.bytes + b.bytes,
                limit: a.limit.min(b.limit),
                peak_bytes: a.peak_bytes + b.peak_bytes,
            },
            busiest: std::cmp::max_by(self.busiest, other.busiest, |a, b| {
                a.1.work().total_cmp(&b.1.work())
            }),
            most_bytes: self.most_bytes.max(other.most_bytes),
            ranks: self.ranks + other.ranks,
        }
    }
}

#[derive(Default)]
pub(crate) struct LoadMeter {
    busy: Duration,
    visiting: Duration,
    /// Whether the last step visited LPs.
    has_visited: bool,
    /// How many batches the next timing stands for, and how many go untimed before it.
    weight: u32,
    untimed: u32,
    steps: u64,
    /// The counts of processed and of rolled-back events when the load was last taken.
    counts_before: (u64, u64),
    saving_before: Duration,
    is_probing: bool,
    /// The time worked since the last probe, which pays for the next.
    credit: Duration,
    processed_at_probe: u64,
    /// Each probe's LP, and the time of the events that it stands for. The oldest is overwritten.
    probes: Vec<(u64, f64)>,
    made: usize,
}

impl LoadMeter {
    /// Whether the next batch is to be timed.
    #[inline]
    pub(crate) fn wants_timing(&self) -> bool {
        self.untimed == 0
    }

    /// A batch has run events, and if it was timed, it took the time `spent`.
    #[inline]
    pub(crate) fn note_work(&mut self, spent: Option<Duration>) {
        self.steps += 1;
        let Some(spent) = spent else {
            self.untimed -= 1;
            return;
        };
        // A batch that was interrupted stands only for itself.
        let others = spent.min(2 * SHORT_BATCH) * self.weight.saturating_sub(1);
        let is_short = spent < SHORT_BATCH;
        let spent = spent + others - (BATCH_COST * self.weight).min((spent + others) / 4 * 3);
        self.weight = if is_short {
            SHORT_BATCHES_PER_TIMING
        } else {
            1
        };
        self.untimed = self.weight - 1;
        self.busy += spent;
        if self.is_probing {
            self.credit = (self.credit + spent).min(WORK_PER_PROBE * MOST_PROBES as u32);
        }
    }

    /// The last step took the time `spent`, and this one `visits` LPs or not.
    #[inline]
    pub(crate) fn note_visits(&mut self, spent: Duration, visits: bool) {
        if std::mem::replace(&mut self.has_visited, visits) {
            self.visiting += spent;
        }
    }

    #[inline]
    pub(crate) fn is_probe_due(&self) -> bool {
        self.credit >= WORK_PER_PROBE
    }

    pub(crate) fn note_probe(&mut self, lp: u64, nanos: u64, processed: u64) {
        let events = processed - std::mem::replace(&mut self.processed_at_probe, processed);
        let probe = (lp, nanos.max(1) as f64 * events as f64);
        match self.probes.get_mut(self.made % MOST_PROBES) {
            Some(oldest) => *oldest = probe,
            None => self.probes.push(probe),
        }
        self.made += 1;
        self.credit -= WORK_PER_PROBE;
    }

    /// Starts or stops probing. Stopping forgets the probes.
    pub(crate) fn set_probing(&mut self, is_probing: bool, processed: u64) {
        if is_probing != self.is_probing {
            *self = Self {
                busy: self.busy,
                visiting: self.visiting,
                steps: self.steps,
                counts_before: self.counts_before,
                saving_before: self.saving_before,
                is_probing,
                processed_at_probe: processed,
                ..Self::default()
            };
        }
    }

    pub(crate) fn probes(&self) -> &[(u64, f64)] {
        &self.probes
    }

    /// The load since the last call, but for its memory. It takes the rank's totals: of events, and of
    /// the time that `saving` and restoring states took, which one rank alone would not pay.
    pub(crate) fn take_load(&mut self, processed: u64, rolled_back: u64, saving: Duration) -> Load {
        let before = std::mem::replace(&mut self.counts_before, (processed, rolled_back));
        let processed = processed - before.0;
        let events = processed.saturating_sub(rolled_back - before.1);
        let saving = saving - std::mem::replace(&mut self.saving_before, saving);
        let busy = std::mem::take(&mut self.busy);
        // The time of saving is estimated from samples, so it may come out too high.
        let busy = busy.saturating_sub(saving).max(busy / 8).as_secs_f64();
        Load {
            useful: busy * events as f64 / processed.max(1) as f64,
            events,
            visiting: std::mem::take(&mut self.visiting).as_secs_f64(),
            steps: std::mem::take(&mut self.steps),
            ..Load::default()
        }
    }
}
