//! Steps a rank until it is done. The clock, the signals and the idling are all here.

use std::sync::atomic::Ordering;
use std::thread;
use std::time::{Duration, Instant};

use super::world::World;
use crate::engine::{Progress, Rank};
use crate::gvt::report::Flag;
use crate::output::monitor::Monitor;
use crate::output::times::Times;
use crate::{Model, Options};

/// How long a requested stop may take to reach a clean cut. Open MPI kills a job one second after
/// it passes on a signal.
const CATCH_UP_AFTER_SIGNAL: Duration = Duration::from_millis(400);
const CATCH_UP_AFTER_LIMIT: Duration = Duration::from_secs(5);
/// An idle rank spins this long, then yields its core, and after a long while sleeps.
const SPIN: Duration = Duration::from_micros(5);
const YIELD: Duration = Duration::from_millis(20);
const SLEEP: Duration = Duration::from_micros(50);
/// One step in this many has its parts timed. A prime, so as not to beat with GVT rounds.
const STEPS_PER_SAMPLE: u64 = 17;

/// Returns how long set-up took, which like the wall limit counts from `launched`, and where the
/// time after it went.
pub(crate) fn drive<M: Model>(
    rank: &mut Rank<M>,
    world: &impl World,
    options: &Options,
    launched: Instant,
    mut monitor: Option<&mut Monitor<M::Time>>,
) -> (Duration, Times) {
    let mut start = Instant::now();
    let deadline = options
        .wall_limit
        .and_then(|limit| launched.checked_add(limit));
    let mut stop_requested = None;
    let (mut now, mut spent) = (start, Duration::ZERO);
    let (mut waiting, mut idle, mut sampled) =
        (Duration::ZERO, Duration::ZERO, [Duration::ZERO; 4]);
    for step in 0u64.. {
        let interrupted = (options.interrupt.as_ref()).is_some_and(|f| f.load(Ordering::Relaxed));
        if interrupted || deadline.is_some_and(|deadline| now >= deadline) {
            let (flag, patience) = match interrupted {
                true => (Flag::Interrupted, CATCH_UP_AFTER_SIGNAL),
                false => (Flag::WallLimit, CATCH_UP_AFTER_LIMIT),
            };
            rank.request(flag);
            if now - *stop_requested.get_or_insert(now) > patience {
                rank.request(Flag::Hurry);
            }
        }

        let starting = rank.is_starting();
        let timed = step.is_multiple_of(STEPS_PER_SAMPLE);
        let (mut marks, mut laps) = ([now; 5], 0);
        let progress = rank.step(spent, || {
            if timed {
                laps += 1;
                marks[laps] = Instant::now();
            }
        });
        let round = rank.take_round();
        if let (Some(monitor), Some(round)) = (&mut monitor, &round)
            && !starting
        {
            monitor.observe(round, rank.gvt(), now - start);
        }
        match progress {
            Progress::Done => break,
            Progress::Worked => idle = Duration::ZERO,
            Progress::Idle => {
                world.check_peers();
                // Rounds need every rank, so none sleeps while they go on.
                idle = if round.is_some() {
                    idle.min(SPIN)
                } else {
                    idle + spent.min(SLEEP)
                };
                rest(idle);
            }
        }

        marks[4] = Instant::now();
        (spent, now) = (marks[4] - now, marks[4]);
        if starting {
            if rank.is_starting() {
                start = now;
            }
        } else if progress == Progress::Idle {
            waiting += spent;
        } else if timed {
            for (part, lap) in sampled.iter_mut().zip(marks.windows(2)) {
                *part += lap[1] - lap[0];
            }
        }
    }
    (
        start - launched,
        Times::new(start.elapsed(), waiting, sampled),
    )
}

fn rest(idle: Duration) {
    if idle > YIELD {
        thread::sleep(SLEEP);
    } else if idle > SPIN {
        thread::yield_now();
    } else {
        std::hint::spin_loop();
    }
}
