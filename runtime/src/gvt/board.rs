//! The shared-memory pass of a GVT round: a board of atomic words, one per node. Nobody waits.
//!
//! Reports are merged up a tree. The ranks that share an L3 cache post theirs in one *junction*, and the
//! last to do so takes the merge to the junction of their socket, and so on. So a word is written by only a
//! few ranks in a round, and most of those are neighbours.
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

/// The most reports that one junction merges.
const FAN_IN: usize = 8;
/// Counters lie this many words apart, so that no two share a cache line or its neighbour.
const STRIDE: usize = 16;
/// The last round that some rank asked for.
const OPENED: usize = 0;
/// The last round whose node report is ready for the leader.
const GATHERED: usize = STRIDE;
/// The last round whose result is ready for all.
const PUBLISHED: usize = 2 * STRIDE;
const NODE_CELL: usize = 3 * STRIDE;

/// A junction, as one of those that post there sees it.
#[derive(Clone, Copy)]
struct Junction {
    /// Where its count of reports is, over all rounds. A cell for each poster follows.
    count: usize,
    posters: usize,
    own: usize,
}

/// One rank's way from its own junction to the root, for reports of `N` words.
#[derive(Clone)]
pub(crate) struct Path<const N: usize> {
    junctions: Vec<Junction>,
    /// The size of the whole board.
    pub(crate) words: usize,
}

impl<const N: usize> Path<N> {
    /// `places` has each rank's socket and L3 cache, and this rank is at `seat`.
    pub(crate) fn new(places: &[[usize; 2]], seat: usize) -> Self {
        // Each branch has a place, and knows whether this rank is in it.
        let mut branches =
            Vec::from_iter((places.iter().enumerate()).map(|(at, &place)| (place, at == seat)));
        branches.sort_by_key(|branch| branch.0);
        let (mut junctions, mut words) = (Vec::new(), NODE_CELL + 2 * N);
        for shared in [2, 1].into_iter().chain(std::iter::repeat(0)) {
            if branches.len() == 1 {
                break;
            }
            let neighbours = branches.chunk_by(|a, b| a.0[..shared] == b.0[..shared]);
            let join = |posters: &[([usize; 2], bool)]| {
                let own = posters.iter().position(|poster| poster.1);
                if posters.len() > 1 {
                    let (count, posters) = (words, posters.len());
                    junctions.extend(own.map(|own| Junction {
                        count,
                        posters,
                        own,
                    }));
                    words += STRIDE + posters * N;
                }
                (posters[0].0, own.is_some())
            };
            branches = neighbours
                .flat_map(|all| all.chunks(FAN_IN))
                .map(join)
                .collect();
        }
        Self { junctions, words }
    }
}

/// One rank's access to the board.
pub(crate) struct Board<const N: usize> {
    words: Words,
    junctions: Vec<Junction>,
}

impl<const N: usize> Board<N> {
    const RESULT_CELL: usize = NODE_CELL + N;

    pub(crate) fn new(words: Words, path: Path<N>) -> Self {
        let junctions = path.junctions;
        Self { words, junctions }
    }

    /// Whether some rank has posted its report for `round`, and so asks the others for theirs.
    pub(crate) fn is_open(&self, round: u64) -> bool {
        self.word(OPENED, Access::Load).load(Relaxed) >= round
    }

    /// Posts this rank's report. The last rank to do so gets the merge of all.
    pub(crate) fn post(
        &self,
        round: u64,
        mut report: [u64; N],
        merge: impl Fn([u64; N], [u64; N]) -> [u64; N],
    ) -> Option<[u64; N]> {
        for &Junction {
            count,
            posters,
            own,
        } in &self.junctions
        {
            self.write(count + STRIDE + own * N, report);
            // Ordering: releases this report, and all that was flushed to the pool before it, to the
            // last poster, whose own add acquires them.
            let before = self.word(count, Access::Add).fetch_add(1, AcqRel) % posters as u64;
            if before == 0 && !self.is_open(round) {
                // Ordering: it carries no data. The round may be over by now, so a plain store could
                // hide that the next is open.
                self.word(OPENED, Access::Add).fetch_max(round, Relaxed);
            }
            if before + 1 < posters as u64 {
                return None;
            }
            let cells = self
                .cells(count + STRIDE, posters, Access::Load)
                .chunks(N)
                .enumerate();
            report = (cells.filter(|&(poster, _)| poster != own))
                .fold(report, |all, (_, cell)| merge(all, load(cell)));
        }
        Some(report)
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
        self.write(Self::RESULT_CELL, result);
        // Ordering: pairs with the Acquire in `result`.
        self.word(PUBLISHED, Access::Store).store(round, Release);
    }

    pub(crate) fn result(&self, round: u64) -> Option<[u64; N]> {
        // Ordering: pairs with the Release in `publish`. Through that chain, the reader also sees
        // everything that any rank flushed before it posted.
        (self.word(PUBLISHED, Access::Load).load(Acquire) == round)
            .then(|| self.read(Self::RESULT_CELL))
    }

    fn word(&self, index: usize, access: Access) -> &AtomicU64 {
        let word = &(*self.words).as_ref()[index];
        note(access, word);
        word
    }

    fn cells(&self, first: usize, count: usize, access: Access) -> &[AtomicU64] {
        let words = &(*self.words).as_ref()[first..][..count * N];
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
