//! Wires a rank's parts together.

mod checkpoints;
mod ends;
mod moves;
mod pauses;
mod reports;
mod tours;

use std::time::Duration;

use self::moves::Review;
use super::alarm::Alarm;
use super::batching::Batching;
use super::bounds::Bounds;
use super::check::Checker;
use super::ending::{Cut, Ending};
use super::failure::{Failure, Fallible};
use super::gauge::Gauge;
use super::leash::Leash;
use super::lps::{Halt, Limits, Lps};
use super::memory::Memory;
use super::outlet::Outlet;
use super::pause::Pauses;
use super::plan::Stopwatch;
use super::sampler::Sampler;
use super::spot_check::{Checked, SpotCheck};
use super::throttle::Throttle;
use crate::data::time::Raw;
use crate::event::hold::Hold;
use crate::event::key::{Key, Stamp};
use crate::event::store::Store;
use crate::gvt::Rounds;
use crate::gvt::report::{Flag, Report};
use crate::model::kernel::{HaltCause, Kernel};
use crate::output::file::SharedFiles;
use crate::{Model, Packing, StopReason};

/// How many LPs one step makes at most.
const INIT_BATCH: usize = 1 << 16;

/// What a step came to.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Progress {
    Worked,
    Idle,
    Done,
}

pub(crate) struct Rank<'m, M: Model> {
    lps: Lps<'m, M>,
    kernel: Kernel<M>,
    rounds: Rounds,
    bounds: Bounds<M::Time>,
    throttle: Throttle,
    memory: Memory,
    outlet: Outlet,
    ending: Ending,
    sampler: Sampler<M::Time>,
    pauses: Pauses,
    has_checkpoints: bool,
    checker: Option<Checker>,
    spot_check: Option<SpotCheck>,
    /// What the rank has found, until a round has had one rank print it.
    warning: Option<String>,
    /// Only where ranks send null messages.
    leash: Option<Leash>,
    /// Only with a pool.
    batching: Option<Batching>,
    gauge: Gauge,
    review: Review,
    stopwatch: Stopwatch,
    alarm: Alarm,
    asks_for_status: bool,
}

impl<'m, M: Model> Rank<'m, M> {
    const EVENT_BYTES: usize = Store::<M::Time, M::Message>::EVENT_BYTES;
    /// A state of no size cannot be wrong, and the ROSS layer's states are out of sight, in C.
    const HAS_SPOT_CHECK: bool = size_of::<M::State>() > 0 && !M::__PINS_PAYLOADS;

    /// Does a bounded amount of work. `spent` is the wall time that the previous step took.
    /// `lap` is called between receiving, running events, and the rest.
    #[inline]
    pub(crate) fn step(&mut self, spent: Duration, mut lap: impl FnMut()) -> Progress {
        let round = self.listen();
        lap();
        if let Some(round) = round {
            self.adopt(round);
        }
        lap();
        let processed = self.work(spent);
        lap();
        self.flush();
        self.report();
        match processed {
            _ if self.is_done() => Progress::Done,
            0 => Progress::Idle,
            _ => Progress::Worked,
        }
    }

    /// Takes in events and anti-messages, and returns the result of a round if one has ended.
    pub(crate) fn listen(&mut self) -> Option<Report> {
        // In this order: the result vouches only for those who receive after reading it.
        let round = self.rounds.poll(self.kernel.router.reducer());
        if self.kernel.receive().is_err() {
            self.ending.fail(Failure::everywhere(self.out_of_memory()));
        }
        // Sends that became final in bulk, far beyond GVT, would slip the leash.
        if let Some(promises) = self.kernel.router.promises()
            && !self.lps.has_history()
        {
            self.bounds.adopt_promised(promises.horizon());
        }
        if self.ending.is_over() && !self.is_pausing() {
            self.kernel.drop_arrivals();
        } else {
            self.attempt(|this| this.lps.apply_cancels(&mut this.kernel));
        }
        round
    }

