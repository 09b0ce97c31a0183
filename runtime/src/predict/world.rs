//! The [`World`] of a rank in a predicted run.

use std::rc::Rc;
use std::sync::Arc;

use super::cores::Activity;
use super::costs::GATHERED_BYTE;
use super::job::{Job, Rendezvous, conclude};
use super::meter::RankMeter;
use super::network::{Endpoint, Link, Network};
use crate::clock::Clock;
use crate::engine::rank::observed::Observer;
use crate::engine::rank::{Part, Rank};
use crate::launch::in_process::{InProcess, Offer};
use crate::launch::limits::{Holder, Kind, Limit};
use crate::launch::site::Site;
use crate::launch::world::{Collectives, World};
use crate::route::transport::Transport;
use crate::{Error, GroupSize, StopReason, Summary};

/// A rank that waits for a word looks again after so many nanoseconds, unless the word changes first.
const LONGEST_LINGER: f64 = 100e3;

pub(super) struct PredictedWorld<'a> {
    job: &'a Job,
    rendezvous: &'a Rendezvous,
    rank: usize,
    meter: Rc<RankMeter>,
    node: Option<Box<Self>>,
}

impl<'a> PredictedWorld<'a> {
    pub(super) fn new(job: &'a Rc<Job>, rank: usize) -> Self {
        let meter = Rc::new(RankMeter::new(job.clone(), rank));
        let among = |place: usize, node| Self {
            job,
            rendezvous: &job.rendezvous[place],
            rank,
            meter: meter.clone(),
            node,
        };
        among(
            0,
            Some(Box::new(among(1 + rank / job.cores.machine.cores(), None))),
        )
    }
}

impl InProcess for PredictedWorld<'_> {
    fn place(&self) -> (usize, usize) {
        (
            self.rank - self.rendezvous.ranks.start,
            self.rendezvous.ranks.len(),
        )
    }

    fn note_message(&self, peer: usize, bytes: usize) {
        let (cores, peer) = (&self.job.cores, self.rendezvous.ranks.start + peer);
        if peer != self.rank {
            cores.charge(Activity::Mpi, Link::to(cores, peer).work(bytes));
        }
    }

    /// It takes as long as messages down a tree do.
    fn exchange_offers(&self, offer: Offer) -> Arc<[Offer]> {
        let (
            cores,
            Rendezvous {
                ranks,
                offers,
                latest,
            },
        ) = (&self.job.cores, self.rendezvous);
        latest.set(latest.get().max(cores.now()));
        if offers.borrow_mut().add(self.place(), offer) {
            let far = Link::to(
                cores,
                if self.rank == ranks.start {
                    ranks.end - 1
                } else {
                    ranks.start
                },
            );
            let hops = f64::from(ranks.len().next_power_of_two().ilog2());
            let end = latest.take() + hops * (far.flight + 2.0 * far.message);
            ranks.clone().for_each(|rank| cores.schedule(rank, end));
        }
        cores.block();
        offers.borrow().last()
    }

    fn note_gathered(&self, all: &[Vec<u8>]) {
        let bytes: usize = all.iter().map(Vec::len).sum();
        (self.job.cores).charge(Activity::Waiting, bytes as f64 * GATHERED_BYTE);
    }
}

impl World for PredictedWorld<'_> {
    fn on_node(&self) -> &dyn World {
        self.node.as_deref().unwrap_or(self)
    }

    fn transport(&self, leads: bool, _packet_bytes: usize) -> Box<dyn Transport> {
        let all = self.exchange(leads);
        if self.rank == 0 {
            let leaders = (0..self.size()).filter(|&rank| *all.of(rank));
            self.job
                .network
                .replace(Network::new(self.size(), leaders.collect()));
        }
        self.exchange(());
        self.meter.begin_attempt();
        Box::new(Endpoint::new(
            self.job.cores.clone(),
            self.job.network.clone(),
        ))
    }

    fn clock(&self) -> Clock {
        self.meter.clone()
    }

    fn observer(&self) -> Option<Rc<dyn Observer>> {
        Some(self.meter.clone())
    }

    fn site(&self, _: GroupSize) -> Result<Site, Error> {
        let machine = &self.job.cores.machine;
        let core = self.rank % machine.cores();
        let bytes = (machine.memory_gib * f64::from(1 << 30)) as u64;
        Ok(Site {
            rank: self.rank,
            place: Some(machine.place(core)),
            locality: machine.locality(core),
            limits: [Limit {
                kind: Kind::Resident,
                holder: Holder::Node,
                bytes,
            }]
            .into_iter()
            .chain(self.job.limits.iter().copied())
            .collect(),
        })
    }

    fn after_part(&self, part: Part, rank: &mut Rank) {
        self.meter.after_part(part, rank);
    }

    fn linger(&self) {
        self.job
            .cores
            .doze_until(self.job.cores.now() + LONGEST_LINGER);
    }

    fn amend(&self, summary: &mut Summary) {
        summary.predicted = Some(conclude(self.job, summary));
        if (self.job.profile.sequential.stop_reason, summary.stop_reason)
            == (StopReason::WallLimit, StopReason::EndTime)
        {
            summary.stop_reason = StopReason::WallLimit;
        }
    }
}
