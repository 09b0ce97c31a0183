//! Sorts a calendar bucket as it opens, in linear time when its keys are spread evenly.
//!
//! It is a distribution sort by time. Where many times are tied, the tie-break is first made part of
//! the time, and the same sort then serves again.

use super::entry::{Entry, Tied, clamped};
use crate::data::time::TimeKind;

/// Insertion sort finishes bins of up to this many entries. One less than a power of two.
const SMALL_BIN: u32 = 15;
const TIE_PREFETCH_DISTANCE: usize = 24;
/// A *refined* time has three fields: the distance from the first time, one bit for the class, and this
/// many bits of the hash. The *class* is the first word of a tie-break, and the hash is the second.
const HASH_BITS: u32 = 40;
const TIE_BITS: u32 = HASH_BITS + 1;

/// Scratch space, kept between buckets.
pub(super) struct Sorter<I> {
    bins: Bins,
    ties: TieSorter<I>,
}

impl<I: Tied> Sorter<I> {
    pub(super) fn new() -> Self {
        let ties = TieSorter {
            bins: Bins::default(),
            refined: Vec::new(),
        };
        Self {
            bins: Bins::default(),
            ties,
        }
    }

    /// Like `sort_into`, where nothing is known of the times.
    pub(super) fn sort_any(
        &mut self,
        kind: TimeKind,
        entries: &[Entry<I>],
        sorted: &mut Vec<Entry<I>>,
    ) {
        if !entries.is_empty() {
            let (first, last) = time_range(entries);
            let scale = (1.0 / kind.distance(first, last)).min(f64::MAX);
            self.sort_into(entries, sorted, |time| kind.distance(first, time) * scale);
        }
    }

    /// Appends `entries` to `sorted` in order. `fraction` must not fall as the time grows; it
    /// should spread the times between 0 and 1.
    pub(super) fn sort_into(
        &mut self,
        entries: &[Entry<I>],
        sorted: &mut Vec<Entry<I>>,
        fraction: impl Fn(u64) -> f64,
    ) {
        let start = sorted.len();
        sorted.extend_from_slice(entries);
        let sorted = &mut sorted[start..];
        if !self.ties.try_sort(sorted) {
            (self.bins).sort(entries, sorted, fraction, &mut |bin| {
                self.ties.sort_large_bin(bin)
            });
        }
    }
}

struct TieSorter<I> {
    bins: Bins,
    /// The entries, each with a time that has its tie-break in it.
    refined: Vec<Entry<I>>,
}

impl<I: Tied> TieSorter<I> {
    /// Sorts the entries if they have few times and at most two classes, and returns whether it did.
    #[inline]
    fn try_sort(&mut self, entries: &mut [Entry<I>]) -> bool {
        let most = (2 * entries.len() as u64).min(1 << (62 - TIE_BITS));
        let is_close = |a: &Entry<I>, b: &Entry<I>| a.time.abs_diff(b.time) < most;
        matches!(entries, [a, .., b] if is_close(a, b)) && self.refine_and_sort(entries, most)
    }

    #[inline(never)]
    fn refine_and_sort(&mut self, entries: &mut [Entry<I>], most_apart: u64) -> bool {
        let (first, last) = time_range(entries);
        if last - first >= most_apart || !self.refine(entries, first) {
            return false;
        }
        let (low, high) = time_range(&self.refined);
        let scale = 1.0 / (high - low + 1) as f64;
        let fraction = |time: u64| (time - low) as i64 as f64 * scale;
        (self.bins).sort(&self.refined, entries, fraction, &mut <[_]>::sort_unstable);
        for entry in entries {
            entry.time = first + (entry.time >> TIE_BITS);
        }
        true
    }

    /// Fills `refined`. Fails if there are more than two classes.
    fn refine(&mut self, entries: &[Entry<I>], first: u64) -> bool {
        let usual = entries[0].item.tie_break()[0];
        let (mut other, mut has_third) = (usual, false);
        self.refined.clear();
        self.refined
            .extend(entries.iter().enumerate().map(|(index, entry)| {
                if let Some(soon) = entries.get(index + TIE_PREFETCH_DISTANCE) {
                    soon.item.prefetch();
                }
                let [class, hash, _] = entry.item.tie_break();
                if class != usual {
                    has_third |= other != usual && other != class;
                    other = class;
                }
                let tie = u64::from(class != usual) << HASH_BITS | hash >> (64 - HASH_BITS);
                let time = (entry.time - first) << TIE_BITS | tie;
                Entry { time, ..*entry }
            }));
        if other < usual {
            (self.refined.iter_mut()).for_each(|entry| entry.time ^= 1 << HASH_BITS);
        }
        !has_third
    }