    /// Acts on a round's result. It must directly follow the `listen` that returned it.
    pub(crate) fn adopt(&mut self, round: Report) {
        if self.is_pausing() {
            return self.follow_pause(&round);
        }
        if self.ending.is_over() {
            self.follow_cut(&round);
        } else if let Some(cut) = self.ending.judge(&round, self.bounds.gvt()) {
            self.wind_up(cut, &round);
        } else {
            self.bounds.adopt(&round);
            if round.is_settled() {
                let horizon = self.bounds.common_horizon();
                self.kernel.router.note_settled_round(horizon);
            }
            if !self.ending.is_starting() {
                self.attempt(|this| this.tidy(&round));
            }
            let is_free = Packing::<M>::IS_OFFERED
                && self.ending.is_running()
                && !self.sampler.is_under_way();
            if is_free && self.pauses.begins(&round, self.bounds.gvt()) {
                let bound = self.final_below();
                self.attempt(|this| this.empty_history(bound));
            } else {
                self.sampler.adopt(&round);
                if is_free && round.flags.has(Flag::Review) && !self.sampler.is_under_way() {
                    self.review = Review::Due;
                }
            }
        }
        if self.kernel.records.is_wanted() {
            let final_below = self.ending.rows_final_below(self.bounds.gvt());
            // A checkpoint must first keep the rows beyond a ragged cut, for others to come between.
            let may_write = round.is_settled() && !self.is_pausing();
            let passed = (self.outlet).pass_on(&mut self.kernel, final_below, may_write);
            passed.unwrap_or_else(|failure| self.ending.fail(failure));
        }
    }

    /// Runs a batch of events, or at first makes a batch of LPs, and returns how many.
    pub(crate) fn work(&mut self, spent: Duration) -> usize {
        if self.ending.is_starting() {
            return self.make_lps();
        }
        if self.is_pausing() {
            return 0;
        }
        if let Some(visited) = self.tour() {
            return visited;
        }
        self.throttle.note_step(spent);
        self.lps.note_step(self.throttle.last_batch(), spent);
        self.kernel.trim(spent, self.throttle.was_idle());
        if self.throttle.was_idle() {
            self.lps.note_idle(spent);
        } else if Packing::<M>::IS_OFFERED {
            self.gauge.note_work(spent);
        }
        let probes = Packing::<M>::IS_OFFERED && self.gauge.is_probe_due();
        // The others wait for this rank at a review.
        let is_awaited = Packing::<M>::IS_OFFERED && self.review == Review::Due;
        let batch = if probes { 1 } else { self.throttle.batch() };
        let before = self.lps.work().processed;
        if self.ending.allows_work() && !self.kernel.router.is_held_up() && !is_awaited {
            self.attempt(|this| {
                if probes {
                    this.probe()
                } else {
                    this.run_batch(batch)
                }
            });
        }
        let processed = (self.lps.work().processed - before) as usize;
        self.throttle.note_batch(processed, processed < batch);
        self.memory.note_use(self.event_bytes());
        processed
    }

    /// Hands what was sent to the pool and the transport.
    pub(crate) fn flush(&mut self) {
        if self.leash.is_some() && self.ending.allows_work() && !self.is_pausing() {
            let halt = self.lps.halt_key().stamp();
            self.kernel.promise(self.bounds.horizon().min(halt));
        }
        let hold = self.hold();
        self.kernel.flush(self.throttle.ran_dry(), hold);
    }

    fn hold(&mut self) -> Hold {
        let is_calm =
            self.ending.is_undisturbed() && !self.is_pausing() && !self.memory.was_short();
        let Some(batching) = self.batching.as_mut().filter(|_| is_calm) else {
            return Hold::NOTHING;
        };
        let gvt = self.bounds.gvt().time;
        // A sample must see whether any event is left.
        let is_unsampled = self.sampler.ceiling() == Stamp::NEVER;
        batching.hold(self.rounds.completed(), gvt, || {
            let lead = self
                .kernel
                .peek(|next| M::Time::distance(gvt, next.key.time));
            lead.filter(|_| is_unsampled)
        })
    }

    /// Raises `flag` in every report from now on.
    pub(crate) fn request(&mut self, flag: Flag) {
        self.ending.request(flag);
    }

    /// After a round with [`Flag::Warning`]: this rank's warning, if any.
    pub(crate) fn take_warning(&mut self, has_run_events: bool) -> Option<String> {
        // Once events have run it is from a spot check, and one such warning is enough.
        if has_run_events {
            self.spot_check = None;
        }
        self.warning.take()
    }

    /// Raises [`Flag::Status`] in the next report.
    pub(crate) fn ask_for_status(&mut self) {
        self.asks_for_status = true;
    }

    pub(crate) fn is_done(&self) -> bool {
        self.ending.is_done()
    }

    pub(crate) fn gvt(&self) -> Stamp {
        self.bounds.gvt().stamp()
    }

    /// Whether some rank is still making its LPs.
    pub(crate) fn is_starting(&self) -> bool {
        self.ending.is_starting()
    }

    pub(crate) fn alarm(&self) -> Alarm {
        self.alarm.clone()
    }

