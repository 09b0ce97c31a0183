//! The plainest sequential simulation of a [`Rules`]: a heap, and none of the engine.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::tangle::{CELLS, DRAW_RANGE, Mishap, Rules, Send, Token};
use crate::Rng;
use crate::event::key::{Key, mix};
use crate::random::clcg4::{DEFAULT_SEEDS, StreamStarts};

/// What a run must come to.
#[derive(Debug, Default)]
pub(super) struct Expected {
    pub(super) events: u64,
    pub(super) digest: u64,
    pub(super) hashes: u64,
    pub(super) commits: Vec<u64>,
    pub(super) records: String,
    pub(super) error: Option<String>,
    pub(super) stopped: bool,
    pub(super) most_pending: usize,
}

/// Time, depth, priority, tie and sender, which is the order; then the LP and the token.
type Event = (u64, u64, i16, u64, u64, u64, Token);

struct Lp {
    hash: u64,
    cells: [u64; CELLS],
    streams: [Rng; 2],
    sent: u64,
    handled: u64,
}

pub(super) fn simulate(rules: &Rules, end: u64, tie_seed: u64) -> Expected {
    let mut pending = BinaryHeap::<Reverse<Event>>::new();
    let schedule = |pending: &mut BinaryHeap<_>,
                    lp: &mut Lp,
                    from: u64,
                    (now, depth): (u64, u64),
                    sends: Vec<Send>| {
        for Send {
            to,
            delay,
            priority,
            token,
        } in sends
        {
            let tie = Key::init(from).child(0, 0, from, lp.sent, tie_seed).tie;
            let depth = if delay == 0 { depth + 1 } else { 0 };
            lp.sent += 1;
            if now + delay < end {
                pending.push(Reverse((
                    now + delay,
                    depth,
                    priority,
                    tie,
                    from,
                    to,
                    token,
                )));
            }
        }
    };
    let mut starts = StreamStarts::new(DEFAULT_SEEDS);
    let mut lps = Vec::new();
    for id in 0..rules.lps {
        let streams = [0, 1].map(|stream| Rng::new(starts.advance_to(u128::from(2 * id + stream))));
        let mut lp = Lp {
            hash: id,
            cells: [0; CELLS],
            streams,
            sent: 0,
            handled: 0,
        };
        let sends = rules.start(id, &mut |stream| lp.streams[stream].integer(0..DRAW_RANGE));
        schedule(&mut pending, &mut lp, id, (0, 0), sends);
        lps.push(lp);
    }

    let mut expected = Expected {
        commits: vec![0; lps.len()],
        ..Expected::default()
    };
    while let Some(Reverse((time, depth, priority, tie, sender, id, token))) = pending.pop() {
        expected.most_pending = expected.most_pending.max(pending.len() + 1);
        let lp = &mut lps[id as usize];
        let (before, cell) = (lp.hash, rules.cell_of(token));
        let mut draw = |stream: usize| lp.streams[stream].integer(0..DRAW_RANGE);
        let (hash, sends) = rules.handle(id, (before, lp.cells[cell]), token, &mut draw);
        (lp.hash, lp.cells[cell]) = (hash, hash);
        schedule(&mut pending, lp, id, (time, depth), sends);
        let mishap = rules.mishap_at(hash);
        if let Some(Mishap::Fail | Mishap::Panic) = mishap {
            let verb = if mishap == Some(Mishap::Fail) {
                "failed"
            } else {
                "panicked"
            };
            expected.error = Some(format!("LP {id} at time {time} {verb}: {hash}"));
            break;
        }
        let order = depth << 16 | (i32::from(priority) + 0x8000) as u64;
        let share = Key {
            time,
            order,
            tie,
            sender,
        }
        .digest(id, lp.handled);
        lp.handled += 1;
        expected.events += 1;
        expected.digest = expected.digest.wrapping_add(share);
        expected.records += &format!("[{time},{id},{hash}]\n");
        expected.commits[id as usize] = mix(expected.commits[id as usize] ^ time ^ before);
        if mishap == Some(Mishap::Stop) {
            expected.stopped = true;
            break;
        }
    }
    expected.hashes = (0..)
        .zip(&lps)
        .map(|(id, lp)| mix(lp.hash ^ id) >> 32)
        .sum();
    expected
}
