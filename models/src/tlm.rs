//! A wave on a two-dimensional transmission-line matrix, one LP per junction.
//!
//! Only junctions that the wave has reached have events, so four pulses become a hundred thousand.
//! The runtime saves a copy of the state: a `reverse` would have to keep all of its floats anyway.

use nodewarp::{Context, Error, Links, Mapping, Message, Model, Packing, Setup, Tally};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::lattice::{self, Direction, Lattice};
use crate::values;

/// Rows that stay together on a rank. On more ranks than the second figure, only so many columns of them do.
const BAND_ROWS: u64 = 8;
const MOST_RANKS_FOR_BANDS: usize = 4;

/// A wave from one source on a transmission-line matrix; its events multiply as it spreads
#[derive(clap::Args)]
#[command(
    after_help = "A pulse crosses a line in one step. The default --end is 200 steps.\n\
    --output has a row for each junction at each step at which pulses reach it."
)]
pub(crate) struct Args {
    /// Junctions along each side; the source is in the middle
    #[arg(long, value_name = "N", default_value_t = 301, value_parser = lattice::side(1))]
    size: u32,
    /// The share of its amplitude that a pulse loses on each line
    #[arg(long, value_name = "P", default_value_t = 0.002, value_parser = values::probability)]
    attenuation: f64,
    /// Pulses no larger than this are dropped; the source sends four of amplitude 1
    #[arg(long, value_name = "V", default_value_t = 1e-9, value_parser = values::not_negative)]
    threshold: f64,
    /// What the walls reflect: 1 all, -1 all but inverted, 0 nothing
    #[arg(long, value_name = "R", default_value_t = 0.0, value_parser = values::between(-1.0, 1.0))]
    reflection: f64,
}

pub(crate) struct Tlm {
    lattice: Lattice,
    /// The share of its amplitude that a pulse keeps on a line.
    transmission: f64,
    threshold: f64,
    reflection: f64,
}

#[derive(Clone, Copy, Debug, Message, Serialize, Deserialize)]
pub(crate) enum Event {
    Pulse {
        from: Direction,
        amplitude: f64,
    },
    /// Sent with zero delay, so it runs after all pulses of its step.
    Scatter,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Junction {
    /// This step's pulses, by the direction they came from. No pulse is zero.
    incident: [f64; 4],
    pulses_sent: u64,
    pulses_received: u64,
    /// Energy sent less energy received. Its sum over all junctions is what is on the lines.
    energy_out: f64,
    reached: bool,
}

#[derive(Serialize)]
pub(crate) struct Sample {
    step: u64,
    x: u32,
    y: u32,
    voltage: f64,
}

impl Tlm {
    pub(crate) fn new(args: Args, _: &Setup) -> Result<Self, Error> {
        Ok(Self {
            lattice: Lattice { side: args.size },
            transmission: 1.0 - args.attenuation,
            threshold: args.threshold,
            reflection: args.reflection,
        })
    }

    /// Sends a pulse down each line. One that meets a wall comes back in the same one step.
    fn radiate(&self, junction: &mut Junction, pulses: [f64; 4], ctx: &mut Context<Self>) {
        junction.reached = true;
        for (direction, pulse) in Direction::ALL.into_iter().zip(pulses) {
            let pulse = pulse * self.transmission;
            let (to, from, amplitude) = match self.lattice.beside(ctx.lp(), direction) {
                Some(next) => (next, direction.opposite(), pulse),
                None => (ctx.lp(), direction, pulse * self.reflection),
            };
            if amplitude.abs() > self.threshold {
                junction.pulses_sent += 1;
                junction.energy_out += amplitude * amplitude;
                ctx.send(to, 1, Event::Pulse { from, amplitude });
            }
        }
    }
}

impl Model for Tlm {
    type Time = u64;
    type Message = Event;
    type State = Junction;
    type Undo = ();
    type Record = Sample;

    const PACKING: Packing<Self> = Packing::SERDE;

    fn lp_count(&self) -> u64 {
        self.lattice.sites()
    }

    fn end_time(&self) -> Option<u64> {
        Some(200)
    }

    fn lookahead(&self) -> u64 {
        1
    }

    fn links(&self, junction: u64, links: &mut Links<u64>) {
        let beside = |direction| self.lattice.beside(junction, direction);
        (Direction::ALL.into_iter().filter_map(beside)).for_each(|next| links.to(next, 1));
    }

    /// Bands of rows, or square tiles of them, are dealt out in turn. With blocks, the outer ranks would wait for the wave.
    fn mapping(&self) -> Mapping {
        let side = u64::from(self.lattice.side);
        Mapping::custom(move |lp, ranks| {
            let (band, tile) = (
                (lp / side / BAND_ROWS) as usize,
                (lp % side / BAND_ROWS) as usize,
            );
            match ranks {
                ..=MOST_RANKS_FOR_BANDS => band % ranks,
                // Each band starts so much further on that a rank's tiles lie far apart.
                _ => (band * (ranks.isqrt() | 1) + tile) % ranks,
            }
        })
    }

    fn init(&self, ctx: &mut Context<Self>) -> Junction {
        let mut junction = Junction::default();
        let middle = self.lattice.side / 2;
        if ctx.lp() == self.lattice.site(middle, middle) {
            self.radiate(&mut junction, [1.0; 4], ctx);
        }
        junction
    }

    fn forward(&self, junction: &mut Junction, event: &Event, ctx: &mut Context<Self>) {
        match *event {
            Event::Pulse { from, amplitude } => {
                if junction.incident == [0.0; 4] {
                    ctx.send(ctx.lp(), 0, Event::Scatter);
                }
                junction.incident[from as usize] = amplitude;
                junction.pulses_received += 1;
                junction.energy_out -= amplitude * amplitude;
            }
            Event::Scatter => {
                let incident = std::mem::take(&mut junction.incident);
                let voltage = incident.iter().sum::<f64>() / 2.0;
                self.radiate(junction, incident.map(|pulse| voltage - pulse), ctx);
                let (step, (x, y)) = (ctx.now(), self.lattice.position(ctx.lp()));
                ctx.emit(Sample {
                    step,
                    x,
                    y,
                    voltage,
                });
            }
        }
    }

    fn finish(&self, _: u64, junction: &Junction, _: u64, tally: &mut Tally) {
        tally.add_count("reached", junction.reached.into());
        tally.add_count("sent", junction.pulses_sent);
        tally.add_count("received", junction.pulses_received);
        tally.add_sum("energy", junction.energy_out);
    }

    fn results(&self, tally: &Tally, _: u64) -> Value {
        let in_flight = tally.count("sent") - tally.count("received");
        // Rounding leaves a trace of energy behind when the wave has gone.
        let energy = if in_flight > 0 {
            tally.sum("energy").max(0.0)
        } else {
            0.0
        };
        json!({
            "junctions_reached": tally.count("reached"),
            "pulses": tally.count("sent"),
            "pulses_in_flight": in_flight,
            "energy_in_flight": energy,
        })
    }
}
