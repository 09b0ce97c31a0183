//! A rank, and its step: receive, act on a GVT result, run a batch of events, flush, and report.
//!
//! A step never blocks, so one thread can step any number of ranks. The rank only wires its parts
//! together, and each part owns its own fields and rules.

mod build;
mod by_hand;
mod gvt;
mod host;
pub(crate) mod observed;
mod output;
mod packing;
mod samples;
mod trace;
mod work;

use std::rc::Rc;
use std::time::Duration;

use self::host::Committed;
use self::observed::Observer;
use self::output::Output;
pub(crate) use self::packing::Branch;
use super::alarm::Alarm;
use super::any_model::{AnyModel, ModelType};
use super::bounds::Bounds;
use super::checks::modes::Checker;
use super::checks::spot::SpotCheck;
use super::failure::{Failure, Fallible};
use super::lifecycle::{Cut, Lifecycle, Meeting};
use super::lps::AnyLps;
use super::memory::Memory;
use super::plan::Traced;
use super::send_budget::SendBudget;
use crate::Error;
use crate::clock::Clock;
use crate::event::key::Stamp;
use crate::gvt::Rounds;
use crate::gvt::report::{Flag, Report};
use crate::kernel::Kernel;
use crate::random::clcg4::StreamStarts;
use crate::tuning::holding::{Hold, HoldPolicy};
use crate::tuning::load::LoadMeter;
use crate::tuning::throttle::Throttle;

/// A part of a step, once it is done.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Part {
    Received,
    ActedOnGvt,
    /// With how many times the model was called.
    Worked(usize),
    Flushed,
    Reported,
}

/// The outcome of a step.
pub(crate) struct Step {
    /// The result of the GVT round that ended in it, if one did.
    pub(crate) round: Option<Report>,
    /// Whether it found nothing to run.
    pub(crate) was_idle: bool,
}

pub(crate) struct Rank<'m> {
    model: &'m dyn AnyModel,
    model_type: ModelType,
    lps: Box<dyn AnyLps + 'm>,
    /// Where the streams of the next LP to be made start.
    stream_starts: StreamStarts,
    kernel: Kernel,
    rounds: Rounds,
    bounds: Bounds,
    lifecycle: Lifecycle,
    memory: Memory,
    output: Output,
    /// Only where ranks send null messages.
    send_budget: Option<SendBudget>,

    pub(crate) throttle: Throttle,
    /// Only with a pool.
    hold_policy: Option<HoldPolicy>,
    load: LoadMeter,

    /// Only for a host.
    committed: Option<Committed>,
    checker: Option<Checker>,
    spot_check: Option<SpotCheck>,
    observer: Option<Rc<dyn Observer>>,
    traced: Option<Traced>,
    has_checkpoints: bool,
    /// A warning that waits for the next GVT round, after which only one rank prints its own.
    warning: Option<String>,
    asks_for_status: bool,
    clock: Clock,
    /// See [`TimeSource::longest_poll`](crate::clock::TimeSource::longest_poll).
    longest_poll: Duration,
    alarm: Alarm,
}

