//! The links of a rank's LPs, for checking each send against them.
//!
//! Links are kept by their distance in ids, and LPs whose links then look alike share one pattern.
//! So a lattice of any size has a handful of patterns, which stay in the cache.

use nodewarp_shmpool::__private::prefetch;
use rustc_hash::FxHashMap;

use super::{Declaration, Reach};

/// How many distances share a bucket of the hash table, which is half full.
const WAYS: usize = 8;
/// Longer runs than this are not hashed, which would take far more memory than they do.
const LONGEST_HASHED: u64 = 16;

/// The distance from an LP to itself. It is in the middle, so that a run can reach to both sides.
const ITSELF: u64 = 1 << 63;

#[inline(always)]
fn distance(from: u64, to: u64) -> u64 {
    to.wrapping_sub(from) ^ ITSELF
}

/// Links with one raw delay, to the LPs at the distances from `first` to `first + more`.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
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

/// The low 32 bits of some distances. Empty places hold 0, as for a send to the LP itself, which needs no link.
type Bucket = [u32; WAYS];

#[inline(always)]
fn is_in(bucket: &Bucket, distance: u64) -> bool {
    (bucket.iter()).fold(false, |found, &way| found | (way == distance as u32))
}

/// What answers for most sends of some LPs, in one cache line.
#[repr(align(64))]
struct Pattern {
    /// The longest run, but with the longest delay of any.
    widest: Run,
    /// The first of the other links.
    few: Bucket,
    all: Box<AllLinks>,
}

struct AllLinks {
    /// Sorted, with no overlap.
    runs: Box<[Run]>,
    /// A hash table of most of the remaining distances, which spares a search of the runs.
    common: Box<[Bucket]>,
}

impl Pattern {
    /// `fits` says whether a distance's low 32 bits tell it from every other.
    fn new(runs: Box<[Run]>, fits: bool) -> Self {
        let none = Run {
            first: ITSELF,
            ..Run::default()
        };
        let widest = runs
            .iter()
            .copied()
            .max_by_key(|run| run.more)
            .unwrap_or(none);
        let is_short = |run: &&Run| fits && **run != widest && run.more < LONGEST_HASHED;
        let mut distances = (runs.iter().filter(is_short))
            .flat_map(|run| (0..=run.more).map(|more| (run.first + more) as u32));
        let few = std::array::from_fn(|_| distances.next().unwrap_or(0));
        let buckets = distances.clone().count().div_ceil(WAYS / 2);
        let mut common = vec![[0; WAYS]; buckets].into_boxed_slice();
        for distance in distances {
            let ways = &mut common[bucket_of(distance, buckets)];
            ways.rotate_right(1);
            ways[0] = distance;
        }
        let delay = runs.iter().map(|run| run.delay).fold(0, u64::max);
        Self {
            widest: Run { delay, ..widest },
            few,
            all: AllLinks { runs, common }.into(),
        }
    }
}

#[inline(always)]
fn bucket_of(distance: u32, buckets: usize) -> usize {
    ((u64::from(distance.wrapping_mul(0x9e37_79b9)) * buckets as u64) >> u32::BITS) as usize
}

/// Its methods take the sender's index and id, and the id of another fixed LP.
pub(crate) struct LinkTable {
    /// By the LP's index.
    pattern_of: Vec<u32>,
    patterns: Vec<Pattern>,
    /// Whether ids have 32 bits, so that buckets can be used.
    fits: bool,
}

impl LinkTable {
    #[inline(always)]
    pub(crate) fn prefetch(&self, index: usize) {
        let number = self.pattern_of.get(index).copied().unwrap_or(0);
        prefetch(self.patterns.as_ptr().wrapping_add(number as usize));
    }

    /// Whether a send with this raw `delay` is allowed.
    #[inline(always)]
    pub(crate) fn allows(&self, index: usize, from: u64, to: u64, delay: u64) -> bool {
        let (pattern, distance) = (
            &self.patterns[self.pattern_of[index] as usize],
            distance(from, to),
        );
        let is_common = || {
            let common = &pattern.all.common;
            (common.get(bucket_of(distance as u32, common.len())))
                .is_some_and(|bucket| is_in(bucket, distance))
        };
        delay >= pattern.widest.delay
            && (pattern.widest.has(distance) | self.fits & is_in(&pattern.few, distance)
                || is_common())
            || self
                .least_delay(index, from, to)
                .is_some_and(|least| delay >= least)
    }

    /// The least raw delay. `None` with no link.
    #[inline(never)]
    pub(crate) fn least_delay(&self, index: usize, from: u64, to: u64) -> Option<u64> {
        let (runs, distance) = (
            &self.patterns[self.pattern_of[index] as usize].all.runs,
            distance(from, to),
        );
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
                first: distance(lp, link.to),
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
        let (mut numbered, fits) = (Vec::from_iter(self.numbers), lp_count <= u32::MAX.into());
        numbered.sort_unstable_by_key(|(_, number)| *number);
        LinkTable {
            pattern_of: self.pattern_of,
            patterns: Vec::from_iter(
                numbered
                    .into_iter()
                    .map(|(runs, _)| Pattern::new(runs, fits)),
            ),
            fits,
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
