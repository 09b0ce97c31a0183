//! Charges one rank's core for what its engine does, and serves as that rank's clock.

use std::cell::Cell;
use std::rc::Rc;
use std::time::{Duration, Instant};

use super::cores::{Account, Activity};
use super::costs;
use super::job::Job;
use crate::clock::{SPIN, TimeSource, Timed};
use crate::engine::rank::observed::{Observer, Ran, Totals};
use crate::engine::rank::{Part, Rank};
use crate::event::key::mix;
use crate::launch::watch::TICK;

/// An idle rank looks again after at most so many nanoseconds, also with no news.
const LONGEST_DOZE: f64 = 200e3;
/// Nor does it doze for more than this many times as long as it has been idle, as some waits are for a time.
const DOZE_PER_IDLE: f64 = 8.0;

pub(super) struct RankMeter {
    job: Rc<Job>,
    /// The rank's totals when it was last charged.
    totals: Cell<Totals>,
    /// The LP of the event that runs, or ran last.
    lp: Cell<u64>,
    /// When the step began, whether it has found nothing to do, and by what its events' costs vary.
    step_start: Cell<f64>,
    is_idle: Cell<bool>,
    jitter: Cell<f64>,
    dice: Cell<u64>,
    most_pooled: Cell<usize>,
    /// Where the rank's time has gone in this attempt, since its set-up.
    account: Cell<Account>,
}

impl RankMeter {
    pub(super) fn new(job: Rc<Job>, rank: usize) -> Self {
        Self {
            job,
            totals: Cell::default(),
            lp: Cell::new(0),
            step_start: Cell::new(0.0),
            is_idle: Cell::new(false),
            jitter: Cell::new(1.0),
            dice: Cell::new(rank as u64),
            most_pooled: Cell::new(0),
            account: Cell::default(),
        }
    }

    pub(super) fn begin_attempt(&self) {
        self.totals.take();
    }

    pub(super) fn after_part(&self, part: Part, rank: &mut Rank) {
        let cores = &self.job.cores;
        match part {
            Part::Received => self.begin_step(),
            Part::ActedOnGvt => cores.charge(Activity::Gvt, costs::ROUND),
            Part::Worked(0) => {
                self.is_idle.set(true);
                cores.charge(Activity::Waiting, costs::IDLE_STEP);
            }
            Part::Worked(calls) => {
                let fresh = rank.pooled_bytes().saturating_sub(self.most_pooled.get());
                self.most_pooled.update(|most| most + fresh);
                cores.charge(Activity::Queues, fresh as f64 * costs::FRESH_BYTE);
                let visits = if rank.is_visiting() { calls } else { 0 };
                cores.charge(
                    Activity::Events,
                    costs::STEP + visits as f64 * self.job.profile.visit,
                );
            }
            Part::Flushed => return,
            Part::Reported => return self.end_step(rank),
        }
        self.charge_for(rank.totals());
    }

    fn begin_step(&self) {
        self.dice
            .set(mix(self.dice.get().wrapping_add(0x9e37_79b9_7f4a_7c15)));
        let uniform = self.dice.get() as i64 as f64 / i64::MAX as f64;
        let usual = if self.job.accounts.borrow().len() > 1 {
            costs::IN_PARALLEL
        } else {
            1.0
        };
        self.jitter.set(usual + costs::JITTER * uniform);
        self.step_start.set(self.job.cores.now());
        self.is_idle.set(false);
    }

    /// Charges for all that the rank's totals show, bar the events themselves.
    fn charge_for(&self, now: Totals) {
        let (cores, profile, before) =
            (&self.job.cores, &self.job.profile, self.totals.replace(now));
        let more = |of: fn(&Totals) -> u64| of(&now).saturating_sub(of(&before)) as f64;
        let copy = profile.of(self.lp.get());
        let saving = more(|all| all.recorded) * costs::HISTORY
            + more(|all| all.copies) * f64::from(copy.clone + copy.drop);
        cores.charge(Activity::Saving, saving);
        if now.rolled_back != before.rolled_back {
            cores.charge(
                Activity::Undone,
                more(|all| all.rolled_back) * costs::UNDO + more(|all| all.restoring_nanos),
            );
        }
        if now.rows != before.rows {
            let handled = more(|all| all.rows.written + all.rows.shipped) * profile.row;
            cores.charge(
                Activity::Output,
                handled + more(|all| all.rows.accepted) * costs::ROW_MERGE,
            );
        }
    }

    fn end_step(&self, rank: &Rank) {
        let (mut step, mut all) = (self.job.cores.take_account(), self.account.get());
        // A rank that has nothing to run polls only because it waits.
        if self.is_idle.get() {
            let polling = [Activity::Queues, Activity::Mpi, Activity::Gvt];
            let polling: f64 = polling
                .map(|kind| std::mem::take(&mut step[kind as usize]))
                .iter()
                .sum();
            step[Activity::Waiting as usize] += polling;
        }
        (all.iter_mut().zip(step)).for_each(|(all, step)| *all += step);
        self.account.set(if rank.is_starting() {
            Account::default()
        } else {
            all
        });
        if rank.done().is_some() {
            let totals = rank.totals();
            let undone = all[Activity::Events as usize] * totals.rolled_back as f64
                / totals.processed.max(1) as f64;
            all[Activity::Events as usize] -= undone;
            all[Activity::Undone as usize] += undone;
            self.job.accounts.borrow_mut()[self.job.cores.rank()] = all;
        }
    }
}

impl Observer for RankMeter {
    fn before_event(&self, lp: u64) {
        self.lp.set(lp);
    }

    fn after_event(&self, ran: &Ran, rank: &mut Rank) -> bool {
        let cores = &self.job.cores;
        cores.charge(
            Activity::Events,
            f64::from(self.job.profile.of(ran.lp).event) * self.jitter.get(),
        );
        self.charge_for(rank.totals());
        // In a real run the ticker ends a long batch.
        cores.now() - self.step_start.get() < TICK.as_nanos() as f64
    }

    fn after_move(&self, items: u64, bytes: u64) {
        let nanos = items as f64 * costs::MOVE_ITEM + bytes as f64 * costs::MOVE_BYTE;
        self.job.cores.charge(Activity::Waiting, nanos);
    }
}

impl TimeSource for RankMeter {
    fn now(&self) -> Instant {
        self.job.start + self.time_on_core()
    }

    fn time_on_core(&self) -> Duration {
        Duration::from_nanos(self.job.cores.now() as u64)
    }

    fn rest(&self, idle: Duration) {
        let cores = &self.job.cores;
        let next_work = self.job.network.borrow().next_work(cores.rank());
        cores.doze_until(
            next_work.min(cores.now() + LONGEST_DOZE.min(DOZE_PER_IDLE * idle.as_nanos() as f64)),
        );
        if idle > SPIN {
            cores.charge(Activity::Waiting, costs::YIELD / 2.0);
        }
    }

    fn longest_poll(&self) -> Duration {
        Duration::MAX
    }

    fn cost_of(&self, work: Timed) -> Option<u64> {
        let of = |lp| self.job.profile.of(lp);
        Some(match work {
            Timed::Clone => of(self.lp.get()).clone,
            Timed::CloneAndDrop(lp) => {
                let costs = of(lp.unwrap_or(self.lp.get()));
                costs.clone + costs.drop
            }
            Timed::Events { lp, count } => of(lp).event * count as f32,
        } as u64)
    }
}
