//! The links of a rank's LPs, for checking each send against them.
//!
//! Links are kept by their distance in ids, and LPs whose links then look alike share one pattern.
//! So a lattice of any size has a handful of patterns, which stay in the cache.

use nodewarp_shmpool::__private::prefetch;
use rustc_hash::FxHashMap;

use super::{Declaration, Reach};

/// The number of runs in a two-dimensional lattice. That case is searched without branches.
const FEW_RUNS: usize = 4;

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

pub(crate) struct LinkTable {
    /// By the LP's index.
    pattern_of: Vec<u32>,
    /// Each is sorted, and its runs do not overlap.
    patterns: Vec<Box<[Run]>>,
}

impl LinkTable {
    #[inline(always)]
    pub(crate) fn prefetch(&self, index: usize) {
        prefetch(self.pattern_of.as_ptr().wrapping_add(index));
    }

    /// The least raw delay from LP `from`, which has this index, to another. `None` with no link.
    #[inline(always)]
    pub(crate) fn least_delay(&self, index: usize, from: u64, to: u64) -> Option<u64> {
        let runs = &self.patterns[self.pattern_of[index] as usize];
        let distance = to.wrapping_sub(from);
        let starts_before = |run: &Run| run.first <= distance;
        let before = match runs.len() {
            FEW_RUNS => runs[..FEW_RUNS]
                .iter()
                .filter(|run| starts_before(run))
                .count(),
            _ => runs.partition_point(starts_before),
        };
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

    pub(crate) fn build(self) -> LinkTable {
        let mut patterns = vec![Box::default(); self.numbers.len()];
        for (runs, number) in self.numbers {
            patterns[number as usize] = runs;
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
            let table = builder.build();
            for (lp, list) in (0..).zip(&declared) {
                for to in (0..30).filter(|&to| to != lp) {
                    let least = list.iter().filter(|link| link.0 == to).map(|link| link.1).min();
                    prop_assert_eq!(table.least_delay(lp as usize, lp, to), least);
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
        assert_eq!(builder.build().patterns.len(), 3);
    }
}
