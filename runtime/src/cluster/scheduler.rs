//! Runs all ranks on one thread, a part of a step at a time, and watches GVT.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::dice::Dice;
use super::network::Network;
use super::rules::Token;
use super::scenario::Scenario;
use super::tangle::Tangle;
use crate::engine::Rank;
use crate::event::key::Stamp;
use crate::gvt::report::{Flag, Report};
use crate::output::samples::Samples;
use crate::route::wire::{Item, Packet};

/// No run that makes progress needs nearly this many parts of steps per rank to move GVT.
const MOST_TICKS_PER_RANK: u64 = 1_000_000;

/// An idle rank looks again ever less often, which keeps the test quick, up to a gap of two stalls.
const MOST_STALLS_IDLE: u64 = 16;

/// The part of its step that a rank does next.
#[derive(Clone, Copy)]
enum Part {
    Listen,
    Adopt(Report),
    Work,
    /// With how many events the batch ran.
    Flush(usize),
    Report,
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
    let mut stalled_until = vec![0; ranks.len()];
    // When each rank last ran an event or learnt a round's result.
    let mut active_at = vec![0; ranks.len()];
    // The tallies of the ranks that wait for the others to come to a sample.
    let mut conferring = BTreeMap::new();
    let mut paused = BTreeSet::new();
    let (mut running, mut gvt) = (ranks.len(), Stamp::ZERO);

    let mut moved_at = 0;
    for tick in 0..scenario.kill_at.unwrap_or(u64::MAX) {
        assert!(
            tick - moved_at < MOST_TICKS_PER_RANK * count,
            "GVT is stuck at {gvt:?}"
        );
        network.borrow_mut().tick = tick;
        let index = dice.index(ranks.len());
        if scenario.interrupt_at == Some(tick) {
            ranks[index].request(Flag::Interrupted);
        }
        let hurry_at =
            (scenario.interrupt_at.zip(scenario.hurry_after)).map(|(at, wait)| at + wait);
        if hurry_at == Some(tick)
            || scenario.hurries_in_sample && index == 0 && ranks[0].is_touring()
        {
            ranks[index].request(Flag::Interrupted);
            ranks[index].request(Flag::Hurry);
        }
        if scenario.pause_odds.is_some_and(|odds| dice.one_in(odds)) {
            ranks[index].ask_for_pause(Flag::Checkpoint);
        }
        if stall > 0 && stalled_until[index] <= tick && dice.one_in(50 * count) {
            stalled_until[index] = tick + dice.delay(stall);
        }
        let is_blocked = conferring.contains_key(&index) || paused.contains(&index);
        if stalled_until[index] > tick || ranks[index].is_done() || is_blocked {
            continue;
        }
        for _ in 0..dice.within(1..=speeds[index]) {
            let rank = &mut ranks[index];
            let before = rank.gvt();
            parts[index] = advance(rank, parts[index], &mut dice);
            assert!(rank.gvt() >= before, "GVT went back on rank {index}");
            if rank.is_done() {
                running -= 1;
                break;
            }
            // What was on its way through a pool shows here as soon as it has been received.
            assert_not_passed(rank, gvt);
            if rank.gvt() > gvt {
                (gvt, moved_at) = (rank.gvt(), tick);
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
                }
                break;
            }
            if matches!(parts[index], Part::Listen) && ranks[index].pause().is_some() {
                paused.insert(index);
                if paused.len() == ranks.len() {
                    let is_quiet = network.borrow().packets().next().is_none();
                    assert!(is_quiet, "a packet is under way in a pause");
                    paused.clear();
                    // GVT has moved since the last pause, if only among tied events.
                    moved_at = tick;
                    at_pause(ranks, samples);
                    ranks.iter_mut().for_each(|rank| rank.resume(Ok(())));
                }
                break;
            }
            // More turns for a rank that has nothing to run would only make the test slow.
            match parts[index] {
                Part::Flush(0) => {
                    let idle = (tick - active_at[index]).min(stall * MOST_STALLS_IDLE);
                    stalled_until[index] = tick + idle / 8;
                    break;
                }
                Part::Flush(_) | Part::Adopt(_) => active_at[index] = tick,
                _ => {}
            }
        }
        if running == 0 {
            return assert!(
                network.borrow().packets().next().is_none(),
                "a packet was left"
            );
        }
    }
}

fn advance(rank: &mut Rank<Tangle>, part: Part, dice: &mut Dice) -> Part {
    match part {
        Part::Listen => rank.listen().map_or(Part::Work, Part::Adopt),
        Part::Adopt(round) => {
            rank.adopt(round);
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
