//! Keeps a rank within its memory limit.
//!
//! Above three quarters of the limit, a rank stops speculating. Above the limit it runs nothing, and
//! says so in the GVT round. Every rank then undoes its speculative events, since any of them may be
//! using this rank's slots or filling its calendar.
//!
//! If the rank is still over after that, and no rank can run, the model really needs more. But the
//! excess may be events from other ranks, which running would free. So in a parallel run the rank is
//! allowed a little more at a time, up to its [`hard_limit`], before the run fails.

use indicatif::HumanBytes;

use crate::Error;
use crate::data::time::TimeValue;
use crate::event::key::Stamp;
use crate::gvt::report::{Flag, Report};

/// Anti-messages arrive within two settled rounds, and the slots that they free within two more.
const ROUNDS_TO_DRAIN: u32 = 6;

/// How far a rank may overshoot before it fails. The margin lets a handler that starts near the `limit`
/// finish its sends.
pub(crate) fn hard_limit(limit: usize) -> usize {
    limit.saturating_add(limit / 2)
}

/// Its methods take the bytes that the rank uses now.
pub(super) struct Memory {
    rank: usize,
    is_alone: bool,
    limit: usize,
    /// The limit, or for a while somewhat more.
    allowed: usize,
    peak: usize,
    /// Nothing runs speculatively until GVT has passed the last shortage.
    shortage: Option<Shortage>,
    shortages: u64,
    /// Settled rounds in a row in which this rank was over its limit with no relief in sight.
    stuck_rounds: u32,
}

/// A round in which some rank was over its limit.
#[derive(Clone, Copy)]
struct Shortage {
    gvt: Stamp,
    /// Events run and not rolled back, on all ranks.
    kept: u64,
    /// Whether `gvt` or `kept` had advanced since the previous shortage.
    advanced: bool,
}

impl Memory {
    pub(super) fn new(limit: usize, rank: usize, ranks: usize) -> Self {
        Self {
            rank,
            is_alone: ranks == 1,
            limit,
            allowed: limit,
            peak: 0,
            shortage: None,
            shortages: 0,
            stuck_rounds: 0,
        }
    }

    pub(super) fn note_use(&mut self, used: usize) {
        self.peak = self.peak.max(used);
    }

    pub(super) fn limit(&self) -> usize {
        self.limit
    }

    pub(super) fn peak(&self) -> usize {
        self.peak
    }

    pub(super) fn shortages(&self) -> u64 {
        self.shortages
    }

    /// Whether GVT has yet to pass a round in which some rank was over its limit.
    pub(super) fn was_short(&self) -> bool {
        self.shortage.is_some()
    }

    /// How many more bytes fit. `None` if the rank is over its limit.
    pub(super) fn spare(&self, used: usize) -> Option<usize> {
        self.allowed.checked_sub(used)
    }

    pub(super) fn is_over(&self, used: usize) -> bool {
        used > self.allowed
    }

    pub(super) fn is_past_hard_limit(&self, used: usize) -> bool {
        used > hard_limit(self.limit)
    }

    pub(super) fn allows_speculation(&self, used: usize) -> bool {
        self.shortage.is_none() && !self.is_nearly_full(used)
    }

    pub(super) fn is_nearly_full(&self, used: usize) -> bool {
        used >= self.limit / 4 * 3
    }

    /// Acts on a round's result. Returns whether the rank must give up its speculative work.
    pub(super) fn is_short(&mut self, round: &Report, gvt: Stamp, used: usize) -> bool {
        if used <= self.limit {
            self.allowed = self.limit;
        }
        if !round.flags.has(Flag::OverMemoryLimit) {
            self.shortage.take_if(|last| last.gvt < gvt);
            self.stuck_rounds = 0;
            return false;
        }
        let kept = round.events_kept();
        let advanced = (self.shortage).is_none_or(|last| last.gvt != gvt || kept > last.kept);
        self.shortage = Some(Shortage {
            gvt,
            kept,
            advanced,
        });
        self.shortages += 1;
        true
    }

    /// Whether the run may still fit, now that the rank has given up all that it can.
    pub(super) fn can_go_on(&mut self, round: &Report, used: usize) -> bool {
        let has_headroom = used < hard_limit(self.limit);
        let advanced = self.shortage.is_some_and(|shortage| shortage.advanced);
        if used <= self.allowed || advanced && has_headroom {
            self.stuck_rounds = 0;
        } else if round.is_settled() {
            self.stuck_rounds += 1;
        }
        if self.stuck_rounds == ROUNDS_TO_DRAIN && has_headroom && !self.is_alone {
            (self.allowed, self.stuck_rounds) = (used + self.limit / 16, 0);
        }
        self.stuck_rounds < ROUNDS_TO_DRAIN
    }

    pub(super) fn exhausted(&self, gvt: TimeValue) -> Error {
        Error::failed(format!(
            "rank {} ran out of event memory at GVT {gvt}: its limit is {}\n  \
             raise --max-memory, or spread the model over more ranks",
            self.rank,
            HumanBytes(self.limit as u64),
        ))
    }
}
