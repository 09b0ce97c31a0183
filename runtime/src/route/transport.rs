//! Traffic between sharing groups: the small trait that carries it, and the batching on top.
//!
//! Items for one rank share a packet, which may wait a few steps to fill. That saves messages, and adds
//! latency.

use nodewarp_shmpool::LockCounts;
use rustc_hash::FxHashMap;

use super::wire::{self, Item, Packet};
use crate::event::message::MessageType;
use crate::gvt::Reducer;

/// All that a rank sees of ranks outside its group. No method blocks.
pub(crate) trait Transport: Reducer {
    /// Packets to one rank arrive in the order sent.
    fn send(&mut self, to: usize, packet: Packet);

    fn receive(&mut self) -> Option<Packet>;

    /// Ends a step. Returns the bytes of this rank's packets that have not left it yet.
    fn flush(&mut self) -> usize;

    /// How many messages it has sent, unless that is one for each packet.
    fn messages_sent(&self) -> Option<u64> {
        None
    }

    /// The locks that the transport has taken on its own queues in shared memory.
    fn lock_counts(&self) -> LockCounts {
        LockCounts::default()
    }
}

/// A flood of packets must not keep a rank from its own events.
const BYTES_PER_STEP: usize = 2 << 20;
/// The fixed cost of receiving a packet, in bytes, as charged against `BYTES_PER_STEP`.
const PACKET_WEIGHT: usize = 2 << 10;
/// A partly filled packet waits one step for each other open one, but no more than this.
const STALE_STEPS: usize = 4;
/// Above this backlog a rank makes no new events.
pub(super) const CONGESTED_BYTES: usize = 1 << 20;
const FIRST_ROOM: usize = 1 << 10;

/// Packets by the epoch of their sender, which is the number of GVT reports it had made.
#[derive(Default)]
struct PacketCounts {
    epoch: u64,
    /// Sent minus received: in all earlier epochs, in this one, and in the next.
    balances: [i64; 3],
}

/// Packs items into packets, and counts packets for GVT.
pub(crate) struct Batcher {
    pub(super) transport: Box<dyn Transport>,
    /// Whether any traffic can come this way, so that it is worth looking.
    in_use: bool,
    ranks: usize,
    message_type: MessageType,
    packet_bytes: usize,
    /// Packets being filled, each with its rank.
    open: Vec<(usize, Packet)>,
    /// Where each of those ranks is in `open`, and where the last one asked for is.
    places: FxHashMap<usize, usize>,
    last_place: usize,
    waited_steps: usize,
    counts: PacketCounts,
    backlog: usize,
    packets_sent: u64,
    pub(super) bytes_sent: u64,
}

impl Batcher {
    pub(crate) fn new(
        transport: Box<dyn Transport>,
        message_type: MessageType,
        ranks: usize,
        in_use: bool,
    ) -> Self {
        Self {
            message_type,
            packet_bytes: wire::capacity(&message_type),
            transport,
            in_use,
            ranks,
            open: Vec::new(),
            places: FxHashMap::default(),
            last_place: 0,
            waited_steps: 0,
            counts: PacketCounts::default(),
            backlog: 0,
            packets_sent: 0,
            bytes_sent: 0,
        }
    }

    pub(crate) fn ranks(&self) -> usize {
        self.ranks
    }

    pub(crate) fn messages_sent(&self) -> u64 {
        self.transport.messages_sent().unwrap_or(self.packets_sent)
    }

    #[inline(always)]
    pub(crate) fn put(&mut self, rank: usize, item: Item<'_>) {
        let room = self.packet_bytes - item.encoded_len();
        match self.open.get_mut(self.last_place) {
            Some((to, packet)) if *to == rank && packet.bytes.len() <= room => packet.push(item),
            _ => self.packet_for(rank, room).push(item),
        }
    }

    /// The open packet for `rank`. If it has more than `room` bytes, it is sent and a new one is begun.
    #[inline(never)]
    fn packet_for(&mut self, rank: usize, room: usize) -> &mut Packet {
        let epoch = self.counts.epoch;
        let place = *self.places.entry(rank).or_insert_with(|| {
            self.open.push((rank, Packet::new(epoch, FIRST_ROOM)));
            self.open.len() - 1
        });
        let packet = &mut self.open[place].1;
        if packet.bytes.len() > room {
            let full = std::mem::replace(packet, Packet::new(epoch, packet.bytes.capacity()));
            self.dispatch(rank, full);
        }
        self.last_place = place;
        &mut self.open[place].1
    }

    fn dispatch(&mut self, rank: usize, packet: Packet) {
        self.counts.balances[1] += 1;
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
        if now || self.waited_steps >= self.open.len().min(STALE_STEPS) {
            self.waited_steps = 0;
            self.places.clear();
            while let Some((rank, packet)) = self.open.pop() {
                self.dispatch(rank, packet);
            }
        }
        self.backlog = self.transport.flush();
    }

    #[inline]
    pub(crate) fn receive(&mut self, mut visit: impl FnMut(Item<'_>)) {
        if !self.in_use {
            return;
        }
        let mut weight = 0;
        while weight < BYTES_PER_STEP
            && let Some(packet) = self.transport.receive()
        {
            weight += PACKET_WEIGHT + packet.bytes.len();
            // A sender is at most one epoch ahead, as it cannot report again until this rank has
            // reported.
            let epoch = packet.unpack(&self.message_type, &mut visit);
            self.counts.balances[(epoch + 1).saturating_sub(self.counts.epoch) as usize] -= 1;
        }
    }

    /// Starts the next epoch. Returns packets sent minus received, over the epochs before the one
    /// that this ends. Summed over all ranks, that is 0 exactly when all of those have arrived.
    pub(crate) fn end_epoch(&mut self) -> i64 {
        debug_assert!(self.open.is_empty());
        let [earlier, current, next] = self.counts.balances;
        self.counts.balances = [earlier + current, next, 0];
        self.counts.epoch += 1;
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
