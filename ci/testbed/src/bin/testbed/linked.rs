//! Declared links: kept, broken and misdeclared.

use nodewarp::{Context, Links, Model, Tally};

use crate::cases::scramble;

const LPS: u64 = 12;
/// Two, on different ranks, so that a run has to choose which to report.
const AT_FAULT: [u64; 2] = [5, 9];

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Shape {
    /// Each LP sends to both of its neighbours.
    Ring,
    /// Three islands, whose ids are interleaved.
    Islands,
    /// LP 0 makes events, and each LP passes them to the next.
    Pipeline,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Fault {
    UndeclaredSend,
    EarlySend,
    LinkToNowhere,
    NegativeDelay,
    NanDelay,
    NanLoad,
    NegativeTraffic,
    Panic,
}

#[derive(clap::Args)]
pub(crate) struct Linked {
    shape: Shape,
    /// Of every link.
    #[arg(long, default_value_t = 0.5)]
    delay: f64,
    #[arg(long)]
    fault: Option<Fault>,
    /// `init` sends with no delay to an LP that there is no link to.
    #[arg(long)]
    start_afar: bool,
}

impl Linked {
    fn neighbours(&self, lp: u64) -> Vec<u64> {
        match self.shape {
            Shape::Ring => vec![(lp + 1) % LPS, (lp + LPS - 1) % LPS],
            Shape::Islands => Vec::from_iter((lp % 3..LPS).step_by(3)),
            Shape::Pipeline => Vec::from_iter((lp + 1 < LPS).then_some(lp + 1)),
        }
    }

    fn fault_of(&self, lp: u64) -> Option<Fault> {
        self.fault.filter(|_| AT_FAULT.contains(&lp))
    }
}

impl Model for Linked {
    type Time = f64;
    type Message = u64;
    type State = u64;
    type Undo = ();
    type Record = ();

    fn lp_count(&self) -> u64 {
        LPS
    }

    fn end_time(&self) -> Option<f64> {
        Some(100.0)
    }

    fn links(&self, lp: u64, links: &mut Links<f64>) {
        (self.neighbours(lp).into_iter()).for_each(|to| links.to(to, self.delay));
        match self.fault_of(lp) {
            Some(Fault::LinkToNowhere) => links.to(LPS, 1.0),
            Some(Fault::NegativeDelay) => links.to(0, -1.0),
            Some(Fault::NanDelay) => links.to(0, f64::NAN),
            Some(Fault::NanLoad) => links.load(f64::NAN),
            Some(Fault::NegativeTraffic) => links.to_with_traffic(0, 1.0, -1.0),
            Some(Fault::Panic) => panic!("the map is lost"),
            Some(Fault::UndeclaredSend | Fault::EarlySend) | None => {}
        }
    }

    fn init(&self, ctx: &mut Context<Self>) -> u64 {
        let lp = ctx.lp();
        if self.shape != Shape::Pipeline || lp == 0 {
            let to = if self.start_afar { (lp + 5) % LPS } else { lp };
            (0..3).for_each(|word| ctx.send(to, 0.0, word));
        }
        lp
    }

    fn forward(&self, hash: &mut u64, word: &u64, ctx: &mut Context<Self>) {
        let lp = ctx.lp();
        *hash = scramble(*hash, word ^ ctx.sender());
        let wait = ctx.rng().exponential(1.0);
        if self.shape == Shape::Pipeline && lp == 0 {
            ctx.send(lp, wait, *hash);
        }
        let neighbours = self.neighbours(lp);
        if !neighbours.is_empty() {
            let to = neighbours[ctx.rng().integer(0..neighbours.len() as u64) as usize];
            // Half of the sends take just what the link allows.
            let extra = ctx.rng().integer(0..2) as f64 * wait;
            ctx.send(to, self.delay + extra, *hash);
        }
        match self.fault_of(lp).filter(|_| ctx.now() >= 20.0) {
            Some(Fault::UndeclaredSend) => ctx.send((lp + 2) % LPS, 7.0, 0),
            Some(Fault::EarlySend) => ctx.send(neighbours[0], self.delay / 2.0, 0),
            _ => {}
        }
    }

    fn finish(&self, _: u64, hash: &u64, _: f64, tally: &mut Tally) {
        tally.add_count("hash", hash >> 32);
    }
}
