//! The part of a step that calls the model: a batch of `init`s, of visits or of events.
//!
//! Memory, the horizon and the throttle are consulted once for each batch, and become its [`Limits`]. A
//! larger batch spreads that cost, but leaves arriving events and anti-messages waiting longer.

use std::time::Duration;

use super::Rank;
use crate::Rng;
use crate::engine::checks::spot::Checked;
use crate::engine::failure::{Failure, Fallible};
use crate::engine::lps::Limits;
use crate::engine::packing::transfer;
use crate::engine::scan;
use crate::event::key::{Key, Stamp};
use crate::kernel::halts::{Halt, HaltCause};
use crate::kernel::lp::LpCore;

/// How many LPs one step makes at most.
const INIT_BATCH: usize = 1 << 16;

impl Rank<'_> {
    /// Returns how many times it called the model. The previous step took the time `spent`.
    pub(super) fn work(&mut self, spent: Duration) -> usize {
        let mut visits = 0;
        let calls = if self.lifecycle.is_starting() {
            self.make_lps()
        } else if self.lifecycle.is_pausing() {
            0
        } else if let Some((scan, may_go_on)) = self.lifecycle.scan() {
            if may_go_on && !self.kernel.router.is_congested() {
                scan.begin(|| self.lps.living_transients());
                visits = (self.lps).visit(scan, &mut self.kernel, self.alarm.start(scan::BATCH));
            }
            visits
        } else {
            self.note_last_step(spent);
            self.run_events()
        };
        self.load.note_visits(spent, visits > 0);
        calls
    }

    fn may_work(&self) -> bool {
        self.lifecycle.allows_work() && !self.kernel.router.is_congested() && !self.output.is_due
    }

    /// The key of the next `init` to run. None runs after one has failed.
    pub(super) fn next_init(&self) -> Option<Key> {
        let goes_on = !self.lps.are_all_made() && self.kernel.halts.first().is_none();
        goes_on.then(|| Key::init(self.lps.ids().id_at(self.lps.len())))
    }

    pub(super) fn make_lps(&mut self) -> usize {
        let before = self.lps.len();
        if before == 0 {
            self.lps.reserve(self.lps.ids().fixed());
            self.kernel.streams.reserve(self.lps.ids().fixed());
        }
        let alarm = self.alarm.clone();
        let (batch, may_work) = (alarm.start(INIT_BATCH), self.may_work());
        while let Some(key) = self.next_init()
            && may_work
            && batch.goes_on(self.lps.len() - before)
            && !self.kernel.records.is_backed_up()
        {
            self.make_lp(key);
        }
        let made = self.lps.len() - before;
        if made > 0 {
            self.kernel.statistics.note_end_of_init();
        }
        if self.has_checkpoints
            && made > 0
            && self.lps.are_all_made()
            && let Err(error) = transfer::try_packing(&*self.lps, &mut self.kernel)
        {
            self.warning = Some(format!("a checkpoint would fail now, as {error}"));
        }
        self.memory.note_use(self.event_bytes());
        // No memory is freed until events run, so what the other ranks' `init` sends may not fit.
        if self.memory.is_past_hard_limit(self.event_bytes()) && self.kernel.halts.first().is_none()
        {
            self.lifecycle
                .fail(Failure::everywhere(self.out_of_memory()));
        }
        made
    }

    /// Runs `init` for the LP that is the key's sender. If that fails, it halts the rank before every event.
    fn make_lp(&mut self, key: Key) {
        let lp = key.sender;
        let first_stream = u128::from(lp) * self.kernel.rules.streams_per_lp as u128;
        let mut stream =
            |number| Rng::new(self.stream_starts.advance_to(first_stream + number as u128));
        let core = LpCore::new(stream(0));
        self.kernel.streams.push(&mut stream);
        self.lps.init(&mut self.kernel, &key, core);
        if let Some(cause) = self.kernel.halts.take_raised() {
            let cause = match cause {
                HaltCause::Stop => HaltCause::Fault("asked to stop the run in `init`".into()),
                cause => cause,
            };
            self.kernel.halts.add(Halt { key, lp, cause });
        }
    }

    /// Tells the self-tuning how long the last batch took.
    fn note_last_step(&mut self, spent: Duration) {
        let events = self.throttle.last_batch();
        self.throttle.note_step(spent, self.longest_poll);
        self.lps.note_step(events, spent);
        (self.kernel).trim(spent, events == 0, !self.model_type.is_foreign);
    }

    fn run_events(&mut self) -> usize {
        let (batch, before) = (self.throttle.batch(), self.lps.work().processed);
        let start = self.load.wants_timing().then(|| self.clock.now());
        let probes = usize::from(self.load.is_probe_due() && self.may_work() && self.probe());
        // After a slow event, other ranks and signals have waited long enough.
        if self.may_work() && batch > probes && (probes == 0 || self.alarm.is_silent()) {
            self.attempt(|this| this.run_batch(batch - probes));
        }
        let processed = (self.lps.work().processed - before) as usize;
        if processed > 0 {
            self.load
                .note_work(start.map(|start| self.clock.now() - start));
        }
        self.throttle.note_batch(processed, processed < batch);
        self.memory.note_use(self.event_bytes());
        processed
    }

    /// Runs one event and times it, for the load balancer. Returns whether there was one to run.
    fn probe(&mut self) -> bool {
        let (next, before) = (self.kernel.peek(|next| next.lp), self.lps.work().processed);
        let start = self.clock.now();
        self.attempt(|this| this.run_batch(1));
        let lp = next.filter(|_| self.lps.work().processed > before);
        lp.inspect(|&lp| (self.load).note_probe(lp, self.clock.nanos_since(start), before + 1))
            .is_some()
    }

    fn run_batch(&mut self, events: usize) -> Fallible {
        self.alarm.start(events);
        if self.is_spot_check_due() && !self.run_spot_checks()? {
            return Ok(());
        }
        let Some(limits) = self.limits() else {
            return Ok(());
        };
        if let Some(observer) = self.observer.clone() {
            return self.run_observed(&*observer, events, limits);
        }
        if self.traced.is_some() {
            return self.run_traced(limits);
        }
        let (lps, batch) = (&mut *self.lps, self.alarm.batch());
        match &mut self.checker {
            Some(checker) => checker.run(lps, &mut self.kernel, batch, self.lifecycle.ceiling()),
            None => lps.run(&mut self.kernel, batch, limits),
        }
    }

    /// How many uncommitted events the rank may hold.
    pub(super) fn window(&self) -> usize {
        self.throttle.window().min(self.lps.greatest_window())
    }

    /// What may run now. `None` if the rank is over its memory limit.
    fn limits(&mut self) -> Option<Limits> {
        let (used, cutoff) = (self.event_bytes(), self.lifecycle.ceiling());
        let mut sends = self.memory.spare(used)? / self.kernel.store.event_bytes;
        let (halt, sent) = (
            self.kernel.halts.first_key(),
            self.kernel.router.weight_sent(),
        );
        let mut ceiling = halt.stamp().min(cutoff);
        let mut must_run_below =
            (self.bounds.must_run_below().min(Key::least_at(cutoff))).min(halt);
        if self.kernel.records.is_backed_up() {
            (ceiling, must_run_below) = (Stamp::ZERO, must_run_below.min(self.bounds.gvt().next()));
        }
        if let Some(budget) = &mut self.send_budget {
            let common = self.bounds.common_horizon();
            match budget.left(common, sent) {
                0 => ceiling = ceiling.min(common),
                left => sends = sends.min(left),
            }
        }
        let speculate_below = match self.memory.allows_speculation(used) {
            true if self.throttle.allows_speculation() => self.bounds.speculate_below(),
            // An LP that has history cannot commit at once, so it must be allowed to speculate up to
            // the horizon even while speculation is off.
            true => self.bounds.horizon(),
            false => Stamp::ZERO,
        };
        Some(Limits {
            commit_below: self.bounds.final_below().min(ceiling),
            speculate_below: speculate_below.min(ceiling),
            history_end: (self.lps.history().start).saturating_add(self.window() as u64),
            must_run_below,
            most_weight: sent.saturating_add(sends as u64),
        })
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
                let only_final = Limits {
                    speculate_below: Stamp::ZERO,
                    ..limits
                };
                (self.lps).run(&mut self.kernel, self.alarm.batch(), only_final)?;
            } else {
                match check.check_next(&mut *self.lps, &mut self.kernel, limits)? {
                    Checked::Passed if self.lps.work().processed > before => {}
                    Checked::Passed | Checked::Nothing => break,
                    Checked::Failed { warning } => {
                        (self.warning, self.spot_check) = (Some(warning), None)
                    }
                }
            }
            if !(self.alarm).shorten((self.lps.work().processed - before) as usize) {
                return Ok(false);
            }
        }
        Ok(true)
    }
}
