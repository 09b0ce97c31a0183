//! The one source of wall time for a rank: its driver, its self-tuning and its load balancer.
//!
//! Nothing in a rank reads the system's clock directly. So a test can supply a made-up one, and a
//! run then repeats exactly.

use std::rc::Rc;
use std::thread;
use std::time::{Duration, Instant};

use nix::time::{ClockId, clock_gettime};

/// An idle rank spins this long, then yields its core, and after a long while sleeps.
pub(crate) const SPIN: Duration = Duration::from_micros(5);
const YIELD: Duration = Duration::from_millis(20);
pub(crate) const SLEEP: Duration = Duration::from_micros(50);

pub(crate) trait TimeSource {
    fn now(&self) -> Instant;

    /// How long this rank has had a core.
    fn time_on_core(&self) -> Duration;

    /// Lets a little time pass, for a rank that has had nothing to do for `idle`.
    fn rest(&self, idle: Duration);

    /// An idle step that took longer than this gave its core to another rank, which is no loss.
    fn longest_poll(&self) -> Duration {
        Duration::from_micros(2)
    }

    /// The nanoseconds of some `work`, if this clock knows them without timing it.
    fn cost_of(&self, _work: Timed) -> Option<u64> {
        None
    }
}

/// Work of the model's that self-tuning times.
#[derive(Clone, Copy)]
pub(crate) enum Timed {
    /// A copy of the state of the LP whose event is next.
    Clone,
    /// A copy that is dropped again, or replaces another. The LP is that one unless it is given.
    CloneAndDrop(Option<u64>),
    Events {
        lp: u64,
        count: usize,
    },
}

/// The operating system's clocks.
pub(crate) struct System;

impl TimeSource for System {
    fn now(&self) -> Instant {
        Instant::now()
    }

    fn time_on_core(&self) -> Duration {
        clock_gettime(ClockId::CLOCK_THREAD_CPUTIME_ID).map_or(Duration::ZERO, Duration::from)
    }

    fn rest(&self, idle: Duration) {
        if idle > YIELD {
            thread::sleep(SLEEP);
        } else if idle > SPIN {
            thread::yield_now();
        } else {
            std::hint::spin_loop();
        }
    }
}

pub(crate) type Clock = Rc<dyn TimeSource>;

impl dyn TimeSource {
    /// What `work` returns, and how many nanoseconds it took.
    #[inline]
    pub(crate) fn time<R>(&self, what: Timed, work: impl FnOnce() -> R) -> (R, u64) {
        let start = self.now();
        let result = std::hint::black_box(work());
        let nanos = self.nanos_since(start);
        (result, self.cost_of(what).unwrap_or(nanos))
    }

    /// Like `time`, for work so short that the time to read the clock must be taken off.
    #[inline]
    pub(crate) fn time_short<R>(&self, what: Timed, work: impl FnOnce() -> R) -> (R, u64) {
        // The first reading may have to fetch the clock's own code and data.
        self.now();
        let (result, nanos) = self.time(what, work);
        (result, nanos.saturating_sub(self.nanos_since(self.now())))
    }

    pub(crate) fn nanos_since(&self, start: Instant) -> u64 {
        (self.now() - start).as_nanos() as u64
    }
}
