//! Sorts a calendar bucket as it opens, in linear time when its keys are spread evenly.

use super::{Entry, Tied, clamped};

/// Insertion sort finishes bins of up to this many entries. One less than a power of two.
const SMALL_BIN: u32 = 15;
const TIE_PREFETCH_DISTANCE: usize = 24;
/// A refined time is the distance from the first time, a bit for the class, and these of the hash.
const HASH_BITS: u32 = 40;
const TIE_BITS: u32 = HASH_BITS + 1;

/// An entry with the tie-break fetched from its event, so that comparing needs no pointer.
#[derive(Clone, Copy)]
struct Keyed<I> {
    key: [u64; 3],
    item: I,
}

/// Scratch space, kept between buckets.
pub(super) struct Sorter<I> {
    bins: Bins,
    ends: Vec<u32>,
    keyed: Vec<Keyed<I>>,
    spread: Vec<Keyed<I>>,
    refined: Vec<Entry<I>>,
}

impl<I: Tied> Sorter<I> {
    pub(super) fn new() -> Self {
        Self {
            bins: Bins::default(),
            ends: Vec::new(),
            keyed: Vec::new(),
            spread: Vec::new(),
            refined: Vec::new(),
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
        let Some(first) = self.refine(entries) else {
            return self.distribute(entries, sorted, fraction);
        };
        let (refined, start) = (std::mem::take(&mut self.refined), sorted.len());
        let (low, high) = time_range(&refined);
        let scale = 1.0 / (high - low + 1) as f64;
        self.distribute(&refined, sorted, |time| (time - low) as i64 as f64 * scale);
        for entry in &mut sorted[start..] {
            entry.time = first + (entry.time >> TIE_BITS);
        }
        self.refined = refined;
    }

    /// Where the entries have few times and at most two classes of tie-break, gives each a time in
    /// `refined` that has its tie-break too. They then sort as if none were tied. Returns the first time.
    #[inline]
    fn refine(&mut self, entries: &[Entry<I>]) -> Option<u64> {
        let most = (2 * entries.len() as u64).min(1 << (62 - TIE_BITS));
        if entries.first()?.time.abs_diff(entries.last()?.time) >= most {
            return None;
        }
        let (first, last) = time_range(entries);
        if last - first >= most {
            return None;
        }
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
        (!has_third).then_some(first)
    }

    fn distribute(
        &mut self,
        entries: &[Entry<I>],
        sorted: &mut Vec<Entry<I>>,
        fraction: impl Fn(u64) -> f64,
    ) {
        let start = sorted.len();
        sorted.extend_from_slice(entries);
        let sorted = &mut sorted[start..];
        if entries.len() > u32::MAX as usize / 4 {
            return sorted.sort_unstable();
        }
        let count = entries.len() * 2;
        let (scale, last) = (count as f64, (count - 1) as f64);
        let bin = |entry: &Entry<I>| clamped(fraction(entry.time) * scale, last);
        if self.bins.scatter(entries, sorted, count, bin) {
            return finish(sorted);
        }
        std::mem::swap(&mut self.ends, &mut self.bins.ends);
        let mut start = 0;
        for index in 0..count {
            let end = self.ends[index];
            let bin = &mut sorted[start as usize..end as usize];
            if end - start <= SMALL_BIN {
                insertion_sort(bin, |a, b| a < b);
            } else {
                self.sort_crowd(bin);
            }
            start = end;
        }
    }

    /// Sorts entries whose times are equal, or too close to tell apart by bin.
    fn sort_crowd(&mut self, crowd: &mut [Entry<I>]) {
        crowd.sort_unstable_by_key(|entry| entry.time);
        for tied in crowd.chunk_by_mut(|a, b| a.time == b.time) {
            if tied.len() <= SMALL_BIN as usize {
                insertion_sort(tied, |a, b| a < b);
            } else {
                self.sort_tied(tied);
            }
        }
    }

    /// Sorts entries of one time. The second word of a tie-break is a hash, so it spreads evenly.
    fn sort_tied(&mut self, tied: &mut [Entry<I>]) {
        self.keyed.clear();
        self.keyed.extend((0..tied.len()).map(|index| {
            if let Some(soon) = tied.get(index + TIE_PREFETCH_DISTANCE) {
                soon.item.prefetch();
            }
            let item = tied[index].item;
            let key = item.tie_break();
            Keyed { key, item }
        }));
        self.keyed.sort_unstable_by_key(|keyed| keyed.key[0]);
        self.spread.clone_from(&self.keyed);
        let mut start = 0;
        for class in self.keyed.chunk_by(|a, b| a.key[0] == b.key[0]) {
            let sorted = &mut self.spread[start..][..class.len()];
            let count = class.len() * 2;
            // A piece of a bucket has only a narrow range of the hashes.
            let hashes = class.iter().map(|keyed| keyed.key[1]);
            let (low, high) = hashes.fold((u64::MAX, 0), |(low, high), hash| {
                (low.min(hash), high.max(hash))
            });
            let shift = 32u32.saturating_sub((high - low).leading_zeros());
            let scale = ((count as u64) << 32) / (((high - low) >> shift) + 1);
            let bin = |keyed: &Keyed<I>| ((((keyed.key[1] - low) >> shift) * scale) >> 32) as usize;
            if self.bins.scatter(class, sorted, count, bin) {
                insertion_sort(sorted, |a, b| (a.key[1], a.key[2]) < (b.key[1], b.key[2]));
            } else {
                sorted.sort_unstable_by_key(|keyed| keyed.key);
            }
            start += class.len();
        }
        for (entry, keyed) in tied.iter_mut().zip(&self.spread) {
            entry.item = keyed.item;
        }
    }
}

/// The first and the last.
pub(super) fn time_range<I>(entries: &[Entry<I>]) -> (u64, u64) {
    let times = entries.iter().map(|entry| entry.time);
    times.fold((u64::MAX, 0), |(first, last), time| {
        (first.min(time), last.max(time))
    })
}

#[derive(Default)]
struct Bins {
    of_value: Vec<u32>,
    /// After `scatter`, where each bin ends.
    ends: Vec<u32>,
}

impl Bins {
    /// Copies `values` into `by_bin`, ordered by bin. Returns whether all bins are small.
    #[inline(always)]
    fn scatter<V: Copy>(
        &mut self,
        values: &[V],
        by_bin: &mut [V],
        count: usize,
        bin: impl Fn(&V) -> usize,
    ) -> bool {
        self.of_value.clear();
        self.of_value.extend(values.iter().map(|v| bin(v) as u32));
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
            insert_last(&mut entries[..=next], |a, b| a < b);
        } else {
            latest = time;
        }
    }
}

#[inline(always)]
fn insertion_sort<V: Copy>(values: &mut [V], less: impl Fn(&V, &V) -> bool) {
    for len in 2..=values.len() {
        insert_last(&mut values[..len], &less);
    }
}

/// Moves the last value to its place among the others, which are sorted.
#[inline(always)]
fn insert_last<V: Copy>(values: &mut [V], less: impl Fn(&V, &V) -> bool) {
    let mut hole = values.len() - 1;
    let value = values[hole];
    while hole > 0 && less(&value, &values[hole - 1]) {
        values[hole] = values[hole - 1];
        hole -= 1;
    }
    values[hole] = value;
}
