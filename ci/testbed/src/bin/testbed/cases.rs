//! One model with many behaviours, each a way to break a simulator.

use std::io::Write;
use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use clap::ValueEnum;
use nodewarp::{Context, Error, Mapping, Model, Saving, Setup, Tally};

use crate::gate::Gate;
use crate::tracked::Tracked;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Case {
    /// Random traffic that draws 0 to 5 values per event, and writes a record for each.
    Busy,
    /// All LPs send to LP 0 at each whole time.
    FanIn,
    /// A zero-delay chain of `--size` events at time 1, among other events at and after it.
    Chain,
    /// A delay of 0.5 at time 1e16.
    TinyDelay,
    /// At time 2, each LP from 3 up sends to `--to` with `--delay`.
    Send,
    /// `init` sends to the next LP at time 0, and the last LP is slow to start.
    LateStart,
    /// LPs 2 and 5 pass an event back and forth for ever, at time 1.5.
    Loop,
    /// LP 0 acts at time 5 on whether the last LP's event for time 2 has come.
    Straggler,
    /// Each event sends two.
    Doubling,
    /// LP 0 sends `--size` events to the last LP at each whole time, and gets none.
    OneWay,
    /// At each whole time, LP 0 sends the last LP an event for the far future.
    Hoard,
    /// Like `one-way`, and the last LP is slow.
    Race,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Mishap {
    Panic,
    Fail,
    Stop,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Stage {
    Build,
    Init,
    Forward,
    Commit,
    Finish,
    /// In the model's mapping, on whichever rank gets there first.
    Mapping,
}

#[derive(clap::Args)]
pub(crate) struct Cases {
    case: Case,
    #[arg(long, default_value_t = 8)]
    lps: u64,
    #[arg(long, default_value_t = 1)]
    size: u64,
    #[arg(long, default_value_t = 0.0)]
    lookahead: f64,
    #[arg(long, default_value_t = 0)]
    to: u64,
    #[arg(long, default_value_t = 1.0)]
    delay: f64,
    /// Roll back with `reverse`, not by copy.
    #[arg(long)]
    reverse: bool,
    /// `reverse` undoes a float addition by subtraction.
    #[arg(long)]
    subtract: bool,
    /// What `straggler` does if the event has not come, and `busy` from time 20 on.
    #[arg(long)]
    mishap: Option<Mishap>,
    #[command(flatten)]
    gate: Gate,
    /// The process of the last rank is killed at this stage.
    #[arg(long)]
    kill_in: Option<Stage>,
    /// The last rank fails at this stage.
    #[arg(long)]
    fail_in: Option<Stage>,
    /// Each process says when its events have started.
    #[arg(long)]
    announce: bool,
    /// A file for each process to read.
    #[arg(long)]
    input: Option<PathBuf>,
}

#[derive(Clone, Debug)]
pub(crate) struct State {
    /// Depends on every event so far, and on their order.
    hash: Tracked,
    total: f64,
}

impl Cases {
    pub(crate) fn build(self, setup: &Setup) -> Result<Self, Error> {
        self.input
            .as_ref()
            .map(|path| setup.read_text(path, 100))
            .transpose()?;
        if self.announce {
            say(&format!("process {}\n", std::process::id()));
        }
        if launched_rank().is_none_or(|rank| rank == setup.ranks() - 1) {
            if self.fail_in == Some(Stage::Build) {
                return Err(Error::usage("told to fail"));
            }
            self.reach(Stage::Build, self.lps - 1);
        }
        Ok(self)
    }

    fn reach(&self, stage: Stage, lp: u64) {
        if lp == self.lps - 1 {
            assert!(self.fail_in != Some(stage), "told to fail");
            if self.kill_in == Some(stage) {
                nix::sys::signal::raise(nix::sys::signal::SIGKILL).unwrap();
            }
        }
    }

    fn misbehave(&self, ctx: &mut Context<Self>) {
        match self.mishap {
            Some(Mishap::Panic) => panic!("the runway is on fire"),
            Some(Mishap::Fail) => ctx.fail("the runway is on fire"),
            Some(Mishap::Stop) => ctx.stop(),
            None => {}
        }
    }

    fn busy(&self, hash: u64, ctx: &mut Context<Self>) {
        let mut word = hash;
        for draw in 0..hash % 6 {
            let rng = ctx.stream(draw as usize % 2);
            let value = match draw {
                0 => rng.normal(0.0, 1.0),
                1 => rng.gamma(0.5, 2.0),
                2 => rng.poisson(20.0) as f64,
                _ => rng.uniform(),
            };
            word = scramble(word, value.to_bits());
        }
        let delay = self.lookahead + (word >> 40) as f64 / (1 << 23) as f64;
        ctx.send((word >> 8) % self.lps, delay, word);
        ctx.emit(Row {
            time: ctx.now(),
            lp: ctx.lp(),
            hash,
        });
        if ctx.now() >= 20.0 {
            self.misbehave(ctx);
        }
    }

    fn straggler(&self, has_come: bool, hash: u64, ctx: &mut Context<Self>) {
        let last = self.lps - 1;
        if ctx.now() == 1.0 {
            self.gate.wait();
            ctx.send(0, 1.0, 0);
        } else if ctx.now() == 5.0 {
            // Run again, it sends an event with the same key and another message.
            ctx.send(last / 2, 1.0, hash);
            if !has_come {
                self.gate.open();
                self.misbehave(ctx);
            }
        }
    }
}

#[derive(serde::Serialize)]
pub(crate) struct Row {
    time: f64,
    lp: u64,
    hash: u64,
}

/// This process's rank, if a launcher started it.
pub(crate) fn launched_rank() -> Option<usize> {
    ["OMPI_COMM_WORLD_RANK", "PMI_RANK"]
        .into_iter()
        .find_map(|name| std::env::var(name).ok()?.parse().ok())
}

/// In one piece, so that the lines of several processes do not mix.
pub(crate) fn say(line: &str) {
    std::io::stderr().write_all(line.as_bytes()).unwrap();
}

pub(crate) fn scramble(hash: u64, word: u64) -> u64 {
    let product = (hash ^ word)
        .wrapping_add(1)
        .wrapping_mul(0x9e37_79b9_7f4a_7c15);
    product ^ product >> 29
}

impl Model for Cases {
    type Time = f64;
    type Message = u64;
    type State = State;
    type Undo = State;
    type Record = Row;

    fn lp_count(&self) -> u64 {
        self.lps
    }

    fn lookahead(&self) -> f64 {
        self.lookahead
    }

    fn streams_per_lp(&self) -> usize {
        2
    }

    fn may_stop(&self) -> bool {
        self.mishap == Some(Mishap::Stop)
    }

    fn mapping(&self) -> Mapping {
        if self.fail_in != Some(Stage::Mapping) {
            return Mapping::block();
        }
        // It works at set-up, where every rank asks about every LP, and fails some time later.
        let calls = AtomicU64::new(0);
        Mapping::custom(move |lp, ranks| {
            assert!(
                calls.fetch_add(1, Ordering::Relaxed) != 1000,
                "told to fail"
            );
            lp as usize % ranks
        })
    }

    fn saving(&self, _: &State, _: &u64) -> Saving {
        if self.reverse {
            Saving::Reverse
        } else {
            Saving::Copy
        }
    }

    fn init(&self, ctx: &mut Context<Self>) -> State {
        let (lp, last) = (ctx.lp(), self.lps - 1);
        self.reach(Stage::Init, lp);
        match self.case {
            Case::Busy => (0..4).for_each(|event| ctx.send(lp, 0.25 * event as f64, event)),
            Case::Chain => {
                (0..40).for_each(|event| ctx.send(lp, 1.0 + (event / 20) as f64, 0));
                ctx.send(lp, 1.0, if lp == 0 { self.size } else { 0 });
            }
            Case::TinyDelay => ctx.send(lp, 1e16, 20),
            Case::Send if lp >= 3 => ctx.send(lp, 2.0, 0),
            Case::LateStart => {
                std::thread::sleep(Duration::from_millis(if lp == last { 300 } else { 0 }));
                (0..2).for_each(|event| ctx.send((lp + 1 + event) % self.lps, 0.0, event));
            }
            Case::Loop if lp == 2 => ctx.send(lp, 1.5, 0),
            Case::Straggler if lp == 0 => ctx.send(lp, 5.0, 0),
            Case::Straggler if lp == last => ctx.send(lp, 1.0, 0),
            Case::FanIn | Case::Doubling => ctx.send(lp, 1.0, 0),
            Case::OneWay | Case::Race | Case::Hoard if lp == 0 => ctx.send(lp, 1.0, 0),
            _ => {}
        }
        State {
            hash: Tracked::new(lp),
            total: 0.0,
        }
    }

    fn forward(&self, state: &mut State, &word: &u64, ctx: &mut Context<Self>) -> State {
        let (lp, last, before) = (ctx.lp(), self.lps - 1, state.clone());
        if ctx.now() > 10.0 {
            self.reach(Stage::Forward, lp);
        }
        let hash = scramble(*state.hash.0, word ^ ctx.sender() << 32);
        *state.hash.0 = hash;
        state.total += 0.1;
        match self.case {
            Case::Busy | Case::LateStart => self.busy(hash, ctx),
            Case::FanIn if word == 0 => {
                ctx.send(lp, 1.0, 0);
                ctx.send(0, 1.0, 1);
            }
            Case::Chain if word > 0 => ctx.send(word / 1000 % self.lps, 0.0, word - 1),
            Case::TinyDelay if word > 0 => ctx.send((lp + 3) % self.lps, self.delay, word - 1),
            Case::Send if ctx.now() == 2.0 && word == 0 => ctx.send(self.to, self.delay, 1),
            Case::Loop => ctx.send(if lp == 2 { 5 } else { 2 }, 0.0, 0),
            Case::Straggler => self.straggler(before.total > 0.0, hash, ctx),
            Case::Doubling => (1..3).for_each(|step| ctx.send((lp + step) % self.lps, 1.0, 0)),
            Case::OneWay | Case::Race if lp == 0 => {
                ctx.send(lp, 1.0, 0);
                (0..self.size)
                    .for_each(|event| ctx.send(last, 1.0 + event as f64 / self.size as f64, event));
            }
            Case::Hoard if lp == 0 => {
                ctx.send(lp, 1.0, 0);
                ctx.send(last, 1e15, 0);
            }
            Case::Race => {
                let start = Instant::now();
                while start.elapsed() < Duration::from_micros(10) {}
            }
            _ => {}
        }
        before
    }

    fn reverse(&self, state: &mut State, _: &u64, before: State) {
        state.hash = before.hash;
        state.total = if self.subtract {
            state.total - 0.1
        } else {
            before.total
        };
    }

    fn commit(&self, lp: u64, time: f64, _: &u64, _: State) {
        static ANNOUNCED: std::sync::Once = std::sync::Once::new();
        if time > 10.0 {
            self.reach(Stage::Commit, lp);
            if self.announce {
                ANNOUNCED.call_once(|| say("running\n"));
            }
        }
    }

    fn finish(&self, lp: u64, state: &State, _: f64, tally: &mut Tally) {
        self.reach(Stage::Finish, lp);
        tally.add_count("hash", scramble(*state.hash.0, lp) >> 32);
        tally.add_sum("total", state.total);
    }
}
