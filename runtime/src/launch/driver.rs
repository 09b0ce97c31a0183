//! Steps a rank until it is done. Its clock and its idling are here.

use std::thread;
use std::time::{Duration, Instant};

use super::balance::Balancer;
use super::checkpoints::Checkpoints;
use super::watch::Watch;
use super::world::World;
use crate::console::print_warning;
use crate::engine::{Progress, Rank};
use crate::gvt::report::Flag;
use crate::report::samples::Samples;
use crate::report::times::Times;
use crate::{Model, Packing};

/// An idle rank spins this long, then yields its core, and after a long while sleeps.
const SPIN: Duration = Duration::from_micros(5);
const YIELD: Duration = Duration::from_millis(20);
const SLEEP: Duration = Duration::from_micros(50);
/// One step in this many has its parts timed. A prime, so as not to beat with GVT rounds.
const STEPS_PER_SAMPLE: u64 = 17;

/// Returns how long set-up took, and where the time after it went. Rank 0 adds to `samples`.
pub(super) fn drive<M: Model>(
    rank: &mut Rank<M>,
    world: &impl World,
    watch: &Watch,
    samples: &mut Samples<M>,
    checkpoints: &mut Checkpoints,
    mut balancer: Option<&mut Balancer>,
) -> (Duration, Times) {
    let mut start = Instant::now();
    let keeps_watch = watch.is_kept_by(world.rank());
    watch.add_alarm(rank.alarm());
    let (mut now, mut spent) = (start, Duration::ZERO);
    let (mut waiting, mut idle, mut sampled) =
        (Duration::ZERO, Duration::ZERO, [Duration::ZERO; 4]);
    let mut saving = Duration::ZERO;
    for step in 0u64.. {
        if let Some(stop) = watch.stop(now) {
            rank.request(stop.flag());
            if stop.calls_for_hurry(now) {
                rank.request(Flag::Hurry);
            }
        }
        if watch.take_question() {
            rank.ask_for_status();
        }

        let starting = rank.is_starting();
        if Packing::<M>::IS_OFFERED && !starting && checkpoints.is_due(now) {
            rank.ask_for_pause(Flag::Checkpoint);
        }
        let timed = step.is_multiple_of(STEPS_PER_SAMPLE);
        let (mut marks, mut laps) = ([now; 5], 0);
        let progress = rank.step(spent, || {
            if timed {
                laps += 1;
                marks[laps] = Instant::now();
            }
        });
        let round = rank.take_round();
        if let Some(round) = round.as_ref().filter(|_| keeps_watch) {
            let gvt = (!rank.is_starting()).then(|| rank.gvt());
            watch.observe::<M::Time>(round, gvt, now);
        }
        if let Some(round) = round.filter(|round| round.flags.has(Flag::Warning))
            && let Some((_, warning)) = world.first(rank.take_warning(round.processed > 0).as_ref())
            && world.rank() == 0
        {
            print_warning(warning);
        }
        if let Some((time, tally)) = rank.take_sample() {
            rank.conclude_sample(world.confer(&tally.0, |parts| samples.add(time, &parts)));
        }
        if Packing::<M>::IS_OFFERED
            && let Some(pause) = rank.pause()
        {
            saving += checkpoints.serve(pause, rank.packable(), &samples.series, (world, watch));
            let start = Instant::now();
            let moved = match balancer.as_mut().filter(|_| !pause.is_last) {
                Some(balancer) => balancer.serve(pause.flags, rank.movable(), (world, watch)),
                None => Ok(()),
            };
            rank.resume(moved);
            now = Instant::now();
            waiting += now - start;
        } else if Packing::<M>::IS_OFFERED
            && let (Some(balancer), Some(round)) = (&mut balancer, &round)
            && !rank.is_starting()
        {
            if rank.take_review() {
                waiting += balancer.review(rank.movable(), world);
                now = Instant::now();
            } else if balancer.wants_review(round, now) {
                rank.ask_for_review();
            }
            if let Some(purpose) = balancer.wants_pause(|| rank.is_crowded()) {
                rank.ask_for_pause(purpose);
            }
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
        start - watch.launched(),
        Times::new(start.elapsed().saturating_sub(saving), waiting, sampled),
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
