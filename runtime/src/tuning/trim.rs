//! Decides when spare memory goes back to the system.
//!
//! Memory that has gone back costs a page fault to use again, so there are only two reasons to give
//! it back. Either the rank holds over half its limit and more than it ever used at once, because one kind of memory is spare
//! while another has grown. Or the memory has been spare for many times as long as it would take to
//! get it again.
//!
//! A *sweep* frees the pages that hold no event. A *trim* first moves the events together.

use std::time::Duration;

/// A rank may always keep this much spare. The test cluster's small runs should be trimmed too.
const SLACK: usize = if cfg!(test) { 1 << 10 } else { 2 << 20 };
/// Between batches, the memory is looked at this often.
const LOOK_INTERVAL: Duration = Duration::from_millis(1);
/// Memory is stale after this long, and `NANOS_PER_BYTE` more. A fault costs a tenth of that.
const LEAST_PATIENCE: Duration = Duration::from_millis(100);
const NANOS_PER_BYTE: u64 = 4;
/// A rank that has waited this long trims a little early. The others wait for a rank that trims, so
/// ranks with like loads then do it together, and not one after the other.
const LONG_WAIT: Duration = Duration::from_millis(2);
/// A rank trims once it holds one part in so many more than its peak. Within a handler nothing may move, so it only
/// sweeps there, and later. These keep it near the 1.25 times its peak that the manual promises.
const PARTS_TO_TRIM: usize = 8;
const PARTS_TO_TRIM_EARLY: usize = 10;
const PARTS_TO_SWEEP: usize = 6;
/// Patience doubles up to this often while trimming frees little.
const MOST_DOUBLINGS: u32 = 4;

/// A rank's event memory, in bytes.
#[derive(Clone, Copy, Default)]
pub(crate) struct Holdings {
    pub(crate) used: usize,
    pub(crate) spare: usize,
}

impl Holdings {
    /// Whether enough has been freed since an attempt to pay for another. Where events end at
    /// random, it is the last few that free the pages.
    fn promises_more_than(self, then: Self) -> bool {
        self.spare > then.spare + then.spare / 4 + SLACK || self.used < then.used / 8
    }
}

#[derive(Default)]
pub(crate) struct TrimPolicy {
    /// Up to this much is held until it has long been spare.
    harmless: usize,
    /// The most that was ever used.
    peak: usize,
    /// How things stood after the last trim, and after the last sweep or trim.
    trimmed: Holdings,
    swept: Holdings,
    since_look: Duration,
    idle_for: Duration,
    /// For how long there has been much to spare, and the most that was used in that time.
    spare_for: Duration,
    recent_peak: usize,
    doublings: u32,
}

impl TrimPolicy {
    /// For a rank with this `limit` on its events.
    pub(crate) fn new(limit: usize) -> Self {
        Self {
            harmless: limit / 2,
            ..Self::default()
        }
    }

    fn note(&mut self, now: Holdings) {
        self.peak = self.peak.max(now.used);
        self.recent_peak = self.recent_peak.max(now.used);
        for then in [&mut self.trimmed, &mut self.swept] {
            then.spare = then.spare.min(now.spare);
        }
    }

    /// Whether the rank holds more than is harmless, and more than its peak by over one part in `parts`.
    fn exceeds_peak(&self, now: Holdings, parts: usize) -> bool {
        now.used + now.spare > self.harmless.max(self.peak + self.peak / parts + SLACK)
    }

    /// Whether a spare slot of another kind should do, rather than more from the system.
    pub(crate) fn wants_reuse(&self, now: Holdings) -> bool {
        now.spare > SLACK && self.exceeds_peak(now, 32)
    }

    /// Whether to sweep before taking more from the system. A trim does better, so where memory
    /// grows slowly it comes first.
    pub(crate) fn wants_sweep(&mut self, now: Holdings) -> bool {
        self.note(now);
        self.exceeds_peak(now, PARTS_TO_SWEEP) && now.promises_more_than(self.swept)
    }

    /// Whether it is time to ask [`wants_trim`](Self::wants_trim).
    #[inline]
    pub(crate) fn is_due(&mut self, spent: Duration, was_idle: bool) -> bool {
        self.idle_for = if was_idle {
            self.idle_for + spent
        } else {
            Duration::ZERO
        };
        self.since_look += spent;
        self.since_look >= LOOK_INTERVAL
    }

