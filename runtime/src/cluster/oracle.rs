//! The plainest sequential simulation of a [`Rules`]: a sorted map, and none of the engine.

use std::collections::BTreeMap;

use super::cargo;
use super::rules::{CELLS, DRAW_RANGE, Mishap, Rules, Send, TIMERS, Token};
use super::study::{Log, Study};
use super::survey::Surveyed;
use crate::engine::lps::transients;
use crate::event::key::{Key, mix};
use crate::event::message::MessageType;
use crate::event::store::event_bytes;
use crate::event::store::payloads::payload_cost;
use crate::random::clcg4::{DEFAULT_SEEDS, Lanes, StreamStarts};
use crate::{Order, Rng};

/// What a run must come to.
#[derive(Debug, Default)]
pub(super) struct Expected {
    pub(super) events: u64,
    pub(super) digest: u64,
    pub(super) hashes: u64,
    pub(super) commits: BTreeMap<u64, u64>,
    pub(super) records: String,
    /// How the line of each event starts.
    pub(super) trace: Vec<String>,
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
    pub(super) log: Log,
    /// The sends of `control`.
    pub(super) orders: u64,
    /// In a branch: its own events, and how many samples came before it.
    pub(super) events_in_branch: u64,
    pub(super) samples_before_branch: usize,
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
    fn has_any(&self) -> bool {
        !self.events.is_empty() || self.has_dropped
    }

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

/// A run ends at this time, or stops before it. Another then goes on from there with these seeds.
pub(super) type Fork = (u64, Lanes);

struct Oracle<'a> {
    rules: &'a Rules,
    pending: Pending<'a>,
    lps: BTreeMap<u64, Lp>,
    seeds: Lanes,
    expected: Expected,
}

pub(super) fn simulate(rules: &Rules, end: u64, tie_seed: u64, fork: Option<Fork>) -> Expected {
    let mut oracle = Oracle::new(rules, end, tie_seed);
    if let Some((time, seeds)) = fork {
        oracle.run_until(time);
        oracle.branch(seeds);
    }
    let earlier = oracle.expected.events;
    oracle.run_until(end);
    let Oracle {
        pending,
        lps,
        mut expected,
        ..
    } = oracle;
    expected.events_in_branch = fork.map_or(0, |_| expected.events - earlier);
    expected.states = lps.iter().map(|(&id, lp)| (id, lp.hash)).collect();
    expected.has_more = pending.has_any();
    expected.hashes += lps.iter().map(|(&id, lp)| lp.final_figure(id)).sum::<u64>();
    expected
}

impl<'a> Oracle<'a> {
    fn new(rules: &'a Rules, end: u64, tie_seed: u64) -> Self {
        let mut pending = Pending {
            rules,
            tie_seed,
            end,
            events: BTreeMap::new(),
            bytes: 0,
            has_dropped: false,
        };
        let (mut starts, mut lps, mut expected) = (
            StreamStarts::new(DEFAULT_SEEDS),
            BTreeMap::new(),
            Expected::default(),
        );
        for id in 0..rules.lps {
            let streams =
                [0, 1].map(|stream| Rng::new(starts.advance_to(u128::from(2 * id + stream))));
            let mut lp = Lp::new(id, streams, 0);
            let sends = rules.start(id, &mut |stream| lp.streams[stream].integer(0..DRAW_RANGE));
            pending.schedule(&mut lp, id, (0, 0), sends);
            lps.insert(id, lp);
            expected.log.changes.push((0, 1));
        }
        Self {
            rules,
            pending,
            lps,
            seeds: DEFAULT_SEEDS,
            expected,
        }
    }

    fn branch(&mut self, seeds: Lanes) {
        self.seeds = seeds;
        for stream in self.lps.values_mut().flat_map(|lp| &mut lp.streams) {
            *stream = stream.branched(seeds);
        }
        let Expected {
            stopped,
            records,
            surveyed,
            samples_before_branch,
            ..
        } = &mut self.expected;
        (*stopped, surveyed.stopped, *records, surveyed.tables) = Default::default();
        *samples_before_branch = surveyed.samples.len();
    }

    /// What lies beyond the `end` keeps the samples going.
    fn run_until(&mut self, end: u64) {
        while self.pending.has_any() && !self.expected.stopped && self.expected.error.is_none() {
            let next = (self.pending.events.keys().next().copied()).filter(|place| place.0 < end);
            let until = next.map_or(end.saturating_sub(1), |place| place.0);
            match (
                self.rules.survey.due_by(until, &self.expected.surveyed),
                next,
            ) {
                (Some(due), _) => self.take_sample(due),
                (None, Some(place)) => self.handle(place),
                (None, None) => return,
            }
        }
    }

    fn take_sample(&mut self, due: u64) {
        let Self {
            rules,
            pending,
            lps,
            expected,
            ..
        } = self;
        let states = Vec::from_iter(lps.iter().map(|(&id, lp)| (id, lp.hash)));
        let Some(hashes) = rules
            .survey
            .expect_sample(due, &states, &mut expected.surveyed)
        else {
            return expected.error = expected.surveyed.error.take();
        };
        expected.stopped = expected.surveyed.stopped;
        if !rules.study.observes {
            return;
        }
        let log = &mut expected.log;
        let figures = log.figures(
            (log.last_sample.0, log.last_sample.1),
            due,
            rules.study.warm_up,
        );
        log.last_sample = (due, log.values.len(), log.changes.len());
        let (level, count) = (
            figures["held"]["level"].as_i64().unwrap(),
            figures["seen"]["count"].as_u64().unwrap(),
        );
        expected.surveyed.samples.last_mut().unwrap()["statistics"] = figures;
        for (number, (to, token, change)) in
            (1..).zip(Study::orders(rules, due, hashes, level, count))
        {
            log.changes.push((due, change));
            expected.orders += 1;
            for to in to.map_or_else(|| lps.keys().copied().collect(), |to| vec![to]) {
                // Like a timer, it has no payload.
                let send = Send {
                    to,
                    delay: 0,
                    priority: i16::MIN,
                    token,
                    label: 0,
                    timer: Some(0),
                };
                pending.bytes += pending.bytes_of(&send);
                pending.events.insert((due, 0, i16::MIN, number, to), send);
            }
        }
    }

    fn handle(&mut self, place: Place) {
        let Self {
            rules,
            pending,
            lps,
            seeds,
            expected,
        } = self;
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
            return expected.error = Some(format!(
                "LP {id} at time {time} panicked: no such LP (in `make`)"
            ));
        }
        let lp = lps.entry(id).or_insert_with(|| {
            let streams = [0, 1]
                .map(|stream| transients::stream(transients::folded(*seeds), id, time, stream));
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
            return expected.error = Some(format!(
                "LP {id} at time {time} {verb}: {hash}\n  event: {token:?}, from LP {sender}"
            ));
        }
        (expected.events, expected.last_time) = (expected.events + 1, time);
        expected.digest = expected.digest.wrapping_add(key.digest(id, lp.handled));
        lp.handled += 1;
        expected.records += &format!("[{time},{id},{hash}]\n");
        expected
            .trace
            .push(format!("time {time}, LP {id} from LP {sender}: {token:?}"));
        let (value, change) = Study::observation(hash);
        expected.log.values.push((time, value));
        expected.log.changes.push((time, change));
        let commits = expected.commits.entry(id).or_default();
        *commits = mix(*commits ^ time ^ before);
        if rules.retires_at(id, hash) {
            expected.retired += 1;
            expected.hashes += lps.remove(&id).unwrap().final_figure(id);
        }
        expected.stopped = mishap == Some(Mishap::Stop);
    }
}
