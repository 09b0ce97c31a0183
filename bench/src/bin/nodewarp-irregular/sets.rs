//! States that start empty and only grow.

use std::collections::BTreeSet;

use nodewarp::{Context, Message, Model, Tally};

use crate::wiring::neighbour;

const NODES: u64 = 256;
const PEERS: u64 = 3;
const RUMOUR_GAP: f64 = 250.0;

/// Gossip, in which each node remembers every rumour that it has heard
#[derive(clap::Args)]
pub(crate) struct Sets {}

#[derive(Clone, Copy, Debug, Message)]
pub(crate) enum Event {
    Invent,
    Hear(u64),
}

impl Model for Sets {
    type Time = f64;
    type Message = Event;
    type State = BTreeSet<u64>;
    type Undo = ();
    type Record = ();

    fn lp_count(&self) -> u64 {
        NODES
    }

    fn init(&self, ctx: &mut Context<Self>) -> Self::State {
        let gap = ctx.rng().exponential(RUMOUR_GAP);
        ctx.send(ctx.lp(), gap, Event::Invent);
        BTreeSet::new()
    }

    fn forward(&self, heard: &mut Self::State, event: &Event, ctx: &mut Context<Self>) {
        match *event {
            Event::Invent => {
                let (rumour, gap) = (
                    ctx.rng().integer(0..1 << 30),
                    ctx.rng().exponential(RUMOUR_GAP),
                );
                ctx.send(ctx.lp(), 0.0, Event::Hear(rumour));
                ctx.send(ctx.lp(), gap, Event::Invent);
            }
            Event::Hear(rumour) if heard.insert(rumour) => {
                for nth in 0..PEERS {
                    let delay = ctx.rng().exponential(1.0);
                    ctx.send(neighbour(ctx.lp(), nth, NODES), delay, Event::Hear(rumour));
                }
            }
            Event::Hear(_) => {}
        }
    }

    fn finish(&self, _: u64, heard: &Self::State, _: f64, tally: &mut Tally) {
        tally.add_count("heard", heard.len() as u64);
    }
}
