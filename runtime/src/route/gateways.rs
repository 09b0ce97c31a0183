//! Bundles the packets between each pair of nodes. The ranks of one node are each other's *mates*. They form
//! *teams*, in which one rank is the *gateway* to each other node, so that all share that work.
//!
//! The network then carries fewer and larger messages, at the price of up to two more hops for each
//! packet.
//!
//! A packet goes through shared memory to the gateway, in a bundle to the gateway at the other end,
//! and through shared memory to its rank. The way between two ranks is fixed, so packets keep their
//! order. They are counted for GVT only at the two ends.

use std::collections::VecDeque;
use std::mem;

use nodewarp_shmpool::__private::Pipes;
use nodewarp_shmpool::LockCounts;

use super::members::Members;
use super::transport::{CONGESTED_BYTES, Transport};
use super::wire::{LABEL_BYTES, Packet};
use crate::gvt::Reducer;
use crate::gvt::report::Report;

/// A flood of bundles must not keep a gateway from its own events.
const BUNDLES_PER_LOOK: usize = 64;

/// Among few nodes, smaller teams would leave too few packets for each bundle.
const SMALLEST_TEAM: usize = 7;

/// The way to one other node.
struct Lane {
    /// The gateway there.
    peer: usize,
    bundle: Packet,
}

/// How the ranks of one node divide into teams. Ranks that are left over join the last, and are no gateways.
#[derive(Clone, Copy)]
struct Teams {
    node: usize,
    size: usize,
    count: usize,
}

impl Teams {
    fn of(node: usize, nodes: &[Vec<usize>]) -> Self {
        let size = (nodes.len() - 1).max(SMALLEST_TEAM).min(nodes[node].len());
        Self {
            node,
            size,
            count: nodes[node].len() / size,
        }
    }

    /// The place among the mates of this `team`'s gateway to the `other` node, and which of its lanes leads there.
    fn gateway(self, team: usize, other: usize) -> (usize, usize) {
        let other = other - usize::from(other > self.node);
        (
            team % self.count * self.size + other % self.size,
            other / self.size,
        )
    }
}

pub(crate) struct Gateways {
    between_nodes: Box<dyn Transport>,
    /// Pipes to the gateways of this node. A congested gateway keeps their slots, to slow the senders.
    outward: Pipes,
    /// Pipes to the receivers on this node. Those always release the slots, so these pipes always
    /// drain.
    inward: Pipes,
    rank: usize,
    mates: Members,
    teams: Teams,
    team: usize,
    /// The first rank of each run of ranks on one node, and that node.
    runs: Vec<(u32, u32)>,
    /// One for each node that this rank is the gateway to.
    lanes: Vec<Lane>,
    bundle_bytes: usize,
    arrived: VecDeque<Packet>,
    /// What mates have sent outward, on its way to `forward`.
    piped: Vec<(usize, Packet)>,
    bundles_sent: u64,
}

impl Gateways {
    /// The size that no bundle exceeds, if no packet exceeds `packet_bytes`.
    pub(crate) fn bundle_bytes(packet_bytes: usize) -> usize {
        packet_bytes + LABEL_BYTES
    }

    /// Each rank's part of both pipes.
    pub(crate) const SHARED_BYTES: u64 = 2 * Pipes::BYTES_PER_RANK as u64;