    pub(crate) fn output(&self) -> SharedFiles {
        self.outlet.files()
    }

    /// The result of the round that ended last, once.
    pub(crate) fn take_round(&mut self) -> Option<Report> {
        self.rounds.take_result()
    }

    /// The stamp of the next event to run, unless the run is over.
    #[cfg(test)]
    pub(crate) fn next_stamp(&mut self) -> Option<Stamp> {
        (!self.ending.is_over()).then(|| self.kernel.next_key().stamp())
    }

    /// Does `work` unless the rank has failed. If `work` fails, so does the rank.
    #[inline]
    fn attempt(&mut self, work: impl FnOnce(&mut Self) -> Fallible) {
        if !self.ending.has_failed() {
            work(self).unwrap_or_else(|failure| self.ending.fail(failure));
        }
    }

    fn make_lps(&mut self) -> usize {
        let before = self.lps.len();
        if self.ending.allows_work() && !self.kernel.router.is_held_up() {
            self.lps
                .init(&mut self.kernel, self.alarm.start(INIT_BATCH));
        }
        let has_made_last = self.lps.len() > before && self.lps.are_all_made();
        if Packing::<M>::IS_OFFERED && self.has_checkpoints && has_made_last {
            self.try_packing();
        }
        self.memory.note_use(self.event_bytes());
        // Nothing can be freed before the first event, so what others send may be too much.
        if self.memory.is_past_ceiling(self.event_bytes()) && self.lps.halt().is_none() {
            self.ending.fail(Failure::everywhere(self.out_of_memory()));
        }
        self.lps.len() - before
    }

    fn run_batch(&mut self, events: usize) -> Fallible {
        self.alarm.start(events);
        if Self::HAS_SPOT_CHECK && self.is_spot_check_due() && !self.run_spot_checks()? {
            return Ok(());
        }
        let Some(limits) = self.limits() else {
            return Ok(());
        };
        let (batch, cutoff) = (self.alarm.batch(), self.cutoff());
        match &mut self.checker {
            Some(checker) => checker.run(&mut self.lps, &mut self.kernel, batch, cutoff),
            None => self.lps.run(&mut self.kernel, batch, limits),
        }
    }

    fn is_spot_check_due(&mut self) -> bool {
        (self.spot_check.as_mut()).is_some_and(|check| check.is_due(self.lps.work().processed))
    }

