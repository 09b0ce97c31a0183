//! Every LP has an event at every tick, and nothing happens between two ticks.

use nodewarp::{Context, Message, Model, Tally};

use crate::wiring::neighbour;

const CORES: u64 = 1024;
const REGISTERS: usize = 32;
/// One instruction in so many writes to one of the next few cores.
const STORE_EVERY: u64 = 4;
const REACH: u64 = 32;

/// Clocked cores with 32 registers each, which now and then write to one another
#[derive(clap::Args)]
pub(crate) struct Clocked {}

#[derive(Clone, Copy, Debug, Message)]
pub(crate) enum Event {
    Tick,
    Store(u64),
}

impl Model for Clocked {
    type Time = u64;
    type Message = Event;
    type State = [u64; REGISTERS];
    type Undo = ();
    type Record = ();

    fn lp_count(&self) -> u64 {
        CORES
    }

    fn lookahead(&self) -> u64 {
        1
    }

    fn init(&self, ctx: &mut Context<Self>) -> Self::State {
        ctx.send(ctx.lp(), 0, Event::Tick);
        std::array::from_fn(|register| neighbour(ctx.lp(), register as u64, u64::MAX))
    }

    fn forward(&self, registers: &mut Self::State, event: &Event, ctx: &mut Context<Self>) {
        let place = ctx.now() as usize % REGISTERS;
        match *event {
            Event::Tick => {
                let operand = registers[registers[place] as usize % REGISTERS];
                let value = neighbour(registers[place] ^ operand, ctx.now(), u64::MAX);
                registers[place] = value;
                if value.is_multiple_of(STORE_EVERY) {
                    ctx.send(
                        (ctx.lp() + (value >> 8) % REACH) % CORES,
                        1,
                        Event::Store(value),
                    );
                }
                ctx.send(ctx.lp(), 1, Event::Tick);
            }
            Event::Store(value) => registers[place] ^= value,
        }
    }

    fn finish(&self, _: u64, registers: &Self::State, _: u64, tally: &mut Tally) {
        tally.add_count("sum", registers.iter().sum());
    }
}
