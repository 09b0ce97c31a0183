//! A model with tables, samples and final rows, whose right values are easy to work out.
//!
//! At each whole time from 1 on, every LP gets one token. So before time `t` it has had `t - 1`.

use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use clap::Parser;
use nodewarp::{Context, Error, Model, Options, Rows, Sampling, Summary, Tally};
use serde::Serialize;

static RUNS: AtomicU64 = AtomicU64::new(0);

#[derive(Parser)]
pub(crate) struct Census {
    #[arg(long, default_value_t = 30)]
    lps: u64,
    /// The time of the last tokens.
    #[arg(long, default_value_t = 40)]
    last: u64,
    /// The run ends at the first sample with this many tokens in all.
    #[arg(long)]
    enough: Option<u64>,
    /// From this LP on, samples after time 10 and final rows panic.
    #[arg(long)]
    broken: Option<u64>,
    /// The table that the last tokens go to.
    #[arg(long, default_value = "tokens")]
    table: String,
    /// The rows of this table are off by one after the first run of the process.
    #[arg(long)]
    drifting: Option<String>,
    /// Each LP takes this many milliseconds over a sample.
    #[arg(long, default_value_t = 0)]
    slow: u64,
    /// Stands for a file that the model reads.
    #[arg(long)]
    input: Option<PathBuf>,
}

#[derive(Serialize)]
struct Token {
    time: u64,
    from: u64,
}

#[derive(Serialize)]
struct Count {
    time: u64,
    lp: u64,
    tokens: u64,
}

/// Gives the model to `verify`, in place of running it.
pub(crate) fn verify() -> Result<Summary, Error> {
    let model = Census::parse_from(std::env::args().skip(1));
    nodewarp::verify(&model, &Options::new())
}

impl Census {
    fn drift(&self, table: &str) -> u64 {
        u64::from(self.drifting.as_deref() == Some(table) && RUNS.load(Ordering::Relaxed) > 1)
    }

    fn check(&self, lp: u64, time: u64) {
        assert!(
            time <= 10 || self.broken.is_none_or(|first| lp < first),
            "it is broken"
        );
    }
}

impl Model for Census {
    type Time = u64;
    type Message = ();
    type State = u64;
    type Undo = ();
    type Record = ();

    fn lp_count(&self) -> u64 {
        self.lps
    }

    fn lookahead(&self) -> u64 {
        1
    }

    fn init(&self, ctx: &mut Context<Self>) -> u64 {
        RUNS.fetch_add(u64::from(ctx.lp() == 0), Ordering::Relaxed);
        if self.last > 0 {
            ctx.send(ctx.lp(), 1, ());
        }
        0
    }

    fn forward(&self, tokens: &mut u64, (): &(), ctx: &mut Context<Self>) {
        *tokens += 1;
        let (time, from) = (ctx.now(), ctx.sender() + self.drift("tokens"));
        if time < self.last {
            ctx.emit_to("tokens", Token { time, from });
            ctx.send((ctx.lp() + 7) % self.lps, 1, ());
        } else {
            ctx.emit_to(&self.table, Token { time, from });
        }
    }

    fn tables(&self) -> &[&str] {
        &["tokens", "sampled", "last"]
    }

    fn sampling(&self) -> Sampling<u64> {
        Sampling::Every(10)
    }

    fn sample(&self, lp: u64, &tokens: &u64, time: u64, tally: &mut Tally, rows: &mut Rows<Self>) {
        std::thread::sleep(Duration::from_millis(self.slow));
        tally.add_count("tokens", tokens);
        let tokens = tokens + self.drift("sampled");
        rows.emit_to("sampled", Count { time, lp, tokens });
        self.check(lp, time);
    }

    fn stops_at_sample(&self, tally: &Tally, _: u64) -> bool {
        (self.enough).is_some_and(|enough| tally.count("tokens") >= enough)
    }

    fn final_rows(&self, lp: u64, &tokens: &u64, time: u64, rows: &mut Rows<Self>) {
        let tokens = tokens + self.drift("last");
        rows.emit_to("last", Count { time, lp, tokens });
        self.check(lp, time);
    }
}
