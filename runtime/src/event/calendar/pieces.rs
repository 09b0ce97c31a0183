//! Splits a bucket that is too large to sort at once, as when many events have one time.
//!
//! The pieces take the blocks that the bucket gives up, so this needs no memory to speak of. They
//! are cut at a sample of whole keys, so no spread of times defeats it.

use super::blocks::{Blocks, Chain};
use super::entry::{Entry, Tied};
use crate::event::key::mix;

/// The most entries that are sorted at once, which bounds the scratch space.
pub(super) const MOST_SORTED: usize = if cfg!(test) { 1 << 9 } else { 1 << 16 };
/// The size that a split aims for, unless it would make more than `MOST_PIECES`.
const PIECE: usize = MOST_SORTED / 8;
const MOST_PIECES: usize = 512;
const SAMPLES_PER_PIECE: usize = 8;
/// This many binary searches are interleaved, so that the processor can overlap their comparisons.
const SEARCHES: usize = 64;

/// The whole order of an entry, in words that compare without a branch.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Place(u128, u128);

impl Place {
    const LAST: Self = Self(u128::MAX, u128::MAX);

    #[inline(always)]
    fn of<I: Tied>(entry: &Entry<I>) -> Self {
        let [first, second, third] = entry.item.tie_break().map(u128::from);
        Self(u128::from(entry.time) << 64 | first, second << 64 | third)
    }

    #[inline(always)]
    fn is_at_least(&self, other: &Self) -> bool {
        let (difference, borrows) = self.0.overflowing_sub(other.0);
        !(borrows | (difference < u128::from(self.1 < other.1)))
    }
}

struct Piece {
    /// No entry of this piece is above it, and none of the next is below it.
    last: Place,
    chain: Chain,
}

/// The unsorted remainder of the open buckets. The earliest piece is last.
#[derive(Default)]
pub(super) struct Pieces(Vec<Piece>);

impl Pieces {
    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn chains(&mut self) -> impl Iterator<Item = &mut Chain> {
        self.0.iter_mut().map(|piece| &mut piece.chain)
    }

    /// Makes a bucket the only piece.
    pub(super) fn start(&mut self, chain: Chain) {
        debug_assert!(self.is_empty());
        let last = Place::LAST;
        self.0.push(Piece { last, chain });
    }

    /// Adds entries, in any order.
    pub(super) fn add<I: Tied>(&mut self, blocks: &mut Blocks<I>, entries: &[Entry<I>]) {
        if self.is_empty() {
            self.start(Chain::EMPTY);
        }
        Self::deal(&mut self.0, blocks, entries);
    }

    /// The first of `pieces` takes whatever the others do not.
    fn deal<I: Tied>(pieces: &mut [Piece], blocks: &mut Blocks<I>, entries: &[Entry<I>]) {
        if let [only] = pieces {
            return (entries.iter()).for_each(|entry| blocks.append(&mut only.chain, *entry));
        }
        for batch in entries.chunks(SEARCHES) {
            batch.iter().for_each(|entry| entry.item.prefetch());
            let mut searches = [(Place::LAST, 0); SEARCHES];
            let searches = &mut searches[..batch.len()];
            for ((place, _), entry) in searches.iter_mut().zip(batch) {
                *place = Place::of(entry);
            }
            let mut candidates = pieces.len();
            while candidates > 1 {
                let half = candidates / 2;
                for (place, index) in &mut *searches {
                    let fits = pieces[*index + half].last.is_at_least(place);
                    *index = std::hint::select_unpredictable(fits, *index + half, *index);
                }
                candidates -= half;
            }
            for ((_, index), entry) in searches.iter().zip(batch) {
                blocks.append(&mut pieces[*index].chain, *entry);
            }
        }
    }

    /// Takes the earliest piece, split until it is small enough. `scratch` is empty, and stays so.
    #[cold]
    pub(super) fn take<I: Tied>(
        &mut self,
        blocks: &mut Blocks<I>,
        scratch: &mut Vec<Entry<I>>,
    ) -> Chain {
        let mut len_before = usize::MAX;
        while let Some(mut piece) = self.0.pop() {
            let len = blocks.walk(piece.chain).map(<[_]>::len).sum();
            // Equal entries cannot be split.
            if len <= MOST_SORTED || len == len_before {
                return piece.chain;
            }
            len_before = len;
            let first = self.0.len();
            let cuts = cuts(blocks, piece.chain, len);
            let lasts = [piece.last].into_iter().chain(cuts.into_iter().rev());
            let chain = Chain::EMPTY;
            self.0.extend(lasts.map(|last| Piece { last, chain }));
            while blocks.take_block(&mut piece.chain, scratch) {
                Self::deal(&mut self.0[first..], blocks, scratch);
                scratch.clear();
            }
        }
        Chain::EMPTY
    }
}

/// Ascending places that cut a chain of `len` entries into about equal pieces.
fn cuts<I: Tied>(blocks: &Blocks<I>, chain: Chain, len: usize) -> Vec<Place> {
    let samples = (len / PIECE).min(MOST_PIECES) * SAMPLES_PER_PIECE;
    let stride = len / samples;
    // One from each stride, at random, so that no period in the entries biases the sample.
    let mut picks = (0..samples)
        .map(|sample| sample * stride + mix((len + sample) as u64) as usize % stride)
        .peekable();
    let (mut sample, mut passed) = (Vec::with_capacity(samples), 0);
    for block in blocks.walk(chain) {
        while let Some(pick) = picks.next_if(|pick| pick - passed < block.len()) {
            sample.push(Place::of(&block[pick - passed]));
        }
        passed += block.len();
    }
    sample.sort_unstable();
    let cuts = sample.into_iter().step_by(SAMPLES_PER_PIECE).skip(1);
    cuts.collect()
}
