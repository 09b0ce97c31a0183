//! Payloads. Every byte that an LP receives goes into its hash.

use std::hash::{DefaultHasher, Hasher};
use std::sync::atomic::{AtomicU64, Ordering};

use nodewarp::{Context, Model, Tally};

use crate::cases::scramble;
use crate::gate::Gate;

const MIB: usize = 1 << 20;
/// Around a piece of a packet, around a packet, and some megabytes.
const SIZES: [usize; 9] = [
    0,
    1,
    17,
    4064,
    4065,
    32 << 10,
    100_001,
    3 * MIB + 1,
    8 * MIB,
];
/// About what each burst is charged.
const BURST_BYTES: usize = 76 * MIB;
const LPS: u64 = 6;

static CALLS: AtomicU64 = AtomicU64::new(0);

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Shape {
    /// Random traffic: 99% of 16 bytes, and 1% of 64 KiB.
    Mix,
    /// One payload of each of `--sizes` is forwarded round the ring.
    Relay,
    /// As `relay`, until two LPs send a byte more than the limit.
    TooLarge,
    /// One handler sends to the last LP without end.
    Flood,
    /// As `mix`, but the last byte that is sent differs from call to call.
    Impure,
    /// LP 0 sends `--bursts`, one after the other.
    Bursts,
}

#[derive(clap::Args)]
pub(crate) struct Parcels<const LIMIT: usize> {
    shape: Shape,
    #[arg(long, value_delimiter = ',', default_values_t = SIZES)]
    sizes: Vec<usize>,
    /// Each is a receiver and a length, as in `5x16`.
    #[arg(long, value_delimiter = ',', value_parser = burst)]
    bursts: Vec<(u64, usize)>,
    #[arg(long, default_value_t = 0)]
    state_kib: usize,
    #[arg(long, default_value_t = 1.0)]
    lookahead: f64,
    #[command(flatten)]
    gate: Gate,
}

fn burst(text: &str) -> Result<(u64, usize), std::num::ParseIntError> {
    let (to, len) = text.split_once('x').unwrap_or_default();
    Ok((to.parse()?, len.parse()?))
}

#[derive(Clone, Copy, Debug, nodewarp::Message)]
pub(crate) enum Event {
    Parcel,
    Burst(usize),
    Straggle,
}

#[derive(Clone, Debug)]
pub(crate) struct State {
    hash: u64,
    bytes: u64,
    /// Only its size matters.
    _ballast: Vec<u8>,
}

/// With a prime period, so that a piece out of place shows.
fn filler(word: u64, len: usize) -> Vec<u8> {
    let period = (0..len.min(61) as u64).map(|place| scramble(word, place) as u8);
    let mut bytes = Vec::from_iter(period).repeat(len.div_ceil(61));
    bytes.truncate(len);
    bytes
}

impl<const LIMIT: usize> Parcels<LIMIT> {
    fn send_at_random(&self, word: u64, ctx: &mut Context<Self>) {
        let is_large = ctx.rng().uniform() < 0.01;
        let mut payload = filler(word, if is_large { 64 << 10 } else { 16 });
        if self.shape == Shape::Impure {
            *payload.last_mut().unwrap() = CALLS.fetch_add(1, Ordering::Relaxed) as u8;
        }
        let (to, delay) = (ctx.rng().integer(0..LPS), ctx.rng().exponential(1.0));
        ctx.send_with_payload(to, self.lookahead + delay, Event::Parcel, &payload);
    }

    fn send_burst(&self, number: usize, ctx: &mut Context<Self>) {
        let Some(&(to, len)) = self.bursts.get(number) else {
            return;
        };
        let payload = filler(number as u64, len);
        for event in 0..BURST_BYTES.div_ceil(len + 96) {
            let delay = 1.0 + (event % 1000) as f64 / 1000.0;
            ctx.send_with_payload(to, delay, Event::Parcel, &payload);
        }
        // Some steps pass, in which the slots come back.
        ctx.send(0, 10.0, Event::Burst(number + 1));
    }
}

impl<const LIMIT: usize> Model for Parcels<LIMIT> {
    type Time = f64;
    type Message = Event;
    type State = State;
    type Undo = ();
    type Record = ();

    const MAX_PAYLOAD: usize = LIMIT;

    fn lp_count(&self) -> u64 {
        LPS
    }

    fn lookahead(&self) -> f64 {
        self.lookahead
    }

    fn init(&self, ctx: &mut Context<Self>) -> State {
        assert!(ctx.payload().is_empty());
        match (self.shape, ctx.lp()) {
            (Shape::Mix | Shape::Impure, lp) => {
                (0..500).for_each(|word| self.send_at_random(lp << 32 | word, ctx));
                if lp == LPS - 1 {
                    ctx.send(lp, 0.0, Event::Straggle);
                }
            }
            (Shape::Relay | Shape::TooLarge, 0 | 3) => {
                for &len in &self.sizes {
                    let payload = filler(len as u64 + ctx.lp(), len);
                    ctx.send_with_payload(ctx.lp() + 2, 0.0, Event::Parcel, &payload);
                }
            }
            (Shape::Flood | Shape::Bursts, 0) => ctx.send(0, 1.0, Event::Burst(0)),
            _ => {}
        }
        State {
            hash: 0,
            bytes: 0,
            _ballast: vec![1; self.state_kib << 10],
        }
    }

    fn forward(&self, state: &mut State, event: &Event, ctx: &mut Context<Self>) {
        let (payload, next) = (ctx.payload(), (ctx.lp() + 1) % LPS);
        match (*event, self.shape) {
            (Event::Straggle, _) => {
                self.gate.wait();
                ctx.send_with_payload(0, self.lookahead, Event::Parcel, b"late");
            }
            (Event::Burst(_), Shape::Flood) => loop {
                ctx.send_with_payload(LPS - 1, 1.0, Event::Parcel, &[1; 50_000]);
            },
            (Event::Burst(number), _) => self.send_burst(number, ctx),
            (_, Shape::Mix | Shape::Impure) => self.send_at_random(state.hash, ctx),
            (_, Shape::TooLarge) if ctx.now() == 2.0 => {
                ctx.send_with_payload(next, 1.0, Event::Parcel, &vec![0; LIMIT + 1]);
            }
            (_, Shape::Relay | Shape::TooLarge) => {
                ctx.send_with_payload(next, 1.0, Event::Parcel, payload);
            }
            _ => {}
        }
        if ctx.lp() == 0 && ctx.now() > 0.1 {
            self.gate.open();
        }
        // After the sends, which must leave it alone.
        let mut hasher = DefaultHasher::new();
        hasher.write(payload);
        state.hash = scramble(state.hash, hasher.finish());
        state.bytes += payload.len() as u64;
    }

    fn finish(&self, _: u64, state: &State, _: f64, tally: &mut Tally) {
        tally.add_count("hash", state.hash >> 32);
        tally.add_count("bytes", state.bytes);
    }
}
