//! The state that the ranks of a process share with its ticker thread.
//!
//! A rank cannot look at the clock while it is inside the model, so the ticker keeps time for it:
//! it ends long batches, notices requests to stop, and shows progress. It never calls MPI.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock, mpsc};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use parking_lot::{MappedMutexGuard, Mutex, MutexGuard};

use crate::engine::Plan;
use crate::engine::alarm::Alarm;
use crate::event::key::Stamp;
use crate::gvt::report::{Flag, Report};
use crate::output::file::SharedFiles;
use crate::report::monitor::{Monitor, Stage};
use crate::report::summary::JobShape;
use crate::{Error, Options, StopReason};

pub(crate) const TICK: Duration = Duration::from_millis(15);
/// How long a stop after a signal may take to bring all LPs to one time. Open MPI 4 kills a job one
/// second after it passes on a signal.
const CATCH_UP_AFTER_SIGNAL: Duration = Duration::from_millis(400);
const CATCH_UP_AFTER_LIMIT: Duration = Duration::from_millis(800);
/// The same under Open MPI 5, which kills the job after a quarter of a second.
const CATCH_UP_BEFORE_KILL: Duration = Duration::from_millis(100);

/// A request to stop.
#[derive(Clone, Copy)]
pub(crate) struct Stop {
    /// True for an interrupt, and false if the wall limit has passed.
    pub(crate) interrupted: bool,
    pub(crate) since: Instant,
    is_kill_near: bool,
}

impl Stop {
    pub(crate) fn reason(self) -> StopReason {
        match self.interrupted {
            true => StopReason::Interrupted,
            false => StopReason::WallLimit,
        }
    }

    pub(super) fn flag(self) -> Flag {
        match self.interrupted {
            true => Flag::Interrupted,
            false => Flag::WallLimit,
        }
    }

    /// Whether the time allowed for bringing all LPs to one time has run out.
    pub(crate) fn has_run_out_of_time(self, now: Instant) -> bool {
        let patience = match self.interrupted {
            true if self.is_kill_near => CATCH_UP_BEFORE_KILL,
            true => CATCH_UP_AFTER_SIGNAL,
            false => CATCH_UP_AFTER_LIMIT,
        };
        now - self.since > patience
    }
}

/// The progress that the process's first rank has reported. While this is locked, that rank cannot
/// end a round or a stage.
pub(crate) struct Seen {
    pub(crate) monitor: Monitor,
    pub(crate) output: SharedFiles,
    /// When the last rounds ended, the latest first.
    pub(crate) round_ends: [Instant; 3],
    /// If a round has carried a request for the status: the earliest that the request can have been
    /// made.
    pub(crate) status_request_since: Option<Instant>,
}

/// The shared state. Each process has one for each run.
// Ordering: the flags guard no data.
pub(crate) struct Watch {
    /// Set-up and the wall limit count from here.
    launched: Instant,
    deadline: Option<Instant>,
    interrupt: Option<Arc<AtomicBool>>,
    /// When this process first knew of an interrupt, its own or another's.
    interrupted_at: OnceLock<Instant>,
    is_kill_near: AtomicBool,
    has_status_request: AtomicBool,
    first_rank: usize,
    alarms: Mutex<Vec<Alarm>>,
    seen: Mutex<Seen>,
}

impl Watch {
    /// For the process whose ranks start at `first_rank`, of `ranks` in all.
    pub(crate) fn new(options: &Options, first_rank: usize, ranks: usize) -> Arc<Self> {
        let launched = Instant::now();
        Arc::new(Self {
            launched,
            deadline: (options.wall_limit).and_then(|limit| launched.checked_add(limit)),
            interrupt: options.interrupt.clone(),
            interrupted_at: OnceLock::new(),
            is_kill_near: AtomicBool::new(false),
            has_status_request: AtomicBool::new(false),
            first_rank,
            alarms: Mutex::default(),
            seen: Mutex::new(Seen {
                monitor: Monitor::new(launched, ranks, options.progress && first_rank == 0),
                output: SharedFiles::default(),
                round_ends: [launched; 3],
                status_request_since: None,
            }),
        })
    }

    pub(crate) fn launched(&self) -> Instant {
        self.launched
    }

    /// How much of the wall limit is left, if there is one.
    pub(super) fn time_left(&self, now: Instant) -> Option<Duration> {
        Some(self.deadline?.saturating_duration_since(now))
    }

