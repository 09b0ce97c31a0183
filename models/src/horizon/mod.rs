//! A model of parallel simulation itself: how the local times of a ring of LPs roughen under a
//! scheme of synchronisation. The run's own time counts steps, and a local time is only a number.
//!
//! `#[reversible]` takes events back, so that an LP's marks are never copied.

mod blocks;
mod marks;

use clap::builder::RangedU64ValueParser;
use nodewarp::{Context, Error, Message, Model, Packing, Rows, Sampling, Setup, Tally};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use self::blocks::Blocks;
use self::marks::{Marks, Progress};
use crate::values;

/// Where LPs advance at whole steps, all that one step sets off takes five such hops.
const HOP: f64 = 1.0 / 8.0;
/// How long a straggler is under way: too short to show in the results, but a lookahead.
const STRAGGLER_HOP: f64 = 1.0 / 1024.0;
/// The LP that counts the blocks that are done.
const COORDINATOR: u64 = 0;

fn lps(least: u64) -> RangedU64ValueParser {
    RangedU64ValueParser::new().range(least..=1 << 30)
}

/// How the local times of a ring of LPs roughen under a scheme of synchronisation
#[derive(clap::Args)]
#[command(
    after_help = "--end counts steps, and is 10000 by default. The results are averages over the last \
    three quarters.\n--output has a row for each change of a local time. --sample-every adds the \
    table `profile`."
)]
pub(crate) struct Args {
    /// LPs in the ring
    #[arg(long, value_name = "N", default_value_t = 1000, value_parser = lps(2))]
    size: u64,
    /// The scheme that is modelled; --synch is the one that runs the model
    #[arg(long, value_enum, default_value_t = SchemeName::Conservative)]
    scheme: SchemeName,
    /// For optimistic: the mean number of rollbacks to each advance [default: 1]
    #[arg(long, value_name = "B", value_parser = values::between(0.0, 1000.0))]
    rollbacks: Option<f64>,
    /// For freeze-and-shift: LPs in a block [default: 20, or the whole of a smaller ring]
    #[arg(long, value_name = "N", value_parser = lps(4))]
    block: Option<u64>,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum SchemeName {
    Conservative,
    Optimistic,
    FreezeAndShift,
}

#[derive(Clone, Copy)]
enum Scheme {
    Conservative,
    Optimistic { rollbacks: f64 },
    FreezeAndShift(Blocks),
}

pub(crate) struct Horizon {
    size: u64,
    scheme: Scheme,
}

#[derive(Clone, Copy, Debug, Message, Serialize, Deserialize)]
pub(crate) enum Event {
    Advance,
    /// The local time of the neighbour on the left (0) or the right (1).
    Neighbour {
        side: u8,
        time: f64,
    },
    /// Optimistic: it is this LP's turn to send a straggler.
    Straggle,
    Straggler {
        time: f64,
    },
    /// To a block's leader: one of its LPs will advance at this step.
    Busy {
        step: f64,
    },
    /// A leader looks whether its block goes on.
    Check,
    /// To the coordinator: no LP of a block can advance.
    Done,
    Shift,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Node {
    progress: Progress,
    marks: Marks,
    next_mark: u64,
    view: View,
}

/// What an LP knows of the others, where it has to wait for them.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct View {
    neighbours: [f64; 2],
    will_advance: bool,
    shifts: u64,
    /// The steps, and this LP's advances, up to the last shift.
    at_shift: (u64, u64),
    /// A leader's: the last step at which its block is known to advance.
    busy_until: f64,
    /// The coordinator's.
    blocks_done: u64,
}

#[derive(Serialize)]
pub(crate) struct LocalTime {
    step: f64,
    lp: u64,
    time: f64,
}

impl Horizon {
    pub(crate) fn new(args: Args, _: &Setup) -> Result<Self, Error> {
        let Args { size, scheme, .. } = args;
        if args.rollbacks.is_some() && scheme != SchemeName::Optimistic {
            return Err(Error::usage("--rollbacks needs --scheme=optimistic"));
        }
        if args.block.is_some() && scheme != SchemeName::FreezeAndShift {
            return Err(Error::usage("--block needs --scheme=freeze-and-shift"));
        }
        let scheme = match (scheme, args.block.unwrap_or(size.clamp(4, 20))) {
            (SchemeName::Conservative, _) => Scheme::Conservative,
            (SchemeName::Optimistic, _) => Scheme::Optimistic {
                rollbacks: args.rollbacks.unwrap_or(1.0),
            },
            (SchemeName::FreezeAndShift, block) if block > size => {
                return Err(Error::usage(format!(
                    "a ring of --size={size} has no room for a --block of {block}"
                )));
            }
            (SchemeName::FreezeAndShift, block) => Scheme::FreezeAndShift(Blocks::new(size, block)),
        };
        Ok(Self { size, scheme })
    }

