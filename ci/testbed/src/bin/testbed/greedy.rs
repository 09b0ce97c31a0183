//! A model that takes as much stack or heap as it is told to.

use std::hint::black_box;

use nodewarp::{Context, Model};

#[derive(clap::Args)]
pub(crate) struct Greedy {
    /// MiB of stack that each event recurses through.
    #[arg(long, default_value_t = 0)]
    stack: usize,
    /// MiB of heap that each LP reserves.
    #[arg(long, default_value_t = 0)]
    heap: usize,
    /// An event aborts the process.
    #[arg(long)]
    abort: bool,
}

#[inline(never)]
fn descend(kibibytes: usize) {
    let frame = black_box([0u8; 1024]);
    if kibibytes > 0 {
        descend(kibibytes - 1);
    }
    black_box(&frame);
}

impl Model for Greedy {
    type Time = u64;
    type Message = ();
    type State = Vec<u8>;
    type Undo = ();
    type Record = ();

    fn lp_count(&self) -> u64 {
        4
    }

    fn init(&self, ctx: &mut Context<Self>) -> Vec<u8> {
        ctx.send(ctx.lp(), 1, ());
        Vec::with_capacity(self.heap << 20)
    }

    fn forward(&self, _: &mut Vec<u8>, (): &(), _: &mut Context<Self>) {
        if self.abort {
            std::process::abort();
        }
        descend(self.stack << 10);
    }
}
