//! A rank's allocator for blocks of any size. Each byte is *used* by a block, *spare* (free, and still
//! resident) or *vacant* (free, with no memory behind it). A *run* is a range of free bytes.
//!
//! Spare runs are listed by size, so taking and returning a block are a pop and a push. Neighbours
//! are joined only by a sweep, which sorts them to find the pages that can go back to the system.

mod poison;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::ops::Range;
use std::ptr;

use memmap2::MmapMut;

use crate::pages::{self, Advice, Paged, PagedVec, Sharing};

/// Blocks are multiples of this, and aligned to it.
const GRAIN: usize = 16;
/// There are `1 << LIST_BITS` lists for each doubling of the size, so rounding wastes under a
/// sixteenth.
const LIST_BITS: u32 = 4;
const LISTS: usize = 512;
/// Vacant pages become spare at least this many bytes at a time, where so many lie together.
const REFILL_BYTES: usize = 64 << 10;
const LARGEST_CHUNK: usize = 64 << 20;

/// What a spare run starts with.
struct Link {
    /// The next run of its list, or 0.
    next: usize,
    bytes: usize,
}

/// Many models have payloads of one size. Spare blocks of that size have a list of their own.
#[derive(Default)]
struct Usual {
    /// What was asked for, and the size of a block for that.
    bytes: usize,
    size: usize,
    /// The first block, or 0.
    first: usize,
}

/// Only its owner calls it, though other ranks may read the blocks that it has handed out.
pub struct Heap {
    /// The first run of each list, or 0.
    lists: Vec<usize>,
    /// A bit for each list that has a run.
    filled: [u64; LISTS / 64],
    /// Spare runs that [`with_fresh_pages`](Self::with_fresh_pages) keeps out of the lists. They
    /// are a field so that they go with their mappings if the heap is replaced meanwhile.
    hidden: PagedVec<Range<usize>>,
    /// Runs of whole pages with no memory behind them. The lowest is last.
    vacant: Vec<Range<usize>>,
    /// The mappings of a private heap. `None` for one that lies in a pool.
    chunks: Option<Vec<MmapMut>>,
    sharing: Sharing,
    prefers_huge: bool,
    usual: Usual,
    /// Only under AddressSanitizer: the address and bytes of the blocks that were freed last.
    quarantined: VecDeque<(usize, usize)>,
    used: usize,
    spare: usize,
}

/// # Safety
///
/// `run` must be whole grains of a heap, which nothing uses. A grain has the size and alignment for a link.
#[inline(always)]
unsafe fn write_link(run: Range<usize>, next: usize) {
    let bytes = run.end - run.start;
    // SAFETY: the caller's promise.
    unsafe { ptr::with_exposed_provenance_mut::<Link>(run.start).write(Link { next, bytes }) };
    poison::forbid(run.start + size_of::<Link>()..run.end);
}

/// How many low bits of a number of grains do not count towards its list.
#[inline]
fn coarseness(grains: usize) -> u32 {
    (grains >> LIST_BITS).max(1).ilog2()
}

/// Every run of a list is large enough for a block that belongs to it.
#[inline]
fn list_of(bytes: usize) -> usize {
    let shift = coarseness(bytes / GRAIN);
    ((shift as usize) << LIST_BITS) + ((bytes / GRAIN) >> shift)
}

impl Heap {
    /// The size of the block that holds `bytes`, which must be from 1 to 64 GiB.
    #[inline]
    pub fn block_size(bytes: usize) -> usize {
        let grains = bytes.div_ceil(GRAIN);
        grains.next_multiple_of(1 << coarseness(grains)) * GRAIN
    }

    /// A heap that maps memory as it needs it.
    pub fn private() -> Self {
        Self {
            lists: Vec::new(),
            filled: [0; _],
            hidden: PagedVec::new_in(Paged),
            vacant: Vec::new(),
            chunks: Some(Vec::new()),
            sharing: Sharing::Private,
            prefers_huge: false,
            usual: Usual::default(),
            quarantined: VecDeque::new(),
            used: 0,
            spare: 0,
        }
    }

    /// Makes a private heap use huge pages once it is large, for small blocks that are reached at
    /// random. It may then hold a huge page more than it counts.
    pub fn prefer_huge_pages(&mut self) {
        self.prefers_huge = true;
    }

    /// # Safety
    ///
    /// `region` must be whole pages that nothing else uses, and stay mapped until the heap is dropped.
    pub(crate) unsafe fn within(region: Range<usize>, sharing: Sharing) -> Self {
        let mut heap = Self::private();
        (heap.vacant, heap.chunks, heap.sharing) = (vec![region], None, sharing);
        heap
    }

