//! A model that takes its time: in every call of one kind, or in one call.

use std::sync::Once;
use std::time::Duration;

use clap::ValueEnum;
use nodewarp::{Context, Error, Mapping, Model, Setup, Tally};

use crate::cases::{launched_rank, say};

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Call {
    Build,
    Mapping,
    Init,
    /// From time 20 on, as is `commit`.
    Forward,
    Commit,
    Finish,
}

#[derive(Clone, Copy, clap::Args)]
pub(crate) struct Stall {
    call: Call,
    /// How long it takes. By default, an hour.
    #[arg(long, default_value_t = 3_600_000)]
    millis: u64,
    /// Only this LP is slow, or in `build` only this rank.
    #[arg(long)]
    only: Option<u64>,
    #[arg(long, default_value_t = 2)]
    lps: u64,
}

impl Stall {
    pub(crate) fn build(self, _: &Setup) -> Result<Self, Error> {
        let rank = launched_rank().unwrap_or(0) as u64;
        say(&format!("rank {rank} is process {}\n", std::process::id()));
        self.reach(Call::Build, rank);
        Ok(self)
    }

    fn reach(&self, call: Call, who: u64) {
        static ANNOUNCED: Once = Once::new();
        if call == self.call && self.only.is_none_or(|only| only == who) {
            ANNOUNCED.call_once(|| say("stalled\n"));
            std::thread::sleep(Duration::from_millis(self.millis));
        }
    }
}

impl Model for Stall {
    type Time = u64;
    type Message = ();
    type State = u64;
    type Undo = ();
    type Record = (u64, u64);

    fn lp_count(&self) -> u64 {
        self.lps
    }

    fn lookahead(&self) -> u64 {
        1
    }

    fn mapping(&self) -> Mapping {
        let this = *self;
        Mapping::custom(move |lp, ranks| {
            this.reach(Call::Mapping, lp);
            lp as usize % ranks
        })
    }

    fn init(&self, ctx: &mut Context<Self>) -> u64 {
        self.reach(Call::Init, ctx.lp());
        ctx.send(ctx.lp(), 1, ());
        0
    }

    fn forward(&self, seen: &mut u64, _: &(), ctx: &mut Context<Self>) {
        if ctx.now() >= 20 {
            self.reach(Call::Forward, ctx.lp());
        }
        *seen += 1;
        ctx.emit((ctx.now(), ctx.lp()));
        ctx.send((ctx.lp() + 1) % self.lps, 1, ());
    }

    fn commit(&self, lp: u64, time: u64, _: &(), _: ()) {
        if time >= 20 {
            self.reach(Call::Commit, lp);
        }
    }

    fn finish(&self, lp: u64, seen: &u64, _: u64, tally: &mut Tally) {
        self.reach(Call::Finish, lp);
        tally.add_count("seen", *seen);
    }
}