    /// `nodes` lists the ranks of each node, and both `pipes` join those of this one in that order.
    pub(crate) fn new(
        between_nodes: Box<dyn Transport>,
        [outward, inward]: [Pipes; 2],
        (rank, nodes): (usize, &[Vec<usize>]),
        packet_bytes: usize,
    ) -> Self {
        let own = nodes.iter().position(|ranks| ranks.contains(&rank));
        let own = own.expect("every rank is on a node");
        let (mates, teams) = (Members::new(&nodes[own]), Teams::of(own, nodes));
        let mut runs = Vec::new();
        for (node, ranks) in (0..).zip(nodes) {
            let own_runs = ranks.chunk_by(|a, b| a + 1 == *b);
            runs.extend(own_runs.map(|run| (run[0] as u32, node)));
        }
        runs.sort_unstable();
        let place = mates.place_of(rank).expect("it is among its mates");
        let team = (place / teams.size).min(teams.count - 1);
        let lanes = (0..nodes.len())
            .filter(|&other| other != own && teams.gateway(team, other).0 == place)
            .map(|other| Lane {
                peer: nodes[other][Teams::of(other, nodes).gateway(team, own).0],
                bundle: Packet::default(),
            });
        Self {
            between_nodes,
            outward,
            inward,
            rank,
            mates,
            teams,
            team,
            runs,
            lanes: lanes.collect(),
            bundle_bytes: Self::bundle_bytes(packet_bytes),
            arrived: VecDeque::new(),
            piped: Vec::new(),
            bundles_sent: 0,
        }
    }

    /// Takes the packet one step further.
    fn forward(&mut self, to: usize, packet: Packet) {
        if to == self.rank {
            return self.arrived.push_back(packet);
        }
        if let Some(place) = self.mates.place_of(to) {
            return self.inward.send(place, to as u32, packet.bytes);
        }
        let run = self
            .runs
            .partition_point(|&(first, _)| first as usize <= to);
        let node = self.runs[run - 1].1 as usize;
        let (gateway, lane) = self.teams.gateway(self.team, node);
        if self.mates.place_of(self.rank) != Some(gateway) {
            return self.outward.send(gateway, to as u32, packet.bytes);
        }
        if self.lanes[lane].bundle.bytes.len() + LABEL_BYTES + packet.bytes.len()
            > self.bundle_bytes
        {
            self.dispatch(lane);
        }
        self.lanes[lane].bundle.enclose(to, &packet);
    }

    fn dispatch(&mut self, lane: usize) {
        let lane = &mut self.lanes[lane];
        self.bundles_sent += 1;
        (self.between_nodes).send(lane.peer, mem::take(&mut lane.bundle));
    }

    fn look(&mut self) {
        (self.inward).receive(|_, bytes| self.arrived.push_back(Packet { bytes }));
        let mut piped = mem::take(&mut self.piped);
        (self.outward).receive(|to, bytes| piped.push((to as usize, Packet { bytes })));
        (piped.drain(..)).for_each(|(to, packet)| self.forward(to, packet));
        self.piped = piped;
        // While mates are slow to take their packets, receive no more bundles, so that their senders
        // slow down.
        let mut left = BUNDLES_PER_LOOK;
        while left > 0
            && self.inward.backlog() < CONGESTED_BYTES
            && let Some(bundle) = self.between_nodes.receive()
        {
            (bundle.enclosed()).for_each(|(to, packet)| self.forward(to, packet));
            left -= 1;
        }
        self.inward.flush(true);
    }
}

impl Transport for Gateways {
    fn send(&mut self, to: usize, packet: Packet) {
        self.forward(to, packet);
    }

    fn receive(&mut self) -> Option<Packet> {
        if self.arrived.is_empty() {
            self.look();
        }
        self.arrived.pop_front()
    }

    fn flush(&mut self) -> usize {
        for lane in 0..self.lanes.len() {
            // Waiting to fill a bundle would also delay GVT, which needs every packet to have arrived.
            if !self.lanes[lane].bundle.bytes.is_empty() {
                self.dispatch(lane);
            }
        }
        // A congested gateway keeps its mates' slots, so that they become congested too and stop
        // sending.
        let backlog = self.between_nodes.flush();
        self.outward.flush(backlog <= CONGESTED_BYTES);
        self.inward.flush(true);
        backlog + self.outward.backlog() + self.inward.backlog()
    }

    fn messages_sent(&self) -> Option<u64> {
        Some(self.bundles_sent)
    }