    /// The bytes of the blocks that are out.
    #[inline]
    pub fn used(&self) -> usize {
        self.used
    }

    /// The bytes that hold memory and no block.
    #[inline]
    pub fn spare(&self) -> usize {
        self.spare
    }

    /// The address of a block for `bytes`, if one of that size has just been freed.
    #[inline(always)]
    pub fn take_usual(&mut self, bytes: usize) -> Option<usize> {
        let Usual { size, first, .. } = self.usual;
        (bytes == self.usual.bytes && first != 0).then(|| {
            // SAFETY: `free` wrote the link, and a spare block is touched by nothing else.
            self.usual.first = unsafe { ptr::with_exposed_provenance::<Link>(first).read() }.next;
            (self.used, self.spare) = (self.used + size, self.spare - size);
            poison::allow(first..first + size);
            first
        })
    }

    /// The address of a block for `bytes`, if the spare memory has one.
    pub fn take(&mut self, bytes: usize) -> Option<usize> {
        self.take_usual(bytes).or_else(|| {
            let size = Self::block_size(bytes);
            let list = self.first_filled(list_of(size)).or_else(|| {
                self.list_usual();
                self.first_filled(list_of(size))
            })?;
            let run = self.pop(list);
            Some(self.carve(run, size))
        })
    }

    /// Moves the blocks of the usual size to the common lists.
    fn list_usual(&mut self) {
        self.shorten_quarantine(0);
        while let Some(start) = self.take_usual(self.usual.bytes) {
            self.used -= self.usual.size;
            self.push(start..start + self.usual.size);
        }
    }

    /// Like [`take`](Self::take), with more memory from the system. Fails if it has none, or if the
    /// heap lies in a pool and has no gap that is large enough.
    #[cold]
    pub fn grow(&mut self, bytes: usize) -> Option<usize> {
        let size = Self::block_size(bytes);
        let run = self.occupy(size).or_else(|| {
            self.sweep();
            self.occupy(size)
        });
        match run {
            Some(run) => Some(self.carve(run, size)),
            None => self.take(bytes),
        }
    }

    /// # Safety
    ///
    /// `address` must be that of a block that this heap gave out for `bytes`, which nothing uses.
    #[inline(always)]
    pub unsafe fn free(&mut self, address: usize, bytes: usize) {
        // SAFETY: the caller's promise.
        unsafe {
            match cfg!(asan) {
                true => self.quarantine(address, bytes),
                false => self.list(address, bytes),
            }
        }
    }

    /// # Safety
    ///
    /// As for [`free`](Self::free).
    #[inline(always)]
    unsafe fn list(&mut self, address: usize, bytes: usize) {
        if bytes != self.usual.bytes {
            return self.free_unusual(address, bytes);
        }
        let (next, size) = (
            std::mem::replace(&mut self.usual.first, address),
            self.usual.size,
        );
        // SAFETY: the caller's promise.
        unsafe { write_link(address..address + size, next) };
        (self.used, self.spare) = (self.used - size, self.spare + size);
    }

    #[inline(never)]
    fn free_unusual(&mut self, address: usize, bytes: usize) {
        let size = Self::block_size(bytes);
        if self.usual.first == 0 {
            (self.usual.bytes, self.usual.size) = (bytes, size);
        }
        self.used -= size;
        self.push(address..address + size);
    }

    /// Runs `work` with the spare memory hidden, so that the blocks it takes lie close together.
    pub fn with_fresh_pages(&mut self, work: impl FnOnce(&mut Self)) {
        let mut hidden = self.take_all_spare();
        hidden.append(&mut self.hidden);
        self.hidden = hidden;
        work(self);
        let hidden = std::mem::replace(&mut self.hidden, PagedVec::new_in(Paged));
        hidden.into_iter().for_each(|run| self.push(run));
    }

    /// Joins the spare runs, and returns to the system every page that has no block on it.
    pub fn sweep(&mut self) {
        if self.spare == 0 {
            return;
        }
        let mut runs = self.take_all_spare();
        runs.extend(self.vacant.iter().cloned());
        runs.sort_unstable_by_key(|run| run.start);
        let were_vacant = std::mem::take(&mut self.vacant);
        let (mut runs, page) = (runs.into_iter().peekable(), pages::page_size());
        while let Some(mut run) = runs.next() {
            while let Some(next) = runs.next_if(|next| next.start == run.end) {
                run.end = next.end;
            }
            let pages = pages::whole(&run, page);
            if pages.is_empty() {
                self.push(run);
                continue;
            }
            self.push(run.start..pages.start);
            self.push(pages.end..run.end);
            let lower = were_vacant.partition_point(|other| other.start > pages.start);
            if !self.unmap(&pages) {
                if were_vacant.get(lower) != Some(&pages) {
                    // SAFETY: the pages are this heap's, and no block or link lies on them.
                    unsafe { pages::give_back(pages.clone(), self.sharing) };
                }
                self.vacant.push(pages);
            }
        }
        self.vacant.reverse();
    }