    fn neighbour(&self, lp: u64, side: u8) -> u64 {
        (lp + [self.size - 1, 1][usize::from(side)]) % self.size
    }

    /// Advances and stragglers are Poisson processes, of rates 1 and `rollbacks`.
    fn schedule_at_random(rollbacks: f64, ctx: &mut Context<Self>) {
        let rate = 1.0 + rollbacks;
        let delay = ctx.rng().exponential(1.0 / rate);
        let advances = ctx.rng().uniform() * rate <= 1.0;
        let event = if advances {
            Event::Advance
        } else {
            Event::Straggle
        };
        ctx.send(ctx.lp(), delay, event);
    }

    /// Has the LP advance at `step`, if it may. Its neighbours only gain, so that will still hold.
    fn schedule_if_free(&self, view: &mut View, time: f64, step: f64, ctx: &mut Context<Self>) {
        if view.will_advance || view.neighbours.iter().any(|&other| other < time) {
            return;
        }
        if let Scheme::FreezeAndShift(blocks) = self.scheme {
            if blocks.is_frozen(ctx.lp(), view.shifts) {
                return;
            }
            ctx.send(
                blocks.leader(ctx.lp(), view.shifts),
                HOP,
                Event::Busy { step },
            );
        }
        view.will_advance = true;
        ctx.send(ctx.lp(), step - ctx.now(), Event::Advance);
    }

    /// A leader checks its block after `step`, once all have said whether they go on.
    fn schedule_check(&self, view: &View, step: f64, ctx: &mut Context<Self>) {
        if let Scheme::FreezeAndShift(blocks) = self.scheme
            && blocks.leader(ctx.lp(), view.shifts) == ctx.lp()
        {
            ctx.send(ctx.lp(), step + 3.0 * HOP - ctx.now(), Event::Check);
        }
    }

    /// Sends what follows from an event, which has left the LP at `progress`.
    fn react(&self, view: &mut View, progress: Progress, event: Event, ctx: &mut Context<Self>) {
        let (Progress { time, advances }, next_step) = (progress, ctx.now().floor() + 1.0);
        match (event, self.scheme) {
            (Event::Advance, Scheme::Optimistic { rollbacks }) => {
                Self::schedule_at_random(rollbacks, ctx);
            }
            (Event::Straggle, Scheme::Optimistic { rollbacks }) => {
                let to = self.neighbour(ctx.lp(), ctx.rng().integer(0..2) as u8);
                ctx.send(to, STRAGGLER_HOP, Event::Straggler { time });
                Self::schedule_at_random(rollbacks, ctx);
            }
            (Event::Straggler { .. }, _) => {}
            (Event::Advance, _) => {
                for side in [0, 1] {
                    let to = self.neighbour(ctx.lp(), 1 - side);
                    ctx.send(to, HOP, Event::Neighbour { side, time });
                }
                view.will_advance = false;
                self.schedule_if_free(view, time, next_step, ctx);
            }
            (Event::Neighbour { side, time: theirs }, _) => {
                view.neighbours[usize::from(side)] = theirs;
                self.schedule_if_free(view, time, next_step, ctx);
            }
            (Event::Busy { step }, _) => view.busy_until = step,
            (Event::Check, _) if view.busy_until == next_step => {
                self.schedule_check(view, next_step, ctx);
            }
            (Event::Check, _) => ctx.send(COORDINATOR, HOP, Event::Done),
            (Event::Done, Scheme::FreezeAndShift(blocks)) => {
                view.blocks_done = (view.blocks_done + 1) % blocks.count;
                if view.blocks_done == 0 {
                    (0..self.size).for_each(|lp| ctx.send(lp, HOP, Event::Shift));
                }
            }
            (Event::Shift, _) => {
                view.shifts += 1;
                view.at_shift = (next_step as u64, advances);
                self.schedule_if_free(view, time, next_step, ctx);
                self.schedule_check(view, next_step, ctx);
            }
            (Event::Straggle | Event::Done, _) => unreachable!("{event:?} is of another scheme"),
        }
    }

