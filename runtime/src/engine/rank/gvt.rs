//! A rank's part in GVT: what it reports for a round, and what it does with the result.
//!
//! [`bounds`](crate::engine::bounds) says why these reports are enough, and [`gvt`](crate::gvt) carries them.

use std::time::Duration;

use super::Rank;
use crate::StopReason;
use crate::engine::checks::modes::Checker;
use crate::engine::failure::{Failure, Fallible};
use crate::engine::lifecycle::{Action, Cut};
use crate::event::key::{Key, Stamp};
use crate::gvt::report::{Flag, Flags, Halted, Report};
use crate::kernel::halts::{Halt, HaltCause};
use crate::tuning::throttle::{RoundNews, Waste};

impl Rank<'_> {
    /// Reports, if this rank or another on its node wants a round.
    pub(super) fn report_for_gvt(&mut self) {
        if self.lifecycle.pause().is_some() || self.done().is_some() {
            return;
        }
        let wants = self.throttle.wants_round()
            || !self.lifecycle.is_running_normally()
            || self.lifecycle.sampler.is_under_way();
        let is_due = (wants || self.throttle.joins_rounds()) && self.rounds.is_due(wants);
        // A full queue puts the report off. Its receiver drains it in its next step.
        if is_due && self.hand_over(true) {
            self.throttle.note_report();
            let report = self.make_report();
            self.rounds.report(report);
        }
    }

    /// Makes this rank's report. All that it has sent must have been flushed.
    fn make_report(&mut self) -> Report {
        let (halt, work, gvt) = (
            self.kernel.halts.first_key(),
            self.lps.work(),
            self.bounds.gvt(),
        );
        let mut pending = self.next_call().min(self.lifecycle.failed_at());
        if self.kernel.rules.shares_stamps {
            // An urgent child has a lower key than its parent.
            pending = pending.max(gvt);
        }
        let sent = self.kernel.router.end_epoch(self.kernel.store.least_held());
        let unfinished = Some(pending.min(Key::least_at(sent.least).max(gvt)))
            .filter(|&key| self.lifecycle.is_awaited(key))
            .unwrap_or(Key::NEVER);
        if let Some(budget) = &mut self.send_budget {
            budget.mark(
                Stamp::new(work.frontier, 0),
                self.kernel.router.weight_sent(),
            );
        }
        // The history may still have events below GVT. Their rows have gone to the output, so they
        // count as committed.
        let past_gvt = if self.has_history() { gvt.time + 1 } else { 0 };
        let event_bytes = self.event_bytes();
        let (earliest, halted) = match halt < unfinished {
            false => (unfinished, Halted::No),
            true if self.kernel.halts.is_first_a_pause() => (halt.next(), Halted::ToPause),
            true => (halt, Halted::ToEnd),
        };
        Report {
            earliest,
            halted,
            unconfirmed: sent.unconfirmed,
            in_flight: sent.in_flight,
            flags: (self.lifecycle.flags(pending <= gvt)).union(self.flags(event_bytes)),
            frontier: (work.frontier.max(past_gvt)).max(self.lifecycle.sampler.frontier()),
            lps_made: self.lps.len() as u64,
            chain_lp: self.kernel.sends.chain_lp.take(),
            processed: work.processed,
            rolled_back: work.rolled_back,
            event_bytes: event_bytes as u64,
            window: self.throttle.window() as u64 * u64::from(self.throttle.allows_speculation()),
        }
    }

    fn flags(&mut self, event_bytes: usize) -> Flags {
        let has_failed_event =
            (self.kernel.halts.first()).is_some_and(|halt| halt.cause.is_failure());
        let is_sampling = self.lifecycle.sampler.is_under_way();
        Flags::default()
            .with(
                Flag::Faulty,
                self.lifecycle.has_failed() || has_failed_event,
            )
            .with(Flag::Rows, self.wants_to_write())
            .with(Flag::Trace, self.has_final_trace())
            .with(Flag::Warning, self.warning.is_some())
            .with(Flag::NoSpeculation, self.throttle.forbids_speculation())
            .with(Flag::Starting, !self.lps.are_all_made())
            .with(Flag::Status, std::mem::take(&mut self.asks_for_status))
            .with(Flag::OverMemoryLimit, self.memory.is_over(event_bytes))
            .with(
                Flag::Pending,
                is_sampling && self.kernel.earliest() != Key::NEVER,
            )
            .with(Flag::BeyondEnd, self.kernel.has_sent_beyond_end())
    }

    /// The key of the next call to the model, be it `init`, an event or a visit.
    pub(super) fn next_call(&mut self) -> Key {
        if let Some(key) = self.lifecycle.next_final_row().or_else(|| self.next_init()) {
            key
        } else if self.checker.as_ref().is_some_and(Checker::forbids_commits) {
            Key::least_at(Stamp::FIRST)
        } else {
            self.kernel
                .earliest()
                .min(self.lifecycle.sampler.next_key())
        }
    }

    /// Acts on a round's result. The caller must have called `receive` after it read the result.
    pub(super) fn on_gvt_round(&mut self, round: &Report) {
        match self.lifecycle.on_gvt_round(round, self.bounds.gvt()) {
            Action::Advance { pauses } => self.advance(round, pauses),
            Action::End(cut) => self.end_at(cut),
            Action::BeginFinalRows => self.kernel.halts.clear(),
            Action::FailFinalRows { key, time } => {
                if let Some(mut halt) = self.kernel.halts.take_failure_before(key.next()) {
                    halt.key.time = time;
                    self.fail_for(halt);
                }
            }
            Action::CallOffPause => {
                self.kernel.halts.forget_pauses();
                self.end_pause(Ok(()));
            }
            Action::Wait => {}
        }
        if self.kernel.records.is_wanted() {
            self.release_rows_after(round);
        }
    }

    fn advance(&mut self, round: &Report, pauses: bool) {
        self.bounds.on_gvt_round(round);
        if round.is_settled() {
            (self.kernel.router).note_settled_round(self.bounds.common_horizon());
        }
        if !self.lifecycle.is_starting() {
            self.attempt(|this| this.reclaim_memory(round));
            self.tune_throttle(round);
            self.tell_host_of_round();
        }
        if pauses {
            let bound = self.final_below();
            self.attempt(|this| this.empty_history(bound));
        }
    }

    /// Collects fossils up to the new GVT, and gives up speculative work if any rank is short of
    /// memory.
    fn reclaim_memory(&mut self, round: &Report) -> Fallible {
        self.collect_fossils()?;
        if self.memory.is_short(round, self.gvt(), self.event_bytes()) {
            self.give_up_speculation()?;
            if !self.memory.can_go_on(round, self.event_bytes()) {
                return Err(Failure::everywhere(self.out_of_memory()));
            }
        }
        let window = self.window();
        while self.lps.history().count() >= window
            && self.lps.roll_back_oldest_if_early(&mut self.kernel)?
        {
            self.collect_fossils()?;
        }
        if self.is_memory_nearly_full() {
            self.lps.free_spare_copies();
        }
        self.kernel.sweep(false);
        self.lps.remove_blank_lps(&mut self.kernel);
        Ok(())
    }

    fn collect_fossils(&mut self) -> Fallible {
        let bound = if self.has_history() {
            self.final_below()
        } else {
            Key::NEVER
        };
        self.lps.collect_fossils(&mut self.kernel, bound)
    }

    /// Every event below this has run, and will never be rolled back. That is GVT, or more: nothing
    /// will arrive below the horizon, so there only a pending event could still be a straggler.
    fn final_below(&mut self) -> Key {
        let safe_below = Key::least_at(self.bounds.final_below().min(self.lifecycle.cutoff()));
        let unthreatened = self.kernel.earliest().min(self.kernel.halts.first_key());
        safe_below.min(unthreatened).max(self.bounds.gvt())
    }

    /// Some rank is over its memory limit, and any speculative event may be part of the cause.
    fn give_up_speculation(&mut self) -> Fallible {
        self.throttle.note_shortage();
        let expendable = self.bounds.expendable_from().max(self.final_below());
        self.lps.roll_back_from(&mut self.kernel, expendable)?;
        self.lps
            .cancel_lazy_sends(&mut self.kernel, |_| Key::NEVER)?;
        self.collect_fossils()?;
        self.lps.free_spare_copies();
        self.kernel.sweep(true);
        Ok(())
    }

    fn tune_throttle(&mut self, round: &Report) {
        let news = RoundNews {
            events: round.events_kept(),
            windows: round.window,
            speculates: !round.flags.has(Flag::NoSpeculation),
            has_null_messages: self.send_budget.is_some() && !self.has_history(),
            payload_bytes: if self.has_history() {
                self.kernel.store.mean_payload_bytes()
            } else {
                0
            },
        };
        let waste = Waste {
            rolled_back: self.lps.work().rolled_back,
            restoring: Duration::from_nanos(self.lps.saving_effort().restoring),
        };
        self.throttle.note_round(&news, waste);
    }

    /// Commits what lies below `bound`, and undoes the rest.
    fn empty_history(&mut self, bound: Key) -> Fallible {
        self.lps.roll_back_from(&mut self.kernel, bound)?;
        if self.lifecycle.is_pausing() {
            self.lps
                .cancel_lazy_sends(&mut self.kernel, |_| Key::NEVER)?;
        }
        self.lps.collect_fossils(&mut self.kernel, Key::NEVER)
    }

    /// Commits what lies before the cut, and undoes the rest.
    fn end_at(&mut self, cut: Cut) {
        self.kernel.halts.barrier = None;
        if cut.reason.is_some() || cut.starts_again {
            // Every final event is kept, even beyond the cut, as a committed event on another rank may
            // depend on it. If the ranks have caught up to the cut, nothing beyond it has committed, so
            // all that has run there is undone.
            let has_caught_up = cut.clean && cut.reason != Some(StopReason::Model);
            let kept_below = if has_caught_up {
                cut.key
            } else {
                cut.key.max(self.final_below())
            };
            // A failure among the events that are kept fails the run.
            let fails_below = if cut.clean {
                cut.key
            } else {
                kept_below.next()
            };
            let failure = self.kernel.halts.take_failure_before(fails_below);
            if let Some(failure) = &failure {
                self.lps.withhold_commit(failure.key);
            }
            self.attempt(|this| this.empty_history(kept_below));
            if let Some(failure) = failure {
                self.fail_for(failure);
            }
        }
        if !self.lifecycle.is_pausing() {
            self.free_all_events();
        }
        self.tell_host_of_round();
    }

    pub(super) fn free_all_events(&mut self) {
        self.lps.abandon_history(&mut self.kernel);
        self.kernel.drop_pending();
    }

    pub(super) fn fail_for(&mut self, Halt { key, lp, cause }: Halt) {
        self.lifecycle.fail(match cause {
            HaltCause::Fault(what) => Failure::of_event(self.kernel.rules.time, lp, key, &what),
            HaltCause::OutOfMemory => Box::new(Failure::Error {
                key,
                error: self.out_of_memory(),
            }),
            HaltCause::Pause | HaltCause::Stop => unreachable!("a stop is not an error"),
        });
    }
}
