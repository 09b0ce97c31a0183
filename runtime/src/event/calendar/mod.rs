//! The pending set: a calendar of unsorted buckets, each sorted once as it opens.
//!
//! Pushes are staged, then filed a few dozen at a time: each appends 16 bytes to a bucket and
//! touches nothing else. The last bucket takes everything too far off; when only that one is left,
//! the calendar is laid out afresh, with a bucket width that follows from the rate of pops. Pushes
//! before the end of the open buckets go to a [heap](near), so the worst that a badly chosen width can do
//! is make the calendar a heap until it is retuned.
//!
//! Neither the heap nor what is sorted at once grows past a fixed size: the excess waits in
//! *pieces*. So the calendar takes about 16 bytes for each entry, whatever their times.

mod blocks;
mod entry;
mod layout;
mod near;
mod pieces;
mod sort;
#[cfg(test)]
mod tests;

use self::blocks::{BLOCK, Blocks, Chain};
pub use self::entry::Tied;
pub(crate) use self::entry::{Entry, clamped};
use self::layout::Scale;
use self::near::Near;
use self::pieces::{MOST_SORTED, Pieces};
use self::sort::Sorter;
use crate::data::time::TimeKind;

/// Prefetching goes in bursts of this many, so that their TLB misses overlap.
pub(crate) const BURST: usize = 8;
/// How many of the very next pops were part of the burst before.
const LEAD: usize = 4;
/// This many entries are kept open if possible.
const FAR_AHEAD: usize = LEAD + 2 * BURST;
const MOST_STAGED: usize = 32;
/// A layout spans the time expected for this many pops per pending entry.
const SPAN: usize = 8;
/// With fewer entries than this, the heap alone is faster.
const FEWEST_FOR_BUCKETS: usize = 48;
/// Near entries are sorted at once if there are this many, and one for so many open ones.
const FEWEST_IN_CROWD: usize = 12;
const OPEN_PER_NEAR: usize = 16;

/// A priority queue of items by raw time, then by [`Tied::tie_break`].
pub struct Calendar<I> {
    pub(crate) time: TimeKind,
    /// The opened buckets, sorted. Entries before `cursor` have been popped.
    open: Vec<Entry<I>>,
    cursor: usize,
    /// The latest pushes, not yet filed. A time is often the last thing that a
    /// handler computes. Filing at once would write to an address that depends on it, and stall the
    /// processor before the next event.
    staged: Vec<Entry<I>>,
    /// No staged or near entry has an earlier time.
    others_from: u64,
    /// Entries pushed into buckets that were open already.
    near: Near<I>,
    /// More entries of the opened buckets, all after those in `open`.
    pieces: Pieces,
    /// Buckets from `next_bucket` on are still closed. The last one is never opened.
    buckets: Vec<Chain>,
    next_bucket: usize,
    blocks: Blocks<I>,
    scale: Scale,
    /// The number of filed entries plus `pops`, so that a push or a pop changes one counter.
    pushes: usize,
    /// Since the last layout.
    pops: usize,
    /// The size of `near` that calls for another layout.
    near_limit: usize,
    gathered: Vec<Entry<I>>,
    sorter: Sorter<I>,
}

