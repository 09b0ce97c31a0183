//! The storage of the calendar's closed buckets.
//!
//! A bucket is a chain of fixed-size blocks from one array, so it grows with no copy. Each bucket
//! wastes part of a block.

use nodewarp_shmpool::__private::{HugeVec, Paged, prefetch};

use super::entry::Entry;

pub(super) const BLOCK: usize = 64;

/// A bucket: the index after its newest entry. Its blocks are linked from newest to oldest.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Chain(usize);

impl Chain {
    pub(super) const EMPTY: Self = Self(0);
}

/// Fixed-size blocks of entries in one array, reused while they are still in the cache.
pub(super) struct Blocks<I> {
    entries: HugeVec<Entry<I>>,
    /// For each block, the rest of its chain.
    older: Vec<Chain>,
    free: Vec<usize>,
}

impl<I: Copy> Blocks<I> {
    pub(super) fn new() -> Self {
        Self {
            entries: HugeVec::new_in(Paged),
            older: Vec::new(),
            free: Vec::new(),
        }
    }

    #[inline(always)]
    pub(super) fn append(&mut self, chain: &mut Chain, entry: Entry<I>) {
        if chain.0.is_multiple_of(BLOCK) {
            *chain = self.start_block(*chain, entry);
        }
        self.entries[chain.0] = entry;
        chain.0 += 1;
    }

    #[inline(never)]
    fn start_block(&mut self, older: Chain, filler: Entry<I>) -> Chain {
        let block = self.free.pop().unwrap_or_else(|| {
            self.entries.resize(self.entries.len() + BLOCK, filler);
            self.older.push(Chain::EMPTY);
            self.older.len() - 1
        });
        self.older[block] = older;
        Chain(block * BLOCK)
    }

    /// The number and the entries of the newest block.
    #[inline]
    fn newest(&self, chain: Chain) -> Option<(usize, &[Entry<I>])> {
        let block = chain.0.checked_sub(1)? / BLOCK;
        Some((block, &self.entries[block * BLOCK..chain.0]))
    }

    /// Moves the newest block's entries to the end of `into`. Returns `false` if there is none.
    #[inline]
    pub(super) fn take_block(&mut self, chain: &mut Chain, into: &mut Vec<Entry<I>>) -> bool {
        let Some((block, entries)) = self.newest(*chain) else {
            return false;
        };
        *chain = self.older[block];
        if let Some((_, next)) = self.newest(*chain) {
            next.iter().step_by(4).for_each(|entry| prefetch(entry));
        }
        into.extend_from_slice(entries);
        self.free.push(block);
        true
    }

    /// Keeps the entries of `chain` that `keep` picks. `scratch` is empty, and stays so.
    pub(super) fn retain(
        &mut self,
        chain: &mut Chain,
        scratch: &mut Vec<Entry<I>>,
        foresee: impl Fn(&I),
        mut keep: impl FnMut(&mut Entry<I>) -> bool,
    ) {
        let mut old = std::mem::replace(chain, Chain::EMPTY);
        while self.take_block(&mut old, scratch) {
            scratch.iter().for_each(|entry| foresee(&entry.item));
            for mut entry in scratch.drain(..) {
                if keep(&mut entry) {
                    self.append(chain, entry);
                }
            }
        }
    }

    pub(super) fn spare_bytes(&self) -> usize {
        self.free.len() * BLOCK * size_of::<Entry<I>>()
    }

    /// Moves the blocks in use to the front, and frees the rest. `chains` must be all there are.
    pub(super) fn shrink<'a>(&mut self, chains: impl Iterator<Item = &'a mut Chain>) {
        let used = self.older.len() - self.free.len();
        self.free.retain(|&block| block < used);
        for chain in chains {
            *chain = self.move_below(used, *chain);
            let mut link = *chain;
            while let Some((block, _)) = self.newest(link) {
                link = self.move_below(used, self.older[block]);
                self.older[block] = link;
            }
        }
        self.entries.truncate(used * BLOCK);
        self.older.truncate(used);
        self.entries.shrink_to_fit();
        self.older.shrink_to_fit();
        self.free.shrink_to_fit();
    }

    /// The same chain, with its newest block among the first `bound`.
    fn move_below(&mut self, bound: usize, chain: Chain) -> Chain {
        let Some((block, _)) = self.newest(chain).filter(|(block, _)| *block >= bound) else {
            return chain;
        };
        let hole = self.free.pop().expect("there is a hole for each block");
        (self.entries).copy_within(block * BLOCK..chain.0, hole * BLOCK);
        self.older[hole] = self.older[block];
        Chain(chain.0 - (block - hole) * BLOCK)
    }

    pub(super) fn walk(&self, mut chain: Chain) -> impl Iterator<Item = &[Entry<I>]> {
        std::iter::from_fn(move || {
            let (block, entries) = self.newest(chain)?;
            chain = self.older[block];
            Some(entries)
        })
    }
}
