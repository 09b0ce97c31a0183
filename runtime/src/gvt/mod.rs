//! GVT rounds: a pass over shared memory on each node, as in Fujimoto's algorithm, and then one
//! non-blocking Allreduce among the nodes.
//!
//! The ranks of a node post their reports on a shared [`board`], where each has a
//! *seat*. The first is the *leader*, and takes the merged report into the Allreduce. No rank
//! waits for a round, so events keep running, and the result is a little old when it comes.
//!
//! This module only moves reports: see [`Rounds::report`] and [`Rounds::poll`]. `engine::bounds` says
//! what is in them and why that is enough.

pub(crate) mod board;
pub(crate) mod report;

use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use self::board::Words;
use self::report::{Report, WORDS};

type Board = board::Board<WORDS>;
pub(crate) type Path = board::Path<WORDS>;

/// The reduction among the leaders. No method blocks.
pub(crate) trait Reducer {
    /// Joins the leaders' reduction. Only one is under way at a time.
    fn start_reduce(&mut self, report: Report);

    /// The merge of all leaders' reports, once.
    fn poll_reduce(&mut self) -> Option<Report>;
}

/// Words for the ranks of this process.
pub(crate) fn private_words(len: usize) -> Words {
    /// Starts on a cache line, whatever the allocator gave.
    struct Aligned(Vec<AtomicU64>);

    impl AsRef<[AtomicU64]> for Aligned {
        fn as_ref(&self) -> &[AtomicU64] {
            &self.0[self.0.as_ptr().addr().wrapping_neg() % 128 / 8..]
        }
    }

    let words = (0..len + 16).map(|_| AtomicU64::new(0));
    Arc::new(Aligned(words.collect()))
}

/// Which board a rank posts its reports on, and its place there.
pub(crate) struct Seat {
    pub(crate) words: Words,
    pub(crate) path: Path,
    pub(crate) leads: bool,
    /// How many boards there are in all, and so how many ranks take part in the reduction.
    pub(crate) boards: usize,
}

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    NotReported,
    Reported,
    /// This leader has started the reduction.
    Reducing,
}

/// One rank's part in the rounds.
pub(crate) struct Rounds {
    board: Board,
    leader: bool,
    sole_board: bool,
    stage: Stage,
    /// The round under way, from 1.
    round: u64,
    /// Reductions that this rank took part in.
    pub(crate) reductions: u64,
}

impl Rounds {
    pub(crate) fn new(seat: Seat) -> Self {
        Self {
            board: Board::new(seat.words, seat.path),
            leader: seat.leads,
            sole_board: seat.boards == 1,
            stage: Stage::NotReported,
            round: 1,
            reductions: 0,
        }
    }

    pub(crate) fn completed(&self) -> u64 {
        self.round - 1
    }

    /// Whether this rank should report now: because it `wants` a round, or another rank on its board
    /// does.
    pub(crate) fn is_due(&self, wants: bool) -> bool {
        self.stage == Stage::NotReported && (wants || self.board.is_open(self.round))
    }

    pub(crate) fn report(&mut self, report: Report) {
        self.stage = Stage::Reported;
        let words = report.to_words();
        match self.board.post(self.round, words, Report::merge_words) {
            Some(all) if self.sole_board => self.board.publish(self.round, all),
            Some(node) => self.board.leave_for_leader(self.round, node),
            None => {}
        }
    }

    /// Moves the round along, and returns its result once.
    pub(crate) fn poll(&mut self, reducer: &mut dyn Reducer) -> Option<Report> {
        if self.stage == Stage::NotReported {
            return None;
        }
        if self.leader && !self.sole_board {
            if self.stage == Stage::Reported {
                reducer.start_reduce(Report::from_words(self.board.node_report(self.round)?));
                self.stage = Stage::Reducing;
                self.reductions += 1;
            }
            let result = reducer.poll_reduce()?;
            self.board.publish(self.round, result.to_words());
        }
        let result = self.board.result(self.round)?;
        self.stage = Stage::NotReported;
        self.round += 1;
        Some(Report::from_words(result))
    }
}