impl<I: Tied> Calendar<I> {
    /// An empty calendar.
    pub fn new(time: TimeKind) -> Self {
        Self {
            open: Vec::new(),
            cursor: 0,
            staged: Vec::with_capacity(MOST_STAGED),
            others_from: u64::MAX,
            near: Near::new(),
            pieces: Pieces::default(),
            buckets: vec![Chain::EMPTY],
            next_bucket: 0,
            blocks: Blocks::new(),
            scale: Scale::default(),
            pushes: 0,
            pops: 0,
            near_limit: 0,
            gathered: Vec::new(),
            sorter: Sorter::new(),
            time,
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.pushes - self.pops + self.staged.len()
    }

    /// Adds an item, at any time.
    #[inline(always)]
    pub fn push(&mut self, time: u64, item: I) {
        // SAFETY: it has room for `MOST_STAGED` entries, and is emptied as soon as it has so many.
        unsafe { std::hint::assert_unchecked(self.staged.len() < self.staged.capacity()) };
        self.staged.push(Entry { time, item });
        self.others_from = self.others_from.min(time);
        if self.staged.len() == MOST_STAGED {
            self.file_staged();
        }
    }

    #[inline(never)]
    fn file_staged(&mut self) {
        // A copy of the loop for each kind of time keeps the choice out of it.
        match self.time {
            TimeKind::Real => self.file_staged_as(TimeKind::Real),
            TimeKind::Ticks => self.file_staged_as(TimeKind::Ticks),
        }
        if self.near.in_heap() > self.near_limit || self.near.len() > MOST_SORTED {
            self.relieve_near();
        }
        self.others_from = self.near.least_time();
    }

    #[inline(always)]
    fn file_staged_as(&mut self, kind: TimeKind) {
        self.pushes += self.staged.len();
        let (scale, next_bucket, buckets) = (self.scale, self.next_bucket, &mut self.buckets[..]);
        for &entry in &self.staged {
            let bucket = scale.bucket_of(kind, entry.time);
            if bucket >= next_bucket {
                self.blocks.append(&mut buckets[bucket], entry);
            } else {
                // `upcoming` never lists the near entries, so prefetch this one now.
                entry.item.prefetch();
                self.near.push(entry);
            }
        }
        self.staged.clear();
    }

    #[cold]
    fn relieve_near(&mut self) {
        if let [first, .., last] = self.open[self.cursor..]
            && first.time == last.time
        {
            self.split_near(last);
        } else if self.pops + self.near.len() > self.len() / 2 {
            // A layout costs a pass over all entries, which the operations since the last have paid for.
            self.lay_out();
        } else if self.near.len() > MOST_SORTED {
            self.close();
        }
    }

    /// Shrinks the heap when all open entries have one time, so that no bucket width would separate
    /// them. Entries after the `last` open one, such as their zero-delay children, move to the pieces.
    fn split_near(&mut self, last: Entry<I>) {
        self.near.retain(|&mut entry| {
            let is_later = last < entry;
            self.gathered.extend(is_later.then_some(entry));
            !is_later
        });
        self.pieces.add(&mut self.blocks, &self.gathered);
        self.gathered.clear();
        match 2 * self.near.len() {
            room @ ..=MOST_SORTED => self.near_limit = self.near_limit.max(room),
            _ => self.close(),
        }
    }

    /// Moves all that is open or near to the pieces.
    fn close(&mut self) {
        self.open.drain(..std::mem::take(&mut self.cursor));
        self.open.extend(self.near.drain());
        self.pieces.add(&mut self.blocks, &self.open);
        self.open.clear();
    }

    /// Removes the least item.
    #[inline(always)]
    pub fn pop(&mut self) -> Option<I> {
        if self.cursor + FAR_AHEAD < self.open.len() {
            let entry = self.open[self.cursor];
            if entry.time < self.others_from {
                self.cursor += 1;
                self.pops += 1;
                return Some(entry.item);
            }
        }
        self.pop_slowly()
    }

    #[inline(never)]
    fn pop_slowly(&mut self) -> Option<I> {
        if !self.staged.is_empty() {
            if let Some(item) = self.pop_staged() {
                return Some(item);
            }
            self.file_staged();
        }
        if self.cursor + FAR_AHEAD >= self.open.len() {
            self.refill();
        }
        if let Some(&least) = self.near.unsorted().first()
            && self.open.get(self.cursor).is_none_or(|open| least < *open)
            && self.near.peek_heap().is_none_or(|near| least < *near)
        {
            self.sort_near();
        }
        let entry = match (self.open.get(self.cursor), self.near.peek_heap()) {
            (Some(open), near) if near.is_none_or(|near| open < near) => {
                self.cursor += 1;
                *open
            }
            _ => self.near.pop_heap()?,
        };
        (self.pops, self.others_from) = (self.pops + 1, self.near.least_time());
        Some(entry.item)
    }

    /// Takes a staged entry if it is earlier than all else, as after a send with no delay.
    #[inline(always)]
    fn pop_staged(&mut self) -> Option<I> {
        let (place, least) =
            (self.staged.iter().enumerate()).rfind(|(_, entry)| entry.time == self.others_from)?;
        if least.time >= self.open.get(self.cursor)?.time {
            return None;
        }
        let (entry, mut others_from) = (*least, self.near.least_time());
        for (other, staged) in self.staged.iter().enumerate() {
            others_from = others_from.min(if other == place {
                u64::MAX
            } else {
                staged.time
            });
        }
        (entry.time < others_from).then(|| {
            self.staged.swap_remove(place);
            (self.pushes, self.pops, self.others_from) =
                (self.pushes + 1, self.pops + 1, others_from);
            entry.item
        })
    }

    /// The least entry is among the unsorted near ones. A crowd joins the open entries.
    #[inline(never)]
    fn sort_near(&mut self) {
        let (crowd, open) = (self.near.unsorted(), self.open.len() - self.cursor);
        if crowd.len() < FEWEST_IN_CROWD.max(open / OPEN_PER_NEAR)
            || crowd.len() + open > MOST_SORTED
        {
            return self.near.move_to_heap();
        }
        // All that is open must come before the pieces. There are open entries if there are pieces.
        if let Some(&last) = self.open.last().filter(|_| !self.pieces.is_empty()) {
            self.gathered
                .extend(crowd.extract_if(.., |entry| last < *entry));
            self.pieces.add(&mut self.blocks, &self.gathered);
            self.gathered.clear();
        }
        self.gathered.extend(self.open.drain(self.cursor..));
        self.open.clear();
        self.cursor = 0;
        (self.sorter).sort_any(self.time, crowd, &mut self.open);
        crowd.clear();
        // Merge from the back, where the entries that were open mostly belong.
        let mut rest = self.open.len();
        self.open.extend_from_slice(&self.gathered);
        while let Some(entry) = self.gathered.pop() {
            while rest > 0 && entry < self.open[rest - 1] {
                rest -= 1;
                self.open[rest + self.gathered.len() + 1] = self.open[rest];
            }
            self.open[rest + self.gathered.len()] = entry;
        }
    }

    /// Takes back the `pop` just made.
    pub(crate) fn unpop(&mut self, time: u64, item: I) {
        self.pops -= 1;
        if self.cursor > 0 {
            self.cursor -= 1;
            self.open[self.cursor] = Entry { time, item };
        } else {
            self.near.push(Entry { time, item });
            self.others_from = self.others_from.min(time);
        }
    }

    /// The entries of about the next burst of pops, and of the one after it.
    #[inline(always)]
    pub(crate) fn upcoming(&self) -> Option<&[[Entry<I>; BURST]; 2]> {
        let ahead = self.open.get(self.cursor + LEAD..)?;
        ahead.as_chunks().0.first_chunk()
    }

    /// Keeps only the items that `keep` picks. It may change them, but not their order. Most go to
    /// `foresee` a little earlier, for a prefetch.
    pub(crate) fn retain(&mut self, foresee: impl Fn(&I), mut keep: impl FnMut(&mut I) -> bool) {
        self.file_staged();
        let mut keep = |entry: &mut Entry<I>| {
            let kept = keep(&mut entry.item);
            self.pushes -= usize::from(!kept);
            kept
        };
        self.open.drain(..std::mem::take(&mut self.cursor));
        self.open.retain_mut(&mut keep);
        self.near.retain(&mut keep);
        let closed = &mut self.buckets[self.next_bucket..];
        for chain in closed.iter_mut().chain(self.pieces.chains()) {
            self.blocks
                .retain(chain, &mut self.gathered, &foresee, &mut keep);
        }
        // Lay out afresh if the calendar has shrunk, or each later call would walk many empty buckets.
        if self.buckets.len() > self.len() + FEWEST_FOR_BUCKETS {
            self.lay_out();
        }
    }

    /// How much memory [`shrink`](Self::shrink) would free, less what comes and goes in steady
    /// use: the blocks of the open entries, and a part of a block for each bucket.
    pub(crate) fn spare_bytes(&self) -> usize {
        let steady = MOST_SORTED.min(self.len()) + SPAN * self.len().isqrt() * BLOCK / 2;
        (self.blocks.spare_bytes()).saturating_sub(steady * size_of::<Entry<I>>())
    }

    /// Frees the memory that the entries do not need.
    pub(crate) fn shrink(&mut self) {
        if self.spare_bytes() > self.len() * size_of::<Entry<I>>() / 8 {
            let closed = self.buckets[self.next_bucket..].iter_mut();
            self.blocks.shrink(closed.chain(self.pieces.chains()));
        }
    }

    /// Opens buckets before the open ones run out, so that `upcoming` sees across their edges.
    #[inline(never)]
    fn refill(&mut self) {
        if !self.can_open() {
            if self.cursor < self.open.len() || self.near.len() > 0 || self.len() == 0 {
                return;
            }
            self.lay_out();
        }
        self.open.drain(..std::mem::take(&mut self.cursor));
        while self.open.len() <= FAR_AHEAD && self.can_open() {
            if self.pieces.is_empty() {
                self.open_bucket();
            } else {
                self.open_piece();
            }
        }
        if self.open.is_empty() {
            self.refill();
        }
    }

    #[inline]
    fn can_open(&self) -> bool {
        self.next_bucket + 1 < self.buckets.len() || !self.pieces.is_empty()
    }

    #[inline]
    fn open_bucket(&mut self) {
        let (scale, start) = (self.scale, self.next_bucket as f64);
        let chain = &mut self.buckets[self.next_bucket];
        self.next_bucket += 1;
        while self.blocks.take_block(chain, &mut self.gathered) {
            if self.gathered.len() > MOST_SORTED {
                self.pieces.start(std::mem::replace(chain, Chain::EMPTY));
                self.pieces.add(&mut self.blocks, &self.gathered);
                return self.gathered.clear();
            }
        }
        match self.time {
            TimeKind::Real => {
                self.open_gathered(|time| scale.place_of(TimeKind::Real, time) - start)
            }
            TimeKind::Ticks => {
                self.open_gathered(|time| scale.place_of(TimeKind::Ticks, time) - start)
            }
        }
    }

    #[cold]
    fn open_piece(&mut self) {
        let mut chain = self.pieces.take(&mut self.blocks, &mut self.gathered);
        while self.blocks.take_block(&mut chain, &mut self.gathered) {}
        (self.sorter).sort_any(self.time, &self.gathered, &mut self.open);
        self.gathered.clear();
    }

    #[inline(always)]
    fn open_gathered(&mut self, fraction: impl Fn(u64) -> f64) {
        if !self.gathered.is_empty() {
            self.sorter
                .sort_into(&self.gathered, &mut self.open, fraction);
            self.gathered.clear();
        }
    }
}
