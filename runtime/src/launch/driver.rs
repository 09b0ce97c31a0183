//! Steps a rank until it is done. Every call that may block is made here, so the engine makes none.
//!
//! Between two steps the driver passes on signals, holds the meetings that a GVT round has called, and
//! lets an idle rank rest. It also keeps account of where the time goes.

use std::time::{Duration, Instant};

use super::balancer::Balancer;
use super::checkpoints::Checkpoints;
use super::sampling;
use super::trace::TracePrinter;
use super::watch::Watch;
use super::world::World;
use super::writers::Writers;
use crate::clock::{Clock, SLEEP, SPIN};
use crate::console::print_warning;
use crate::engine::Rank;
use crate::engine::lifecycle::Meeting;
use crate::engine::rank::{Part, Step};
use crate::gvt::report::{Flag, Report};
use crate::report::samples::Samples;
use crate::report::times::Times;

/// One step in this many has its parts timed. It is a prime, so that it does not fall into step
/// with GVT rounds.
const STEPS_PER_SAMPLE: u64 = 17;

/// A rank that spins slows down a core that shares its hardware. One that sleeps delays the next sample by
/// a small part of this time.
const UNNEEDED_BEFORE_SLEEP: Duration = Duration::from_millis(3);

pub(super) struct Driver<'a, 'm> {
    pub(super) world: &'a dyn World,
    pub(super) watch: &'a Watch,
    /// Only rank 0 adds to the samples.
    pub(super) samples: &'a mut Samples<'m>,
    pub(super) checkpoints: &'a mut Checkpoints,
    /// Only if there is output.
    pub(super) writers: Option<Writers>,
    /// Only if there is a trace.
    pub(super) trace: Option<&'a mut TracePrinter>,
    pub(super) balancer: Option<&'a mut Balancer<'m>>,
}

impl Driver<'_, '_> {
    /// Returns how long set-up took, and where the time after it went.
    pub(super) fn drive(mut self, rank: &mut Rank) -> (Duration, Times) {
        let is_reporter = self.watch.is_reporter(self.world.rank());
        let mut timer = StepTimer::new(self.world.clock());
        self.watch.add_alarm(rank.alarm());
        rank.serve_host();
        loop {
            let was_starting = rank.is_starting();
            self.pass_on_requests(rank, timer.now);
            let step = rank.step(timer.spent, |part, rank| {
                timer.note_part(part);
                self.world.after_part(part, rank);
            });
            if let Some(round) = &step.round {
                if is_reporter {
                    let gvt = (!rank.is_starting()).then(|| rank.gvt());
                    self.watch.observe(round, gvt, timer.now);
                }
                self.after_round(rank, round, &mut timer);
            }
            if rank.done().is_some() {
                return (timer.start - self.watch.launched(), timer.times());
            }
            if step.was_idle {
                self.world.check_peers();
            }
            timer.end_step(&step, was_starting, rank);
        }
    }

    fn pass_on_requests(&mut self, rank: &mut Rank, now: Instant) {
        if let Some(stop) = self.watch.stop(now) {
            rank.ask_for_stop(stop.flag());
            if stop.has_run_out_of_time(now) {
                rank.ask_for_stop(Flag::StopNow);
            }
        }
        if self.watch.take_status_request() {
            rank.ask_for_status();
        }
        if !rank.is_starting() && self.checkpoints.is_due(now) {
            rank.ask_for_pause(Flag::Checkpoint);
        }
    }

