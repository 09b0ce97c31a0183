//! The links of a rank's LPs, for checking each send against them.
//!
//! Links are kept by their distance in ids, and LPs whose links then look alike share one pattern.
//! So a lattice of any size has a handful of patterns, which stay in the cache.

use nodewarp_shmpool::__private::prefetch;
use rustc_hash::FxHashMap;

use super::{Declaration, Reach};

/// How many distances share a bucket of the hash table, which is half full.
const WAYS: usize = 8;
/// Longer runs than this, on average, get no hash table, which would take far more memory than they do.
const LONGEST_RUNS: u64 = 16;

/// Links with one raw delay, to the LPs whose ids are from `first` to `first + more` above the
/// sender's, in wrapping arithmetic.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Run {
    first: u64,
    more: u64,
    delay: u64,
}

impl Run {
    #[inline(always)]
    fn has(&self, distance: u64) -> bool {
        distance.wrapping_sub(self.first) <= self.more
    }
}

/// The links of some LPs.
#[derive(Clone, Default)]
struct Pattern {
    /// Sorted, with no overlap.
    runs: Box<[Run]>,
    /// A hash table of the distances of most links, which spares a search of the
    /// runs. Empty places hold 0, the distance of a send that needs no link.
    common: Box<[[u32; WAYS]]>,
    /// No link has a longer delay.
    longest: u64,
}

impl Pattern {
    /// `fits` says whether a distance's low 32 bits tell it from every other.
    fn new(runs: Box<[Run]>, fits: bool) -> Self {
        let longest = runs.iter().map(|run| run.delay).fold(0, u64::max);
        let distances = || {
            runs.iter()
                .flat_map(|run| (0..=run.more).map(|more| run.first.wrapping_add(more) as u32))
        };
        let links = (runs.iter()).fold(runs.len() as u64, |all, run| all.saturating_add(run.more));
        let is_hashed = fits && links <= LONGEST_RUNS * runs.len() as u64;
        let buckets = if is_hashed {
            (links as usize).div_ceil(WAYS / 2)
        } else {
            0
        };
        let mut common = vec![[0; WAYS]; buckets].into_boxed_slice();
        for distance in distances().take_while(|_| buckets > 0) {
            let ways = &mut common[bucket_of(distance, buckets)];
            ways.rotate_right(1);
            ways[0] = distance;
        }
        Self {
            runs,
            common,
            longest,
        }
    }
}

#[inline(always)]
fn bucket_of(distance: u32, buckets: usize) -> usize {
    ((u64::from(distance.wrapping_mul(0x9e37_79b9)) * buckets as u64) >> u32::BITS) as usize
}

pub(crate) struct LinkTable {
    /// By the LP's index.
    pattern_of: Vec<u32>,
    patterns: Vec<Pattern>,
}

impl LinkTable {
    #[inline(always)]
    pub(crate) fn prefetch(&self, index: usize) {
        prefetch(self.pattern_of.as_ptr().wrapping_add(index));
    }

    /// Whether LP `from`, which has this index, may send to another with this raw `delay`.
    #[inline(always)]
    pub(crate) fn allows(&self, index: usize, from: u64, to: u64, delay: u64) -> bool {
        let (pattern, distance) = (
            &self.patterns[self.pattern_of[index] as usize],
            to.wrapping_sub(from),
        );
        let ways = pattern
            .common
            .get(bucket_of(distance as u32, pattern.common.len()));
        delay >= pattern.longest
            && ways.is_some_and(|ways| {
                ways.iter()
                    .fold(false, |found, &way| found | (way == distance as u32))
            })
            || self
                .least_delay(index, from, to)
                .is_some_and(|least| delay >= least)
    }

    /// The least raw delay from LP `from`, which has this index, to another. `None` with no link.
    #[inline(never)]
    pub(crate) fn least_delay(&self, index: usize, from: u64, to: u64) -> Option<u64> {
        let runs = &self.patterns[self.pattern_of[index] as usize].runs;
        let distance = to.wrapping_sub(from);
        let before = runs.partition_point(|run| run.first <= distance);
        let run = runs.get(before.wrapping_sub(1))?;
        run.has(distance).then_some(run.delay)
    }
}

#[derive(Default)]
pub(crate) struct TableBuilder {
    pattern_of: Vec<u32>,
    numbers: FxHashMap<Box<[Run]>, u32>,
    runs: Vec<Run>,
}

impl TableBuilder {
    /// Adds the rank's next LP.
    pub(crate) fn add(&mut self, lp: u64, links: &Declaration, lookahead: u64) {
        let runs = &mut self.runs;
        runs.clear();
        if links.reach == Reach::Listed {
            runs.extend(links.list.iter().map(|link| Run {
                first: link.to.wrapping_sub(lp),
                more: 0,
                delay: link.delay,
            }));
        } else {
            runs.push(Run {
                first: 0,
                more: u64::MAX,
                delay: lookahead,
            });
        }
        runs.sort_unstable_by_key(|run| (run.first, run.delay));
        runs.dedup_by(|next, run| {
            let extends = next.first - run.first == run.more + 1 && next.delay == run.delay;
            run.more += u64::from(extends);
            run.has(next.first)
        });
        let number = self.numbers.get(&runs[..]).copied().unwrap_or_else(|| {
            let number = u32::try_from(self.numbers.len()).expect("no rank holds 2^32 patterns");
            self.numbers.insert(runs[..].into(), number);
            number
        });
        self.pattern_of.push(number);
    }

    pub(crate) fn build(self, lp_count: u64) -> LinkTable {
        let mut patterns = vec![Pattern::default(); self.numbers.len()];
        for (runs, number) in self.numbers {
            patterns[number as usize] = Pattern::new(runs, lp_count <= u32::MAX.into());
        }
        LinkTable {
            pattern_of: self.pattern_of,
            patterns,
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::Links;

    proptest! {
        #[test]
        fn the_table_gives_the_least_declared_delay(
            declared in prop::collection::vec(prop::collection::vec((0..30u64, 0..3u64), 0..60), 1..30),
        ) {
            let mut builder = TableBuilder::default();
            let mut links = Declaration::new();
            for (lp, list) in (0..).zip(&declared) {
                let declare = |links: &mut Links<u64>| list.iter().for_each(|&(to, delay)| links.to(to, delay));
                Links::fill(&mut links, declare);
                links.check(lp, 30, 0).unwrap();
                builder.add(lp, &links, 0);
            }
            let table = builder.build(30);
            for (lp, list) in (0..).zip(&declared) {
                for to in (0..30).filter(|&to| to != lp) {
                    let least = list.iter().filter(|link| link.0 == to).map(|link| link.1).min();
                    prop_assert_eq!(table.least_delay(lp as usize, lp, to), least);
                    for delay in 0..4 {
                        prop_assert_eq!(table.allows(lp as usize, lp, to, delay), least.is_some_and(|least| delay >= least));
                    }
                }
            }
        }
    }

    #[test]
    fn a_ring_of_any_size_has_three_patterns() {
        let (mut builder, mut links, lps) = (TableBuilder::default(), Declaration::new(), 10_000);
        for lp in 0..lps {
            let declare = |links: &mut Links<f64>| {
                [1, lps - 1]
                    .into_iter()
                    .for_each(|step| links.to((lp + step) % lps, 0.5))
            };
            Links::fill(&mut links, declare);
            links.check(lp, lps, 0).unwrap();
            builder.add(lp, &links, 0);
        }
        assert_eq!(builder.build(lps).patterns.len(), 3);
    }
}
