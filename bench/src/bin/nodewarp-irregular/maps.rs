//! States that are costly to copy, with enough cross traffic to roll them back.

use std::collections::BTreeMap;

use nodewarp::{Context, Model, Tally};

const LPS: u64 = 200;
const KEYS: u64 = 2000;
const REMOTE: f64 = 0.02;

/// Tables of 2,000 entries, each updated once per event, with no lookahead
#[derive(clap::Args)]
pub(crate) struct Maps {}

impl Model for Maps {
    type Time = f64;
    type Message = u64;
    type State = BTreeMap<u64, u64>;
    type Undo = ();
    type Record = ();

    fn lp_count(&self) -> u64 {
        LPS
    }

    fn init(&self, ctx: &mut Context<Self>) -> Self::State {
        let delay = ctx.rng().exponential(1.0);
        ctx.send(ctx.lp(), delay, ctx.lp());
        (0..KEYS).map(|key| (key, key)).collect()
    }

    fn forward(&self, table: &mut Self::State, amount: &u64, ctx: &mut Context<Self>) {
        let entry = table.entry(ctx.rng().integer(0..KEYS)).or_default();
        *entry = (*entry + amount) % 1_000_003;
        let to = match ctx.rng().uniform() < REMOTE {
            true => ctx.rng().integer(0..LPS),
            false => ctx.lp(),
        };
        let delay = ctx.rng().exponential(1.0);
        ctx.send(to, delay, *entry);
    }

    fn finish(&self, _: u64, table: &Self::State, _: f64, tally: &mut Tally) {
        tally.add_count("sum", table.values().sum());
    }
}
