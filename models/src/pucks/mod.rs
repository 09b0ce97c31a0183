//! Hard discs on a frictionless rink, one LP per sector.
//!
//! Each sector that a puck overlaps has a copy of it. A sector that changes a puck tells the others
//! with no delay, so there is no lookahead, and neighbours take [turns](rink::turn), so the copies
//! agree whenever one acts. A sector's next meeting is a timer, which such news often cancels.
//!
//! An event changes few of a sector's pucks, so `reverse` costs much less than a copy would.

mod forecast;
mod puck;
mod rink;
mod start;

use nodewarp::{
    Context, Error, Links, Mapping, Message, Model, Packing, Rows, Sampling, Setup, Tally, Timer,
};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use self::forecast::{Forecast, Meeting, Revision};
use self::puck::{Line, Puck};
use self::rink::Rink;
use self::start::{Args, Start};

pub(crate) struct Pucks {
    rink: Rink,
    start: Start,
}

#[derive(Clone, Copy, Debug, Message, Serialize, Deserialize)]
pub(crate) enum Event {
    /// The first meeting of the forecast is due.
    Meeting,
    /// A puck has changed course, come within reach, or gone out of it.
    News(Puck),
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Sector {
    forecast: Forecast,
    books: Books,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct Books {
    /// With the time that it is set for.
    timer: Option<(Timer, f64)>,
    collisions: u64,
    bounces: u64,
}

pub(crate) struct Undo {
    revision: Revision,
    books: Books,
}

/// A puck's position and velocity.
#[derive(Serialize)]
pub(crate) struct Course {
    time: f64,
    puck: u32,
    x: f64,
    y: f64,
    vx: f64,
    vy: f64,
}

impl Course {
    fn of(puck: &Puck, time: f64) -> Self {
        let ([x, y], [vx, vy]) = (puck.position(time), puck.velocity);
        let puck = puck.id;
        Self {
            time,
            puck,
            x,
            y,
            vx,
            vy,
        }
    }
}

impl Pucks {
    pub(crate) fn new(args: Args, _: &Setup) -> Result<Self, Error> {
        let (rink, start) = args.lay_out()?;
        Ok(Self { rink, start })
    }

    /// Carries out the first meeting.
    fn meet(&self, sector: &mut Sector, ctx: &mut Context<Self>) -> Revision {
        let (&before, next) = sector.forecast.first().expect("the timer is for a meeting");
        let (mut puck, now) = (before, ctx.now());
        match next.with {
            Meeting::Nothing => unreachable!("that comes at no time"),
            Meeting::Line { axis } => {
                let line = puck.pass_line(axis.into(), &self.rink, now);
                if line == Line::Wall {
                    sector.books.bounces += 1;
                    ctx.emit_with(|| Course::of(&puck, now));
                }
                self.tell(
                    puck,
                    if line == Line::Leaving {
                        &before
                    } else {
                        &puck
                    },
                    ctx,
                );
                self.revise(sector, &[puck], ctx)
            }
            Meeting::Puck { id } => {
                let other = sector.forecast.pucks().find(|other| other.id == id);
                let mut other = *other.expect("a prediction goes when its puck does");
                if puck.collide(&mut other, now) {
                    sector.books.collisions += 1;
                    for puck in [puck, other] {
                        ctx.emit_with(|| Course::of(&puck, now));
                        self.tell(puck, &puck, ctx);
                    }
                }
                self.revise(sector, &[puck, other], ctx)
            }
        }
    }

    /// Sends `news` to the other sectors that know `known`.
    fn tell(&self, news: Puck, known: &Puck, ctx: &mut Context<Self>) {
        for lp in rink::places(known.first, known.last).map(|place| self.rink.lp(place)) {
            if lp != ctx.lp() {
                ctx.send(lp, 0.0, Event::News(news));
            }
        }
    }

    /// Brings the forecast and the timer up to date.
    fn revise(&self, sector: &mut Sector, changed: &[Puck], ctx: &mut Context<Self>) -> Revision {
        let (place, now) = (self.rink.place(ctx.lp()), ctx.now());
        let revision = sector.forecast.revise(changed, place, &self.rink, now);
        let turn = (sector.forecast.first()).map(|(_, next)| rink::turn(place, now, next.time));
        if turn != sector.books.timer.map(|(_, time)| time) {
            if let Some((timer, _)) = sector.books.timer {
                ctx.cancel_timer(timer);
            }
            sector.books.timer = turn.map(|turn| (ctx.set_timer(turn - now, Event::Meeting), turn));
        }
        revision
    }

    /// The pucks of which this is the first sector. Each puck has one.
    fn own<'a>(&self, lp: u64, sector: &'a Sector) -> impl Iterator<Item = &'a Puck> {
        let place = self.rink.place(lp);
        (sector.forecast.pucks()).filter(move |puck| puck.first == place)
    }
}

impl Model for Pucks {
    type Time = f64;
    type Message = Event;
    type State = Sector;
    type Undo = Undo;
    type Record = Course;

    const PACKING: Packing<Self> = Packing::SERDE;

    fn lp_count(&self) -> u64 {
        self.rink.sectors()
    }

    fn end_time(&self) -> Option<f64> {
        Some(60.0)
    }

    fn links(&self, lp: u64, links: &mut Links<f64>) {
        for place in self.rink.around(self.rink.place(lp)) {
            links.to(self.rink.lp(place), 0.0);
        }
    }

    /// Bands of rows. No partition can know where the pucks will be.
    fn mapping(&self) -> Mapping {
        Mapping::block()
    }

    fn init(&self, ctx: &mut Context<Self>) -> Sector {
        let mut sector = Sector::default();
        let pucks = (self.start).pucks_of(self.rink.place(ctx.lp()), &self.rink, ctx.rng());
        for puck in &pucks {
            ctx.emit_with(|| Course::of(puck, 0.0));
            self.tell(*puck, puck, ctx);
        }
        self.revise(&mut sector, &pucks, ctx);
        sector
    }

    fn forward(&self, sector: &mut Sector, event: &Event, ctx: &mut Context<Self>) -> Undo {
        let books = sector.books;
        let revision = match *event {
            Event::Meeting => {
                sector.books.timer = None;
                self.meet(sector, ctx)
            }
            Event::News(puck) => self.revise(sector, &[puck], ctx),
        };
        Undo { revision, books }
    }

    fn reverse(&self, sector: &mut Sector, _: &Event, undo: Undo) {
        sector.forecast.restore(undo.revision);
        sector.books = undo.books;
    }

    fn tables(&self) -> &[&str] {
        &["pucks"]
    }

    fn sampling(&self) -> Sampling<f64> {
        Sampling::OnRequest
    }

    fn sample(
        &self,
        lp: u64,
        sector: &Sector,
        time: f64,
        tally: &mut Tally,
        rows: &mut Rows<Self>,
    ) {
        self.finish(lp, sector, time, tally);
        for puck in self.own(lp, sector) {
            rows.emit_to("pucks", Course::of(puck, time));
        }
    }

    fn finish(&self, lp: u64, sector: &Sector, _: f64, tally: &mut Tally) {
        tally.add_count("collisions", sector.books.collisions);
        tally.add_count("bounces", sector.books.bounces);
        for puck in self.own(lp, sector) {
            tally.add_sum("energy", puck.energy());
        }
    }

    fn results(&self, tally: &Tally, _: f64) -> Value {
        json!({
            "collisions": tally.count("collisions"),
            "bounces": tally.count("bounces"),
            "energy": tally.sum("energy"),
            "rink": self.rink.side,
        })
    }
}