    /// Runs the batch's final events, and then checks speculative ones while there is time for that.
    /// Returns whether any of the batch is left.
    #[inline(never)]
    fn run_spot_checks(&mut self) -> Fallible<bool> {
        let mut has_run_final = false;
        while self.is_spot_check_due()
            && let (Some(limits), Some(check)) = (self.limits(), &mut self.spot_check)
        {
            let before = self.lps.work().processed;
            if !std::mem::replace(&mut has_run_final, true) {
                let speculate_below = Stamp::ZERO;
                let only_final = Limits {
                    speculate_below,
                    ..limits
                };
                self.lps
                    .run(&mut self.kernel, self.alarm.batch(), only_final)?;
            } else {
                match check.check_next(&mut self.lps, &mut self.kernel, limits)? {
                    Checked::Passed if self.lps.work().processed > before => {}
                    Checked::Passed | Checked::Nothing => break,
                    Checked::Failed { warning } => {
                        (self.warning, self.spot_check) = (Some(warning), None)
                    }
                }
            }
            if !self
                .alarm
                .shorten((self.lps.work().processed - before) as usize)
            {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// No event from here on may run yet.
    fn cutoff(&self) -> Stamp {
        (self.ending.cutoff().min(self.sampler.ceiling())).min(self.kept_from())
    }

    /// How many uncommitted events the rank may hold.
    fn window(&self) -> usize {
        self.throttle.window().min(self.lps.greatest_window())
    }

    /// What may run now. `None` if the rank is over its memory limit.
    fn limits(&mut self) -> Option<Limits> {
        let (used, cutoff) = (self.event_bytes(), self.cutoff());
        let spare = self.memory.spare(used)?;
        let halt = self.lps.halt_key();
        let mut ceiling = halt.stamp().min(cutoff);
        let mut must_run_below = Key::least_at(self.bounds.must_run_below().min(cutoff)).min(halt);
        if self.kernel.records.is_backed_up() {
            (ceiling, must_run_below) = (Stamp::ZERO, must_run_below.min(self.bounds.gvt().next()));
        }
        let mut sends = spare / Self::EVENT_BYTES;
        if let Some(leash) = &mut self.leash {
            let common = self.bounds.common_horizon();
            match leash.slack(common, self.kernel.weight_sent()) {
                0 => ceiling = ceiling.min(common),
                slack => sends = sends.min(slack),
            }
        }
        Some(Limits {
            commit_below: self.bounds.final_below().min(ceiling),
            speculate_below: match self.memory.allows_speculation(used) {
                true if self.throttle.allows_speculation() => {
                    self.bounds.speculate_below().min(ceiling)
                }
                true => self.bounds.horizon().min(ceiling),
                false => Stamp::ZERO,
            },
            window: self.window(),
            must_run_below,
            sends,
        })
    }

    /// Frees what a new GVT lets go, and what a shortage of memory calls for.
    fn tidy(&mut self, round: &Report) -> Fallible {
        self.collect_fossils()?;
        if self.memory.is_short(round, self.gvt(), self.event_bytes()) {
            self.throttle.back_off();
            let expendable = self.bounds.expendable_from().max(self.final_below());
            self.lps.roll_back_from(&mut self.kernel, expendable)?;
            self.lps.cancel_held(&mut self.kernel, |_| Key::NEVER)?;
            self.collect_fossils()?;
            self.lps.shed_copies();
            self.kernel.sweep(true);
            if !self.memory.can_go_on(round, self.event_bytes()) {
                return Err(Failure::everywhere(self.out_of_memory()));
            }
        }
        let window = self.window();
        while self.lps.unblock(&mut self.kernel, window)? {
            self.collect_fossils()?;
        }
        if self.memory.is_crowded(self.event_bytes()) {
            self.lps.shed_copies();
        }
        self.kernel.sweep(false);
        self.lps.sweep_blanks(&mut self.kernel);
        let has_promises = self.leash.is_some() && !self.lps.has_history();
        self.throttle.adopt(round, has_promises);
        let restoring = Duration::from_nanos(self.lps.saving_effort().restoring);
        self.throttle.steer(self.lps.work().rolled_back, restoring);
        Ok(())
    }

    /// Every event below this has run, and will never be rolled back. Nothing will arrive below the
    /// horizon, so there only a pending event could still be a straggler.
    fn final_below(&mut self) -> Key {
        let safe_below = Key::least_at(self.bounds.final_below().min(self.ending.cutoff()));
        let unthreatened = self.kernel.earliest().min(self.lps.halt_key());
        safe_below.min(unthreatened).max(self.bounds.gvt())
    }

    fn collect_fossils(&mut self) -> Fallible {
        let bound = if self.lps.has_history() {
            self.final_below()
        } else {
            Key::NEVER
        };
        self.lps.commit_below(&mut self.kernel, bound)
    }

    /// Commits what lies before the cut, and undoes the rest.
    fn wind_up(&mut self, cut: Cut, round: &Report) {
        self.sampler.cancel();
        if cut.reason.is_some() {
            // An event that has committed must not lose its cause, nor a final fault go unreported.
            // After a catch-up neither can be, and what was run beyond the cut must go.
            let has_caught_up = cut.clean && cut.reason != Some(StopReason::Model);
            let kept_below = if has_caught_up {
                cut.key
            } else {
                cut.key.max(self.final_below())
            };
            let fault = self.lps.take_fault_before(if cut.clean {
                cut.key
            } else {
                kept_below.next()
            });
            if self.has_checkpoints && cut.all_made {
                self.pauses.begin(round.flags, true);
            }
            self.attempt(|this| this.empty_history(kept_below));
            if let Some(fault) = fault {
                self.ending.fail(self.failure_of(fault));
            }
        }
        if !self.is_pausing() {
            self.let_go();
        }
    }

    /// Frees all events, once the run is over.
    fn let_go(&mut self) {
        self.lps.abandon_history(&mut self.kernel);
        self.kernel.drop_arrivals();
    }

    /// What counts against the memory limit.
    fn event_bytes(&self) -> usize {
        self.kernel.bytes() + self.lps.bytes()
    }

    fn out_of_memory(&self) -> crate::Error {
        self.memory.exhausted(M::Time::from_raw(self.gvt().time()))
    }

    fn failure_of(&self, Halt { key, lp, cause }: Halt) -> Box<Failure> {
        match cause {
            HaltCause::Fault(what) => Failure::of_event::<M::Time>(lp, key, &what),
            HaltCause::OutOfMemory => {
                let error = self.out_of_memory();
                Box::new(Failure::Error { key, error })
            }
            HaltCause::Stop => unreachable!("a stop is not an error"),
        }
    }
}
