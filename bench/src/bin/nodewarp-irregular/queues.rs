//! Zero delays between LPs, few events at once, many timers for each LP, and statistics in the states.

use std::collections::VecDeque;

use nodewarp::{Context, Message, Model, Tally, Timer};

const STATIONS: u64 = 64;
const SERVERS: u32 = 8;
const ARRIVAL_GAP: f64 = 0.3;
const PATIENCE: f64 = 2.0;
const ONWARD: f64 = 0.5;

/// A network of stations with impatient customers, which keep a list of all waits
#[derive(clap::Args)]
pub(crate) struct Queues {}

#[derive(Clone, Copy, Debug, Message)]
pub(crate) enum Event {
    Source,
    Arrive,
    Depart,
    GiveUp { since: f64 },
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Station {
    busy: u32,
    /// Since when each customer waits, and the timer of its patience.
    line: VecDeque<(f64, Timer)>,
    waits: Vec<f64>,
}

impl Model for Queues {
    type Time = f64;
    type Message = Event;
    type State = Station;
    type Undo = ();
    type Record = ();

    fn lp_count(&self) -> u64 {
        STATIONS
    }

    fn init(&self, ctx: &mut Context<Self>) -> Station {
        ctx.send(ctx.lp(), 0.0, Event::Source);
        Station::default()
    }

    fn forward(&self, station: &mut Station, event: &Event, ctx: &mut Context<Self>) {
        let now = ctx.now();
        match *event {
            Event::Source => {
                let gap = ctx.rng().exponential(ARRIVAL_GAP);
                ctx.send(ctx.lp(), gap, Event::Source);
                ctx.send(ctx.lp(), 0.0, Event::Arrive);
            }
            Event::Arrive => {
                let patience = ctx.rng().exponential(PATIENCE);
                (station.line)
                    .push_back((now, ctx.set_timer(patience, Event::GiveUp { since: now })));
            }
            Event::Depart => {
                station.busy -= 1;
                if ctx.rng().uniform() < ONWARD {
                    let next = ctx.rng().integer(0..STATIONS);
                    ctx.send(next, 0.0, Event::Arrive);
                }
            }
            Event::GiveUp { since } => station.line.retain(|waiting| waiting.0 != since),
        }
        if station.busy < SERVERS
            && let Some((since, timer)) = station.line.pop_front()
        {
            ctx.cancel_timer(timer);
            station.busy += 1;
            station.waits.push(now - since);
            let service = ctx.rng().exponential(1.0);
            ctx.send(ctx.lp(), service, Event::Depart);
        }
    }

    fn finish(&self, _: u64, station: &Station, _: f64, tally: &mut Tally) {
        tally.add_count("served", station.waits.len() as u64);
        tally.add_sum("waited", station.waits.iter().sum());
    }
}
