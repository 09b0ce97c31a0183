//! A model with all that a checkpoint must keep: payloads, timers, journaled fields, two streams,
//! LPs that come and go, samples, tables, final rows, and numbers that JSON cannot hold.
//!
//! `tests/data` has a checkpoint of it, so what it does with the options used there must not change.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use clap::Parser;
use nodewarp::{
    Context, Error, Journaled, JournaledVec, Message, Model, Options, Packing, Rows, Sampling,
    Setup, Summary, Tally, Timer,
};
use serde::{Deserialize, Serialize};

#[derive(Parser)]
pub(crate) struct Args {
    #[arg(long, default_value_t = 24)]
    banks: u64,
    #[arg(long, default_value_t = 0.5)]
    audits: f64,
    /// A file with the text that payments carry.
    #[arg(long)]
    memo: Option<PathBuf>,
    /// The run ends at the first sample from this time on.
    #[arg(long)]
    closing: Option<u64>,
    /// Each of bank 0's payments takes this many milliseconds.
    #[arg(long, default_value_t = 0)]
    slow: u64,
    /// Payments stay in their bank, so the others can run far ahead of a slow one.
    #[arg(long)]
    apart: bool,
    /// Each state gets a field that needs a format with names.
    #[arg(long)]
    untagged: bool,
    /// The payments of so many banks, from the first, each keep a core busy for a while.
    #[arg(long, default_value_t = 0)]
    heavy: u64,
    /// From this time on, each payment leaves an audit that is pending for as long again.
    #[arg(long)]
    backlog: Option<u64>,
    /// Events depend on a field that serde skips.
    #[arg(long)]
    forgetful: bool,
    /// Events depend on the end time.
    #[arg(long)]
    foresighted: bool,
}

pub(crate) struct Ledger {
    args: Args,
    memo: Vec<u8>,
}

const FIRST_AUDITOR: u64 = 1 << 59;

#[derive(Clone, Copy, Debug, Message, Serialize, Deserialize)]
pub(crate) enum Event {
    Payment { amount: u64, odd: f64 },
    Audit,
    Timeout,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(untagged)]
enum Untagged {
    Number(u64),
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Books {
    hash: u64,
    accounts: JournaledVec<u64>,
    senders: Journaled<BTreeMap<u64, u32>>,
    watchdog: Timer,
    /// A NaN with a payload of its own, an infinity or -0.
    odd: f64,
    maybe: Option<Option<()>>,
    untagged: Option<Untagged>,
    #[serde(skip)]
    skipped: u64,
}

#[derive(Serialize)]
pub(crate) struct Entry {
    time: u64,
    lp: u64,
    hash: u64,
}

impl Books {
    fn enter(&mut self, word: u64) {
        self.hash = (self.hash.rotate_left(5) ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    }
}

/// Gives the model to `verify`, in place of running it.
pub(crate) fn verify() -> Result<Summary, Error> {
    let model = Ledger::build(Args::parse_from(std::env::args().skip(1)), &Setup::new(1))?;
    nodewarp::verify(&model, &Options::new().end(201))
}

impl Ledger {
    pub(crate) fn build(args: Args, setup: &Setup) -> Result<Self, Error> {
        let memo = args
            .memo
            .as_ref()
            .map(|path| setup.read_text(path, 1 << 20));
        let memo = memo.unwrap_or(Ok("with thanks".into()))?.into_bytes();
        Ok(Self { args, memo })
    }

    fn pay(&self, amount: u64, ctx: &mut Context<Self>) {
        let to = match self.args.apart {
            true => ctx.lp(),
            false => ctx.rng().integer(0..self.args.banks),
        };
        let delay = ctx.stream(1).integer(1..20);
        let odds = [f64::from_bits(u64::MAX - 7), f64::NEG_INFINITY, -0.0];
        let odd = odds[(amount % 3) as usize];
        let memo = &self.memo[..amount as usize % (self.memo.len() + 1)];
        ctx.send_with_payload(to, delay, Event::Payment { amount, odd }, memo);
    }

