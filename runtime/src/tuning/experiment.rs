//! Try a change, measure it, keep it or go back, and wait before the next try.
//!
//! Both the choice whether to speculate and the moves of LPs work this way. Measurements are noisy,
//! so an experiment adds up evidence until it is clear. That finds a large gain or loss quickly, and
//! takes longer where little is at stake. While a move is being judged, speculation is not put on trial, as that
//! would disturb the measurements.

/// One measurement counts for at most this much, as the machine may have been busy with something
/// else. Evidence is the natural logarithm of a ratio of rates.
const MOST_PER_MEASUREMENT: f64 = 0.2;
/// A change is kept on this much evidence, and given up on far less, as going back is safe.
const EVIDENCE_FOR: f64 = 0.42;
const EVIDENCE_AGAINST: f64 = -0.15;
/// After this many measurements there is a verdict, and half the evidence is enough to keep a change.
const MOST_MEASUREMENTS: u32 = 8;
/// The wait doubles with each failure in a row, up to this often.
const MOST_DOUBLINGS: u32 = 4;

/// Events that were run and not rolled back, on all ranks, and the wall time that they took.
#[derive(Clone, Copy, Default)]
pub(super) struct Measurement {
    pub(super) events: f64,
    pub(super) seconds: f64,
}

impl Measurement {
    pub(super) fn rate(self) -> f64 {
        self.events / self.seconds.max(1e-9)
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Verdict {
    Keep,
    GoBack,
}

/// The evidence for one change.
#[derive(Default)]
pub(super) struct Experiment {
    evidence: f64,
    measurements: u32,
}

impl Experiment {
    /// Adds one measured `gain`, which is the rate with the change over the rate without it. Only
    /// what is above `needed` speaks for the change.
    pub(super) fn add(&mut self, gain: f64, needed: f64) -> Option<Verdict> {
        let evidence = (gain / needed).ln();
        if !evidence.is_nan() {
            self.evidence += evidence.clamp(-MOST_PER_MEASUREMENT, MOST_PER_MEASUREMENT);
        }
        self.measurements += 1;
        let is_last = self.measurements == MOST_MEASUREMENTS;
        if self.evidence >= EVIDENCE_FOR || is_last && self.evidence >= EVIDENCE_FOR / 2.0 {
            Some(Verdict::Keep)
        } else {
            (self.evidence <= EVIDENCE_AGAINST || is_last).then_some(Verdict::GoBack)
        }
    }
}

/// When a change may next be tried. Times are seconds into the run.
#[derive(Clone, Copy, Default)]
pub(super) struct Backoff {
    failures: u32,
    until: f64,
}

impl Backoff {
    /// Allows no try for `seconds` from `now`, or longer if earlier tries have failed.
    pub(super) fn wait(&mut self, now: f64, seconds: f64) {
        self.until = now + seconds * f64::from(1 << self.failures.min(MOST_DOUBLINGS));
    }

    pub(super) fn note(&mut self, verdict: Verdict) {
        self.failures = match verdict {
            Verdict::Keep => 0,
            Verdict::GoBack => self.failures + 1,
        };
    }

    pub(super) fn has_failed(self) -> bool {
        self.failures > 0
    }

    pub(super) fn is_over(self, now: f64) -> bool {
        now >= self.until
    }
}