    /// Sorts entries whose times are equal, or too close to tell apart by bin.
    fn sort_large_bin(&mut self, bin: &mut [Entry<I>]) {
        bin.sort_unstable_by_key(|entry| entry.time);
        for tied in bin.chunk_by_mut(|a, b| a.time == b.time) {
            if tied.len() <= SMALL_BIN as usize {
                insertion_sort(tied);
            } else if !self.try_sort(tied) {
                let class = |entry: &Entry<I>| entry.item.tie_break()[0];
                tied.sort_unstable_by_key(class);
                for of_class in tied.chunk_by_mut(|a, b| class(a) == class(b)) {
                    self.try_sort(of_class);
                }
            }
        }
    }
}

/// The least and the greatest time of the entries.
pub(super) fn time_range<I>(entries: &[Entry<I>]) -> (u64, u64) {
    let times = entries.iter().map(|entry| entry.time);
    times.fold((u64::MAX, 0), |(first, last), time| {
        (first.min(time), last.max(time))
    })
}

#[derive(Default)]
struct Bins {
    /// The bin of each value. A bucket is split before it has 2^31 entries.
    of_value: Vec<u32>,
    /// After `scatter`, where each bin ends.
    ends: Vec<u32>,
}

impl Bins {
    /// Puts `entries` into `sorted` in order. A bin that is too large for insertion goes to `sort_large`.
    #[inline(always)]
    fn sort<I: Tied>(
        &mut self,
        entries: &[Entry<I>],
        sorted: &mut [Entry<I>],
        fraction: impl Fn(u64) -> f64,
        sort_large: &mut dyn FnMut(&mut [Entry<I>]),
    ) {
        let count = entries.len() * 2;
        let (scale, last) = (count as f64, (count - 1) as f64);
        let bin = |entry: &Entry<I>| clamped(fraction(entry.time) * scale, last) as u32;
        self.of_value.clear();
        self.of_value.extend(entries.iter().map(bin));
        if self.scatter(entries, sorted, count) {
            return finish(sorted);
        }
        let mut start = 0;
        for &end in &self.ends[..count] {
            let bin = &mut sorted[start as usize..end as usize];
            match end - start {
                ..=SMALL_BIN => insertion_sort(bin),
                _ => sort_large(bin),
            }
            start = end;
        }
    }

    /// Copies `values` into `by_bin`, ordered by bin. Returns whether all bins are small.
    #[inline(always)]
    fn scatter<V: Copy>(&mut self, values: &[V], by_bin: &mut [V], count: usize) -> bool {
        self.ends.clear();
        self.ends.resize(count.next_multiple_of(8), 0);
        let (ends, mut bits) = (&mut self.ends[..], 0);
        for &bin in &self.of_value {
            ends[bin as usize] += 1;
            bits |= ends[bin as usize];
        }
        let mut total = 0;
        for eight in ends.as_chunks_mut::<8>().0 {
            for end in eight {
                total += std::mem::replace(end, total);
            }
        }
        for (value, &bin) in values.iter().zip(&self.of_value) {
            let end = &mut ends[bin as usize];
            by_bin[*end as usize] = *value;
            *end += 1;
        }
        bits <= SMALL_BIN
    }
}

/// An insertion sort for entries of which few are out of place.
#[inline(always)]
fn finish<I: Tied>(entries: &mut [Entry<I>]) {
    let mut latest = 0;
    for next in 0..entries.len() {
        let time = entries[next].time;
        if time <= latest {
            insert_last(&mut entries[..=next]);
        } else {
            latest = time;
        }
    }
}

#[inline(always)]
fn insertion_sort<V: Copy + Ord>(values: &mut [V]) {
    for len in 2..=values.len() {
        insert_last(&mut values[..len]);
    }
}

/// Moves the last value to its place among the others, which are sorted.
#[inline(always)]
fn insert_last<V: Copy + Ord>(values: &mut [V]) {
    let mut hole = values.len() - 1;
    let value = values[hole];
    while hole > 0 && value < values[hole - 1] {
        values[hole] = values[hole - 1];
        hole -= 1;
    }
    values[hole] = value;
}