    fn receive(&self, books: &mut Books, amount: u64, ctx: &mut Context<Self>) {
        if ctx.lp() == 0 && self.args.slow > 0 {
            std::thread::sleep(Duration::from_millis(self.args.slow));
        }
        if ctx.lp() < self.args.heavy {
            let start = Instant::now();
            while start.elapsed() < Duration::from_micros(100) {}
        }
        if let Some(time) = self.args.backlog.filter(|&time| ctx.now() >= time) {
            ctx.send(ctx.lp(), time, Event::Audit);
        }
        (ctx.payload().iter()).for_each(|&byte| books.enter(byte.into()));
        let account = amount as usize % books.accounts.len();
        books.enter(books.accounts.get(account) ^ books.odd.to_bits());
        books.accounts.set(account, amount);
        *books.senders.edit().entry(ctx.sender() % 4).or_default() += 1;
        books.enter(books.senders.values().sum::<u32>().into());
        books.enter(
            books
                .maybe
                .map_or(0, |inner| 1 + u64::from(inner.is_some())),
        );
        books.maybe = [None, Some(None), Some(Some(()))][(books.hash % 3) as usize];
        self.pay(books.hash, ctx);
        if ctx.rng().uniform() < self.args.audits {
            ctx.send(FIRST_AUDITOR + books.hash % 16, 3, Event::Audit);
        }
    }
}

impl Model for Ledger {
    type Time = u64;
    type Message = Event;
    type State = Books;
    type Undo = ();
    type Record = Entry;

    const MAX_PAYLOAD: usize = 1 << 20;
    const PACKING: Packing<Self> = Packing::SERDE;

    fn lp_count(&self) -> u64 {
        self.args.banks
    }

    fn lookahead(&self) -> u64 {
        if self.args.apart { 1 << 40 } else { 1 }
    }

    fn streams_per_lp(&self) -> usize {
        2
    }

    fn has_transient_lps(&self) -> bool {
        true
    }

    fn init(&self, ctx: &mut Context<Self>) -> Books {
        self.pay(u64::MAX - ctx.lp(), ctx);
        self.make(ctx.lp())
    }

    fn make(&self, _: u64) -> Books {
        Books {
            accounts: vec![u64::MAX; 3].into(),
            untagged: self.args.untagged.then_some(Untagged::Number(1)),
            ..Books::default()
        }
    }

    fn forward(&self, books: &mut Books, event: &Event, ctx: &mut Context<Self>) {
        let (time, lp) = (ctx.now(), ctx.lp());
        books.enter(time ^ ctx.stream(1).integer(0..1000));
        books.skipped += u64::from(self.args.forgetful);
        books.hash ^= books.skipped;
        if self.args.foresighted {
            books.enter(ctx.end_time().unwrap_or(0));
        }
        if let Event::Payment { amount, odd } = *event {
            self.receive(books, amount, ctx);
            books.odd = odd;
        }
        if !matches!(event, Event::Timeout) {
            ctx.cancel_timer(books.watchdog);
            books.watchdog = ctx.set_timer(15, Event::Timeout);
        } else if lp >= FIRST_AUDITOR {
            ctx.retire();
        } else {
            let hash = books.hash;
            ctx.emit(Entry { time, lp, hash });
        }
    }

    fn tables(&self) -> &[&str] {
        &["balances"]
    }

    fn sampling(&self) -> Sampling<u64> {
        Sampling::Every(50)
    }

    fn sample(&self, lp: u64, books: &Books, time: u64, tally: &mut Tally, rows: &mut Rows<Self>) {
        tally.add_count("hashes", books.hash >> 32);
        tally.add_sum("thirds", books.hash as f64 / 3.0);
        self.final_rows(lp, books, time, rows);
    }

    fn stops_at_sample(&self, _: &Tally, time: u64) -> bool {
        self.args.closing.is_some_and(|closing| time >= closing)
    }

    fn final_rows(&self, lp: u64, books: &Books, time: u64, rows: &mut Rows<Self>) {
        let hash = books.hash;
        rows.emit_to("balances", Entry { time, lp, hash });
    }

    fn finish(&self, lp: u64, books: &Books, end: u64, tally: &mut Tally) {
        let share = books.hash as f64 / 7.0;
        tally.add_count("hashes", books.hash >> 32);
        tally.add_sum("shares", share);
        tally.add_min("least", share);
        tally.add_histogram("ends", (end % 3) as i64 - 1, 1);
        tally.add_top("richest", 2, &lp.to_string(), share);
        if lp >= FIRST_AUDITOR {
            tally.add_count("auditors", 1);
            tally.add_max("unbounded", f64::INFINITY);
        }
    }
}
