//! Stragglers that send nothing and change no later send, as suits lazy cancellation.

use nodewarp::{Context, Message, Model, Tally};

const RINGS: u64 = 32;
const STATIONS: u64 = 16;
/// The share of a token's steps that notify a random station, at once.
const NOTIFIED: f64 = 0.1;
/// Steps of arithmetic in each of a token's: a few microseconds in all.
const WORK: u64 = 1000;

/// Costly tokens on rings of stations, which also count notices from anywhere
#[derive(clap::Args)]
pub(crate) struct Monitors {}

#[derive(Clone, Copy, Debug, Message)]
pub(crate) enum Event {
    Token(u64),
    Notice,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Station {
    last_token: u64,
    notices: u64,
}

impl Model for Monitors {
    type Time = f64;
    type Message = Event;
    type State = Station;
    type Undo = ();
    type Record = ();

    fn lp_count(&self) -> u64 {
        RINGS * STATIONS
    }

    fn init(&self, ctx: &mut Context<Self>) -> Station {
        if ctx.lp().is_multiple_of(STATIONS) {
            ctx.send(ctx.lp(), 0.0, Event::Token(ctx.lp()));
        }
        Station::default()
    }

    fn forward(&self, station: &mut Station, event: &Event, ctx: &mut Context<Self>) {
        let Event::Token(token) = *event else {
            station.notices += 1;
            return;
        };
        station.last_token = (0..WORK).fold(token, |value, step| {
            (value.rotate_left(17) ^ step).wrapping_mul(0x2545_f491_4f6c_dd1d)
        });
        let next = ctx.lp() / STATIONS * STATIONS + (ctx.lp() + 1) % STATIONS;
        let delay = ctx.rng().exponential(1.0);
        ctx.send(next, delay, Event::Token(station.last_token));
        if ctx.rng().uniform() < NOTIFIED {
            let monitor = ctx.rng().integer(0..self.lp_count());
            ctx.send(monitor, 0.0, Event::Notice);
        }
    }

    fn finish(&self, _: u64, station: &Station, _: f64, tally: &mut Tally) {
        tally.add_count("notices", station.notices);
        tally.add_count("tokens", station.last_token >> 32);
    }
}
