//! A transport that takes every liberty that MPI allows: any packet may be slow and overtaken, except
//! by one with the same sender and receiver, and each leader learns of a reduction at its own time.

use std::cell::RefCell;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::dice::Dice;
use crate::gvt;
use crate::gvt::report::Report;
use crate::route::transport::Transport;
use crate::route::wire::Packet;

pub(super) struct Network {
    /// The scheduler's clock.
    pub(super) tick: u64,
    dice: Dice,
    packet_delay: u64,
    reduce_delay: u64,
    /// A rank with this many packets under way is told that it has a large backlog.
    congested_at: usize,
    /// For each receiver, in the order sent: when it arrives, its sender, and the packet.
    inboxes: Vec<Vec<(u64, usize, Packet)>>,
    last_arrival: FxHashMap<(usize, usize), u64>,
    under_way: Vec<usize>,
    leaders: usize,
    /// Whether what it carries are bundles of packets.
    pub(super) joins_gateways: bool,
    /// Each reduction so far: its merged reports, how many, and when the last one came.
    reductions: Vec<(Report, usize, u64)>,
}

impl Network {
    pub(super) fn new(seed: u64, ranks: usize, leaders: usize, hostile: bool) -> Self {
        let mut dice = Dice::new(seed);
        let mut pick = |choices: &[u64]| {
            if hostile {
                dice.pick(choices)
            } else {
                choices[0]
            }
        };
        let (packet_delay, reduce_delay) = (pick(&[2, 0, 10, 60]), pick(&[5, 0, 0, 30]));
        Self {
            tick: 0,
            packet_delay: packet_delay * ranks as u64,
            reduce_delay: reduce_delay * ranks as u64,
            congested_at: pick(&[u64::MAX, 3]) as usize,
            dice,
            inboxes: (0..ranks).map(|_| Vec::new()).collect(),
            last_arrival: FxHashMap::default(),
            under_way: vec![0; ranks],
            leaders,
            joins_gateways: false,
            reductions: Vec::new(),
        }
    }

    pub(super) fn packets(&self) -> impl Iterator<Item = &Packet> {
        self.inboxes.iter().flatten().map(|(_, _, packet)| packet)
    }
}

pub(super) struct Endpoint {
    network: Rc<RefCell<Network>>,
    rank: usize,
    joined: usize,
    /// How long after the last leader has joined this one learns the result.
    lag: u64,
}

impl Endpoint {
    pub(super) fn new(network: &Rc<RefCell<Network>>, rank: usize) -> Self {
        Self {
            network: network.clone(),
            rank,
            joined: 0,
            lag: 0,
        }
    }
}

impl Transport for Endpoint {
    fn send(&mut self, to: usize, packet: Packet) {
        let network = &mut *self.network.borrow_mut();
        let arrival = network.last_arrival.entry((self.rank, to)).or_default();
        *arrival = (network.tick + network.dice.delay(network.packet_delay)).max(*arrival);
        network.inboxes[to].push((*arrival, self.rank, packet));
        network.under_way[self.rank] += 1;
    }

    fn receive(&mut self) -> Option<Packet> {
        let network = &mut *self.network.borrow_mut();
        let inbox = &mut network.inboxes[self.rank];
        let (_, from, packet) = inbox.remove(inbox.iter().position(|sent| sent.0 <= network.tick)?);
        network.under_way[from] -= 1;
        Some(packet)
    }

    fn flush(&mut self) -> usize {
        let network = self.network.borrow();
        if network.under_way[self.rank] >= network.congested_at {
            3 << 19
        } else {
            0
        }
    }
}

impl gvt::Reducer for Endpoint {
    fn start_reduce(&mut self, report: Report) {
        let network = &mut *self.network.borrow_mut();
        match network.reductions.get_mut(self.joined) {
            Some((all, count, at)) => {
                (*all, *count, *at) = (all.merge(report), *count + 1, network.tick)
            }
            None => network.reductions.push((report, 1, network.tick)),
        }
        self.joined += 1;
        self.lag = network.dice.delay(network.reduce_delay);
    }

    fn poll_reduce(&mut self) -> Option<Report> {
        let network = self.network.borrow();
        let (all, count, at) = network.reductions[self.joined - 1];
        (count == network.leaders && network.tick >= at + self.lag).then_some(all)
    }
}