    /// Whether `rank` is the one in this process that reports stages and rounds.
    pub(super) fn is_reporter(&self, rank: usize) -> bool {
        rank == self.first_rank
    }

    pub(crate) fn seen(&self) -> MutexGuard<'_, Seen> {
        self.seen.lock()
    }

    pub(super) fn monitor(&self) -> MappedMutexGuard<'_, Monitor> {
        MutexGuard::map(self.seen(), |seen| &mut seen.monitor)
    }

    /// Notes the `stage` that `rank` has reached, if that is the reporter.
    pub(super) fn enter(&self, rank: usize, stage: Stage) {
        if self.is_reporter(rank) {
            self.monitor().enter(stage);
        }
    }

    pub(super) fn add_alarm(&self, alarm: Alarm) {
        self.alarms.lock().push(alarm);
    }

    /// Starts an attempt.
    pub(super) fn begin(&self, plan: &Plan, shape: JobShape, output: SharedFiles) {
        let mut seen = self.seen();
        seen.monitor.begin(plan, shape);
        seen.output = output;
    }

    /// See [`Monitor::observe`].
    pub(super) fn observe(&self, round: &Report, gvt: Option<Stamp>, now: Instant) {
        if round.flags.has(Flag::Interrupted) {
            self.interrupt(now);
        }
        let mut seen = self.seen();
        let [last, before, earliest] = seen.round_ends;
        seen.round_ends = [now, last, before];
        if self.first_rank == 0 {
            seen.monitor.observe(round, gvt, now);
            if round.flags.has(Flag::Status) {
                seen.status_request_since = Some(earliest);
            }
        }
    }

    /// Acts as if the interrupt flag was set. Returns when that first happened.
    pub(crate) fn interrupt(&self, now: Instant) -> Instant {
        *self.interrupted_at.get_or_init(|| now)
    }

    /// Notes that the launcher will soon kill the job, which leaves an interrupt less time to stop
    /// cleanly.
    pub(crate) fn expect_kill(&self) {
        self.is_kill_near.store(true, Ordering::Relaxed);
    }

    /// The stop that has been asked for, if any.
    #[inline]
    pub(crate) fn stop(&self, now: Instant) -> Option<Stop> {
        let signalled = match &self.interrupt {
            Some(flag) if flag.load(Ordering::Relaxed) => Some(self.interrupt(now)),
            _ => self.interrupted_at.get().copied(),
        };
        let limited = self.deadline.filter(|&deadline| now >= deadline);
        Some(Stop {
            interrupted: signalled.is_some(),
            since: signalled.into_iter().chain(limited).min()?,
            is_kill_near: self.is_kill_near.load(Ordering::Relaxed),
        })
    }

    /// Makes the next GVT round carry a request for the status to rank 0.
    pub(crate) fn pass_on_status_request(&self) {
        self.has_status_request.store(true, Ordering::Relaxed);
    }

    #[inline]
    pub(super) fn take_status_request(&self) -> bool {
        let order = Ordering::Relaxed;
        self.has_status_request.load(order) && self.has_status_request.swap(false, order)
    }

    fn tick(&self) {
        // Notice an interrupt now, so that its time does not start only when a handler returns.
        self.stop(Instant::now());
        self.alarms.lock().iter().for_each(Alarm::ring);
        self.monitor().show_progress();
    }
}

/// The ticker thread, which ends as soon as this is dropped.
pub(crate) struct Ticker(Option<(mpsc::Sender<()>, JoinHandle<()>)>);

impl Ticker {
    /// `also` is called at each tick.
    pub(crate) fn start(
        watch: &Arc<Watch>,
        mut also: impl FnMut(&Watch) + Send + 'static,
    ) -> Result<Self, Error> {
        let (watch, (alive, ended)) = (watch.clone(), mpsc::channel());
        let tick = move || {
            while ended.recv_timeout(TICK) == Err(mpsc::RecvTimeoutError::Timeout) {
                watch.tick();
                also(&watch);
            }
        };
        let thread = thread::Builder::new().name("ticker".into()).spawn(tick);
        let thread =
            thread.map_err(|cause| Error::failed(format!("cannot start a thread: {cause}")))?;
        Ok(Self(Some((alive, thread))))
    }
}

impl Drop for Ticker {
    fn drop(&mut self) {
        if let Some((alive, thread)) = self.0.take() {
            drop(alive);
            let _ = thread.join();
        }
    }
}
