//! A model with statistics and control, and with one planted fault on request.

use std::collections::HashSet;

use nodewarp::{Context, Control, Message, Model, Packing, Sampling, Statistic, Tally};
use serde::{Deserialize, Serialize};

const STAY: Statistic = Statistic::values("stay");
const PRESENT: Statistic = Statistic::level("present");
const DESKS: u64 = 12;

/// Desks that pass visitors on, and send each to a transient room
#[derive(clap::Args)]
pub(crate) struct Clinic {
    #[arg(long, default_value_t = 1.0)]
    stay: f64,
    /// Stop at the sample at this time
    #[arg(long)]
    stop_at: Option<f64>,
    /// What goes wrong from time 5 on
    #[arg(long, default_value = "")]
    fault: String,
}

#[derive(Clone, Copy, Debug, Message, Serialize, Deserialize)]
pub(crate) enum Event {
    Arrive,
    Enter,
    Leave,
    Notice { present: i64 },
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Desk {
    seen: u64,
    notice: i64,
}

impl Clinic {
    #[inline(never)]
    fn go_wrong(&self, desk: &mut Desk, ctx: &mut Context<Self>) {
        match &*self.fault {
            "nan" => ctx.observe(STAY, f64::NAN),
            "kind" => ctx.change(STAY, 1),
            "undeclared" => ctx.observe(Statistic::values("other"), 1.0),
            "mean" => _ = ctx.rng().exponential(-1.0),
            "lp" => ctx.send(u64::MAX, 1.0, Event::Arrive),
            "ties" => (1..3).for_each(|present| ctx.send(0, 1.0, Event::Notice { present })),
            "late" => ctx.send(DESKS, 1.0, Event::Leave),
            // It repeats itself on one thread, so only another run shows it.
            "thread" => desk.seen += u64::from(std::thread::current().name() == Some("rank 1")),
            "hash" => desk.seen += HashSet::<u64>::from_iter(0..99).into_iter().next().unwrap(),
            _ => {}
        }
    }
}

impl Model for Clinic {
    type Time = f64;
    type Message = Event;
    type State = Desk;
    type Undo = ();
    type Record = ();

    const PACKING: Packing<Self> = Packing::SERDE;

    fn lp_count(&self) -> u64 {
        DESKS
    }

    fn end_time(&self) -> Option<f64> {
        Some(400.0)
    }

    fn statistics(&self) -> &[Statistic] {
        &[STAY, PRESENT]
    }

    fn has_transient_lps(&self) -> bool {
        true
    }

    fn make(&self, _: u64) -> Desk {
        Desk::default()
    }

    fn makes_lp(&self, event: &Event) -> bool {
        matches!(event, Event::Enter)
    }

    fn init(&self, ctx: &mut Context<Self>) -> Desk {
        ctx.send(ctx.lp(), 0.5, Event::Arrive);
        Desk::default()
    }

    fn forward(&self, desk: &mut Desk, event: &Event, ctx: &mut Context<Self>) {
        match *event {
            Event::Arrive => {
                desk.seen += 1;
                let (next, gap) = (ctx.rng().integer(0..DESKS), ctx.rng().exponential(0.5));
                ctx.send(next, gap, Event::Arrive);
                let room = ctx.rng().integer(DESKS + 1..1 << 40);
                ctx.send(room, 0.0, Event::Enter);
                if ctx.now() >= 5.0 {
                    self.go_wrong(desk, ctx);
                }
            }
            Event::Enter => {
                let stay = ctx.rng().exponential(self.stay);
                ctx.observe(STAY, stay);
                ctx.change(PRESENT, 1);
                ctx.set_timer(stay, Event::Leave);
            }
            Event::Leave => {
                ctx.change(PRESENT, -1);
                ctx.retire();
            }
            Event::Notice { present } if self.fault == "ties" => desk.notice = present,
            Event::Notice { present } => desk.notice += present,
        }
    }

    fn sampling(&self) -> Sampling<f64> {
        if self.fault == "unsampled" {
            Sampling::OnRequest
        } else {
            Sampling::Every(10.0)
        }
    }

    fn control(&self, tally: &Tally, control: &mut Control<Self>) {
        let present = tally.observed(PRESENT).level();
        control.send_to_all(Event::Notice { present });
        match &*self.fault {
            "control-lp" => control.send(u64::MAX, Event::Arrive),
            "control-kind" => control.change(STAY, 1),
            "control-name" => _ = tally.observed(Statistic::level("other")),
            "control-panic" => panic!("no orders"),
            _ => {}
        }
    }

    fn stops_at_sample(&self, _: &Tally, time: f64) -> bool {
        Some(time) == self.stop_at
    }

    fn finish(&self, lp: u64, desk: &Desk, _: f64, tally: &mut Tally) {
        tally.add_count("seen", desk.seen);
        tally.add_count("notices", desk.notice as u64 * u64::from(lp == 0));
    }
}
