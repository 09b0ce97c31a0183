//! Whole-number times with many ties, short timers that are often cancelled, and links with no delay.

use nodewarp::{Context, Links, Message, Model, Packing, Tally, Timer};
use serde::{Deserialize, Serialize};

use crate::wiring::neighbour;

const WIDTH: u64 = 256;
const DEPTH: u64 = 24;
/// A gate feeds two of so many gates in the next layer.
const REACH: u64 = 8;
const PERIOD: u64 = 100;

/// Layers of XOR gates with inertial delays, whose inputs change at each tick of a clock
#[derive(clap::Args)]
pub(crate) struct Gates {}

#[derive(Clone, Copy, Debug, Message, Serialize, Deserialize)]
pub(crate) enum Event {
    Tick,
    InputFlips,
    OutputFlips,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Gate {
    pending: Option<Timer>,
    toggles: u64,
}

fn fan_out(gate: u64) -> impl Iterator<Item = u64> {
    let next_layer = (gate / WIDTH + 1) * WIDTH;
    let fed = move |nth| next_layer + (gate + neighbour(gate, nth, REACH)) % WIDTH;
    (0..2).map(fed).filter(|&fed| fed < WIDTH * DEPTH)
}

impl Model for Gates {
    type Time = u64;
    type Message = Event;
    type State = Gate;
    type Undo = ();
    type Record = ();

    const PACKING: Packing<Self> = Packing::SERDE;

    fn lp_count(&self) -> u64 {
        WIDTH * DEPTH
    }

    fn links(&self, gate: u64, links: &mut Links<u64>) {
        fan_out(gate).for_each(|fed| links.to(fed, 0));
    }

    fn init(&self, ctx: &mut Context<Self>) -> Gate {
        if ctx.lp() < WIDTH {
            ctx.send(ctx.lp(), 0, Event::Tick);
        }
        Gate::default()
    }

    fn forward(&self, gate: &mut Gate, event: &Event, ctx: &mut Context<Self>) {
        match event {
            Event::Tick => {
                ctx.send(ctx.lp(), PERIOD, Event::Tick);
                if ctx.rng().uniform() < 0.5 {
                    ctx.send(ctx.lp(), 0, Event::InputFlips);
                }
            }
            Event::InputFlips => match gate.pending.take() {
                Some(timer) => ctx.cancel_timer(timer),
                None => gate.pending = Some(ctx.set_timer(1 + ctx.lp() % 3, Event::OutputFlips)),
            },
            Event::OutputFlips => {
                (gate.pending, gate.toggles) = (None, gate.toggles + 1);
                fan_out(ctx.lp()).for_each(|fed| ctx.send(fed, 0, Event::InputFlips));
            }
        }
    }

    fn finish(&self, _: u64, gate: &Gate, _: u64, tally: &mut Tally) {
        tally.add_count("toggles", gate.toggles);
    }
}
