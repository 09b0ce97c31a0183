//! Keeps a rank that null messages let run far ahead from flooding the others.
//!
//! Up to the horizon that all ranks have, a run holds no more events than a sequential one. Beyond
//! it, a rank may have only so many sends outstanding, as nothing can take them back.

use std::collections::VecDeque;

use crate::event::key::Stamp;

const MOST_SENDS: usize = 1 << 16;
/// All ranks together may send one rank this part of what it can hold.
const SHARE_OF_MEMORY: usize = 8;

pub(super) struct Leash {
    length: u64,
    /// At each report, a stamp that no event so far is above, and the rank's count of sends.
    marks: VecDeque<(Stamp, u64)>,
    /// That count, at the last mark that the common horizon has reached.
    settled_sends: u64,
}

impl Leash {
    /// For one of `ranks` ranks, each of which has room for `events`.
    pub(super) fn new(events: usize, ranks: usize) -> Self {
        Self {
            length: (events / SHARE_OF_MEMORY / ranks).min(MOST_SENDS) as u64,
            marks: VecDeque::new(),
            settled_sends: 0,
        }
    }

    pub(super) fn mark(&mut self, reached: Stamp, sends: u64) {
        if self.marks.back().is_none_or(|&(_, marked)| marked < sends) {
            self.marks.push_back((reached, sends));
        }
    }

    /// How many more sends the rank may make beyond the `common` horizon.
    pub(super) fn slack(&mut self, common: Stamp, sends: u64) -> usize {
        while let Some((_, marked)) = self.marks.pop_front_if(|(reached, _)| *reached <= common) {
            self.settled_sends = marked;
        }
        self.length.saturating_sub(sends - self.settled_sends) as usize
    }
}
