//! PHOLD, as ROSS defines it: the same options give the same events.

use nodewarp::{Context, Error, Model, Packing, Setup};

use crate::values::{self, MOST_LPS};

/// The standard benchmark: each event sends one more, after an exponential delay
#[derive(clap::Args)]
#[command(after_help = "The default --end is 100000.")]
pub(crate) struct Args {
    /// LPs per rank
    #[arg(long, value_name = "N", default_value_t = 8, value_parser = values::lp_count())]
    nlp: u64,
    /// LPs in all, in place of --nlp
    #[arg(long, value_name = "N", conflicts_with = "nlp", value_parser = values::lp_count())]
    lps: Option<u64>,
    /// Events that each LP starts with
    #[arg(long, value_name = "N", default_value_t = 1)]
    start_events: u32,
    /// The share of events that go to a random LP
    #[arg(long, value_name = "P", default_value_t = 0.25, value_parser = values::probability)]
    remote: f64,
    /// The mean delay, lookahead included
    #[arg(long, value_name = "TIME", default_value_t = 1.0, value_parser = values::positive)]
    mean: f64,
    /// The least delay
    #[arg(long, value_name = "TIME", default_value_t = 1.0, value_parser = values::not_negative)]
    lookahead: f64,
    /// 1 starts each LP later by its id, modulo the end time
    #[arg(long, value_name = "0|1", default_value_t = 0, value_parser = clap::value_parser!(u8).range(..=1))]
    stagger: u8,
}

pub(crate) struct Phold {
    lps: u64,
    start_events: u32,
    remote: f64,
    /// The mean of the random part of a delay.
    spread: f64,
    lookahead: f64,
    stagger: bool,
}

impl Phold {
    pub(crate) fn new(args: Args, setup: &Setup) -> Result<Self, Error> {
        let Args {
            mean, lookahead, ..
        } = args;
        if lookahead > mean {
            return Err(Error::usage(format!(
                "--lookahead is {lookahead}, but cannot be above --mean, which is {mean}"
            )));
        }
        let lps = args
            .lps
            .unwrap_or(args.nlp.saturating_mul(setup.ranks() as u64));
        if lps > MOST_LPS {
            return Err(Error::usage(format!(
                "--nlp makes more than {MOST_LPS} LPs in all"
            )));
        }
        Ok(Self {
            lps,
            start_events: args.start_events,
            remote: args.remote,
            spread: mean - lookahead,
            lookahead,
            stagger: args.stagger == 1,
        })
    }

    #[inline]
    fn delay(&self, ctx: &mut Context<Self>) -> f64 {
        ctx.rng().exponential(self.spread) + self.lookahead
    }
}

impl Model for Phold {
    type Time = f64;
    type Message = ();
    type State = ();
    type Undo = ();
    type Record = ();

    const PACKING: Packing<Self> = Packing::SERDE;

    fn lp_count(&self) -> u64 {
        self.lps
    }

    fn end_time(&self) -> Option<f64> {
        Some(100_000.0)
    }

    fn lookahead(&self) -> f64 {
        self.lookahead
    }

    fn init(&self, ctx: &mut Context<Self>) {
        let period = || ctx.end_time().map_or(u64::MAX, |end| end as u64);
        let offset = (self.stagger.then(period)).and_then(|period| ctx.lp().checked_rem(period));
        for _ in 0..self.start_events {
            let delay = self.delay(ctx) + offset.unwrap_or(0) as f64;
            ctx.send(ctx.lp(), delay, ());
        }
    }

    #[inline]
    fn forward(&self, (): &mut (), (): &(), ctx: &mut Context<Self>) {
        let to = if ctx.rng().uniform() <= self.remote {
            ctx.rng().integer(0..self.lps)
        } else {
            ctx.lp()
        };
        let delay = self.delay(ctx);
        ctx.send(to, delay, ());
    }
}
