//! Decides when to print the status: once for each request, even though a launcher passes its
//! signal to every rank.

use std::time::{Duration, Instant};

/// The ranks get a launcher's signal within this time of each other.
const SPREAD: Duration = Duration::from_millis(500);

/// Rank 0's record of what it has answered.
#[derive(Default)]
pub(super) struct StatusLog {
    /// For each process on this node, how many of its requests have been dealt with.
    counts: Vec<u64>,
    /// When the last line was printed, and which process asked for it (`None` if on another node).
    last: Option<(Instant, Option<usize>)>,
}

impl StatusLog {
    /// Whether to print a line `now`. `counts` has the requests so far of each process on this node,
    /// and `far_since` the earliest time of a request that a GVT round has just brought.
    pub(super) fn is_due(
        &mut self,
        counts: Vec<u64>,
        far_since: Option<Instant>,
        now: Instant,
    ) -> bool {
        self.counts.resize(counts.len(), 0);
        let askers = (0..counts.len()).filter(|&place| counts[place] > self.counts[place]);
        let near = askers.map(|place| (Some(place), now));
        let mut requests = near.chain(far_since.map(|since| (None, since)));
        let is_new = |&(asker, since): &(Option<usize>, Instant)| match self.last {
            Some((at, answered)) => since - at > SPREAD || asker.is_some() && asker == answered,
            None => true,
        };
        let new = requests.find(is_new);
        self.last = new.map(|(asker, _)| (now, asker)).or(self.last);
        self.counts = counts;
        new.is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_request_is_answered_once_however_many_ranks_pass_it_on() {
        let (start, mut status_log) = (Instant::now(), StatusLog::default());
        let at = |millis| start + Duration::from_millis(millis);
        for (now, counts, far_since, due) in [
            (0, [0, 0], None, false),
            // A launcher's signal, which reaches rank 1 first and another node's round very late.
            (10, [0, 1], None, true),
            (30, [1, 1], None, false),
            (9000, [1, 1], Some(0), false),
            // One rank is asked twice, and then one on another node.
            (9100, [2, 1], None, true),
            (9120, [3, 1], None, true),
            (9900, [3, 1], Some(9890), true),
            (9920, [3, 1], Some(9910), false),
        ] {
            let found = status_log.is_due(counts.to_vec(), far_since.map(at), at(now));
            assert_eq!(found, due, "at {now} ms");
        }
    }
}
