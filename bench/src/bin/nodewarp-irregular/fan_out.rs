//! A few events each send a thousand.

use nodewarp::{Context, Message, Model, Tally};

use crate::wiring::neighbour;

const LPS: u64 = 8192;
/// One LP in so many publishes, to so many subscribers.
const PUBLISHER_EVERY: u64 = 512;
const SUBSCRIBERS: u64 = 1000;
const PUBLISHING_GAP: f64 = 10.0;
const LATENCY: f64 = 0.1;

/// Publishers, each with a thousand subscribers
#[derive(clap::Args)]
pub(crate) struct FanOut {}

#[derive(Clone, Copy, Debug, Message)]
pub(crate) enum Event {
    Publish,
    Deliver { published: f64 },
}

impl Model for FanOut {
    type Time = f64;
    type Message = Event;
    /// How long its deliveries took.
    type State = f64;
    type Undo = ();
    type Record = ();

    fn lp_count(&self) -> u64 {
        LPS
    }

    fn lookahead(&self) -> f64 {
        LATENCY
    }

    fn init(&self, ctx: &mut Context<Self>) -> f64 {
        if ctx.lp().is_multiple_of(PUBLISHER_EVERY) {
            ctx.send(ctx.lp(), 0.0, Event::Publish);
        }
        0.0
    }

    fn forward(&self, delays: &mut f64, event: &Event, ctx: &mut Context<Self>) {
        match *event {
            Event::Publish => {
                let (lp, published) = (ctx.lp(), ctx.now());
                for nth in 0..SUBSCRIBERS {
                    let delay = LATENCY + ctx.rng().uniform();
                    ctx.send(neighbour(lp, nth, LPS), delay, Event::Deliver { published });
                }
                let gap = ctx.rng().exponential(PUBLISHING_GAP);
                ctx.send(lp, gap, Event::Publish);
            }
            Event::Deliver { published } => *delays += ctx.now() - published,
        }
    }

    fn finish(&self, _: u64, delays: &f64, _: f64, tally: &mut Tally) {
        tally.add_sum("delays", *delays);
    }
}
