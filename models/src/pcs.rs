//! A cellular (personal communication service) network, one LP per cell.
//!
//! The state is a few counters, so there is no `reverse`: the runtime saves a copy. New calls have a
//! random stream of their own, so runs that differ in channels or mobility get the same calls.

use nodewarp::{Context, Error, Links, Message, Model, Packing, Rows, Sampling, Setup, Tally};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::lattice::{self, Direction, Lattice};
use crate::values;

const CALL_STREAM: usize = 0;
const MOVEMENT_STREAM: usize = 1;

/// Cellular calls that take channels, are blocked, and are handed off between cells
#[derive(clap::Args)]
#[command(after_help = "Time is in minutes. The default --end is 600.\n\
    --output has a row for each call that is completed, blocked or dropped. \
    --sample-every adds the busy channels and the lost calls over time, and the table `cells`.")]
pub(crate) struct Args {
    /// Cells along each side; opposite edges are joined
    #[arg(long, value_name = "N", default_value_t = 32, value_parser = lattice::side(1))]
    size: u32,
    /// Channels in each cell
    #[arg(long, value_name = "N", default_value_t = 16, value_parser = clap::value_parser!(u32).range(1..))]
    channels: u32,
    /// How many of them are kept for hand-offs
    #[arg(long, value_name = "N", default_value_t = 0)]
    guard_channels: u32,
    /// New calls per minute in each cell
    #[arg(long, value_name = "RATE", default_value_t = 4.0, value_parser = values::between(1e-6, 1e6))]
    call_rate: f64,
    /// The mean length of a call
    #[arg(long, value_name = "TIME", default_value_t = 3.0, value_parser = values::between(1e-6, 1e6))]
    call_time: f64,
    /// How often per minute a caller moves to the next cell; 0 for no mobility
    #[arg(long, value_name = "RATE", default_value_t = 0.3, value_parser = values::between(0.0, 1e6))]
    move_rate: f64,
    /// How long a hand-off takes, which is the lookahead
    #[arg(long, value_name = "TIME", default_value_t = 0.02, value_parser = values::between(0.0, 1e6))]
    handoff_time: f64,
}

pub(crate) struct Pcs {
    lattice: Lattice,
    args: Args,
}

#[derive(Clone, Copy, Debug, Message, Serialize, Deserialize)]
pub(crate) struct Call {
    started: f64,
    ends: f64,
    handoffs: u64,
}

#[derive(Clone, Copy, Debug, Message, Serialize, Deserialize)]
pub(crate) enum Event {
    NewCall,
    HandOff(Call),
    Leave,
    HangUp(Call),
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Cell {
    busy: u32,
    calls: u64,
    blocked: u64,
    completed: u64,
    left: u64,
    handoffs: u64,
    dropped: u64,
}

#[derive(Serialize)]
#[serde(rename_all = "lowercase")]
enum Outcome {
    Completed,
    /// It found no channel at its start.
    Blocked,
    /// It found no channel in a cell that it moved to.
    Dropped,
}

#[derive(Serialize)]
pub(crate) struct CallRecord {
    time: f64,
    cell: u64,
    outcome: Outcome,
    started: f64,
    handoffs: u64,
}

/// The counts are since time 0.
#[derive(Serialize)]
struct CellSample {
    time: f64,
    cell: u64,
    busy: u32,
    calls: u64,
    blocked: u64,
    dropped: u64,
}

impl Pcs {
    pub(crate) fn new(args: Args, _: &Setup) -> Result<Self, Error> {
        if args.guard_channels >= args.channels {
            return Err(Error::usage(format!(
                "--guard-channels is {}, but must be below --channels, which is {}",
                args.guard_channels, args.channels
            )));
        }
        let lattice = Lattice { side: args.size };
        Ok(Self { lattice, args })
    }

    fn schedule_call(&self, ctx: &mut Context<Self>) {
        let mean = self.args.call_rate.recip();
        let gap = ctx.stream(CALL_STREAM).exponential(mean);
        ctx.send(ctx.lp(), gap, Event::NewCall);
    }

    fn start_call(&self, cell: &mut Cell, ctx: &mut Context<Self>) {
        let length = ctx.stream(CALL_STREAM).exponential(self.args.call_time);
        let call = Call {
            started: ctx.now(),
            ends: ctx.now() + length,
            handoffs: 0,
        };
        cell.calls += 1;
        if cell.busy < self.args.channels - self.args.guard_channels {
            self.connect(cell, call, ctx);
        } else {
            cell.blocked += 1;
            Self::record(call, Outcome::Blocked, ctx);
        }
    }

