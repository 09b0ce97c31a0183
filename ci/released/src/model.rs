//! A model that has every method of `Model`, and calls every method of `Context`.
//!
//! Never edit this file. If it stops building or passing, so have programs that users wrote.

use nodewarp::serde_json::{Value, json};
use nodewarp::{Context, Journaled, JournaledVec, Mapping, Message, Model, Saving, Tally, clap};

/// LPs that pass batons on.
#[derive(clap::Args)]
pub struct Relay {
    #[arg(long, default_value_t = 12)]
    pub lps: u64,
    #[arg(long)]
    pub stop_at: Option<u64>,
    #[arg(long)]
    pub fail_at: Option<u64>,
}

impl Relay {
    pub fn new(lps: u64) -> Self {
        Self {
            lps,
            stop_at: None,
            fail_at: None,
        }
    }
}

#[derive(Clone, Copy, Debug, Message)]
pub enum Baton {
    Pass { leg: Leg<u32> },
    Note(u8),
}

#[derive(Clone, Copy, Debug, Message)]
pub struct Leg<T>(T);

#[derive(Clone, Debug)]
pub struct Runner {
    notes: u64,
    legs: JournaledVec<u32>,
    last_sender: Journaled<u64>,
}

#[derive(serde::Serialize)]
pub struct Row {
    time: u64,
    lp: u64,
    what: &'static str,
    change: f64,
    leg: Option<u32>,
}

impl Model for Relay {
    type Time = u64;
    type Message = Baton;
    type State = Runner;
    type Undo = u8;
    type Record = Row;

    fn lp_count(&self) -> u64 {
        self.lps
    }

    fn init(&self, ctx: &mut Context<Self>) -> Runner {
        assert!(ctx.end_time().is_none_or(|end| end > ctx.now()));
        ctx.send(ctx.lp(), 0, Baton::Pass { leg: Leg(0) });
        Runner {
            notes: 0,
            legs: JournaledVec::new(),
            last_sender: Journaled::new(ctx.sender()),
        }
    }

    fn forward(&self, runner: &mut Runner, baton: &Baton, ctx: &mut Context<Self>) -> u8 {
        let (time, lp) = (ctx.now(), ctx.lp());
        let row = |what, change, leg| Row {
            time,
            lp,
            what,
            change,
            leg,
        };
        if self.stop_at.is_some_and(|at| time >= at) {
            ctx.stop();
        }
        if self.fail_at.is_some_and(|at| time >= at) {
            ctx.fail("as planned");
        }
        match *baton {
            Baton::Note(weight) => {
                runner.notes += u64::from(weight);
                ctx.emit_with(|| row("a \"note\", kept", -0.5, None));
                weight
            }
            Baton::Pass { leg: Leg(leg) } => {
                runner.legs.push(leg);
                runner.last_sender.set(ctx.sender());
                ctx.emit(row("pass", 1e21, Some(leg)));
                let (to, delay) = (ctx.rng().integer(0..self.lps), ctx.stream(1).integer(2..6));
                ctx.send(to, delay, Baton::Pass { leg: Leg(leg + 1) });
                ctx.send_with_priority(lp, 0, delay as i16 - 4, Baton::Note(delay as u8));
                0
            }
        }
    }

    fn reverse(&self, runner: &mut Runner, _: &Baton, weight: u8) {
        runner.notes -= u64::from(weight);
    }

    fn saving(&self, _: &Runner, baton: &Baton) -> Saving {
        match baton {
            Baton::Note(_) => Saving::Reverse,
            Baton::Pass { .. } => Saving::Copy,
        }
    }

    fn commit(&self, lp: u64, _: u64, baton: &Baton, weight: u8) {
        assert!(lp < self.lps && matches!(baton, Baton::Note(_)) == (weight > 0));
    }

    fn finish(&self, lp: u64, runner: &Runner, _: u64, tally: &mut Tally) {
        tally.add_count("notes", runner.notes);
        tally.add_histogram("senders", *runner.last_sender as i64 % 2, 1);
        tally.add_top("busiest", 1, &lp.to_string(), runner.legs.len() as f64);
    }

    fn results(&self, tally: &Tally, end: u64) -> Value {
        json!({ "end": end, "tally": tally.to_json() })
    }

    fn end_time(&self) -> Option<u64> {
        Some(200)
    }

    fn lookahead(&self) -> u64 {
        2
    }

    fn mapping(&self) -> Mapping {
        Mapping::custom(|lp, ranks| lp as usize / 2 % ranks)
    }

    fn streams_per_lp(&self) -> usize {
        2
    }

    fn may_stop(&self) -> bool {
        self.stop_at.is_some()
    }
}
