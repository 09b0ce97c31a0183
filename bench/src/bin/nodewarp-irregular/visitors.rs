//! A transient LP for each customer, zero delays, and first-in, first-out order.

use std::collections::VecDeque;

use nodewarp::{Context, Message, Model, Order, Tally};

const DESKS: u64 = 64;
const ARRIVAL_GAP: f64 = 2.5;
const ONWARD: f64 = 0.5;

/// Visitors, each an LP of its own, who ask for a desk, hold it and go on
#[derive(clap::Args)]
pub(crate) struct Visitors {}

#[derive(Clone, Copy, Debug, Message)]
pub(crate) enum Event {
    // To a desk.
    Source,
    Request,
    Release,
    // To a visitor.
    Granted,
    Done { desk: u64 },
}

/// A visitor has only the count.
#[derive(Clone, Debug, Default)]
pub(crate) struct Party {
    count: u64,
    /// The first has the desk.
    line: VecDeque<u64>,
}

fn queue_up(desk: &mut Party, visitor: u64, ctx: &mut Context<Visitors>) {
    if desk.line.is_empty() {
        ctx.send(visitor, 0.0, Event::Granted);
    }
    desk.line.push_back(visitor);
}

impl Model for Visitors {
    type Time = f64;
    type Message = Event;
    type State = Party;
    type Undo = ();
    type Record = ();

    fn lp_count(&self) -> u64 {
        DESKS
    }

    fn order(&self) -> Order {
        Order::new().fifo()
    }

    fn has_transient_lps(&self) -> bool {
        true
    }

    fn make(&self, _: u64) -> Party {
        Party::default()
    }

    fn init(&self, ctx: &mut Context<Self>) -> Party {
        ctx.send(ctx.lp(), 0.0, Event::Source);
        Party::default()
    }

    fn forward(&self, party: &mut Party, event: &Event, ctx: &mut Context<Self>) {
        match *event {
            Event::Source => {
                party.count += 1;
                queue_up(party, party.count * DESKS + ctx.lp(), ctx);
                let gap = ctx.rng().exponential(ARRIVAL_GAP);
                ctx.send(ctx.lp(), gap, Event::Source);
            }
            Event::Request => queue_up(party, ctx.sender(), ctx),
            Event::Release => {
                party.line.pop_front();
                if let Some(&next) = party.line.front() {
                    ctx.send(next, 0.0, Event::Granted);
                }
            }
            Event::Granted => {
                party.count += 1;
                let (desk, stay) = (ctx.sender(), ctx.rng().exponential(1.0));
                ctx.send(ctx.lp(), stay, Event::Done { desk });
            }
            Event::Done { desk } => {
                ctx.send(desk, 0.0, Event::Release);
                if ctx.rng().uniform() < ONWARD {
                    let next = ctx.rng().integer(0..DESKS);
                    ctx.send(next, 0.0, Event::Request);
                } else {
                    ctx.retire();
                }
            }
        }
    }

    fn finish(&self, lp: u64, party: &Party, _: f64, tally: &mut Tally) {
        tally.add_count(if lp < DESKS { "visitors" } else { "visits" }, party.count);
    }
}
