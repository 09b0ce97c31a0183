//! One LP that talks to all the others, and says how much of the work it has.

use std::collections::BTreeMap;

use nodewarp::{Context, Links, Message, Model, Tally};

const HUB: u64 = 0;
const CLIENTS: u64 = 512;
const LATENCY: f64 = 0.5;

/// Clients that work, and book each job with one hub
#[derive(clap::Args)]
pub(crate) struct Hub {}

#[derive(Clone, Copy, Debug, Message)]
pub(crate) enum Event {
    Done,
    Book { item: u64 },
    Booked { count: u64 },
}

/// The hub's bookings by client, or a client's jobs by item.
type Ledger = BTreeMap<u64, u64>;

impl Model for Hub {
    type Time = f64;
    type Message = Event;
    type State = Ledger;
    type Undo = ();
    type Record = ();

    fn lp_count(&self) -> u64 {
        CLIENTS + 1
    }

    fn links(&self, lp: u64, links: &mut Links<f64>) {
        // A job is two events at its client and one at the hub.
        if lp == HUB {
            links.load(CLIENTS as f64);
            (1..=CLIENTS).for_each(|client| links.to(client, LATENCY));
        } else {
            links.load(2.0);
            links.to(HUB, LATENCY);
        }
    }

    fn init(&self, ctx: &mut Context<Self>) -> Ledger {
        if ctx.lp() != HUB {
            ctx.send(ctx.lp(), 0.0, Event::Booked { count: 0 });
        }
        Ledger::new()
    }

    fn forward(&self, ledger: &mut Ledger, event: &Event, ctx: &mut Context<Self>) {
        match *event {
            Event::Done => {
                let item = ctx.rng().integer(0..8);
                *ledger.entry(item).or_default() += 1;
                ctx.send(HUB, LATENCY, Event::Book { item });
            }
            Event::Book { item } => {
                let count = ledger.entry(ctx.sender()).or_default();
                *count += item;
                ctx.send(ctx.sender(), LATENCY, Event::Booked { count: *count });
            }
            Event::Booked { count } => {
                let work = ctx.rng().exponential(1.0 + (count % 3) as f64);
                ctx.send(ctx.lp(), work, Event::Done);
            }
        }
    }

    fn finish(&self, lp: u64, ledger: &Ledger, _: f64, tally: &mut Tally) {
        let name = if lp == HUB { "booked" } else { "jobs" };
        tally.add_count(name, ledger.values().sum());
    }
}
