//! The shared-memory pass of a GVT round: a board of atomic words, one per node. Nobody waits.
//!
//! Rounds count from 1. A rank posts its report for a round only after it has read the result of
//! the one before, so no cell is overwritten while someone may still read it.
//!
//! `tests/loom.rs` compiles this file against loom's atomics.

use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use nodewarp_shmpool::__private::meter::{Access, note};

use super::AtomicU64;

/// Words that start on a cache line, zero at first, and the same for all ranks of a node.
pub(crate) type Words = Arc<dyn AsRef<[AtomicU64]> + Send + Sync>;

/// Counters lie this many words apart, so that no two share a cache line or its neighbour.
const STRIDE: usize = 16;
/// The last round that some rank asked for.
const OPENED: usize = 0;
/// Reports posted, over all rounds.
const POSTED: usize = STRIDE;
/// The last round whose node report is ready for the leader.
const GATHERED: usize = 2 * STRIDE;
/// The last round whose result is ready for all.
const PUBLISHED: usize = 3 * STRIDE;
const FIRST_CELL: usize = 4 * STRIDE;

const NODE_CELL: usize = 0;
const RESULT_CELL: usize = 1;
const FIRST_RANK_CELL: usize = 2;

/// One rank's access to the board, for reports of `N` words. `seat` is its index among the `seats`
/// ranks that share the board.
pub(crate) struct Board<const N: usize> {
    words: Words,
    seat: usize,
    seats: usize,
}

impl<const N: usize> Board<N> {
    pub(crate) const fn words_for(seats: usize) -> usize {
        FIRST_CELL + (FIRST_RANK_CELL + seats) * N
    }

    pub(crate) fn new(words: Words, seat: usize, seats: usize) -> Self {
        Self { words, seat, seats }
    }

    /// Asks all ranks of the node to report for `round`.
    pub(crate) fn open(&self, round: u64) {
        // Ordering: it carries no data. All who store now store the same round, since the next
        // cannot open before this rank has posted.
        self.word(OPENED, Access::Store).store(round, Relaxed);
    }

    pub(crate) fn is_open(&self, round: u64) -> bool {
        self.word(OPENED, Access::Load).load(Relaxed) >= round
    }

    /// Posts this rank's report. The last rank to do so gets the merge of all.
    pub(crate) fn post(
        &self,
        round: u64,
        report: [u64; N],
        merge: impl Fn([u64; N], [u64; N]) -> [u64; N],
    ) -> Option<[u64; N]> {
        self.write(FIRST_RANK_CELL + self.seat, report);
        // Ordering: releases this report, and all that was flushed to the pool before it, to the
        // last poster, whose own add acquires them.
        let posted = self.word(POSTED, Access::Add).fetch_add(1, AcqRel) + 1;
        (posted == round * self.seats as u64).then(|| {
            let cells = self
                .cells(FIRST_RANK_CELL, self.seats, Access::Load)
                .chunks(N)
                .enumerate();
            let others = cells.filter(|&(seat, _)| seat != self.seat);
            others.fold(report, |all, (_, cell)| merge(all, load(cell)))
        })
    }

    /// Leaves the node's report for its leader.
    pub(crate) fn leave_for_leader(&self, round: u64, report: [u64; N]) {
        self.write(NODE_CELL, report);
        // Ordering: pairs with the Acquire in `node_report`.
        self.word(GATHERED, Access::Store).store(round, Release);
    }

    pub(crate) fn node_report(&self, round: u64) -> Option<[u64; N]> {
        // Ordering: pairs with the Release in `leave_for_leader`.
        (self.word(GATHERED, Access::Load).load(Acquire) == round).then(|| self.read(NODE_CELL))
    }

    pub(crate) fn publish(&self, round: u64, result: [u64; N]) {
        self.write(RESULT_CELL, result);
        // Ordering: pairs with the Acquire in `result`.
        self.word(PUBLISHED, Access::Store).store(round, Release);
    }

    pub(crate) fn result(&self, round: u64) -> Option<[u64; N]> {
        // Ordering: pairs with the Release in `publish`. Through that chain, the reader also sees
        // everything that any rank flushed before it posted.
        (self.word(PUBLISHED, Access::Load).load(Acquire) == round).then(|| self.read(RESULT_CELL))
    }

    fn word(&self, index: usize, access: Access) -> &AtomicU64 {
        let word = &(*self.words).as_ref()[index];
        note(access, word);
        word
    }

    fn cells(&self, first: usize, count: usize, access: Access) -> &[AtomicU64] {
        let words = &(*self.words).as_ref()[FIRST_CELL + first * N..][..count * N];
        note(access, words);
        words
    }

    fn write(&self, cell: usize, values: [u64; N]) {
        for (word, value) in self.cells(cell, 1, Access::Store).iter().zip(values) {
            word.store(value, Relaxed);
        }
    }

    fn read(&self, cell: usize) -> [u64; N] {
        load(self.cells(cell, 1, Access::Load))
    }
}

fn load<const N: usize>(cell: &[AtomicU64]) -> [u64; N] {
    std::array::from_fn(|index| cell[index].load(Relaxed))
}