    fn lock_counts(&self) -> LockCounts {
        self.outward.lock_counts().plus(self.inward.lock_counts())
    }
}

impl Reducer for Gateways {
    fn start_reduce(&mut self, report: Report) {
        self.between_nodes.start_reduce(report);
    }

    fn poll_reduce(&mut self) -> Option<Report> {
        self.between_nodes.poll_reduce()
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;
    use std::mem::MaybeUninit;
    use std::rc::Rc;
    use std::sync::Arc;

    use nodewarp_shmpool::Pool;

    use super::*;

    const PACKET_BYTES: usize = 10_000;

    /// It always has a bundle for rank 1, and never gets anything out.
    struct Flood {
        given: Rc<Cell<usize>>,
        backlog: usize,
    }

    fn packet() -> Packet {
        let bytes = vec![MaybeUninit::new(0); PACKET_BYTES];
        Packet { bytes }
    }

    impl Transport for Flood {
        fn send(&mut self, _: usize, bundle: Packet) {
            self.backlog += bundle.bytes.len();
        }

        fn receive(&mut self) -> Option<Packet> {
            self.given.update(|given| given + 1);
            let mut bundle = Packet::default();
            bundle.enclose(1, &packet());
            Some(bundle)
        }

        fn flush(&mut self) -> usize {
            self.backlog
        }
    }

    impl Reducer for Flood {
        fn start_reduce(&mut self, _: Report) {}

        fn poll_reduce(&mut self) -> Option<Report> {
            None
        }
    }

    #[test]
    fn the_ranks_of_a_node_are_gateways_about_equally_often() {
        for (count, mates) in [(2, 128), (8, 128), (9, 64), (200, 16), (3, 1)] {
            let teams = Teams::of(1, &vec![vec![0; mates]; count]);
            let mut lanes = vec![0; mates];
            for team in 0..teams.count {
                for other in (0..count).filter(|&other| other != 1) {
                    let (place, lane) = teams.gateway(team, other);
                    assert_eq!(lane, lanes[place]);
                    lanes[place] += 1;
                }
            }
            let idle = lanes.iter().filter(|&&lanes| lanes == 0).count();
            // Between two nodes, a team needs only one gateway.
            let most_idle = if count == 2 {
                mates - mates / SMALLEST_TEAM
            } else {
                2
            };
            assert!(idle <= most_idle && lanes.iter().all(|&lanes| lanes <= count.div_ceil(mates)));
        }
    }

    #[test]
    fn a_gateway_holds_little_when_a_mate_or_the_network_takes_nothing() {
        let pools = [(); 2].map(|()| Arc::new(Pool::for_threads(Pipes::layout(2)).unwrap()));
        // Rank 0 is the gateway to the second node.
        let (nodes, given) = ([vec![0, 1], vec![2], vec![3]], Rc::new(Cell::new(0)));
        let [mut gateway, mut mate] = [0, 1].map(|rank| {
            let (given, backlog) = (given.clone(), 0);
            let pipes = pools.clone().map(|pool| Pipes::new(pool, rank).unwrap());
            Gateways::new(
                Box::new(Flood { given, backlog }),
                pipes,
                (rank, &nodes),
                PACKET_BYTES,
            )
        });
        let mut sent = 0;
        for _ in 0..2000 {
            if mate.flush() <= CONGESTED_BYTES {
                mate.send(2, packet());
                sent += PACKET_BYTES;
            }
            mate.outward
                .receive(|_, _| unreachable!("only its slots come back"));
            assert!(gateway.receive().is_none());
            gateway.flush();
        }
        assert!(
            (CONGESTED_BYTES..3 * CONGESTED_BYTES).contains(&sent),
            "{sent}"
        );
        let given = given.get() * PACKET_BYTES;
        assert!(
            (CONGESTED_BYTES / 2..2 * CONGESTED_BYTES).contains(&given),
            "{given}"
        );
    }
}