    pub(crate) fn wants_trim(&mut self, now: Holdings) -> bool {
        self.note(now);
        self.spare_for += std::mem::take(&mut self.since_look);
        let unneeded = (now.used + now.spare).saturating_sub(self.recent_peak);
        if unneeded <= SLACK + self.recent_peak / 2 {
            (self.spare_for, self.recent_peak) = (Duration::ZERO, now.used);
        }
        // A trim costs a pass over what is used, as well as the faults to get the rest again.
        let bytes = (now.spare + 2 * now.used) as u64;
        let patience = LEAST_PATIENCE + Duration::from_nanos(bytes * NANOS_PER_BYTE);
        // While the events dwindle, the list of spare slots alone comes close to the bound.
        let is_early = self.idle_for >= LONG_WAIT && now.used > self.peak / 2;
        let parts = if is_early {
            PARTS_TO_TRIM_EARLY
        } else {
            PARTS_TO_TRIM
        };
        self.spare_for >= patience * (1 << self.doublings)
            || self.exceeds_peak(now, parts) && now.promises_more_than(self.trimmed)
    }

    pub(crate) fn note_sweep(&mut self, after: Holdings) {
        self.swept = after;
    }

    pub(crate) fn note_trim(&mut self, before: Holdings, after: Holdings) {
        (self.trimmed, self.swept) = (after, after);
        (self.spare_for, self.recent_peak) = (Duration::ZERO, after.used);
        self.doublings = match after.spare > before.spare / 2 {
            true => MOST_DOUBLINGS.min(self.doublings + 1),
            false => 0,
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MIB: usize = 1 << 20;

    /// When a rank trims, if it uses `used(t)` MiB in millisecond `t` and `stuck` MiB never go back.
    fn trims(millis: usize, stuck: usize, used: impl Fn(usize) -> usize) -> Vec<usize> {
        let (mut policy, mut held) = (TrimPolicy::default(), 0);
        let trims_at = |&time: &usize| {
            let used = used(time) * MIB;
            held = used.max(held);
            let holdings = |held| Holdings {
                used,
                spare: held - used,
            };
            assert!(!policy.wants_sweep(holdings(held)));
            let trims = policy.is_due(LOOK_INTERVAL, false) && policy.wants_trim(holdings(held));
            if trims {
                let before = std::mem::replace(&mut held, used.max(stuck * MIB));
                policy.note_trim(holdings(before), holdings(held));
            }
            trims
        };
        (0..millis).filter(trims_at).collect()
    }

    #[test]
    fn a_steady_or_oscillating_run_keeps_its_memory() {
        assert_eq!(trims(10_000, 0, |time| 100 + time % 7), [0; 0]);
        assert_eq!(trims(10_000, 0, |time| 100 - time % 100), [0; 0]);
        assert_eq!(trims(10_000, 0, |time| time % 100), [0; 0]);
        let bursts = |time| if time % 400 == 0 { 100 } else { 0 };
        assert_eq!(trims(10_000, 0, bursts), [0; 0]);
    }

    #[test]
    fn a_rank_that_is_nearly_over_its_peak_trims_only_after_a_long_wait() {
        let mut policy = TrimPolicy::default();
        let holdings = |used, spare| Holdings {
            used: used * MIB,
            spare: spare * MIB,
        };
        policy.note(holdings(1000, 0));
        let trims = [true, false, true, true].map(|was_idle| {
            policy.is_due(LOOK_INTERVAL, was_idle) && policy.wants_trim(holdings(900, 210))
        });
        assert_eq!(trims, [false, false, false, true]);
        assert!(!policy.wants_trim(holdings(900, 190)));
        assert!(!policy.wants_trim(holdings(100, 1010)));
    }

    #[test]
    fn a_large_population_that_dwindles_is_trimmed_rarely() {
        assert!(trims(2000, 0, |time| 800 - time / 4).is_empty());
    }

    #[test]
    fn a_burst_goes_back_once_and_what_is_stuck_is_tried_ever_less_often() {
        let burst = |time| if time == 0 { 100 } else { 1 };
        assert!(matches!(trims(60_000, 0, burst)[..], [400..700]));
        assert!(matches!(trims(60_000, 90, burst).len(), 5..12));
    }
}
