//! Models with much memory outside their events. Each process says how much it had resident.

use std::time::Duration;

use nodewarp::{Context, Model, Rows, Sampling, Saving, Tally};

use crate::cases::say;

/// Of 8 bytes each.
const WORDS: usize = 500_000;

/// Forgets the peak of resident memory so far, which starting MPI makes high.
fn forget_peak() {
    std::fs::write("/proc/self/clear_refs", "5").unwrap();
}

/// Says the most KiB that the process has had resident, when it is dropped.
#[derive(Default)]
struct Peak;

impl Drop for Peak {
    fn drop(&mut self) {
        let status = std::fs::read_to_string("/proc/self/status").unwrap();
        let peak = status.split_once("VmHWM:").unwrap().1;
        say(&format!(
            "peak {}\n",
            peak.split_whitespace().next().unwrap()
        ));
    }
}

/// LP 0 has one long event, during which LP 1 runs as far ahead as it may.
fn hold_back_gvt<M: Model<Time = f64, Message = ()>>(ctx: &mut Context<M>) {
    match ctx.lp() {
        0 => std::thread::sleep(Duration::from_secs(1)),
        lp => ctx.send(lp, 1.0, ()),
    }
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Bulk {
    /// Each undo record has 4 MB.
    Undo,
    /// Each event makes an LP of 400 kB, which retires in its first event.
    Retired,
    /// Each sample has a histogram of 400 bins.
    Samples,
}

#[derive(clap::Args)]
pub(crate) struct Bulky {
    bulk: Bulk,
    #[arg(skip)]
    _peak: Peak,
}

impl Model for Bulky {
    type Time = f64;
    type Message = ();
    type State = Vec<u64>;
    type Undo = Vec<u64>;
    type Record = ();

    const PACKING: nodewarp::Packing<Self> = nodewarp::Packing::SERDE;

    fn lp_count(&self) -> u64 {
        2
    }

    fn has_transient_lps(&self) -> bool {
        self.bulk == Bulk::Retired
    }

    fn make(&self, _: u64) -> Vec<u64> {
        vec![1; WORDS / 10]
    }

    fn saving(&self, _: &Vec<u64>, (): &()) -> Saving {
        Saving::Reverse
    }

    fn init(&self, ctx: &mut Context<Self>) -> Vec<u64> {
        forget_peak();
        let start = if self.bulk == Bulk::Samples { 1e9 } else { 0.0 };
        ctx.send(ctx.lp(), start, ());
        Vec::new()
    }

    fn forward(&self, _: &mut Vec<u64>, (): &(), ctx: &mut Context<Self>) -> Vec<u64> {
        match (ctx.lp(), self.bulk) {
            (2.., _) => ctx.retire(),
            (1, Bulk::Retired) => {
                let session = ctx.rng().integer(2..1 << 30);
                ctx.send(session, 1.0, ());
                hold_back_gvt(ctx);
            }
            _ => hold_back_gvt(ctx),
        }
        vec![1; WORDS * usize::from(self.bulk == Bulk::Undo)]
    }

    fn reverse(&self, _: &mut Vec<u64>, (): &(), _: Vec<u64>) {}

    fn sampling(&self) -> Sampling<f64> {
        Sampling::OnRequest
    }

    fn sample(&self, _: u64, _: &Vec<u64>, _: f64, tally: &mut Tally, _: &mut Rows<Self>) {
        (0..400).for_each(|bin| tally.add_histogram("lengths", bin, 1));
    }
}

/// Its handler passes the whole state to a function, so its generated undo record has all of it.
#[derive(clap::Args)]
pub(crate) struct Disks {
    #[arg(skip)]
    _peak: Peak,
}

/// It says how often it is cloned.
#[derive(Debug)]
pub(crate) struct Disk(Vec<u64>);

impl Clone for Disk {
    fn clone(&self) -> Self {
        say("clones 1\n");
        Self(self.0.clone())
    }
}

impl Disk {
    fn write(&mut self, at: u64) {
        self.0[at as usize] += at;
    }
}

#[nodewarp::reversible]
impl Model for Disks {
    type Time = f64;
    type Message = ();
    type State = Disk;
    type Record = ();

    fn lp_count(&self) -> u64 {
        2
    }

    fn init(&self, ctx: &mut Context<Self>) -> Disk {
        forget_peak();
        ctx.send(ctx.lp(), 0.0, ());
        Disk(vec![1; WORDS])
    }

    fn forward(&self, disk: &mut Disk, (): &(), ctx: &mut Context<Self>) {
        disk.write(ctx.rng().integer(0..WORDS as u64));
        hold_back_gvt(ctx);
    }

    fn finish(&self, _: u64, disk: &Disk, _: f64, tally: &mut Tally) {
        tally.add_count("sum", disk.0.iter().sum());
    }
}

/// Its state is a plain array of 2 MiB.
#[derive(clap::Args)]
pub(crate) struct Tiles {}

impl Model for Tiles {
    type Time = f64;
    type Message = ();
    type State = [u64; 1 << 18];
    type Undo = ();
    type Record = ();

    fn lp_count(&self) -> u64 {
        8
    }

    fn init(&self, ctx: &mut Context<Self>) -> Self::State {
        ctx.send(ctx.lp(), 0.0, ());
        [0; _]
    }

    fn forward(&self, tile: &mut Self::State, (): &(), ctx: &mut Context<Self>) {
        tile[9] += 1;
        let (to, delay) = (ctx.rng().integer(0..8), ctx.rng().exponential(1.0));
        ctx.send(to, delay, ());
    }

    fn finish(&self, lp: u64, tile: &Self::State, _: f64, tally: &mut Tally) {
        tally.add_count("seen", lp * tile[9]);
    }
}
