//! A rank's pending events, and the memory that events live in. All access to that memory is here.
//!
//! An event for this rank gets a private slot. One for another rank of the sharing group gets a slot
//! of the pool, where its receiver runs it, and which comes back at the receiver's fossil collection.

mod cancelled;
pub(crate) mod payloads;
mod slot;
#[cfg(test)]
mod tests;
mod trim;
mod visit;

use std::ops::Range;
use std::ptr::NonNull;
use std::sync::Arc;

use nodewarp_shmpool::__private::{Heap, Paged, PagedVec, prefetch};
use nodewarp_shmpool::{Delivery, LockCounts, Pool, Port, Slot, Ticket};

use self::cancelled::Cancelled;
use self::payloads::Payloads;
use self::slot::Filed;
pub(crate) use self::slot::{Envelope, Event, Serial, Target, used_bytes};
use super::arena::{Arena, slot_at};
use super::calendar::{BURST, Calendar, Entry, Tied};
use super::key::Stamp;
use super::message::{AnyMessage, MessageType};
use crate::data::time::TimeKind;
use crate::tuning::holding::Hold;
use crate::tuning::trim::TrimPolicy;

/// The list of other ranks' slots keeps room for this many.
const RELEASED_KEPT: usize = 16 << 10;
/// While events go into packets, spare memory is looked at once for about this many bytes.
const PACKET_BYTES_PER_LOOK: usize = 64 << 10;

/// There is no slot left for a send.
pub(crate) struct Full;

/// This rank's port, and the pool that it borrows from.
pub(crate) struct PoolPort {
    /// Declared first, so dropped first.
    port: Port<'static, Envelope>,
    /// For payloads, until the store takes it.
    heap: Option<Heap>,
    pool: Arc<Pool<Envelope>>,
}

impl PoolPort {
    pub(crate) fn new(
        pool: Arc<Pool<Envelope>>,
        member: usize,
    ) -> Result<Self, nodewarp_shmpool::Error> {
        // SAFETY: the `Arc` beside the port keeps the pool in place, and nothing with this
        // lifetime leaves the module. Nor does the heap leave the store that has this port.
        let (port, heap) = unsafe { (*Arc::as_ptr(&pool)).port_and_heap(member)? };
        Ok(Self { port, heap, pool })
    }

    /// `address` is that of an event in the pool, which has been freed.
    #[inline(always)]
    fn release(&mut self, address: usize) {
        // SAFETY: each handle to a slot in the pool was made from one `Slot`.
        let slot = unsafe { Slot::from_raw(slot_at(address)) };
        self.port.release(slot);
    }
}

/// A rank's pending events, and the slots of all events that it holds or has sent by pointer.
pub(crate) struct Store {
    calendar: Calendar<Filed>,
    cancelled: Cancelled,
    arena: Arena,
    /// One of their heaps lies in the pool, so they are dropped before it.
    payloads: Box<Payloads>,
    pool: Option<PoolPort>,
    pool_range: Range<usize>,
    /// Slots of the pool, to go back with the next flush.
    released: PagedVec<usize>,
    /// The most private slots that sends may take.
    capacity: usize,
    /// Events put into packets in this batch. Until it ends, they count as slots in use.
    in_packets: usize,
    trim_policy: TrimPolicy,
    pub(crate) message_type: MessageType,
    /// See [`event_bytes`].
    pub(crate) event_bytes: usize,
}

/// The size of a slot in the pool, which is whole cache lines. A private slot may be smaller.
pub(crate) const fn slot_bytes(message: &MessageType) -> usize {
    used_bytes(message).next_multiple_of(64)
}

/// What one event is charged against the memory limit: its slot and its calendar entry.
pub(crate) const fn event_bytes(message: &MessageType) -> usize {
    slot_bytes(message) + size_of::<Entry<Filed>>()
}

impl Store {
    pub(crate) fn new(
        time: TimeKind,
        message_type: MessageType,
        mut pool: Option<PoolPort>,
        capacity: usize,
    ) -> Self {
        let heap = pool.as_mut().and_then(|pool| pool.heap.take());
        Self {
            payloads: Box::new(Payloads::new(heap)),
            calendar: Calendar::new(time),
            cancelled: Cancelled::default(),
            arena: Arena::new(used_bytes(&message_type), message_type.align),
            pool_range: pool.as_ref().map_or(0..0, |pool| pool.pool.addresses()),
            released: PagedVec::new_in(Paged),
            pool,
            capacity,
            in_packets: 0,
            trim_policy: TrimPolicy::default(),
            message_type,
            event_bytes: event_bytes(&message_type),
        }
    }

    /// Lets it keep spare memory while that leaves it well within this `limit`.
    pub(crate) fn keep_spare_within(&mut self, limit: usize) {
        self.trim_policy = TrimPolicy::new(limit);
    }

    /// How many of this rank's slots are in use, here or with its group.
    #[inline(always)]
    pub(crate) fn slots_in_use(&self) -> usize {
        self.arena.live() + self.slots_out_in_pool() + self.in_packets
    }

