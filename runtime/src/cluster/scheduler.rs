//! Runs all ranks on one thread, a part of a step at a time, and watches GVT.

use std::cell::RefCell;
use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};
use std::time::Duration;

use super::dice::Dice;
use super::network::Network;
use super::rules::Token;
use super::scenario::Scenario;
use super::tangle::Tangle;
use crate::engine::Rank;
use crate::event::key::Stamp;
use crate::gvt::report::{Flag, Report};
use crate::report::samples::Samples;
use crate::route::wire::{Item, Packet};

/// No run that makes progress needs nearly this many turns per rank to move GVT.
const MOST_TURNS_PER_RANK: u64 = 1_000_000;

/// An idle rank looks again ever less often, which keeps the test quick, up to so many stalls apart.
const MOST_STALLS_IDLE: u64 = 4;

/// The part of its step that a rank does next.
#[derive(Clone)]
enum Part {
    Listen,
    Adopt(Box<Report>),
    Work,
    /// With how many events the batch ran.
    Flush(usize),
    Report,
}

/// Whose turn comes when. A rank that waits for the others has none, and idle ticks cost nothing.
struct Turns(BinaryHeap<Reverse<u64>>);

impl Turns {
    const RANK_BITS: u32 = 16;

    fn add(&mut self, tick: u64, rank: usize) {
        self.0.push(Reverse(tick << Self::RANK_BITS | rank as u64));
    }

    /// Gives each of so many `ranks` a turn soon after `tick`.
    fn add_all(&mut self, tick: u64, ranks: usize, dice: &mut Dice) {
        (0..ranks).for_each(|rank| self.add(tick + dice.delay(ranks as u64), rank));
    }

    fn next(&mut self) -> Option<(u64, usize)> {
        let Reverse(turn) = self.0.pop()?;
        Some((turn >> Self::RANK_BITS, usize::from(turn as u16)))
    }
}

/// Does what the ranks have paused for.
pub(super) type AtPause<'a> = dyn FnMut(&mut [Rank<Tangle>], &Samples<Tangle>) + 'a;

