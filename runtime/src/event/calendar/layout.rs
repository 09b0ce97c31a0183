//! Chooses the width of the buckets, and files every entry afresh.
//!
//! That is a pass over all entries, so it is done only when the buckets run out or fit the times badly.

use super::blocks::Chain;
use super::entry::{Tied, clamped};
use super::pieces::MOST_SORTED;
use super::{Calendar, FAR_AHEAD, FEWEST_FOR_BUCKETS, SPAN};
use crate::data::time::TimeKind;

/// Which bucket a time belongs in.
#[derive(Clone, Copy, Default)]
pub(super) struct Scale {
    origin: u64,
    buckets_per_unit: f64,
    last_bucket: f64,
}

impl Scale {
    /// In buckets from the start of the first.
    #[inline(always)]
    pub(super) fn place_of(self, kind: TimeKind, time: u64) -> f64 {
        kind.distance(self.origin, time) * self.buckets_per_unit
    }

    #[inline(always)]
    pub(super) fn bucket_of(self, kind: TimeKind, time: u64) -> usize {
        clamped(self.place_of(kind, time), self.last_bucket)
    }
}

impl<I: Tied> Calendar<I> {
    /// Spreads all entries over new buckets, of about the square root of their number each.
    #[cold]
    pub(super) fn lay_out(&mut self) {
        let mut loose = Chain::EMPTY;
        for entry in self.open.drain(self.cursor..).chain(self.near.drain()) {
            self.blocks.append(&mut loose, entry);
        }
        self.open.clear();
        self.cursor = 0;
        let mut chains = self.buckets.split_off(self.next_bucket);
        chains.push(loose);
        chains.extend(
            std::mem::take(&mut self.pieces)
                .chains()
                .map(|chain| *chain),
        );

        let (first, gap) = self.first_time_and_gap(&chains);
        let per_bucket = self.len().isqrt().max(2 * FAR_AHEAD);
        let (count, buckets_per_unit) = match self.len() {
            ..FEWEST_FOR_BUCKETS => (1, 0.0),
            _ => (
                SPAN * self.len() / per_bucket,
                (1.0 / (gap * per_bucket as f64)).min(f64::MAX),
            ),
        };
        self.scale = Scale {
            origin: first,
            buckets_per_unit,
            last_bucket: count as f64,
        };
        (self.pushes, self.pops) = (self.len(), 0);
        (self.next_bucket, self.near_limit) = (0, MOST_SORTED.min(4 * per_bucket));
        self.buckets.clear();
        self.buckets.resize(count + 1, Chain::EMPTY);
        let mut gathered = std::mem::take(&mut self.gathered);
        for mut chain in chains {
            while self.blocks.take_block(&mut chain, &mut gathered) {
                for entry in gathered.drain(..) {
                    let bucket = self.scale.bucket_of(self.time, entry.time);
                    self.blocks.append(&mut self.buckets[bucket], entry);
                }
            }
        }
        self.gathered = gathered;
    }

    /// The earliest time, and the expected time from one pop to the next.
    fn first_time_and_gap(&self, chains: &[Chain]) -> (u64, f64) {
        let blocks = || chains.iter().flat_map(|&chain| self.blocks.walk(chain));
        let times = blocks().flat_map(|block| block.iter().map(|entry| entry.time));
        let origin = self.scale.origin;
        let first = times.min().unwrap_or(origin);
        if first > origin && self.pops > 0 {
            return (first, self.time.distance(origin, first) / self.pops as f64);
        }
        // No rate is known: go by the earlier half of a sample.
        let mut sample: Vec<u64> = blocks().map(|block| block[0].time).collect();
        let middle = sample.len() / 2;
        let median = match sample.len() {
            0 => first,
            _ => *sample.select_nth_unstable(middle).1,
        };
        (
            first,
            self.time.distance(first, median) * 2.0 / self.len() as f64,
        )
    }
}
