//! A model with middling states that cannot be packed, and with as little parallelism as is asked for.

use std::sync::OnceLock;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use nodewarp::{Context, Model, Rows, Sampling, Tally};

use crate::cases::scramble;

static COMMITS: AtomicU64 = AtomicU64::new(0);

#[derive(clap::Args)]
pub(crate) struct Batons {
    #[arg(long, default_value_t = 6)]
    runners: u64,
    /// The share of laps after which a baton goes to a random runner.
    #[arg(long, default_value_t = 1.0)]
    passes: f64,
    /// One event in 16 emits so many rows.
    #[arg(long, default_value_t = 1)]
    rows: u64,
    /// The runner that has a baton at this time stops the run.
    #[arg(long)]
    stop_at: Option<f64>,
}

/// Whether this process has had a CSV file open. What it sends over TCP counts as written too.
static HAD_FILE: OnceLock<bool> = OnceLock::new();

fn has_csv_file() -> bool {
    let handles = std::fs::read_dir("/proc/self/fd").unwrap().flatten();
    let mut paths = handles.filter_map(|handle| handle.path().read_link().ok());
    paths.any(|path| path.extension().is_some_and(|extension| extension == "csv"))
}

/// Says how often this process has called `commit`, and whether it has written much to such a file.
pub(crate) fn tell_counts() {
    if let commits @ 1.. = COMMITS.load(Relaxed) {
        let io = std::fs::read_to_string("/proc/self/io").unwrap();
        let written = io
            .lines()
            .find_map(|line| line.strip_prefix("wchar: ")?.parse::<u64>().ok());
        let writers = u8::from(written > Some(1 << 20) && HAD_FILE.get() == Some(&true));
        crate::cases::say(&format!(
            "baton commits {commits}\nbaton writers {writers}\n"
        ));
    }
}

impl Model for Batons {
    type Time = f64;
    type Message = u64;
    type State = [u64; 30];
    type Undo = ();
    type Record = (u64, u64);

    fn lp_count(&self) -> u64 {
        self.runners
    }

    fn may_stop(&self) -> bool {
        self.stop_at.is_some()
    }

    fn init(&self, ctx: &mut Context<Self>) -> Self::State {
        ctx.send(ctx.lp(), 0.0, ctx.lp());
        [0; _]
    }

    fn forward(&self, words: &mut Self::State, &baton: &u64, ctx: &mut Context<Self>) {
        let word = &mut words[ctx.rng().integer(0..30) as usize];
        *word = scramble(scramble(*word, baton), ctx.sender());
        if *word % 16 == 0 {
            (0..self.rows).for_each(|row| ctx.emit((row, *word)));
        }
        let to = match ctx.rng().uniform() < self.passes {
            true => ctx.rng().integer(0..self.runners),
            false => ctx.lp(),
        };
        let lap = ctx.rng().exponential(1.0);
        ctx.send(to, lap, *word);
        if self.stop_at.is_some_and(|time| ctx.now() >= time) {
            ctx.stop();
        }
    }

    fn commit(&self, _: u64, _: f64, _: &u64, (): ()) {
        HAD_FILE.get_or_init(has_csv_file);
        COMMITS.fetch_add(1, Relaxed);
    }

    fn sampling(&self) -> Sampling<f64> {
        Sampling::Every(1000.0)
    }

    fn sample(
        &self,
        lp: u64,
        words: &Self::State,
        time: f64,
        tally: &mut Tally,
        _: &mut Rows<Self>,
    ) {
        self.finish(lp, words, time, tally);
    }

    fn finish(&self, _: u64, words: &Self::State, _: f64, tally: &mut Tally) {
        tally.add_count("hash", words.iter().copied().fold(0, scramble) >> 32);
    }
}