    /// Acts on a GVT round that has ended. All ranks see the same round, so here they may block on
    /// one another.
    fn after_round(&mut self, rank: &mut Rank, round: &Report, timer: &mut StepTimer) {
        let (world, watch) = (self.world, self.watch);
        if round.flags.has(Flag::Warning)
            && let Some((_, warning)) = world.first(rank.take_warning(round.processed > 0).as_ref())
            && world.rank() == 0
        {
            print_warning(warning);
        }
        if let Some(trace) = &mut self.trace
            && (round.flags.has(Flag::Trace) || rank.done().is_some())
        {
            trace.print(rank, world);
        }
        if let Some(writers) = self.writers.as_mut().filter(|_| rank.take_call_to_write()) {
            timer.wait_for(|| writers.write(rank, world));
        }
        match (rank.take_meeting(), &mut self.balancer) {
            (Some(Meeting::Sample { time, tally }), _) => {
                sampling::take_sample(rank, world, self.samples, (time, *tally));
            }
            (Some(Meeting::LastRow { time }), _) => {
                sampling::write_last_row(rank, world, self.samples, time)
            }
            (Some(Meeting::Pause(pause)), balancer) => {
                (self.writers.iter()).for_each(|writers| writers.finish_for_pause(rank, world));
                timer.checkpointing +=
                    (self.checkpoints).serve(pause, rank, &self.samples.series, (world, watch));
                let moved = timer.wait_for(|| match balancer {
                    Some(balancer) if !pause.is_last => balancer.serve(pause.flags, rank, watch),
                    _ => Ok(()),
                });
                timer.wait_for(|| rank.serve_host());
                rank.end_pause(moved);
            }
            (Some(Meeting::Review), Some(balancer)) => {
                timer.wait_for(|| balancer.review(rank, watch))
            }
            _ => {}
        }
        if let Some(balancer) = self.balancer.as_mut().filter(|_| !rank.is_starting()) {
            balancer.ask_for_meetings(rank, round, timer.now);
        }
    }
}

/// Times the steps, and rests an idle rank.
struct StepTimer {
    clock: Clock,
    /// When set-up ended, when this step began, and how long the last step took.
    start: Instant,
    now: Instant,
    spent: Duration,
    /// For how long the rank has had nothing to do.
    idle: Duration,
    /// For how long nobody has waited for it either.
    unneeded: Duration,
    waiting: Duration,
    checkpointing: Duration,
    until_sample: u64,
    /// In a timed step: when the rank finished receiving, acting on GVT, and running events.
    marks: [Instant; 3],
    /// The time of those three parts and of the rest, over all sampled steps.
    sampled: [Duration; 4],
}

impl StepTimer {
    fn new(clock: Clock) -> Self {
        let (now, zero) = (clock.now(), Duration::ZERO);
        Self {
            clock,
            start: now,
            now,
            spent: zero,
            idle: zero,
            unneeded: zero,
            waiting: zero,
            checkpointing: zero,
            until_sample: 0,
            marks: [now; 3],
            sampled: [zero; 4],
        }
    }

    #[inline(always)]
    fn note_part(&mut self, part: Part) {
        match part {
            _ if self.until_sample > 0 => {}
            Part::Received => self.marks = [self.clock.now(); 3],
            Part::ActedOnGvt => self.marks[1] = self.clock.now(),
            Part::Worked(_) => self.marks[2] = self.clock.now(),
            Part::Flushed | Part::Reported => {}
        }
    }

    /// Counts the time of `meeting` as waiting, and leaves it out of the step.
    fn wait_for<R>(&mut self, meeting: impl FnOnce() -> R) -> R {
        let start = self.clock.now();
        let result = meeting();
        self.now = self.clock.now();
        self.waiting += self.now - start;
        result
    }

    fn end_step(&mut self, step: &Step, was_starting: bool, rank: &Rank) {
        let is_starting = rank.is_starting();
        self.unneeded = match rank.may_sleep() {
            true => self.unneeded + self.spent,
            false => Duration::ZERO,
        };
        self.idle = match step.round {
            _ if !step.was_idle => Duration::ZERO,
            // A round needs every rank, so a rank does not sleep while rounds keep ending.
            Some(_) => self.idle.min(SPIN),
            None => self.idle + self.spent.min(SLEEP),
        };
        if step.was_idle {
            self.clock.rest(if self.unneeded > UNNEEDED_BEFORE_SLEEP {
                Duration::MAX
            } else {
                self.idle
            });
        }
        let (began, ended) = (self.now, self.clock.now());
        (self.now, self.spent) = (ended, ended - began);
        if is_starting {
            self.start = ended;
        } else if step.was_idle && !was_starting {
            self.waiting += self.spent;
        } else if self.until_sample == 0 && !was_starting {
            let [received, acted, worked] = self.marks.map(|mark| mark.max(began));
            let parts = [
                received - began,
                acted - received,
                worked - acted,
                ended - worked,
            ];
            (self.sampled.iter_mut().zip(parts)).for_each(|(all, part)| *all += part);
        }
        self.until_sample = self
            .until_sample
            .checked_sub(1)
            .unwrap_or(STEPS_PER_SAMPLE - 1);
    }

    fn times(&self) -> Times {
        let total = (self.clock.now() - self.start).saturating_sub(self.checkpointing);
        Times::new(total, self.waiting, self.sampled)
    }
}
