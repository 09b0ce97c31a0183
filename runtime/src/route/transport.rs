//! Traffic between sharing groups: the small trait that carries it, and the batching on top.

use super::wire::{self, Item, Packet};
use crate::Message;
use crate::gvt::Reducer;

/// All that a rank sees of ranks outside its group. No method blocks.
pub(crate) trait Transport: Reducer {
    /// Packets to one rank arrive in the order sent.
    fn send(&mut self, to: usize, packet: Packet);

    fn receive(&mut self) -> Option<Packet>;

    /// The bytes of this rank's packets that have not left it yet.
    fn backlog(&mut self) -> usize;
}

/// A flood of packets must not keep a rank from its own events.
const PACKETS_PER_STEP: usize = 64;
/// A partly filled packet waits one step for each other open one, but no more than this.
const STALE_STEPS: usize = 4;
/// Above this backlog a rank makes no new events.
const CONGESTED_BYTES: usize = 1 << 20;
const FIRST_ROOM: usize = 1 << 10;

/// Packets by the epoch of their sender, which is the number of GVT reports it had made.
#[derive(Default)]
struct Ledger {
    epoch: u64,
    /// Sent minus received: in all earlier epochs, in this one, and in the next.
    balances: [i64; 3],
}

/// Packs items into packets, and counts packets for GVT.
pub(crate) struct Courier {
    pub(super) transport: Box<dyn Transport>,
    /// Whether any traffic can come this way, so that it is worth looking.
    in_use: bool,
    /// Packets being filled, by rank. Only ranks in `open_ranks` have a buffer.
    open: Vec<Option<Packet>>,
    open_ranks: Vec<usize>,
    waited_steps: usize,
    ledger: Ledger,
    backlog: usize,
    pub(super) packets_sent: u64,
    pub(super) bytes_sent: u64,
}

impl Courier {
    pub(crate) fn new(transport: Box<dyn Transport>, ranks: usize, in_use: bool) -> Self {
        Self {
            transport,
            in_use,
            open: (0..ranks).map(|_| None).collect(),
            open_ranks: Vec::new(),
            waited_steps: 0,
            ledger: Ledger::default(),
            backlog: 0,
            packets_sent: 0,
            bytes_sent: 0,
        }
    }

    pub(crate) fn ranks(&self) -> usize {
        self.open.len()
    }

    #[inline(always)]
    pub(crate) fn put<P: Message>(&mut self, rank: usize, item: Item<'_, P>) {
        match &mut self.open[rank] {
            Some(packet) if packet.bytes.len() + item.encoded_len() <= wire::capacity::<P>() => {
                packet.push(item);
            }
            _ => self.start_packet(rank).push(item),
        }
    }

    fn start_packet(&mut self, rank: usize) -> &mut Packet {
        let room = match self.open[rank].take() {
            Some(full) => {
                let room = full.bytes.capacity();
                self.dispatch(rank, full);
                room
            }
            None => {
                self.open_ranks.push(rank);
                FIRST_ROOM
            }
        };
        self.open[rank].insert(Packet::new(self.ledger.epoch, room))
    }

    fn dispatch(&mut self, rank: usize, packet: Packet) {
        self.ledger.balances[1] += 1;
        self.packets_sent += 1;
        self.bytes_sent += packet.bytes.len() as u64;
        self.transport.send(rank, packet);
    }

    /// Sends the partly filled packets, if they are stale or `now` is set.
    pub(crate) fn flush(&mut self, now: bool) {
        if !self.in_use {
            return;
        }
        self.waited_steps += 1;
        if now || self.waited_steps >= self.open_ranks.len().min(STALE_STEPS) {
            self.waited_steps = 0;
            while let Some(rank) = self.open_ranks.pop() {
                let packet = self.open[rank].take().expect("the rank is listed as open");
                self.dispatch(rank, packet);
            }
        }
        self.backlog = self.transport.backlog();
    }

    #[inline]
    pub(crate) fn receive<P: Message>(&mut self, mut visit: impl FnMut(Item<'_, P>)) {
        if !self.in_use {
            return;
        }
        for packet in std::iter::from_fn(|| self.transport.receive()).take(PACKETS_PER_STEP) {
            // A sender is at most one report ahead: its next would need this rank's.
            let epoch = packet.unpack(&mut visit);
            self.ledger.balances[(epoch + 1).saturating_sub(self.ledger.epoch) as usize] -= 1;
        }
    }

    /// Starts the next epoch. Returns packets sent minus received, over the epochs before the one
    /// that this ends. Summed over all ranks, that is 0 exactly when all of those have arrived.
    pub(crate) fn end_epoch(&mut self) -> i64 {
        debug_assert!(self.open_ranks.is_empty());
        let [earlier, current, next] = self.ledger.balances;
        self.ledger.balances = [earlier + current, next, 0];
        self.ledger.epoch += 1;
        earlier
    }

    /// What waits to leave, beyond what is usual.
    pub(crate) fn excess_bytes(&self) -> usize {
        self.backlog.saturating_sub(2 * CONGESTED_BYTES)
    }

    pub(crate) fn is_congested(&self) -> bool {
        self.backlog > CONGESTED_BYTES
    }
}
