//! The Ising model under Glauber dynamics, one LP per spin.
//!
//! A flip reaches the neighbours with no delay, so there is no lookahead. Events are taken back by
//! a hand-written `reverse`, which is exact because the whole state is integers.

use nodewarp::{Context, Error, Links, Message, Model, Packing, Rows, Sampling, Setup, Tally};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::lattice::{self, Direction, Lattice};
use crate::values;

/// Spins on a square lattice that flip in continuous time, with zero lookahead
#[derive(clap::Args)]
#[command(
    after_help = "Each spin tries to flip once per unit of time, on average. \
    The default --end is 500.\n--output has a row for each flip. --sample-every adds the energy and the \
    magnetisation over time, and the table `spins`."
)]
pub(crate) struct Args {
    /// Spins along each side; opposite edges are joined
    #[arg(long, value_name = "N", default_value_t = 128, value_parser = lattice::side(2))]
    size: u32,
    /// In units of the coupling; the critical one is 2.269
    #[arg(long, value_name = "T", default_value_t = 2.0, value_parser = values::positive)]
    temperature: f64,
    /// The spins at time 0
    #[arg(long, value_enum, default_value_t = Start::Up)]
    start: Start,
    /// The share of the run that is left out of the averages
    #[arg(long, value_name = "P", default_value_t = 0.2, value_parser = values::probability)]
    warm_up: f64,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Start {
    Up,
    Random,
}

pub(crate) struct Ising {
    lattice: Lattice,
    start: Start,
    warm_up: f64,
    /// The chance of a flip, by how many of the four neighbours agree with the spin.
    flip_chance: [f64; 5],
}

#[derive(Clone, Copy, Debug, Message, Serialize, Deserialize)]
pub(crate) enum Event {
    Attempt,
    NeighbourChanged { by: i8 },
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Site {
    /// 1 or -1.
    spin: i8,
    /// The sum of the neighbours' spins.
    field: i8,
    flips: u64,
    /// Attempts are a Poisson process, so what they see averages to the mean over time.
    samples: u64,
    samples_up: u64,
    agreeing_neighbours: u64,
}

impl Site {
    fn agreeing(&self) -> u64 {
        ((self.spin * self.field + 4) / 2) as u64
    }
}

/// Which branches an event took.
#[derive(Default)]
pub(crate) struct Undo {
    sampled: bool,
    flipped: bool,
}

#[derive(Serialize)]
pub(crate) struct Spin {
    time: f64,
    x: u32,
    y: u32,
    /// In the row of a flip, after it.
    spin: i8,
}

impl Ising {
    pub(crate) fn new(args: Args, _: &Setup) -> Result<Self, Error> {
        let flip_chance = std::array::from_fn(|agreeing| {
            let energy_change = 4.0 * agreeing as f64 - 8.0;
            1.0 / (1.0 + (energy_change / args.temperature).exp())
        });
        Ok(Self {
            lattice: Lattice { side: args.size },
            start: args.start,
            warm_up: args.warm_up,
            flip_chance,
        })
    }

    fn tell_neighbours(&self, by: i8, ctx: &mut Context<Self>) {
        for direction in Direction::ALL {
            let neighbour = self.lattice.around(ctx.lp(), direction);
            ctx.send(neighbour, 0.0, Event::NeighbourChanged { by });
        }
    }

    fn schedule_attempt(ctx: &mut Context<Self>) {
        let delay = ctx.rng().exponential(1.0);
        ctx.send(ctx.lp(), delay, Event::Attempt);
    }

    fn attempt(&self, site: &mut Site, ctx: &mut Context<Self>) -> Undo {
        let sampled = ctx.now() >= self.warm_up * ctx.end_time().unwrap_or(0.0);
        if sampled {
            site.samples += 1;
            site.samples_up += u64::from(site.spin > 0);
            site.agreeing_neighbours += site.agreeing();
        }
        let flipped = ctx.rng().uniform() < self.flip_chance[site.agreeing() as usize];
        if flipped {
            site.spin = -site.spin;
            site.flips += 1;
            self.tell_neighbours(2 * site.spin, ctx);
            let (time, spin) = (ctx.now(), site.spin);
            let (x, y) = self.lattice.position(ctx.lp());
            ctx.emit(Spin { time, x, y, spin });
        }
        Self::schedule_attempt(ctx);
        Undo { sampled, flipped }
    }
}

impl Model for Ising {
    type Time = f64;
    type Message = Event;
    type State = Site;
    type Undo = Undo;
    type Record = Spin;

    const PACKING: Packing<Self> = Packing::SERDE;

    fn lp_count(&self) -> u64 {
        self.lattice.sites()
    }

    fn end_time(&self) -> Option<f64> {
        Some(500.0)
    }

    fn links(&self, site: u64, links: &mut Links<f64>) {
        for direction in Direction::ALL {
            links.to(self.lattice.around(site, direction), 0.0);
        }
    }

    fn init(&self, ctx: &mut Context<Self>) -> Site {
        // Each site takes its neighbours to be up until it hears otherwise.
        let down = self.start == Start::Random && ctx.rng().uniform() < 0.5;
        if down {
            self.tell_neighbours(-2, ctx);
        }
        Self::schedule_attempt(ctx);
        Site {
            spin: if down { -1 } else { 1 },
            field: 4,
            ..Site::default()
        }
    }

    fn forward(&self, site: &mut Site, event: &Event, ctx: &mut Context<Self>) -> Undo {
        match *event {
            Event::Attempt => self.attempt(site, ctx),
            Event::NeighbourChanged { by } => {
                site.field += by;
                Undo::default()
            }
        }
    }

    fn reverse(&self, site: &mut Site, event: &Event, undo: Undo) {
        if let Event::NeighbourChanged { by } = *event {
            site.field -= by;
        }
        if undo.flipped {
            site.spin = -site.spin;
            site.flips -= 1;
        }
        if undo.sampled {
            site.samples -= 1;
            site.samples_up -= u64::from(site.spin > 0);
            site.agreeing_neighbours -= site.agreeing();
        }
    }

    fn tables(&self) -> &[&str] {
        &["spins"]
    }

    fn sampling(&self) -> Sampling<f64> {
        Sampling::OnRequest
    }

    fn sample(&self, lp: u64, site: &Site, time: f64, tally: &mut Tally, rows: &mut Rows<Self>) {
        let (sites, spin) = (self.lp_count() as f64, site.spin);
        tally.add_sum("energy", (2.0 - site.agreeing() as f64) / sites);
        tally.add_sum("magnetisation", f64::from(spin) / sites);
        let (x, y) = self.lattice.position(lp);
        rows.emit_to("spins", Spin { time, x, y, spin });
    }

    fn finish(&self, _: u64, site: &Site, _: f64, tally: &mut Tally) {
        tally.add_count("flips", site.flips);
        tally.add_count("samples", site.samples);
        tally.add_count("samples_up", site.samples_up);
        tally.add_count("agreeing_neighbours", site.agreeing_neighbours);
        tally.add_count("up", u64::from(site.spin > 0));
    }

    fn results(&self, tally: &Tally, _: f64) -> Value {
        let samples = tally.count("samples");
        let mean = |name| (samples > 0).then(|| tally.count(name) as f64 / samples as f64);
        let up = tally.count("up") as f64 / self.lp_count() as f64;
        json!({
            "energy": mean("agreeing_neighbours").map(|agreeing| 2.0 - agreeing),
            "magnetisation": mean("samples_up").map(|up| 2.0 * up - 1.0),
            "final_magnetisation": 2.0 * up - 1.0,
            "flips": tally.count("flips"),
            "samples": samples,
        })
    }
}
