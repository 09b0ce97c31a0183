//! The plainest sequential simulation of a [`Rules`]: a sorted map, and none of the engine.

use std::collections::BTreeMap;

use super::cargo;
use super::rules::{CELLS, DRAW_RANGE, Mishap, Rules, Send, TIMERS, Token};
use super::survey::Surveyed;
use crate::engine::lps::transients;
use crate::event::key::{Key, mix};
use crate::event::message::MessageType;
use crate::event::store::event_bytes;
use crate::event::store::payloads::payload_cost;
use crate::random::clcg4::{DEFAULT_SEEDS, StreamStarts};
use crate::{Order, Rng};

/// What a run must come to.
#[derive(Debug, Default)]
pub(super) struct Expected {
    pub(super) events: u64,
    pub(super) digest: u64,
    pub(super) hashes: u64,
    pub(super) commits: BTreeMap<u64, u64>,
    pub(super) records: String,
    pub(super) error: Option<String>,
    pub(super) stopped: bool,
    /// Whether any event lies beyond the end.
    pub(super) has_more: bool,
    /// That of the last event.
    pub(super) last_time: u64,
    /// What the pending events take at their peak.
    pub(super) most_bytes: usize,
    pub(super) cancelled_timers: u64,
    pub(super) retired: u64,
    pub(super) surveyed: Surveyed,
    /// Each living LP's id and hash at the end.
    pub(super) states: Vec<(u64, u64)>,
}

/// Time, depth, priority, tie and sender, which is the order.
type Place = (u64, u64, i16, u64, u64);

struct Lp {
    hash: u64,
    cells: [u64; CELLS],
    timers: [Option<Place>; TIMERS],
    streams: [Rng; 2],
    sent: u64,
    handled: u64,
}

impl Lp {
    fn new(id: u64, streams: [Rng; 2], sent: u64) -> Self {
        Self {
            hash: id,
            cells: [0; CELLS],
            timers: [None; TIMERS],
            streams,
            sent,
            handled: 0,
        }
    }

    fn final_figure(&self, id: u64) -> u64 {
        mix(self.hash ^ id) >> 32
    }
}

struct Pending<'a> {
    rules: &'a Rules,
    tie_seed: u64,
    end: u64,
    /// Of those beyond the end, only timers are kept.
    events: BTreeMap<Place, Send>,
    bytes: usize,
    /// Whether an event beyond the end was not kept.
    has_dropped: bool,
}

impl Pending<'_> {
    /// A timer may take the memory of two events.
    fn bytes_of(&self, send: &Send) -> usize {
        let event = event_bytes(&MessageType::of::<Token>());
        match send.timer {
            Some(_) => 2 * event,
            None => event + payload_cost(self.rules.cargo.len(send.label)),
        }
    }

    fn schedule(&mut self, lp: &mut Lp, from: u64, (now, depth): (u64, u64), sends: Vec<Send>) {
        for send in sends {
            let time = now + send.delay;
            let ties = if self.rules.is_fifo {
                Order::new().fifo()
            } else {
                Order::new()
            };
            let key = Key::init(from).child(time, 0, from, lp.sent, self.tie_seed);
            let tie = ties.adjust(key, lp.sent, self.tie_seed).tie;
            let mut depth = if send.delay == 0 { depth + 1 } else { 0 };
            if self.rules.is_priority_first {
                depth = depth.max(unsigned(send.priority) << 32);
            }
            let place = (time, depth, send.priority, tie, from);
            lp.sent += 1;
            if let Some(timer) = send.timer {
                lp.timers[timer] = Some(place);
            }
            if time < self.end || send.timer.is_some() {
                self.bytes += self.bytes_of(&send);
                assert!(self.events.insert(place, send).is_none(), "two events tie");
            } else {
                self.has_dropped = true;
            }
        }
    }

    fn remove(&mut self, place: &Place) -> Option<Send> {
        let removed = self.events.remove(place)?;
        self.bytes -= self.bytes_of(&removed);
        Some(removed)
    }
}

fn unsigned(priority: i16) -> u64 {
    (i32::from(priority) + 0x8000) as u64
}

