//! A random graph with declared links, and a sample of all LPs after every few events.

use nodewarp::{Context, Links, Message, Model, Packing, Rows, Sampling, Tally};
use serde::{Deserialize, Serialize};

use crate::wiring::neighbour;

const PEOPLE: u64 = 20_000;
const CONTACTS: u64 = 10;
const SEEDED: f64 = 0.05;
/// Mean days: between two meetings with one contact, of being ill, and of being immune.
const MEETING_GAP: f64 = 15.0;
const ILLNESS: f64 = 5.0;
const IMMUNITY: f64 = 10.0;

/// An endemic disease on a random graph, with a daily count of the ill and the immune
#[derive(clap::Args)]
pub(crate) struct Contagion {}

/// An event says what a person may become.
#[derive(Clone, Copy, Debug, PartialEq, Message, Serialize, Deserialize)]
pub(crate) enum Health {
    Susceptible,
    Ill,
    Immune,
}

fn contacts(person: u64) -> impl Iterator<Item = u64> {
    (0..CONTACTS).map(move |nth| neighbour(person, nth, PEOPLE))
}

impl Model for Contagion {
    type Time = f64;
    type Message = Health;
    type State = Health;
    type Undo = ();
    type Record = ();

    const PACKING: Packing<Self> = Packing::SERDE;

    fn lp_count(&self) -> u64 {
        PEOPLE
    }

    fn links(&self, person: u64, links: &mut Links<f64>) {
        contacts(person).for_each(|contact| links.to(contact, 0.0));
    }

    fn init(&self, ctx: &mut Context<Self>) -> Health {
        if ctx.rng().uniform() < SEEDED {
            ctx.send(ctx.lp(), 0.0, Health::Ill);
        }
        Health::Susceptible
    }

    fn forward(&self, health: &mut Health, &next: &Health, ctx: &mut Context<Self>) {
        match next {
            Health::Ill if *health != Health::Susceptible => return,
            Health::Ill => {
                let days = ctx.rng().exponential(ILLNESS);
                for contact in contacts(ctx.lp()) {
                    let meeting = ctx.rng().exponential(MEETING_GAP);
                    if meeting < days {
                        ctx.send(contact, meeting, Health::Ill);
                    }
                }
                ctx.send(ctx.lp(), days, Health::Immune);
            }
            Health::Immune => {
                let days = ctx.rng().exponential(IMMUNITY);
                ctx.send(ctx.lp(), days, Health::Susceptible);
            }
            Health::Susceptible => {}
        }
        *health = next;
    }

    fn sampling(&self) -> Sampling<f64> {
        Sampling::Every(1.0)
    }

    fn sample(&self, lp: u64, health: &Health, time: f64, tally: &mut Tally, _: &mut Rows<Self>) {
        self.finish(lp, health, time, tally);
    }

    fn finish(&self, _: u64, health: &Health, _: f64, tally: &mut Tally) {
        tally.add_count(["susceptible", "ill", "immune"][*health as usize], 1);
    }
}
