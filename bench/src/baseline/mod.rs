//! PHOLD as one would write it without a framework: one thread and a `BinaryHeap`.
//!
//! It breaks no ties, keeps no digest and checks no send. Its counts are ROSS's.

pub(crate) mod clcg4;

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::num::NonZeroU32;
use std::time::Instant;

use self::clcg4::{Clcg4, MODULI};
use crate::error::{Error, Result};
use crate::phold::Phold;
use crate::spread::millions;
use crate::table::print;

#[derive(clap::Args)]
pub(crate) struct Options {
    #[command(flatten)]
    phold: Phold,

    /// The seed of the generator's first lane
    #[arg(long, default_value_t = 11_111_111, value_parser = seed(0))]
    rng_seed1: u32,
    /// The seed of its second lane
    #[arg(long, default_value_t = 22_222_222, value_parser = seed(1))]
    rng_seed2: u32,
    /// The seed of its third lane
    #[arg(long, default_value_t = 33_333_333, value_parser = seed(2))]
    rng_seed3: u32,
    /// The seed of its fourth lane
    #[arg(long, default_value_t = 44_444_444, value_parser = seed(3))]
    rng_seed4: u32,

    /// Print the result as one JSON object
    #[arg(long)]
    json: bool,
}

fn seed(lane: usize) -> clap::builder::RangedI64ValueParser<u32> {
    clap::value_parser!(u32).range(1..MODULI[lane] as i64)
}

pub(crate) fn run(options: &Options) -> Result<()> {
    options.phold.check().map_err(Error::Usage)?;
    let seeds = [
        options.rng_seed1,
        options.rng_seed2,
        options.rng_seed3,
        options.rng_seed4,
    ];

    let start = Instant::now();
    let mut simulation = Simulation::new(&options.phold, seeds)?;
    let setup_seconds = start.elapsed().as_secs_f64();
    let events = simulation.run();
    let run_seconds = start.elapsed().as_secs_f64() - setup_seconds;

    let rate = if events == 0 {
        0.0
    } else {
        events as f64 / run_seconds
    };
    if options.json {
        print(serde_json::json!({
            "lps": simulation.streams.len(),
            "events_committed": events,
            "setup_seconds": setup_seconds,
            "run_seconds": run_seconds,
            "event_rate": rate,
        }))
    } else {
        print(format_args!(
            "{events} events in {run_seconds:.3} s: {} M events/s",
            millions(rate)
        ))
    }
}

struct Simulation<'a> {
    phold: &'a Phold,
    streams: Vec<Clcg4>,
    /// The time's bits, which order as the time does because none is negative, and the LP.
    pending: BinaryHeap<Reverse<(u64, usize)>>,
}

impl<'a> Simulation<'a> {
    fn new(phold: &'a Phold, seeds: [u32; 4]) -> Result<Self> {
        let lps = usize::try_from(phold.lps(NonZeroU32::MIN)).unwrap_or(usize::MAX);
        let events = lps.saturating_mul(phold.start_events as usize);
        let mut simulation = Self {
            phold,
            streams: Vec::new(),
            pending: BinaryHeap::new(),
        };
        if simulation
            .streams
            .try_reserve(lps)
            .and(simulation.pending.try_reserve(events))
            .is_err()
        {
            return Err(Error::Usage(format!(
                "--lps {lps} with --start-events {} does not fit in memory",
                phold.start_events
            )));
        }

        simulation.streams.extend(Clcg4::streams(seeds).take(lps));
        for lp in 0..lps {
            let offset = if phold.stagger == 1 {
                lp % phold.end as usize
            } else {
                0
            };
            for _ in 0..phold.start_events {
                simulation.send(lp, lp, offset as f64);
            }
        }
        Ok(simulation)
    }

    /// Runs to the end, and gives the number of events.
    fn run(&mut self) -> u64 {
        let lps = self.streams.len();
        let mut events = 0;
        while let Some(Reverse((time, lp))) = self.pending.pop() {
            let stream = &mut self.streams[lp];
            let is_remote = stream.uniform() <= self.phold.remote;
            let receiver = if is_remote {
                (stream.uniform() * lps as f64) as usize
            } else {
                lp
            };
            self.send(lp, receiver.min(lps - 1), f64::from_bits(time));
            events += 1;
        }
        events
    }

    fn send(&mut self, sender: usize, receiver: usize, now: f64) {
        let Phold {
            mean,
            lookahead,
            end,
            ..
        } = *self.phold;
        let time = now + (-(mean - lookahead) * self.streams[sender].uniform().ln() + lookahead);
        if time < end {
            self.pending.push(Reverse((time.to_bits(), receiver)));
        }
    }
}
