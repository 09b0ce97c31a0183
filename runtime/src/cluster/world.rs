//! The [`World`] of a rank that is a coroutine. It gives way to the scheduler after each part of a
//! step, and whenever it waits for other ranks.

use std::any::TypeId;
use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

use corosensei::Yielder;
use nodewarp_shmpool::__private::Piece;
use nodewarp_shmpool::Layout;

use super::dice::Dice;
use super::job::Job;
use super::network::{Endpoint, Network};
use super::rules::Token;
use crate::clock::{Clock, TimeSource};
use crate::engine::rank::{Part, Rank};
use crate::event::message::MessageType;
use crate::launch::cpus::Place;
use crate::launch::in_process::{InProcess, Offer, OfferTable};
use crate::launch::site::Site;
use crate::launch::watch::Watch;
use crate::launch::world::{Collectives, World};
use crate::placement::line::{Cuts, Line};
use crate::route::transport::Transport;
use crate::route::wire;
use crate::{Error, GroupSize};

/// Why a rank gives way.
pub(super) enum Yield {
    After(Part),
    /// It waits for other ranks.
    Blocked,
    /// It was the last of these ranks to come to a rendezvous, so all of them may go on.
    Releases(Rc<[usize]>),
}

/// Where some ranks exchange values.
pub(super) struct Rendezvous {
    ranks: Rc<[usize]>,
    offers: RefCell<OfferTable>,
}

impl Rendezvous {
    pub(super) fn new(ranks: Vec<usize>) -> Self {
        Self {
            ranks: ranks.into(),
            offers: RefCell::default(),
        }
    }
}

pub(super) struct ClusterWorld<'a> {
    job: &'a Job,
    /// The rank's number in the whole job, and its place in `rendezvous`.
    rank: usize,
    place: usize,
    rendezvous: &'a Rendezvous,
    node: Option<Box<Self>>,
    yielder: &'a Yielder<(), Yield>,
}

impl<'a> ClusterWorld<'a> {
    pub(super) fn new(job: &'a Job, rank: usize, yielder: &'a Yielder<(), Yield>) -> Self {
        let among = |rendezvous: &'a Rendezvous, node| {
            let place = rendezvous.ranks.binary_search(&rank).ok()?;
            Some(Self {
                job,
                rank,
                place,
                rendezvous,
                node,
                yielder,
            })
        };
        let node = job.nodes.iter().find_map(|node| among(node, None));
        among(&job.all, node.map(Box::new)).unwrap()
    }
}

impl InProcess for ClusterWorld<'_> {
    fn place(&self) -> (usize, usize) {
        (self.place, self.rendezvous.ranks.len())
    }

    fn exchange_offers(&self, offer: Offer) -> Arc<[Offer]> {
        let Rendezvous { ranks, offers } = self.rendezvous;
        if offers.borrow_mut().add(self.place(), offer) {
            self.job
                .overhear(&offers.borrow().last(), self.node.is_some());
            self.yielder.suspend(Yield::Releases(ranks.clone()));
        } else {
            self.yielder.suspend(Yield::Blocked);
        }
        offers.borrow().last()
    }

    fn adjust<T: 'static>(&self, layout: Layout) -> Layout {
        // A gateway's pipes need room for the pieces of one packet.
        let least = if TypeId::of::<T>() == TypeId::of::<Piece>() {
            5
        } else {
            1
        };
        layout.queue_limit(self.job.scenario.queue_limit.max(least))
    }
}

impl World for ClusterWorld<'_> {
    fn on_node(&self) -> &dyn World {
        self.node.as_deref().unwrap_or(self)
    }

    fn transport(&self, leads: bool, packet_bytes: usize) -> Box<dyn Transport> {
        let (job, leaders) = (self.job, self.sum(leads.into()) as usize);
        if self.rank == 0 {
            let mut network = Network::new(
                !job.scenario.seed,
                self.size(),
                leaders,
                job.scenario.hostile,
            );
            network.joins_gateways = packet_bytes != wire::capacity(&MessageType::of::<Token>());
            job.begin_attempt(network);
        }
        self.sum(0);
        Box::new(Endpoint::new(&job.network, self.rank))
    }

    fn clock(&self) -> Clock {
        self.job.clocks[self.rank].clone()
    }

    fn site(&self, _: GroupSize) -> Result<Site, Error> {
        let dice = &mut Dice::new(
            self.job.scenario.seed
                ^ (self.rank as u64 * u64::from(self.job.scenario.hostile)) << 40,
        );
        Ok(Site {
            rank: self.rank,
            place: Some(Place {
                package: dice.index(2),
                l3: dice.index(3),
                ..Place::default()
            }),
            ..Site::default()
        })
    }

    fn after_part(&self, part: Part, rank: &mut Rank) {
        self.job.after_part(self.rank, part, rank);
        self.yielder.suspend(Yield::After(part));
        if part == Part::Reported
            && let Some(pause) = rank.pause()
        {
            self.sum(0);
            if self.rank == 0 {
                self.job.at_pause(pause);
            }
            self.sum(0);
        }
    }

    fn linger(&self) {
        self.job.seen.borrow_mut().lingerings += 1;
        self.yielder.suspend(Yield::After(Part::Worked(0)));
    }

    fn arbitrary_cuts(&self, line: &Line) -> Option<Cuts> {
        self.job.arbitrary_cuts(line)
    }
}

/// A rank's clock, on which a random time passes from one reading to the next. So each copy and each
/// event gets a cost at random, and all self-tuning follows from the seed.
pub(super) struct MadeUpClock {
    watch: Arc<Watch>,
    dice: RefCell<Dice>,
    usual_nanos: u64,
    start: Instant,
    elapsed: Cell<Duration>,
    is_hurried: Cell<bool>,
}

impl MadeUpClock {
    pub(super) fn new(watch: Arc<Watch>, dice: Dice, usual_nanos: u64) -> Self {
        Self {
            watch,
            dice: dice.into(),
            usual_nanos,
            start: Instant::now(),
            elapsed: Cell::default(),
            is_hurried: Cell::default(),
        }
    }

    /// Once the rank is asked to stop, its clock stands still, so that it has time for a clean cut.
    pub(super) fn pass(&self, usual_nanos: u64) {
        let now = self.start + self.elapsed.get();
        match self.watch.stop(self.start) {
            None => {
                let nanos = self.dice.borrow_mut().delay(usual_nanos);
                self.elapsed
                    .update(|elapsed| elapsed + Duration::from_nanos(nanos));
            }
            // A stop that a round has brought counts from the start of that step. A very slow step
            // may have used up the time already, and is then taken back.
            Some(stop) if stop.has_run_out_of_time(now) && !self.is_hurried.get() => {
                self.elapsed.set(stop.since - self.start);
            }
            Some(_) => {}
        }
    }

    pub(super) fn interrupt(&self) {
        self.watch.interrupt(self.now());
    }

    /// Interrupts the rank, and lets the time for a clean cut run out.
    pub(super) fn hurry(&self) {
        self.is_hurried.set(true);
        self.interrupt();
        self.elapsed
            .update(|elapsed| elapsed + Duration::from_secs(1));
    }
}

impl TimeSource for MadeUpClock {
    fn now(&self) -> Instant {
        self.pass(self.usual_nanos);
        self.start + self.elapsed.get()
    }

    fn time_on_core(&self) -> Duration {
        self.elapsed.get()
    }

    fn rest(&self, _: Duration) {}
}