    #[inline]
    fn carve(&mut self, run: Range<usize>, size: usize) -> usize {
        self.push(run.start + size..run.end);
        self.used += size;
        run.start
    }

    #[inline]
    fn first_filled(&self, from: usize) -> Option<usize> {
        (from / 64..self.filled.len()).find_map(|word| {
            let lists = self.filled[word] & u64::MAX << from.saturating_sub(word * 64);
            (lists != 0).then(|| word * 64 + lists.trailing_zeros() as usize)
        })
    }

    /// `run` must be this heap's, and neither used nor vacant.
    #[inline]
    fn push(&mut self, run: Range<usize>) {
        if run.is_empty() {
            return;
        }
        let list = list_of(run.len());
        if list >= self.lists.len() {
            self.lists.resize(list + 1, 0);
        }
        self.filled[list / 64] |= 1 << (list % 64);
        self.spare += run.len();
        let next = std::mem::replace(&mut self.lists[list], run.start);
        // SAFETY: nothing uses the run.
        unsafe { write_link(run, next) };
    }

    /// `list` must be filled.
    #[inline]
    fn pop(&mut self, list: usize) -> Range<usize> {
        let start = self.lists[list];
        // SAFETY: `push` wrote the link, and a spare run is touched by nothing else.
        let Link { next, bytes } = unsafe { ptr::with_exposed_provenance::<Link>(start).read() };
        self.lists[list] = next;
        self.filled[list / 64] &= !(u64::from(next == 0) << (list % 64));
        self.spare -= bytes;
        poison::allow(start..start + bytes);
        start..start + bytes
    }

    fn take_all_spare(&mut self) -> PagedVec<Range<usize>> {
        self.list_usual();
        let mut runs = PagedVec::new_in(Paged);
        while let Some(list) = self.first_filled(0) {
            runs.push(self.pop(list));
        }
        runs
    }

    /// Takes the lowest vacant pages that hold `size` bytes.
    fn occupy(&mut self, size: usize) -> Option<Range<usize>> {
        let wanted = size.max(REFILL_BYTES).next_multiple_of(pages::page_size());
        let place = self.vacant.iter().rposition(|run| run.len() >= size);
        let place = place.or_else(|| self.map_chunk(wanted))?;
        let run = &mut self.vacant[place];
        let taken = run.start..run.end.min(run.start + wanted);
        run.start = taken.end;
        if run.start == run.end {
            self.vacant.remove(place);
        }
        Some(taken)
    }

    /// Returns its place among the vacant runs.
    fn map_chunk(&mut self, least: usize) -> Option<usize> {
        let page = pages::page_size();
        let huge = pages::huge_page_for(self.used).filter(|_| self.prefers_huge);
        let least = least.max(huge.map_or(0, |size| 8 * size));
        let bytes = least.max(self.used.min(LARGEST_CHUNK).next_multiple_of(page));
        let chunks = self.chunks.as_mut()?;
        // The last page is never used, so that no run spans two chunks.
        let mut chunk = MmapMut::map_anon(bytes + page).ok()?;
        let start = chunk.as_mut_ptr().expose_provenance();
        // Huge pages would back what is vacant.
        let advice = huge.map_or(Advice::NotHuge, |_| Advice::Huge);
        pages::advise(start..start + chunk.len(), advice);
        chunks.push(chunk);
        let place = self.vacant.partition_point(|run| run.start > start);
        self.vacant.insert(place, start..start + bytes);
        Some(place)
    }

    /// Drops the chunk that `unused` is the whole of, if there is one.
    fn unmap(&mut self, unused: &Range<usize>) -> bool {
        let Some(chunks) = &mut self.chunks else {
            return false;
        };
        let is_it = |chunk: &MmapMut| {
            chunk.as_ptr().addr() == unused.start
                && chunk.len() == unused.len() + pages::page_size()
        };
        let place = chunks.iter().position(is_it);
        place.map(|place| chunks.swap_remove(place)).is_some()
    }
}
