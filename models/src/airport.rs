//! Airports with one runway each, joined by flights. `docs/tutorial.md` builds this model.

use nodewarp::{Context, Message, Model, Packing, Tally};
use serde::{Deserialize, Serialize};

use crate::values;

/// Airports with one runway each, joined by flights
#[derive(clap::Args)]
#[command(after_help = "Time is in minutes. The default --end is 10080, one week.")]
pub(crate) struct Airport {
    /// How many airports there are
    #[arg(long, value_name = "N", default_value_t = 1000, value_parser = values::lp_count())]
    airports: u64,
    /// The mean time between planes that reach an airport from outside
    #[arg(long, value_name = "MINUTES", default_value_t = 12.0, value_parser = values::positive)]
    interval: f64,
    /// How long a landing holds the runway
    #[arg(long, value_name = "MINUTES", default_value_t = 2.0, value_parser = values::not_negative)]
    landing: f64,
    /// The share of planes that fly on to another of these airports
    #[arg(long, value_name = "P", default_value_t = 0.75, value_parser = values::probability)]
    onward: f64,
}

const SHORTEST_FLIGHT: f64 = 30.0;

#[derive(Clone, Copy, Debug, Message, Serialize, Deserialize)]
pub(crate) enum Event {
    Arrival { from_outside: bool },
    Landed { waited: f64 },
    Departure,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Runway {
    free_at: f64,
    landings: u64,
    waited: f64,
}

#[derive(Serialize)]
pub(crate) struct Landing {
    time: f64,
    airport: u64,
    waited: f64,
}

impl Airport {
    fn expect_plane(&self, ctx: &mut Context<Self>) {
        let delay = ctx.rng().exponential(self.interval);
        ctx.send(ctx.lp(), delay, Event::Arrival { from_outside: true });
    }
}

impl Model for Airport {
    type Time = f64;
    type Message = Event;
    type State = Runway;
    type Undo = ();
    type Record = Landing;

    const PACKING: Packing<Self> = Packing::SERDE;

    fn lp_count(&self) -> u64 {
        self.airports
    }

    fn end_time(&self) -> Option<f64> {
        Some(7.0 * 24.0 * 60.0)
    }

    fn lookahead(&self) -> f64 {
        SHORTEST_FLIGHT
    }

    fn init(&self, ctx: &mut Context<Self>) -> Runway {
        self.expect_plane(ctx);
        Runway::default()
    }

    fn forward(&self, runway: &mut Runway, event: &Event, ctx: &mut Context<Self>) {
        let (airport, time) = (ctx.lp(), ctx.now());
        match *event {
            Event::Arrival { from_outside } => {
                if from_outside {
                    self.expect_plane(ctx);
                }
                let waited = (runway.free_at - time).max(0.0);
                runway.free_at = time + waited + self.landing;
                ctx.send(airport, waited + self.landing, Event::Landed { waited });
            }
            Event::Landed { waited } => {
                runway.landings += 1;
                runway.waited += waited;
                ctx.emit(Landing {
                    time,
                    airport,
                    waited,
                });
                let at_the_gate = ctx.rng().exponential(45.0);
                ctx.send(airport, at_the_gate, Event::Departure);
            }
            Event::Departure if ctx.rng().uniform() < self.onward => {
                let to = ctx.rng().integer(0..self.airports);
                let flight = SHORTEST_FLIGHT + ctx.rng().exponential(60.0);
                ctx.send(
                    to,
                    flight,
                    Event::Arrival {
                        from_outside: false,
                    },
                );
            }
            Event::Departure => {}
        }
    }

    fn finish(&self, _airport: u64, runway: &Runway, _end: f64, tally: &mut Tally) {
        tally.add_count("landings", runway.landings);
        tally.add_sum("waited", runway.waited);
    }

    fn results(&self, tally: &Tally, _end: f64) -> serde_json::Value {
        let landings = tally.count("landings");
        let mean_wait = tally.sum("waited") / landings.max(1) as f64;
        serde_json::json!({ "landings": landings, "mean_wait": mean_wait })
    }
}