    /// How many steps there have been before the time `end`.
    fn steps(&self, end: f64) -> f64 {
        match self.scheme {
            Scheme::Optimistic { .. } => end,
            _ => end.ceil(),
        }
    }
}

#[nodewarp::reversible]
impl Model for Horizon {
    type Time = f64;
    type Message = Event;
    type State = Node;
    type Record = LocalTime;

    const PACKING: Packing<Self> = Packing::SERDE;

    fn lp_count(&self) -> u64 {
        self.size
    }

    fn end_time(&self) -> Option<f64> {
        Some(10_000.0)
    }

    fn lookahead(&self) -> f64 {
        match self.scheme {
            Scheme::Optimistic { .. } => STRAGGLER_HOP,
            _ => HOP,
        }
    }

    fn init(&self, ctx: &mut Context<Self>) -> Node {
        let mut node = Node::default();
        match self.scheme {
            Scheme::Optimistic { rollbacks } => Self::schedule_at_random(rollbacks, ctx),
            _ => self.schedule_if_free(&mut node.view, 0.0, 0.0, ctx),
        }
        self.schedule_check(&node.view, 0.0, ctx);
        node
    }

    fn forward(&self, node: &mut Node, event: &Event, ctx: &mut Context<Self>) {
        let (step, lp, before) = (ctx.now(), ctx.lp(), node.progress);
        while node.next_mark as f64 <= step {
            let mark = node.next_mark;
            node.marks.push_back((mark, before));
            node.next_mark = marks::after(mark);
            while node.marks.len() > marks::KEPT {
                node.marks.pop_front();
            }
        }
        match *event {
            Event::Advance => {
                node.progress.time += ctx.rng().exponential(1.0);
                node.progress.advances += 1;
            }
            Event::Straggler { time } if time < before.time => node.progress.time = time,
            _ => {}
        }
        let progress = node.progress;
        if progress.time != before.time {
            let time = progress.time;
            ctx.emit(LocalTime { step, lp, time });
        }
        self.react(&mut node.view, progress, *event, ctx);
    }

    fn tables(&self) -> &[&str] {
        &["profile"]
    }

    fn sampling(&self) -> Sampling<f64> {
        Sampling::OnRequest
    }

    fn sample(&self, lp: u64, node: &Node, step: f64, tally: &mut Tally, rows: &mut Rows<Self>) {
        let time = node.progress.time;
        tally.add_min("earliest", time);
        tally.add_sum("mean", time / self.size as f64);
        tally.add_max("latest", time);
        rows.emit_to("profile", LocalTime { step, lp, time });
    }

    fn finish(&self, lp: u64, node: &Node, end: f64, tally: &mut Tally) {
        marks::add(&node.marks, node.progress, self.steps(end), tally);
        let (steps, advances) = node.view.at_shift;
        tally.add_count("advances_to_shift", advances);
        if lp == COORDINATOR {
            tally.add_count("shifts", node.view.shifts);
            tally.add_count("steps_to_shift", steps);
        }
    }

    fn results(&self, tally: &Tally, end: f64) -> Value {
        let steps = self.steps(end);
        let chances = self.size as f64 * (steps - marks::first(steps) as f64);
        let used = match self.scheme {
            // An advance gains 1 on average, so this many were not rolled back.
            Scheme::Optimistic { .. } => tally.sum("gain"),
            _ => tally.count("advances") as f64,
        };
        let mut results = json!({
            "utilisation": (chances > 0.0).then(|| used / chances),
            "width": marks::width(tally, self.size, steps),
        });
        if let Scheme::FreezeAndShift(blocks) = self.scheme {
            let shifts = tally.count("shifts");
            let each = |name, of: u64| (of > 0).then(|| tally.count(name) as f64 / of as f64);
            results["shifts"] = json!(shifts);
            results["steps_per_shift"] = json!(each("steps_to_shift", shifts));
            results["advances_per_block"] = json!(each("advances_to_shift", shifts * blocks.count));
        }
        results
    }
}