    #[inline(always)]
    fn slots_out_in_pool(&self) -> usize {
        self.pool.as_ref().map_or(0, |pool| pool.port.outstanding())
    }

    /// What the slots in use and their payloads are charged.
    #[inline]
    pub(crate) fn bytes(&self) -> usize {
        self.slots_in_use() * self.event_bytes + self.payloads.holdings().used
    }

    /// The part of [`bytes`](Self::bytes) that is for events that have gone to the group.
    pub(crate) fn bytes_out_in_pool(&self) -> usize {
        self.slots_out_in_pool() * self.event_bytes + self.payloads.bytes_in_pool()
    }

    pub(crate) fn mean_payload_bytes(&self) -> usize {
        self.payloads.holdings().used / self.slots_in_use().max(1)
    }

    /// Counts an event that leaves through the transport, so that no handler can send without end.
    #[inline]
    pub(crate) fn charge_for_packet(&mut self) -> Result<(), Full> {
        self.in_packets += 1;
        if self.in_packets * self.event_bytes % PACKET_BYTES_PER_LOOK < self.event_bytes {
            self.make_room();
        }
        (self.in_packets <= self.capacity).then_some(()).ok_or(Full)
    }

    /// The most private slots that sends may take.
    pub(crate) fn capacity(&self) -> usize {
        self.capacity
    }

    /// The size of the slots that this rank has out in the pool.
    pub(crate) fn pooled_bytes(&self) -> usize {
        self.slots_out_in_pool() * slot_bytes(&self.message_type)
    }

    /// How many events are pending, cancelled ones included.
    pub(crate) fn pending(&self) -> usize {
        self.calendar.len()
    }

    /// Files an event that this rank sends to itself.
    #[inline(always)]
    pub(crate) fn send_local(
        &mut self,
        envelope: Envelope,
        message: impl AnyMessage,
    ) -> Result<Target, Full> {
        self.file(envelope, message, self.capacity).map(Target)
    }

    /// Files an event from the transport. The capacity does not apply, as GVT cannot advance until the
    /// event is received. It fails only if the system has no memory.
    #[inline]
    pub(crate) fn accept(
        &mut self,
        envelope: Envelope,
        message: impl AnyMessage,
    ) -> Result<(), Full> {
        self.accept_own(envelope, message).map(drop)
    }

    /// Like `accept`, for an event that this rank may cancel.
    #[inline(always)]
    pub(super) fn accept_own(
        &mut self,
        envelope: Envelope,
        message: impl AnyMessage,
    ) -> Result<Target, Full> {
        self.file(envelope, message, usize::MAX).map(Target)
    }

    #[inline(always)]
    fn file(
        &mut self,
        envelope: Envelope,
        message: impl AnyMessage,
        limit: usize,
    ) -> Result<NonNull<Envelope>, Full> {
        let time = envelope.key.time;
        let slot = match self.arena.take() {
            Some(slot) => slot,
            None => self.find_slot(limit)?,
        };
        // SAFETY: the slot is spare.
        unsafe { envelope.write_with(message, slot) };
        self.calendar.push(time, Filed(slot));
        Ok(slot)
    }

    /// Writes an event into the pool, for `member` of the group.
    #[inline(always)]
    pub(crate) fn send_pooled(
        &mut self,
        member: usize,
        envelope: Envelope,
        message: impl AnyMessage,
    ) -> Result<Ticket, Full> {
        if self.pool.as_ref().ok_or(Full)?.port.spare() == 0 {
            self.make_room();
        }
        let port = &mut self.pool.as_mut().ok_or(Full)?.port;
        let time = envelope.key.time;
        // SAFETY: the port lends a spare slot of this run's pool, which then holds an envelope.
        unsafe { port.send_with(member, time, |slot| envelope.write_with(message, slot)) }
            .ok_or(Full)
    }

    pub(crate) fn cancel_pooled(&mut self, ticket: Ticket) {
        if let Some(pool) = &mut self.pool {
            pool.port.cancel(ticket);
        }
    }

    /// Ends a batch. Returns whether the group's queues took all that was not to be held.
    pub(crate) fn flush(&mut self, hold: Hold) -> bool {
        (self.in_packets, self.payloads.in_packets) = (0, 0);
        let Some(pool) = &mut self.pool else {
            return true;
        };
        self.released.iter().for_each(|&slot| pool.release(slot));
        self.released.clear();
        self.released.shrink_to(RELEASED_KEPT);
        let are_many = pool.port.receivers_waiting() > Hold::FEW_MATES;
        let can_wait = |time| are_many && self.calendar.time.distance(hold.gvt, time) > hold.lead;
        pool.port.flush_holding(can_wait, hold.slots)
    }

    /// At most the stamp of each event that the last flush has held.
    pub(crate) fn least_held(&self) -> Stamp {
        let time = (self.pool.as_ref()).and_then(|pool| pool.port.least_tag_waiting());
        time.map_or(Stamp::NEVER, |time| Stamp::new(time, 0))
    }