/// Returns when all ranks are done, or killed.
pub(super) fn run(
    scenario: &Scenario,
    ranks: &mut [Rank<Tangle>],
    network: &RefCell<Network>,
    samples: &mut Samples<Tangle>,
    at_pause: &mut AtPause,
) {
    let mut dice = Dice::new(scenario.seed.rotate_left(32));
    let count = ranks.len() as u64;
    let stall = if scenario.hostile {
        dice.pick(&[0, 20, 200]) * count
    } else {
        0
    };
    let usual_rest = stall.max(dice.pick(&[0, 20, 20, 20]) * count * u64::from(scenario.hostile));
    let longest_rest = MOST_STALLS_IDLE * usual_rest;
    // Some ranks get many turns in a row, as a fast core among slow ones would.
    let speeds: Vec<u64> = (ranks.iter())
        .map(|_| {
            if scenario.hostile {
                dice.pick(&[1, 1, 5, 30])
            } else {
                1
            }
        })
        .collect();
    let mut parts = vec![Part::Listen; ranks.len()];
    let mut turns = Turns(BinaryHeap::new());
    turns.add_all(0, ranks.len(), &mut dice);
    // When each rank last ran an event or learnt a round's result.
    let mut active_at = vec![0; ranks.len()];
    // The tallies of the ranks that wait for the others to come to a sample.
    let mut conferring = BTreeMap::new();
    let mut paused = 0;
    let mut gvt = Stamp::ZERO;

    let mut interrupt_at = scenario.interrupt_at;
    let mut hurry_at = (interrupt_at.zip(scenario.hurry_after)).map(|(at, wait)| at + wait);
    let pause_after = |dice: &mut Dice| scenario.pause_odds.map(|odds| dice.within(1..=2 * odds));
    let mut pause_at = pause_after(&mut dice);

    let mut turns_since_move = 0;
    'turns: while let Some((tick, index)) = turns.next() {
        if scenario.kill_at.is_some_and(|at| at <= tick) {
            return;
        }
        turns_since_move += 1;
        assert!(
            turns_since_move < MOST_TURNS_PER_RANK * count,
            "GVT is stuck at {gvt:?}"
        );
        network.borrow_mut().tick = tick;
        let has_come = |at: &mut Option<u64>| at.take_if(|at| *at <= tick).is_some();
        if has_come(&mut interrupt_at) {
            ranks[dice.index(ranks.len())].request(Flag::Interrupted);
        }
        let is_at_sample = scenario.hurries_in_sample && index == 0 && ranks[0].is_touring();
        if has_come(&mut hurry_at) || is_at_sample {
            let hurried = if is_at_sample {
                0
            } else {
                dice.index(ranks.len())
            };
            ranks[hurried].request(Flag::Interrupted);
            ranks[hurried].request(Flag::Hurry);
        }
        if has_come(&mut pause_at) {
            ranks[dice.index(ranks.len())].ask_for_pause(Flag::Checkpoint);
            pause_at = pause_after(&mut dice).map(|wait| tick + wait);
        }
        let mut wait = 1 + dice.delay(count);
        if stall > 0 && dice.one_in(50 * count) {
            wait += dice.delay(stall);
        }
        for _ in 0..dice.within(1..=speeds[index]) {
            let rank = &mut ranks[index];
            let before = rank.gvt();
            parts[index] = advance(rank, &parts[index], &mut dice);
            assert!(rank.gvt() >= before, "GVT went back on rank {index}");
            if rank.is_done() {
                continue 'turns;
            }
            // What was on its way through a pool shows here as soon as it has been received.
            if !matches!(parts[index], Part::Report | Part::Listen) {
                assert_not_passed(rank, gvt);
            }
            if rank.gvt() > gvt {
                (gvt, turns_since_move) = (rank.gvt(), 0);
                ranks
                    .iter_mut()
                    .for_each(|rank| assert_not_passed(rank, gvt));
                assert_no_packet_passed(&network.borrow(), gvt);
            }
            if matches!(parts[index], Part::Listen)
                && let Some((time, tally)) = ranks[index].take_sample()
            {
                conferring.insert(index, tally.0);
                if conferring.len() == ranks.len() {
                    let tallies = Vec::from_iter(std::mem::take(&mut conferring).into_values());
                    let stops = samples.add(time, &tallies);
                    (ranks.iter_mut()).for_each(|rank| rank.conclude_sample(stops.clone()));
                    turns.add_all(tick, ranks.len(), &mut dice);
                }
                continue 'turns;
            }
            if matches!(parts[index], Part::Listen) && ranks[index].pause().is_some() {
                paused += 1;
                if paused == ranks.len() {
                    let is_quiet = network.borrow().packets().next().is_none();
                    assert!(is_quiet, "a packet is under way in a pause");
                    paused = 0;
                    // GVT has moved since the last pause, if only among tied events.
                    turns_since_move = 0;
                    at_pause(ranks, samples);
                    ranks.iter_mut().for_each(|rank| rank.resume(Ok(())));
                    turns.add_all(tick, ranks.len(), &mut dice);
                }
                continue 'turns;
            }
            // More turns for a rank that has nothing to run would only make the test slow.
            match parts[index] {
                Part::Flush(0) => {
                    let idle = tick - active_at[index];
                    wait = wait.max((idle / 2).min(longest_rest));
                    break;
                }
                Part::Flush(_) | Part::Adopt(_) => active_at[index] = tick,
                _ => {}
            }
        }
        turns.add(tick + wait, index);
    }
    assert!(ranks.iter().all(Rank::is_done), "a rank waits for ever");
    let is_quiet = network.borrow().packets().next().is_none();
    assert!(is_quiet, "a packet was left");
}

/// Not inlined, so that a profile shows the work of a step.
#[inline(never)]
fn advance(rank: &mut Rank<Tangle>, part: &Part, dice: &mut Dice) -> Part {
    match part {
        Part::Listen => rank.listen().map(Box::new).map_or(Part::Work, Part::Adopt),
        Part::Adopt(round) => {
            rank.adopt(**round);
            Part::Work
        }
        Part::Work => Part::Flush(rank.work(Duration::from_micros(dice.delay(100)))),
        Part::Flush(_) => {
            rank.flush();
            Part::Report
        }
        Part::Report => {
            rank.report();
            Part::Listen
        }
    }
}

fn assert_not_passed(rank: &mut Rank<Tangle>, gvt: Stamp) {
    let next = rank.next_stamp().unwrap_or(Stamp::NEVER);
    assert!(next >= gvt, "GVT {gvt:?} passed an event at {next:?}");
}

fn assert_no_packet_passed(network: &Network, gvt: Stamp) {
    let check = |packet: &Packet| {
        packet.unpack::<Token>(|item| match item {
            Item::Event(body) | Item::Laden(body) => {
                assert!(body.key.stamp() >= gvt, "GVT passed an event in flight")
            }
            Item::Cancel { earliest, .. } => {
                assert!(earliest >= gvt.time(), "GVT passed a cancel in flight")
            }
            Item::Piece { .. } | Item::Rows { .. } | Item::Promise { .. } => {}
        });
    };
    for packet in network.packets() {
        match network.joins_gateways {
            true => packet.enclosed().for_each(|(_, packet)| check(&packet)),
            false => check(packet),
        }
    }
}
