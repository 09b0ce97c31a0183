//! What a rank says in a GVT round.

use super::Rank;
use super::moves::Review;
use crate::Model;
use crate::event::key::{Key, Stamp};
use crate::gvt::report::{Flag, Report};

impl<M: Model> Rank<'_, M> {
    /// Reports, if a round is due.
    pub(crate) fn report(&mut self) {
        if self.pauses.reached().is_some() {
            return;
        }
        let wants = self.throttle.wants_round()
            || self.is_pausing()
            || !self.ending.is_undisturbed()
            || self.sampler.is_under_way();
        let is_due = (wants || self.throttle.joins_rounds()) && self.rounds.is_due(wants);
        if self.is_done() || !is_due {
            return;
        }
        // A full queue puts the report off: its receiver drains it in its next step.
        let hold = self.hold();
        if !self.kernel.flush(true, hold) {
            return;
        }
        self.throttle.note_report();
        let (halt, work) = (self.lps.halt_key(), self.lps.work());
        let pending = self.next_call();
        // A failure waits for GVT, as another rank may yet meet an earlier one.
        let pending = pending.min(self.ending.failed_at()).max(self.bounds.gvt());
        let aborts = self.ending.aborts(pending <= self.bounds.gvt());
        if let Some(leash) = &mut self.leash {
            leash.mark(Stamp::new(work.frontier, 0), self.kernel.weight_sent());
        }
        let sent = self.kernel.router.end_epoch(self.kernel.store.least_held());
        let event_bytes = self.event_bytes();
        let unfinished = match pending.min(Key::least_at(sent.least)) {
            key if key.stamp() >= self.kept_from() && !self.ending.is_over() => Key::NEVER,
            key => key,
        };
        // The history may hold events below GVT, whose rows have been passed on.
        let past_gvt = self.lps.has_history().then(|| self.gvt().time() + 1);
        self.rounds.report(Report {
            earliest: unfinished.min(halt),
            halted: halt < unfinished,
            unconfirmed: sent.unconfirmed,
            in_flight: sent.in_flight,
            flags: (self.ending.requests().and(self.pauses.wanted()))
                .without(Flag::Hurry, self.must_finish_sample())
                .with(Flag::Faulty, self.is_faulty())
                .with(Flag::Review, self.review == Review::Wanted)
                .with(Flag::Warning, self.warning.is_some())
                .with(Flag::Abort, aborts)
                .with(Flag::Restrain, self.throttle.asks_for_restraint())
                .with(Flag::Starting, !self.lps.are_all_made())
                .with(Flag::Status, std::mem::take(&mut self.asks_for_status))
                .with(Flag::Pressure, self.memory.is_over(event_bytes))
                .with(
                    Flag::Pending,
                    self.sampler.is_under_way() && self.kernel.earliest() != Key::NEVER,
                )
                .with(Flag::BeyondEnd, self.kernel.has_sent_beyond_end()),
            frontier: work
                .frontier
                .max(past_gvt.unwrap_or(0))
                .max(self.sampler.frontier()),
            lps_made: self.lps.len() as u64,
            chain_lp: self.kernel.take_chain_lp(),
            processed: work.processed,
            rolled_back: work.rolled_back,
            event_bytes: event_bytes as u64,
            window: self.throttle.window() as u64 * u64::from(self.throttle.allows_speculation()),
        });
    }
}
