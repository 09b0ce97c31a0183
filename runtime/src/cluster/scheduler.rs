//! Runs each rank's real session as a coroutine, all on one thread and in an order that the seed decides.
//!
//! It also does to a job what the outside world does: it stalls ranks, interrupts them and kills them.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::rc::Rc;

use corosensei::stack::DefaultStack;
use corosensei::{Coroutine, CoroutineResult};

use super::dice::Dice;
use super::heap::freed_by;
use super::job::Job;
use super::world::{ClusterWorld, Yield};
use crate::engine::any_model::Typed;
use crate::engine::rank::Part;
use crate::launch::session;
use crate::{Error, Summary};

/// No run that makes progress needs nearly this many turns per rank to move GVT.
const MOST_TURNS_PER_RANK: u64 = 1_000_000;
/// An idle rank looks again ever less often, which keeps the test quick, up to so many stalls apart.
const MOST_STALLS_IDLE: u64 = 4;
const STACK_BYTES: usize = 1 << 20;

type Session = Coroutine<(), Yield, Result<Summary, Error>>;

/// How a job ended, unless it was killed.
pub(super) struct Ending {
    /// Rank 0's.
    pub(super) result: Result<Summary, Error>,
    /// The heap bytes that each rank held to the last.
    pub(super) heaps: Vec<usize>,
}

/// Whose turn comes when. A rank that waits for the others has none, and idle ticks cost nothing.
#[derive(Default)]
struct Turns(BinaryHeap<Reverse<u64>>);

impl Turns {
    const RANK_BITS: u32 = 16;

    fn add(&mut self, tick: u64, rank: usize) {
        self.0.push(Reverse(tick << Self::RANK_BITS | rank as u64));
    }

    fn next(&mut self) -> Option<(u64, usize)> {
        let Reverse(turn) = self.0.pop()?;
        Some((turn >> Self::RANK_BITS, usize::from(turn as u16)))
    }
}

/// The ticks at which the scenario disturbs the job next.
struct Disturbances {
    interrupt_at: Option<u64>,
    hurry_at: Option<u64>,
    pause_at: Option<u64>,
}

impl Disturbances {
    fn new(job: &Job, dice: &mut Dice) -> Self {
        let scenario = &job.scenario;
        Self {
            interrupt_at: scenario.interrupt_at,
            hurry_at: (scenario.interrupt_at.zip(scenario.hurry_after)).map(|(at, wait)| at + wait),
            pause_at: scenario.pause_odds.map(|odds| dice.within(1..=2 * odds)),
        }
    }

    fn apply(&mut self, job: &Job, tick: u64, dice: &mut Dice) {
        let ranks = job.clocks.len();
        let has_come = |at: &mut Option<u64>| at.take_if(|at| *at <= tick).is_some();
        if has_come(&mut self.interrupt_at) {
            job.clocks[dice.index(ranks)].interrupt();
        }
        if has_come(&mut self.hurry_at) {
            job.clocks[dice.index(ranks)].hurry();
        }
        if has_come(&mut self.pause_at) {
            job.ask_for_pause(dice.index(ranks));
            self.pause_at = job
                .scenario
                .pause_odds
                .map(|odds| tick + dice.within(1..=2 * odds));
        }
    }
}

fn start_session(job: &Rc<Job>, rank: usize) -> Session {
    let job = job.clone();
    Coroutine::with_stack(
        DefaultStack::new(STACK_BYTES).unwrap(),
        move |yielder, ()| {
            let world = ClusterWorld::new(&job, rank, yielder);
            session::run(
                &Typed::new(&*job.model),
                &job.options,
                &world,
                &job.watches[rank],
            )
        },
    )
}

/// Returns `None` if the job was killed.
pub(super) fn run(job: &Rc<Job>) -> Option<Ending> {
    let (scenario, ranks) = (&job.scenario, job.clocks.len());
    let (count, dice) = (ranks as u64, &mut Dice::new(scenario.seed.rotate_left(32)));
    let mut if_hostile = |choices: &[u64]| {
        if scenario.hostile {
            dice.pick(choices)
        } else {
            choices[0]
        }
    };
    let stall = if_hostile(&[0, 20, 200]) * count;
    let longest_rest = MOST_STALLS_IDLE * stall.max(if_hostile(&[0, 20, 20, 20]) * count);
    // Some ranks get many turns in a row, as a fast core among slow ones would.
    let speeds = Vec::from_iter((0..ranks).map(|_| if_hostile(&[1, 1, 5, 30])));
    let mut disturbances = Disturbances::new(job, dice);

    let mut sessions = Vec::from_iter((0..ranks).map(|rank| start_session(job, rank)));
    let (mut results, mut heaps) = (vec![None; ranks], vec![0; ranks]);
    // When each rank last ran an event or learnt a round's result.
    let mut active_at = vec![0; ranks];
    let (mut turns, mut has_begun) = (Turns::default(), false);
    (0..ranks).for_each(|rank| turns.add(0, rank));
    'turns: while let Some((tick, rank)) = turns.next() {
        if scenario.kill_at.is_some_and(|at| at < tick) {
            return None;
        }
        job.network.borrow_mut().tick = tick;
        disturbances.apply(job, tick, dice);
        let mut wait = 1 + dice.delay(count);
        if stall > 0 && dice.one_in(50 * count) {
            wait += dice.delay(stall);
        }
        for _ in 0..dice.within(1..=speeds[rank]) {
            let (resumed, freed) = freed_by(|| sessions[rank].resume(()));
            match resumed {
                CoroutineResult::Return(result) => {
                    (results[rank], heaps[rank]) = (Some(result), freed)
                }
                CoroutineResult::Yield(Yield::Blocked) => {}
                // Set-up takes no ticks, and a meeting a few, so that a kill can fall within one.
                CoroutineResult::Yield(Yield::Releases(ranks)) => {
                    (ranks.iter())
                        .for_each(|&rank| turns.add(tick + dice.delay(has_begun.into()), rank));
                }
                // More turns for a rank that has nothing to run would only make the test slow.
                CoroutineResult::Yield(Yield::After(Part::Worked(0))) => {
                    wait = wait.max(((tick - active_at[rank]) / 2).min(longest_rest));
                    break;
                }
                CoroutineResult::Yield(Yield::After(part)) => {
                    if let Part::Worked(_) | Part::ActedOnGvt = part {
                        active_at[rank] = tick;
                    }
                    has_begun = true;
                    continue;
                }
            }
            continue 'turns;
        }
        turns.add(tick + wait, rank);
        let seen = &mut *job.seen.borrow_mut();
        seen.turns_since_progress += 1;
        assert!(
            seen.turns_since_progress < MOST_TURNS_PER_RANK * count,
            "GVT is stuck at {:?}",
            seen.gvt
        );
    }
    let results = results
        .into_iter()
        .map(|result| result.expect("a rank waits for ever"));
    let mut results = Vec::from_iter(results);
    let gist = |result: &Result<Summary, Error>| {
        result
            .as_ref()
            .map(|summary| summary.digest.clone())
            .map_err(Error::to_string)
    };
    assert!(
        results
            .iter()
            .all(|result| gist(result) == gist(&results[0])),
        "ranks differ in their result"
    );
    job.assert_quiet("at the end");
    Some(Ending {
        result: results.swap_remove(0),
        heaps,
    })
}
