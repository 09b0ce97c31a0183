//! States so large that they are copied only now and then.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use nodewarp::{Context, Message, Model, Saving, Tally};

use crate::cases::{say, scramble};
use crate::gate::Gate;

const LPS: u64 = 6;
/// LP 0 gets its key at half this time, and needs it from this time on.
const LOCKED_FROM: f64 = 40.0;

static CALLS: AtomicU64 = AtomicU64::new(0);
/// The time of LP 1's latest event. Running one event twice in a row reads and leaves the same.
static CLOCK: AtomicU64 = AtomicU64::new(0);

/// How many large states of LP 0 there are, copies included, and the most that there were.
static LARGE: AtomicU64 = AtomicU64::new(0);
static MOST_LARGE: AtomicU64 = AtomicU64::new(0);

/// Counts the state that it is in as large.
#[derive(Debug)]
struct Large;

impl Large {
    fn new() -> Self {
        MOST_LARGE.fetch_max(LARGE.fetch_add(1, Relaxed) + 1, Relaxed);
        Self
    }
}

impl Clone for Large {
    fn clone(&self) -> Self {
        Self::new()
    }
}

impl Drop for Large {
    fn drop(&mut self) {
        LARGE.fetch_sub(1, Relaxed);
    }
}

/// What of LP 0's depends on `CLOCK`. Neither changes the result.
#[derive(Clone, Copy, clap::ValueEnum)]
enum Impure {
    State,
    Draws,
}

#[derive(clap::Args)]
pub(crate) struct Coasting {
    #[arg(long, default_value_t = 256)]
    kib: usize,
    /// The states are small until this time.
    #[arg(long, default_value_t = 0.0)]
    from: f64,
    /// The mean time between an LP's ticks.
    #[arg(long, default_value_t = 1.0)]
    pace: f64,
    /// The share of ticks that poke a random LP.
    #[arg(long, default_value_t = 0.05)]
    pokes: f64,
    /// Some events are rolled back with `reverse`.
    #[arg(long)]
    mixed: bool,
    /// LP 0 spoils its state and panics if it lacks its key.
    #[arg(long)]
    panic: bool,
    #[arg(long)]
    impure: Option<Impure>,
    #[command(flatten)]
    gate: Gate,
}

#[derive(Clone, Copy, Debug, Message)]
pub(crate) enum Event {
    Tick(u64),
    Poke(u64),
    SendKey,
    Key,
}

#[derive(Clone, Debug)]
pub(crate) struct State {
    words: Vec<u64>,
    large: Option<Large>,
    hash: u64,
    has_key: bool,
    clock: u64,
}

/// The word that a tick or a poke overwrote, and the hash before it.
pub(crate) struct Overwritten {
    place: usize,
    word: u64,
    hash: u64,
}

impl Coasting {
    fn touch_clock(&self, state: &mut State, ctx: &mut Context<Self>) {
        // Not before the gate has opened: a rank that has failed never opens it.
        match (
            ctx.lp(),
            self.impure.filter(|_| ctx.now() > 2.0 * LOCKED_FROM),
        ) {
            (1, Some(_)) => CLOCK.store(ctx.now() as u64, Relaxed),
            (0, Some(Impure::State)) => state.clock = CLOCK.load(Relaxed),
            (0, Some(Impure::Draws)) => {
                for _ in 0..CLOCK.load(Relaxed) {
                    ctx.stream(2).uniform();
                }
            }
            _ => {}
        }
    }

    fn write(&self, state: &mut State, word: u64, ctx: &mut Context<Self>) -> Overwritten {
        if ctx.now() >= self.from {
            state.words.resize(self.kib << 7, 1);
            if ctx.lp() == 0 {
                state.large.get_or_insert_with(Large::new);
            }
        }
        let place = ctx.stream(1).integer(0..state.words.len() as u64) as usize;
        let before = Overwritten {
            place,
            word: state.words[place],
            hash: state.hash,
        };
        let seen = [word, before.word, ctx.sender(), ctx.now().to_bits()];
        state.hash = seen.into_iter().fold(state.hash, scramble);
        state.words[place] = state.hash;
        ctx.emit((ctx.lp(), state.hash));
        before
    }
}

impl Model for Coasting {
    type Time = f64;
    type Message = Event;
    type State = State;
    type Undo = Option<Overwritten>;
    type Record = (u64, u64);

    fn lp_count(&self) -> u64 {
        LPS
    }

    fn streams_per_lp(&self) -> usize {
        3
    }

    fn saving(&self, state: &State, event: &Event) -> Saving {
        match event {
            Event::Tick(word) | Event::Poke(word)
                if self.mixed && word % 4 == 0 && state.words.len() > 1 =>
            {
                Saving::Reverse
            }
            _ => Saving::Copy,
        }
    }

    fn init(&self, ctx: &mut Context<Self>) -> State {
        ctx.send(ctx.lp(), 0.0, Event::Tick(0));
        if ctx.lp() == LPS - 1 {
            ctx.send(ctx.lp(), 1.0, Event::SendKey);
        }
        State {
            words: vec![1],
            large: None,
            hash: ctx.lp(),
            has_key: ctx.lp() > 0,
            clock: 0,
        }
    }

    fn forward(&self, state: &mut State, event: &Event, ctx: &mut Context<Self>) -> Self::Undo {
        CALLS.fetch_add(1, Relaxed);
        self.touch_clock(state, ctx);
        match *event {
            Event::SendKey => {
                self.gate.wait();
                ctx.send(0, LOCKED_FROM / 2.0, Event::Key);
                None
            }
            Event::Key => {
                state.has_key = true;
                None
            }
            Event::Poke(word) => Some(self.write(state, word, ctx)),
            Event::Tick(word) => {
                let before = self.write(state, word, ctx);
                let delay = ctx.rng().exponential(self.pace);
                ctx.send(ctx.lp(), delay, Event::Tick(state.hash));
                if ctx.rng().uniform() < self.pokes {
                    ctx.send(state.hash % LPS, delay / 2.0, Event::Poke(word));
                }
                if ctx.now() >= LOCKED_FROM && !state.has_key {
                    self.gate.open();
                    if self.panic {
                        state.words.fill(0);
                        panic!("the door is locked");
                    }
                }
                Some(before)
            }
        }
    }

    fn reverse(&self, state: &mut State, _: &Event, before: Self::Undo) {
        let Overwritten { place, word, hash } = before.unwrap();
        (state.words[place], state.hash) = (word, hash);
    }

    fn finish(&self, _: u64, state: &State, _: f64, tally: &mut Tally) {
        let hash = state.words.iter().copied().fold(state.hash, scramble);
        tally.add_count("hash", hash >> 32);
    }
}

/// Each process says how often it called `forward`, and the most large states that LP 0 had there.
impl Drop for Coasting {
    fn drop(&mut self) {
        let [calls, large] = [&CALLS, &MOST_LARGE].map(|count| count.load(Relaxed));
        say(&format!("calls {calls}\nlarge {large}\n"));
    }
}