    /// Gives the call a channel, and schedules how it gives the channel up.
    fn connect(&self, cell: &mut Cell, mut call: Call, ctx: &mut Context<Self>) {
        cell.busy += 1;
        let remaining = (call.ends - ctx.now()).max(0.0);
        let stay = match self.args.move_rate {
            0.0 => f64::INFINITY,
            rate => ctx.stream(MOVEMENT_STREAM).exponential(rate.recip()),
        };
        let arrival = stay + self.args.handoff_time;
        if arrival < remaining {
            let direction = Direction::ALL[ctx.stream(MOVEMENT_STREAM).integer(0..4) as usize];
            let next = self.lattice.around(ctx.lp(), direction);
            call.handoffs += 1;
            ctx.send(ctx.lp(), stay, Event::Leave);
            ctx.send(next, arrival, Event::HandOff(call));
        } else {
            ctx.send(ctx.lp(), remaining, Event::HangUp(call));
        }
    }

    fn record(call: Call, outcome: Outcome, ctx: &mut Context<Self>) {
        ctx.emit(CallRecord {
            time: ctx.now(),
            cell: ctx.lp(),
            outcome,
            started: call.started,
            handoffs: call.handoffs,
        });
    }
}

impl Model for Pcs {
    type Time = f64;
    type Message = Event;
    type State = Cell;
    type Undo = ();
    type Record = CallRecord;

    const PACKING: Packing<Self> = Packing::SERDE;

    fn lp_count(&self) -> u64 {
        self.lattice.sites()
    }

    fn end_time(&self) -> Option<f64> {
        Some(600.0)
    }

    fn lookahead(&self) -> f64 {
        self.args.handoff_time
    }

    fn links(&self, cell: u64, links: &mut Links<f64>) {
        for direction in Direction::ALL {
            links.to(self.lattice.around(cell, direction), self.args.handoff_time);
        }
    }

    fn streams_per_lp(&self) -> usize {
        2
    }

    fn init(&self, ctx: &mut Context<Self>) -> Cell {
        self.schedule_call(ctx);
        Cell::default()
    }

    fn forward(&self, cell: &mut Cell, event: &Event, ctx: &mut Context<Self>) {
        match *event {
            Event::NewCall => {
                self.start_call(cell, ctx);
                self.schedule_call(ctx);
            }
            Event::HandOff(call) => {
                cell.handoffs += 1;
                if cell.busy < self.args.channels {
                    self.connect(cell, call, ctx);
                } else {
                    cell.dropped += 1;
                    Self::record(call, Outcome::Dropped, ctx);
                }
            }
            Event::Leave => {
                cell.busy -= 1;
                cell.left += 1;
            }
            Event::HangUp(call) => {
                cell.busy -= 1;
                cell.completed += 1;
                Self::record(call, Outcome::Completed, ctx);
            }
        }
    }

    fn tables(&self) -> &[&str] {
        &["cells"]
    }

    fn sampling(&self) -> Sampling<f64> {
        Sampling::OnRequest
    }

    fn sample(&self, lp: u64, cell: &Cell, time: f64, tally: &mut Tally, rows: &mut Rows<Self>) {
        tally.add_count("busy", cell.busy.into());
        tally.add_count("full_cells", (cell.busy == self.args.channels).into());
        tally.add_count("blocked", cell.blocked);
        tally.add_count("dropped", cell.dropped);
        let row = CellSample {
            time,
            cell: lp,
            busy: cell.busy,
            calls: cell.calls,
            blocked: cell.blocked,
            dropped: cell.dropped,
        };
        rows.emit_to("cells", row);
    }

    fn finish(&self, _: u64, cell: &Cell, _: f64, tally: &mut Tally) {
        tally.add_count("busy", cell.busy.into());
        tally.add_count("calls", cell.calls);
        tally.add_count("blocked", cell.blocked);
        tally.add_count("completed", cell.completed);
        tally.add_count("left", cell.left);
        tally.add_count("handoffs", cell.handoffs);
        tally.add_count("dropped", cell.dropped);
    }

    fn results(&self, tally: &Tally, _: f64) -> Value {
        let count = |name| tally.count(name);
        let share = |part, whole| (whole > 0).then(|| part as f64 / whole as f64);
        json!({
            "calls": count("calls"),
            "completed": count("completed"),
            "blocked": count("blocked"),
            "dropped": count("dropped"),
            "in_progress": count("busy") + count("left") - count("handoffs"),
            "handoffs": count("handoffs"),
            "blocking": share(count("blocked"), count("calls")),
            "handoff_failure": share(count("dropped"), count("handoffs")),
        })
    }
}