    /// The most events or anti-messages that wait for one of the group's queues.
    pub(crate) fn backlog(&self) -> usize {
        self.pool.as_ref().map_or(0, |pool| pool.port.backlog())
    }

    /// Files the group's events, without touching their slots, and reports its cancellations.
    pub(crate) fn receive(&mut self, mut cancelled: impl FnMut(Target)) {
        let Some(pool) = &mut self.pool else { return };
        let has_payloads = self.payloads.has_any_in_pool();
        let returned = has_payloads.then_some(&mut self.payloads.returned);
        pool.port
            .receive_noting(returned, |delivery| match delivery {
                Delivery::Value { tag, slot } => self.calendar.push(tag, Filed(slot.into_raw())),
                Delivery::Cancel(address) => {
                    if let Some(slot) = NonNull::new(address.as_ptr()) {
                        cancelled(Target(slot));
                    }
                }
            });
        if has_payloads {
            // SAFETY: they came back just now.
            unsafe { self.payloads.free_returned() };
        }
    }

    /// Takes the earliest pending event, dropping cancelled ones on the way.
    #[inline(always)]
    pub(crate) fn pop(&mut self) -> Option<Event> {
        loop {
            let event = Event(self.calendar.pop()?.0);
            if !self.cancelled.remove(&event) {
                return Some(event);
            }
            self.free(event);
        }
    }

    /// Cancels an event for this rank that is pending, or on its way.
    #[inline]
    pub(crate) fn cancel(&mut self, envelope: &Envelope) {
        self.cancelled.add(envelope);
    }

    /// Like `cancel`, for an event that came through the transport.
    pub(crate) fn cancel_serial(&mut self, serial: Serial) {
        self.cancelled.add_serial(serial);
    }

    /// Frees cancelled events without waiting for their time: if `all`, or once they are many.
    pub(crate) fn sweep(&mut self, all: bool) {
        let payload_bytes = self.payloads.holdings().used;
        if self.cancelled.are_many(self.pending(), payload_bytes)
            || all && !self.cancelled.is_empty()
        {
            let mut cancelled = std::mem::take(&mut self.cancelled);
            self.discard(&mut |event| cancelled.remove(event));
            self.cancelled = cancelled;
        }
    }

    /// Takes back the `pop` just made.
    #[inline(never)]
    pub(crate) fn unpop(&mut self, event: Event) {
        self.calendar.unpop(event.key.time, Filed(event.0));
    }

    /// Makes a rolled-back event pending again.
    #[inline(never)]
    pub(crate) fn push(&mut self, event: Event) {
        self.calendar.push(event.key.time, Filed(event.0));
    }

    /// Starts to fetch the events of the next burst of pops, and returns the LPs of this one.
    #[inline(always)]
    pub(crate) fn look_ahead(&self, slot_bytes: usize) -> Option<[u64; BURST]> {
        let [soon, later] = self.calendar.upcoming()?;
        for entry in later {
            entry.item.prefetch();
            if slot_bytes > 64 {
                prefetch(entry.item.0.as_ptr().wrapping_byte_add(64));
            }
        }
        Some(std::array::from_fn(|place| soon[place].item.event().lp))
    }

    /// Frees every pending event that `unwanted` picks.
    pub(crate) fn discard(&mut self, unwanted: &mut dyn FnMut(&Event) -> bool) {
        self.calendar.retain(Tied::prefetch, |filed| {
            if !unwanted(filed.event()) {
                return true;
            }
            if filed.event().has_payload() {
                // SAFETY: the calendar has the only handle, and drops it.
                unsafe { self.payloads.free_of(filed.event(), &self.pool_range) };
            }
            let address = filed.0.as_ptr().expose_provenance();
            match &mut self.pool {
                Some(pool) if self.pool_range.contains(&address) => pool.release(address),
                _ => self.arena.free_list().push(address),
            }
            false
        });
    }

    /// Returns the slot and the payload to their owner.
    #[inline(always)]
    pub(crate) fn free(&mut self, event: Event) {
        if event.has_payload() {
            // SAFETY: this is the only handle.
            unsafe { self.payloads.free_of(&event, &self.pool_range) };
        }
        self.free_bare(event);
    }

    /// Like `free`, for an event that is known to have no payload.
    #[inline(always)]
    pub(crate) fn free_bare(&mut self, event: Event) {
        // Private and pooled slots come in random order, so a branch here would often be mispredicted.
        let address = event.0.as_ptr().expose_provenance();
        let Range { start, end } = self.pool_range;
        let pooled = address.wrapping_sub(start) < end - start;
        std::hint::select_unpredictable(pooled, &mut self.released, self.arena.free_list())
            .push(address);
    }

    pub(crate) fn lock_counts(&self) -> LockCounts {
        let port = self.pool.as_ref().map(|pool| &pool.port);
        port.map(Port::lock_counts).unwrap_or_default()
    }
}
