//! Keeps a rank that null messages let run far ahead from flooding the others.
//!
//! Up to the common horizon, which follows from GVT, a run has no more pending events than a sequential
//! one. Null messages let a rank commit events beyond it, and no rollback can free what those send. So
//! such sends are limited, and a rank that has used up its budget waits for GVT.

use std::collections::VecDeque;

use crate::event::key::Stamp;

const MOST_SENDS: usize = 1 << 16;
/// The budgets of all ranks together fill at most one part in this many of one rank's memory.
const SHARE_OF_MEMORY: usize = 8;

pub(super) struct SendBudget {
    allowed: u64,
    /// For each GVT report: a stamp above all events that had run, and the count of sends then.
    marks: VecDeque<(Stamp, u64)>,
    /// That count, at the last mark that the common horizon has reached.
    covered_sends: u64,
}

impl SendBudget {
    /// For one of `ranks` ranks, each of which has room for `events`.
    pub(super) fn new(events: usize, ranks: usize) -> Self {
        Self {
            allowed: (events / SHARE_OF_MEMORY / ranks).min(MOST_SENDS) as u64,
            marks: VecDeque::new(),
            covered_sends: 0,
        }
    }

    pub(super) fn mark(&mut self, reached: Stamp, sends: u64) {
        if self.marks.back().is_none_or(|&(_, marked)| marked < sends) {
            self.marks.push_back((reached, sends));
        }
    }

    /// How many more sends the rank may make beyond the `common` horizon.
    pub(super) fn left(&mut self, common: Stamp, sends: u64) -> usize {
        while let Some((_, marked)) = self.marks.pop_front_if(|(reached, _)| *reached <= common) {
            self.covered_sends = marked;
        }
        self.allowed.saturating_sub(sends - self.covered_sends) as usize
    }
}