pub(super) fn simulate(rules: &Rules, end: u64, tie_seed: u64) -> Expected {
    let mut pending = Pending {
        rules,
        tie_seed,
        end,
        events: BTreeMap::new(),
        bytes: 0,
        has_dropped: false,
    };
    let mut starts = StreamStarts::new(DEFAULT_SEEDS);
    let mut lps = BTreeMap::new();
    for id in 0..rules.lps {
        let streams = [0, 1].map(|stream| Rng::new(starts.advance_to(u128::from(2 * id + stream))));
        let mut lp = Lp::new(id, streams, 0);
        let sends = rules.start(id, &mut |stream| lp.streams[stream].integer(0..DRAW_RANGE));
        pending.schedule(&mut lp, id, (0, 0), sends);
        lps.insert(id, lp);
    }

    let mut expected = Expected::default();
    while let Some(&place) = pending.events.keys().next().filter(|place| place.0 < end) {
        let states = lps.iter().map(|(&id, lp)| (id, lp.hash));
        if !(rules.survey).expect_samples(place.0, states, &mut expected.surveyed) {
            break;
        }
        expected.most_bytes = expected.most_bytes.max(pending.bytes);
        let send = pending.remove(&place).unwrap();
        let (id, token) = (send.to, send.token);
        let payload = send.timer.is_none().then(|| rules.cargo.bytes(send.label));
        let seen = (
            token.0,
            token.1 ^ cargo::checksum(&payload.unwrap_or_default()),
        );
        let (time, depth, priority, tie, sender) = place;
        let key = Key {
            time,
            order: depth << 16 | unsigned(priority),
            tie,
            sender,
        };
        if rules.cannot_make(id) {
            expected.error = Some(format!(
                "LP {id} at time {time} panicked: no such LP (in `make`)"
            ));
            break;
        }
        let lp = lps.entry(id).or_insert_with(|| {
            let streams = [0, 1].map(|stream| {
                transients::stream(transients::folded(DEFAULT_SEEDS), id, time, stream)
            });
            Lp::new(id, streams, transients::first_count(&key))
        });
        let (before, cell) = (lp.hash, rules.cell_of(token));
        let mut draw = |stream: usize| lp.streams[stream].integer(0..DRAW_RANGE);
        let (hash, sends) = rules.handle(id, (before, lp.cells[cell]), seen, &mut draw);
        (lp.hash, lp.cells[cell]) = (hash, hash);
        pending.schedule(lp, id, (time, depth), sends);
        expected.most_bytes = expected.most_bytes.max(pending.bytes);
        if let Some(timer) = rules.cancelled_at(hash).and_then(|timer| lp.timers[timer]) {
            expected.cancelled_timers += u64::from(pending.remove(&timer).is_some());
        }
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
        (expected.events, expected.last_time) = (expected.events + 1, time);
        expected.digest = expected.digest.wrapping_add(key.digest(id, lp.handled));
        lp.handled += 1;
        expected.records += &format!("[{time},{id},{hash}]\n");
        let commits = expected.commits.entry(id).or_default();
        *commits = mix(*commits ^ time ^ before);
        if rules.retires_at(id, hash) {
            expected.retired += 1;
            expected.hashes += lps.remove(&id).unwrap().final_figure(id);
        }
        if mishap == Some(Mishap::Stop) {
            expected.stopped = true;
            break;
        }
    }
    expected.states = lps.iter().map(|(&id, lp)| (id, lp.hash)).collect();
    // What lies beyond the end keeps the samples going.
    let has_drained = pending.events.is_empty() && !pending.has_dropped;
    if !has_drained && !expected.stopped && expected.error.is_none() {
        let states = expected.states.iter().copied();
        (rules.survey).expect_samples(end.saturating_sub(1), states, &mut expected.surveyed);
    }
    expected.has_more = !has_drained;
    expected.stopped |= expected.surveyed.stopped;
    expected.error = expected.error.or(expected.surveyed.error.take());
    expected.hashes += lps.iter().map(|(&id, lp)| lp.final_figure(id)).sum::<u64>();
    expected
}