impl Rank<'_> {
    /// Does a bounded amount of work. `spent` is the wall time that the previous step took.
    #[inline]
    pub(crate) fn step(&mut self, spent: Duration, mut after: impl FnMut(Part, &mut Self)) -> Step {
        // Read the round's result before receiving. The new horizon holds only once all events that
        // were sent through the pool before that round have been drained.
        let round = self.rounds.poll(self.kernel.router.reducer());
        self.receive();
        after(Part::Received, self);
        if let Some(round) = &round {
            self.on_gvt_round(round);
            after(Part::ActedOnGvt, self);
        }
        let calls = self.work(spent);
        after(Part::Worked(calls), self);
        self.flush();
        after(Part::Flushed, self);
        self.report_for_gvt();
        after(Part::Reported, self);
        Step {
            round,
            was_idle: calls == 0,
        }
    }

    /// Files the events that have arrived, and carries out the anti-messages.
    fn receive(&mut self) {
        if self.kernel.receive().is_err() {
            self.lifecycle
                .fail(Failure::everywhere(self.out_of_memory()));
        }
        // Use null messages only with no history. Otherwise one jump of the horizon would commit many
        // speculative sends at once, past the send budget.
        if let Some(null_messages) = self.kernel.router.null_messages()
            && !self.has_history()
        {
            self.bounds.on_null_messages(null_messages.horizon());
        }
        if self.lifecycle.is_over() && !self.lifecycle.is_pausing() {
            self.kernel.drop_pending();
        } else if self.kernel.router.has_anti_messages() {
            self.attempt(|this| this.lps.apply_anti_messages(&mut this.kernel));
        }
    }

    /// Hands what was sent to the pool and the transport.
    fn flush(&mut self) {
        if self.send_budget.is_some() && self.lifecycle.allows_work() {
            let mut halt = self.kernel.halts.first_key().stamp();
            // At a sample, `control` may give any rank an event.
            if self.may_control() {
                halt = halt.min(self.lifecycle.sampler.ceiling());
            }
            self.kernel
                .send_null_messages(self.bounds.horizon().min(halt));
        }
        self.hand_over(self.throttle.ran_dry());
    }

    /// Flushes the router, and returns whether the pool's queues had room. A partly filled packet
    /// leaves if it has waited long enough, or if `all` is set.
    fn hand_over(&mut self, all: bool) -> bool {
        let hold = self.hold();
        (self.kernel.router).flush(&mut self.kernel.store, all, hold)
    }

    fn hold(&mut self) -> Hold {
        let may_hold = self.lifecycle.is_running_normally() && !self.memory.was_short();
        let Some(policy) = self.hold_policy.as_mut().filter(|_| may_hold) else {
            return Hold::NOTHING;
        };
        let (gvt, kind) = (self.bounds.gvt().time, self.kernel.rules.time);
        // A sample must see whether any event is left, so none is held in a run with samples.
        let is_unsampled = self.lifecycle.sampler.ceiling() == Stamp::NEVER;
        policy.hold(self.rounds.completed(), gvt, || {
            let lead = self.kernel.peek(|next| kind.distance(gvt, next.key.time));
            lead.filter(|_| is_unsampled)
        })
    }

    /// What all ranks must now do together, if anything.
    pub(crate) fn take_meeting(&mut self) -> Option<Meeting> {
        let mut meeting = self.lifecycle.take_meeting()?;
        if let Meeting::Sample { tally, .. } = &mut meeting {
            tally.0.accrued = self.kernel.statistics.take();
        }
        Some(meeting)
    }

    /// Raises the flag of a stop in every report from now on.
    pub(crate) fn ask_for_stop(&mut self, flag: Flag) {
        self.lifecycle.ask_for_stop(flag);
    }

    /// Asks all ranks to pause. That waits for GVT to move on from the last pause, and for a sample
    /// that is under way. It may never come, if the run is about to end.
    pub(crate) fn ask_for_pause(&mut self, purpose: Flag) {
        self.lifecycle.ask_for_pause(purpose);
    }

    pub(crate) fn ask_for_review(&mut self) {
        self.lifecycle.ask_for_review();
    }

    /// Raises [`Flag::Status`] in the next report.
    pub(crate) fn ask_for_status(&mut self) {
        self.asks_for_status = true;
    }

    /// After a round with [`Flag::Warning`]: this rank's warning, if any.
    pub(crate) fn take_warning(&mut self, has_run_events: bool) -> Option<String> {
        // Once events have run, a warning comes from a spot check. One is enough, so the checks stop.
        if has_run_events {
            self.spot_check = None;
        }
        self.warning.take()
    }

    /// Whether the rank has nothing to do, and nobody waits for it.
    pub(crate) fn may_sleep(&self) -> bool {
        self.throttle.is_bystander()
            && self.lifecycle.is_running_normally()
            && !self.lifecycle.sampler.is_under_way()
    }

    /// Whether some rank is still making its LPs.
    pub(crate) fn is_starting(&self) -> bool {
        self.lifecycle.is_starting()
    }

    /// The run's cut, once the rank needs no more steps.
    pub(crate) fn done(&self) -> Option<Cut> {
        self.lifecycle.done()
    }

    pub(crate) fn gvt(&self) -> Stamp {
        self.bounds.gvt().stamp()
    }

    pub(crate) fn alarm(&self) -> Alarm {
        self.alarm.clone()
    }

    pub(crate) fn is_memory_nearly_full(&self) -> bool {
        self.memory.is_nearly_full(self.event_bytes())
    }

    /// Does `work` unless the rank has failed. An error from `work` becomes the rank's failure.
    #[inline]
    fn attempt(&mut self, work: impl FnOnce(&mut Self) -> Fallible) {
        if !self.lifecycle.has_failed() {
            work(self).unwrap_or_else(|failure| self.lifecycle.fail(failure));
        }
    }

    fn has_history(&self) -> bool {
        !self.lps.history().is_empty()
    }

    /// What counts against the memory limit.
    fn event_bytes(&self) -> usize {
        self.kernel.bytes() + self.lps.bytes()
    }

    fn out_of_memory(&self) -> Error {
        self.memory
            .exhausted(self.kernel.rules.time.value(self.gvt().time()))
    }
}

/// What the test cluster watches.
#[cfg(test)]
impl Rank<'_> {
    /// The stamp of the next event to run, unless the run is over.
    pub(crate) fn next_stamp(&mut self) -> Option<Stamp> {
        (!self.lifecycle.is_over()).then(|| self.kernel.next_key().stamp())
    }

    pub(crate) fn is_sampling(&self) -> bool {
        self.lifecycle.sampler.is_under_way()
    }

    pub(crate) fn pause(&self) -> Option<super::lifecycle::pause::Pause> {
        self.lifecycle.pause()
    }
}
