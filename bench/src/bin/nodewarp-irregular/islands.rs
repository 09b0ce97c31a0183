//! No lookahead, and yet nothing need ever cross ranks.

use nodewarp::{Context, Links, Model, Tally};

const ISLANDS: u64 = 64;
const PLACES: u64 = 40;

/// How often a place has sent a walker to each place of its island, and some room to spare.
type Visits = [u64; 48];

/// Walkers on islands that they never leave, with some steps that take no time
#[derive(clap::Args)]
pub(crate) struct Islands {}

/// The same islands, with their links declared
#[derive(clap::Args)]
pub(crate) struct Linked {}

fn first_of_island(lp: u64) -> u64 {
    lp - lp % PLACES
}

/// The two models differ only in the methods that are given here.
macro_rules! islands {
    ($model:ty { $($more:item)* }) => {
        impl Model for $model {
            type Time = f64;
            type Message = ();
            type State = Visits;
            type Undo = ();
            type Record = ();

            fn lp_count(&self) -> u64 {
                ISLANDS * PLACES
            }

            fn init(&self, ctx: &mut Context<Self>) -> Visits {
                let delay = ctx.rng().exponential(1.0);
                ctx.send(ctx.lp(), delay, ());
                [0; _]
            }

            fn forward(&self, visits: &mut Visits, _: &(), ctx: &mut Context<Self>) {
                let place = ctx.rng().integer(0..PLACES);
                visits[place as usize] += 1;
                let delay = match place < PLACES / 4 {
                    true => 0.0,
                    false => ctx.rng().exponential(1.0),
                };
                ctx.send(first_of_island(ctx.lp()) + place, delay, ());
            }

            fn finish(&self, _: u64, visits: &Visits, _: f64, tally: &mut Tally) {
                tally.add_count("to_first", visits[0]);
            }

            $($more)*
        }
    };
}

islands!(Islands {});
islands!(Linked {
    fn links(&self, lp: u64, links: &mut Links<f64>) {
        for place in 0..PLACES {
            links.to(first_of_island(lp) + place, 0.0);
        }
    }
});
