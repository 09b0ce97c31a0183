//! One LP with a long queue and most of the events.

use std::collections::VecDeque;

use nodewarp::{Context, Message, Model, Tally};

const SERVER: u64 = 0;
const CLIENTS: u64 = 20_000;
const LATENCY: f64 = 1.0;
const SERVICE: f64 = 0.5;

/// Many clients that wait for one server
#[derive(clap::Args)]
pub(crate) struct Incast {}

#[derive(Clone, Copy, Debug, Message)]
pub(crate) enum Event {
    Request,
    Served,
    Reply,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Node {
    /// Each client that waits, and since when.
    backlog: VecDeque<(u64, f64)>,
    waited: f64,
}

impl Model for Incast {
    type Time = f64;
    type Message = Event;
    type State = Node;
    type Undo = ();
    type Record = ();

    fn lp_count(&self) -> u64 {
        CLIENTS + 1
    }

    fn lookahead(&self) -> f64 {
        LATENCY
    }

    fn init(&self, ctx: &mut Context<Self>) -> Node {
        if ctx.lp() != SERVER {
            ctx.send(ctx.lp(), 0.0, Event::Reply);
        }
        Node::default()
    }

    fn forward(&self, node: &mut Node, event: &Event, ctx: &mut Context<Self>) {
        match event {
            Event::Request => {
                if node.backlog.is_empty() {
                    ctx.send(SERVER, SERVICE, Event::Served);
                }
                node.backlog.push_back((ctx.sender(), ctx.now()));
            }
            Event::Served => {
                let (client, since) = node.backlog.pop_front().expect("one is being served");
                node.waited += ctx.now() - since;
                ctx.send(client, LATENCY, Event::Reply);
                if !node.backlog.is_empty() {
                    ctx.send(SERVER, SERVICE, Event::Served);
                }
            }
            Event::Reply => {
                let thought = ctx.rng().exponential(10.0);
                ctx.send(SERVER, LATENCY + thought, Event::Request);
            }
        }
    }

    fn finish(&self, _: u64, node: &Node, _: f64, tally: &mut Tally) {
        tally.add_sum("waited", node.waited);
    }
}
