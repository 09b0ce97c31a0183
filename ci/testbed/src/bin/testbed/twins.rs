//! A send that is made again after a rollback, the same or all but the same.
//!
//! LP 2 sends a straggler to LP 0, which by then has sent a reading to LP 1.

use std::mem::MaybeUninit;

use nodewarp::{Context, Message, Model, Tally};

use crate::gate::Gate;

/// How the reading differs once the straggler has come.
#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Change {
    Nothing,
    /// It is the same NaN both times.
    NothingInNan,
    Padding,
    SignOfZero,
    NanPayload,
    Receiver,
    Delay,
    /// It is not sent again.
    Withdrawn,
}

#[derive(clap::Args)]
pub(crate) struct Twins {
    change: Change,
    #[command(flatten)]
    gate: Gate,
}

#[derive(Clone, Copy, Debug, Message)]
#[repr(C)]
pub(crate) struct Padded {
    unit: u8,
    value: f64,
}

impl Padded {
    /// The padding is `filler`, as far as the compiler keeps it.
    fn new(value: f64, filler: u8) -> Self {
        let mut padded = MaybeUninit::<Self>::uninit();
        let place = padded.as_mut_ptr();
        // SAFETY: the writes are within the value, and set both of its fields.
        unsafe {
            place.write_bytes(filler, 1);
            ((*place).unit, (*place).value) = (1, value);
            std::hint::black_box(padded).assume_init()
        }
    }
}

#[derive(Clone, Copy, Debug, Message)]
pub(crate) enum Event {
    Straggle,
    Straggler,
    Measure,
    Reading(Padded),
}

impl Twins {
    fn measure(&self, is_informed: bool, ctx: &mut Context<Self>) {
        let is = |change| is_informed && self.change == change;
        let value = match self.change {
            Change::NothingInNan | Change::NanPayload => {
                f64::from_bits(f64::NAN.to_bits() | u64::from(is(Change::NanPayload)))
            }
            _ if is(Change::SignOfZero) => -0.0,
            _ => 0.0,
        };
        let reading = Padded::new(value, if is(Change::Padding) { 0xff } else { 0 });
        let to = if is(Change::Receiver) { 2 } else { 1 };
        let delay = if is(Change::Delay) { 2.0 } else { 1.0 };
        if !is(Change::Withdrawn) {
            ctx.send(to, delay, Event::Reading(reading));
        }
    }
}

impl Model for Twins {
    type Time = f64;
    type Message = Event;
    /// The bits of the reading that it got. For LP 0, any value once the straggler has come.
    type State = Option<u64>;
    type Undo = ();
    type Record = ();

    fn lp_count(&self) -> u64 {
        3
    }

    fn init(&self, ctx: &mut Context<Self>) -> Option<u64> {
        match ctx.lp() {
            0 => ctx.send(0, 5.0, Event::Measure),
            2 => ctx.send(2, 1.0, Event::Straggle),
            _ => {}
        }
        None
    }

    fn forward(&self, state: &mut Option<u64>, event: &Event, ctx: &mut Context<Self>) {
        match event {
            Event::Straggle => {
                self.gate.wait();
                ctx.send(0, 1.0, Event::Straggler);
            }
            Event::Straggler => *state = Some(0),
            Event::Measure => {
                self.measure(state.is_some(), ctx);
                self.gate.open();
            }
            Event::Reading(reading) => *state = Some(reading.value.to_bits()),
        }
    }

    fn finish(&self, lp: u64, state: &Option<u64>, _: f64, tally: &mut Tally) {
        if let Some(bits) = state {
            tally.add_count(&format!("bits_at_{lp}"), *bits);
        }
    }
}
