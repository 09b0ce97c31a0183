//! Decides how long an epoch is, in which each LP with a middling state is copied once.
//!
//! A longer epoch has fewer copies, and more to coast over in a rollback. Its length follows until the two
//! cost about the same. Where that saves nothing, every event gets its copy for a while. Lengths are in
//! entries of the history, and times in nanoseconds.

/// The test cluster's small runs should have several epochs too.
const SHORTEST: u64 = if cfg!(test) { 4 } else { 64 };
const FIRST: u64 = 8 * SHORTEST;
/// A longer epoch saves few more copies, and its log crowds the cache.
const LONGEST: u64 = 1 << 15;
const MOST_PER_LP: u64 = 16;
/// An epoch takes at most one part in so many of the memory limit.
const SHARE_OF_MEMORY: usize = 16;
/// After a failure there are no chains for so many times the longest epoch.
const WAIT: u64 = if cfg!(test) { 1 } else { 32 };
/// Restores have failed outright at this many times the cost of a copy for each event.
const RUINOUS: u64 = 4;
const LONGEST_WAIT: u64 = WAIT * WAIT * LONGEST;
/// Logging one event.
const STEP_COST: f32 = 8.0;
/// Copies for single events push other data out of the cache, which the time of one does not show.
const CROWDING_PER_BYTE: f32 = 0.25;
/// The usual cost of a copy follows each sample by this share.
const SAMPLE_WEIGHT: f32 = 1.0 / 8.0;

pub(crate) struct EpochPolicy {
    length: u64,
    affordable: u64,
    copy: f32,
    crowding: f32,
    /// The time of the restores in this epoch.
    restoring: f32,
}

impl EpochPolicy {
    pub(crate) fn new(memory_limit: usize, step_bytes: usize, state_bytes: usize) -> Self {
        Self {
            length: FIRST,
            affordable: (memory_limit / SHARE_OF_MEMORY / (step_bytes + state_bytes)) as u64,
            copy: 0.0,
            crowding: state_bytes as f32 * CROWDING_PER_BYTE,
            restoring: 0.0,
        }
    }

    pub(crate) fn note_copy_cost(&mut self, nanos: f32) {
        self.copy += (nanos - self.copy) * SAMPLE_WEIGHT;
    }

    pub(crate) fn note_restore(&mut self, nanos: u64) {
        self.restoring += nanos as f32;
    }

    /// Whether the next epoch has chains, and its length. If the `last` had any, that gives the events in them and
    /// its copies.
    pub(crate) fn next_epoch(&mut self, last: Option<(u64, u64)>, lps: usize) -> (bool, u64) {
        let longest = (MOST_PER_LP * lps as u64)
            .clamp(FIRST, LONGEST)
            .min(self.affordable);
        let (copy, restoring) = (
            self.copy + self.crowding,
            std::mem::take(&mut self.restoring),
        );
        if let Some((entries, copies)) = last {
            let copying = copies as f32 * copy;
            let has_paid = copying + restoring + entries as f32 * STEP_COST < entries as f32 * copy;
            let better = match restoring / copying {
                2.0.. => self.length / 2,
                0.5.. => self.length,
                _ => self.length * 2,
            };
            let better = better.min(longest).max(SHORTEST);
            let ruin = (restoring / copy) as u64 / RUINOUS;
            if ruin > entries.max(FIRST) {
                return (
                    false,
                    (WAIT * RUINOUS).saturating_mul(ruin).min(LONGEST_WAIT),
                );
            }
            if better == std::mem::replace(&mut self.length, better) && !has_paid {
                self.length = FIRST;
                return (false, WAIT * longest.max(FIRST));
            }
        }
        match longest {
            ..SHORTEST => (false, u64::MAX / 2),
            _ => (true, self.length.min(longest)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The copies for each event, and the share of events in chains, where LPs have events in turn and
    /// one event in so many is rolled back.
    fn outcome(lps: u64, events_per_rollback: u64) -> (f64, f64) {
        let mut policy = EpochPolicy::new(1 << 30, 32, 400);
        let (mut events, mut copies, mut chained, mut last) = (0, 0, 0, None);
        while events < 100_000_000 {
            let (has_chains, length) = policy.next_epoch(last, lps as usize);
            last = has_chains.then_some((length, length.min(lps)));
            if has_chains {
                let restore = 100 + 100 * length / lps / 2;
                policy.note_restore(restore * length / events_per_rollback);
                chained += length;
            }
            (events, copies) = (events + length, copies + last.map_or(length, |last| last.1));
        }
        (
            copies as f64 / events as f64,
            chained as f64 / events as f64,
        )
    }

    #[test]
    fn a_model_that_is_seldom_undone_is_seldom_copied() {
        assert!(outcome(1000, 10_000).0 < 0.07);
        assert!((0.1..0.6).contains(&outcome(1000, 10).0));
    }

    #[test]
    fn chains_are_given_up_where_lps_do_not_recur() {
        assert!(outcome(1_000_000, 10_000).1 < 0.7);
    }
}
