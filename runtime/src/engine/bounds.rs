//! The bounds on time: GVT, the horizon, and how far past them a rank may run.
//!
//! **GVT.** For a round, a rank flushes, and then reports the least of its pending events and of all
//! that it has sent since its last report. Anything sent before that last report must by now be in
//! some rank's pending set. For the pool that holds because each rank receives after it reads a
//! round's result. For the transport the counts of packets show it. A round in which they add up is
//! *settled*, and only such a round gives a GVT.
//!
//! **The horizon.** After a settled round, no event that is yet to run can send below GVT plus the
//! lookahead between ranks, and all that went through the pool has arrived. So the horizon is that
//! sum, or the least stamp that may still be in the transport or [held](crate::tuning::holding).
//! Null messages may take a rank's horizon further.

use super::Plan;
use super::lifecycle::Drain;
use crate::Synch;
use crate::event::key::{Key, Stamp};
use crate::gvt::report::Report;
use crate::kernel::Rules;

/// How far past the horizon events may run.
enum Optimism {
    None,
    /// Up to this long after GVT.
    Within(u64),
    Unbounded,
}

pub(super) struct Bounds {
    /// Nothing below it will ever run or be rolled back. It is a whole key and not just a time, so that
    /// GVT advances through many events of one time, and their rows and history can be freed.
    gvt: Key,
    /// No event or anti-message below it will ever arrive.
    horizon: Stamp,
    /// The horizon that follows from GVT alone, without null messages. It is the same on all ranks.
    common_horizon: Stamp,
    /// Null messages say nothing of what `init` has sent, so they count only once that has arrived.
    sends_of_init: Drain,
    rules: Rules,
    /// The raw lookahead between ranks.
    lookahead: u64,
    optimism: Optimism,
    /// Whether only GVT makes an event final, as when another rank may stop the run before it.
    waits_for_gvt: bool,
    is_alone: bool,
}

impl Bounds {
    pub(super) fn new(plan: &Plan, lookahead: u64, ranks_in_use: usize) -> Self {
        let alone = plan.ranks == 1;
        Self {
            gvt: Key::least_at(Stamp::ZERO),
            horizon: if alone { Stamp::NEVER } else { Stamp::ZERO },
            common_horizon: Stamp::ZERO,
            sends_of_init: Drain::default(),
            rules: plan.rules,
            lookahead,
            optimism: match plan.max_lead {
                _ if plan.synch.is_conservative() => Optimism::None,
                Some(lead) => Optimism::Within(lead),
                None => Optimism::Unbounded,
            },
            waits_for_gvt: plan.rules.may_stop && ranks_in_use > 1
                || plan.synch == Synch::OptimisticDebug,
            is_alone: alone,
        }
    }

    /// LPs have moved, so nothing is known of the horizon until the next round.
    pub(super) fn start_afresh(&mut self, lookahead: u64, ranks_in_use: usize) {
        self.waits_for_gvt = self.rules.may_stop && ranks_in_use > 1;
        (self.horizon, self.common_horizon) = (Stamp::ZERO, Stamp::ZERO);
        self.lookahead = lookahead;
    }

    /// The host has added events from `least` on, with any delay, as `init` does.
    pub(super) fn go_on_from(&mut self, least: Key) {
        self.gvt = self.gvt.min(least);
        if !self.is_alone {
            (self.horizon, self.common_horizon) = (Stamp::ZERO, Stamp::ZERO);
            self.sends_of_init = Drain::default();
        }
    }

    pub(super) fn gvt(&self) -> Key {
        self.gvt
    }

    pub(super) fn on_gvt_round(&mut self, round: &Report) {
        if round.is_settled() {
            debug_assert!(round.earliest >= self.gvt, "GVT went back");
            self.gvt = round.earliest;
        }
        // `init` may send with any delay, so there is no horizon until GVT has passed it.
        if round.is_settled() && self.gvt.stamp() > Stamp::ZERO {
            let least_sent = self.rules.least_sent(self.gvt.stamp(), self.lookahead);
            let horizon = least_sent.min(round.unconfirmed);
            self.common_horizon = self.common_horizon.max(horizon);
            self.horizon = self.horizon.max(horizon);
            self.sends_of_init.note_round(round);
        }
    }

    /// The neighbours' null messages promise that nothing will arrive below `horizon`.
    pub(super) fn on_null_messages(&mut self, horizon: Stamp) {
        if self.sends_of_init.is_over() {
            self.horizon = self.horizon.max(horizon);
        }
    }

    pub(super) fn horizon(&self) -> Stamp {
        self.horizon
    }

    pub(super) fn common_horizon(&self) -> Stamp {
        self.common_horizon
    }

    /// An event below this is final if it runs in key order, as no other rank can roll it back.
    pub(super) fn final_below(&self) -> Stamp {
        match self.waits_for_gvt {
            true => Stamp::ZERO,
            false => self.horizon,
        }
    }

    /// Below this, an event may run speculatively.
    pub(super) fn speculate_below(&self) -> Stamp {
        match self.optimism {
            Optimism::None => self.horizon,
            Optimism::Within(lead) => self
                .gvt
                .stamp()
                .after(lead, self.rules.time)
                .max(self.horizon),
            Optimism::Unbounded => Stamp::NEVER,
        }
    }

    /// Below this, an event runs whatever else holds the rank back, so that GVT always advances.
    pub(super) fn must_run_below(&self) -> Key {
        let below = Key::least_at(self.gvt.stamp().next().min(self.horizon));
        match self.rules.shares_stamps {
            // Only the very first event is safe then.
            true => below.max(self.gvt.next()),
            false => below,
        }
    }

    /// From here on, events may be undone to free memory. Where no event can commit as it runs, those
    /// at GVT's stamp must not be undone, or GVT could never pass them.
    pub(super) fn expendable_from(&self) -> Key {
        match self.final_below() {
            _ if self.rules.shares_stamps => self.gvt.next(),
            Stamp::ZERO => Key::least_at(self.gvt.stamp().next()),
            _ => self.gvt,
        }
    }
}
