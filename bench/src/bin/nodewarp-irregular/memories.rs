//! States that cost far more to copy than an event does to run.

use nodewarp::{Context, Model, Tally};

const BYTES: u64 = 1 << 20;

/// Eight memories of 1 MiB, each written a byte at a time
#[derive(clap::Args)]
pub(crate) struct Memories {}

impl Model for Memories {
    type Time = f64;
    type Message = ();
    type State = Vec<u8>;
    type Undo = ();
    type Record = ();

    fn lp_count(&self) -> u64 {
        8
    }

    fn init(&self, ctx: &mut Context<Self>) -> Vec<u8> {
        ctx.send(ctx.lp(), 0.0, ());
        vec![1; BYTES as usize]
    }

    fn forward(&self, memory: &mut Vec<u8>, _: &(), ctx: &mut Context<Self>) {
        let byte = &mut memory[ctx.rng().integer(0..BYTES) as usize];
        *byte = byte.wrapping_add(1);
        let delay = ctx.rng().exponential(1.0);
        ctx.send(ctx.lp(), delay, ());
    }

    fn finish(&self, _: u64, memory: &Vec<u8>, _: f64, tally: &mut Tally) {
        tally.add_count("sum", memory.iter().copied().map(u64::from).sum());
    }
}
