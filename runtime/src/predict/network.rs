//! MPI in simulated time: what packets and reductions cost, and when they arrive.

use std::cell::RefCell;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::cores::{Activity, Cores};
use super::costs::{self, LINES_IN_FLIGHT, MPI_BYTE, MPI_POLL};
use crate::gvt::Reducer;
use crate::gvt::report::Report;
use crate::route::transport::Transport;
use crate::route::wire::Packet;

/// What one message between two ranks takes, in nanoseconds.
pub(super) struct Link {
    /// The work at each end, for the message and for each of its bytes.
    pub(super) message: f64,
    byte: f64,
    /// From the end of the send to the start of the receive.
    pub(super) flight: f64,
    is_network: bool,
}

impl Link {
    /// At each end, for a message of so many `bytes`.
    pub(super) fn work(&self, bytes: usize) -> f64 {
        self.message + self.byte * bytes as f64
    }

    /// Between the running rank and `rank`.
    pub(super) fn to(cores: &Cores, rank: usize) -> Self {
        let machine = &cores.machine;
        let Some(distance) = cores.distance(rank) else {
            let message = machine.network_message_ns.unwrap_or(costs::NETWORK_MESSAGE);
            let latency = machine.network_latency_ns.unwrap_or(costs::NETWORK_LATENCY);
            return Self {
                message,
                byte: MPI_BYTE,
                flight: (latency - 2.0 * message).max(0.0),
                is_network: true,
            };
        };
        // The machine's figures are for neighbouring cores.
        let further = (distance - machine.line_nanos(0, 1)).max(0.0);
        let message = machine.mpi_message_ns.unwrap_or(costs::MPI_MESSAGE);
        Self {
            message: message + further,
            byte: MPI_BYTE + distance / 64.0 / LINES_IN_FLIGHT,
            flight: (machine.mpi_latency_ns.unwrap_or(costs::MPI_LATENCY) - 2.0 * message).max(0.0),
            is_network: false,
        }
    }
}

struct Sent {
    arrives: f64,
    from: usize,
    packet: Packet,
}

/// One reduction. In each hop a leader hears from the one that is twice as far away as the last.
#[derive(Default)]
struct Reduction {
    merged: Option<Report>,
    /// When each leader, by its place, sent its message of each hop.
    sent: FxHashMap<(usize, u32), f64>,
    finished: usize,
}

/// What all ranks of one attempt share.
#[derive(Default)]
pub(super) struct Network {
    /// By receiver, in the order sent.
    inboxes: Vec<Vec<Sent>>,
    /// By sender: the bytes that have not been received.
    backlogs: Vec<usize>,
    /// By node: until when its adapter is sending.
    busy_until: Vec<f64>,
    leaders: Vec<usize>,
    reductions: FxHashMap<u64, Reduction>,
    /// By rank: whether it is in a reduction, which moves on only while it keeps asking.
    is_reducing: Vec<bool>,
}

impl Network {
    pub(super) fn new(ranks: usize, leaders: Vec<usize>) -> Self {
        Self {
            inboxes: (0..ranks).map(|_| Vec::new()).collect(),
            backlogs: vec![0; ranks],
            busy_until: vec![0.0; ranks],
            leaders,
            reductions: FxHashMap::default(),
            is_reducing: vec![false; ranks],
        }
    }

    /// When `rank` next has something to do here, as far as is known.
    pub(super) fn next_work(&self, rank: usize) -> f64 {
        let arrivals = self.inboxes[rank].iter().map(|sent| sent.arrives);
        arrivals.fold(
            if self.is_reducing[rank] {
                0.0
            } else {
                f64::INFINITY
            },
            f64::min,
        )
    }
}

pub(super) struct Endpoint {
    cores: Rc<Cores>,
    network: Rc<RefCell<Network>>,
    /// How many reductions it has joined, and the hop that it waits for in the last.
    joined: u64,
    hop: u32,
}

impl Endpoint {
    pub(super) fn new(cores: Rc<Cores>, network: Rc<RefCell<Network>>) -> Self {
        Self {
            cores,
            network,
            joined: 0,
            hop: 0,
        }
    }
}

impl Transport for Endpoint {
    fn send(&mut self, to: usize, packet: Packet) {
        let (cores, bytes) = (&*self.cores, packet.bytes.len());
        let (from, link) = (cores.rank(), Link::to(cores, to));
        cores.charge(Activity::Mpi, link.work(bytes));
        cores.give_way();
        let network = &mut *self.network.borrow_mut();
        let mut leaves = cores.now();
        if link.is_network {
            let speed = cores
                .machine
                .network_gb_per_s
                .unwrap_or(costs::NETWORK_BYTES_PER_NANO);
            let busy_until = &mut network.busy_until[from / cores.machine.cores()];
            *busy_until = busy_until.max(leaves) + bytes as f64 / speed;
            leaves = *busy_until;
        }
        let arrives = leaves + link.flight;
        network.inboxes[to].push(Sent {
            arrives,
            from,
            packet,
        });
        network.backlogs[from] += bytes;
        cores.notify(to, arrives);
    }

    fn receive(&mut self) -> Option<Packet> {
        let cores = &*self.cores;
        cores.charge(Activity::Mpi, MPI_POLL);
        cores.give_way();
        let network = &mut *self.network.borrow_mut();
        let inbox = &mut network.inboxes[cores.rank()];
        let Sent { from, packet, .. } =
            inbox.remove(inbox.iter().position(|sent| sent.arrives <= cores.now())?);
        let link = Link::to(cores, from);
        cores.charge(Activity::Mpi, link.work(packet.bytes.len()));
        network.backlogs[from] -= packet.bytes.len();
        Some(packet)
    }

    fn flush(&mut self) -> usize {
        self.network.borrow().backlogs[self.cores.rank()]
    }
}

impl Reducer for Endpoint {
    fn start_reduce(&mut self, report: Report) {
        (self.joined, self.hop) = (self.joined + 1, 0);
        let network = &mut *self.network.borrow_mut();
        let merged = &mut network.reductions.entry(self.joined).or_default().merged;
        *merged = Some(merged.map_or(report, |all| all.merge(report)));
        network.is_reducing[self.cores.rank()] = true;
    }

    fn poll_reduce(&mut self) -> Option<Report> {
        let cores = &*self.cores;
        cores.charge(Activity::Gvt, MPI_POLL);
        cores.give_way();
        let Network {
            leaders,
            reductions,
            is_reducing,
            ..
        } = &mut *self.network.borrow_mut();
        let reduction = reductions.get_mut(&self.joined).expect("it has joined");
        let (place, count) = (
            leaders.binary_search(&cores.rank()).expect("it leads"),
            leaders.len(),
        );
        while 1 << self.hop < count {
            let partner = (place + count - (1 << self.hop)) % count;
            let link = Link::to(cores, leaders[partner]);
            reduction.sent.entry((place, self.hop)).or_insert_with(|| {
                cores.charge(Activity::Gvt, link.message);
                cores.now()
            });
            let sent = reduction.sent.get(&(partner, self.hop));
            sent.filter(|&&sent| sent + link.flight <= cores.now())?;
            cores.charge(Activity::Gvt, link.message);
            self.hop += 1;
        }
        let merged = reduction.merged;
        (is_reducing[cores.rank()], reduction.finished) = (false, reduction.finished + 1);
        if reduction.finished == count {
            reductions.remove(&self.joined);
        }
        merged
    }
}
