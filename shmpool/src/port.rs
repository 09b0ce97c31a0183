//! One rank's side of a pool.
//!
//! Sends, cancellations and released slots gather in private outboxes, and a flush takes one lock for
//! each. So locks are rare, and nothing arrives before the sender flushes.

use std::ptr::NonNull;
use std::sync::atomic::Ordering;

use crate::heap::Heap;
use crate::mailbox::{Lanes, Mailbox, Parcel, QUEUE_CAPACITY, prefetch_items};
use crate::outbox::{Limits, Outboxes};
use crate::pages::{self, Advice};
pub use crate::queue::LockCounts;
use crate::stock::Stock;
use crate::{Address, Error, Plain, Pool, Slot, Ticket};

/// After a burst, a port's outboxes of one kind keep room for about this many items in all.
const KEPT_ITEMS: usize = 64 << 10;
/// This many values for one rank are flushed even if all of them could wait.
const WORTH_A_LOCK: usize = 16;

/// What [`Port::receive`] hands over.
pub enum Delivery<'pool, T> {
    /// A value, with the tag that lets the receiver file it without touching the slot.
    Value {
        /// The sender's tag.
        tag: u64,
        /// The value.
        slot: Slot<'pool, T>,
    },
    /// The sender takes back the value at this address. The receiver still releases its slot.
    ///
    /// A cancellation may overtake its value, but no value sent after a cancellation arrives in an
    /// earlier call than it.
    Cancel(Address),
}

/// Sends, cancels, receives and releases for one rank. Nothing leaves until [`flush`](Self::flush).
pub struct Port<'pool, T> {
    pool: &'pool Pool<T>,
    mailbox: &'pool Mailbox,
    lanes: Lanes,
    stock: Stock,
    values: Outboxes<Parcel>,
    cancels: Outboxes<Address>,
    free: Outboxes<usize>,
    /// Slots released since all were last handed over.
    released: usize,
    limits: Limits,
    arrived: Vec<Parcel>,
    cancelled: Vec<Address>,
    locks: LockCounts,
}

impl<T: Plain> Pool<T> {
    /// Takes the port of `rank`. Each can be taken once, in one process.
    ///
    /// Call it on the thread that will use the port: it touches that rank's queues first, which
    /// places them on the caller's NUMA node.
    pub fn port(&self, rank: usize) -> Result<Port<'_, T>, Error> {
        let mailbox = self.mailboxes().get(rank).ok_or(Error::NoPort { rank })?;
        if mailbox.claimed.swap(true, Ordering::Relaxed) {
            return Err(Error::NoPort { rank });
        }
        let lanes = Lanes::new(rank, self.mailboxes().len());
        pages::advise(mailbox.addresses(lanes), Advice::Populate);
        let first = self.first_slot() + (rank << self.offsets.share_bits);
        let mut stock = Stock::new(Self::slot_bytes(self.layout), self.segment.sharing());
        stock.add_region(first, self.layout.slots_per_rank);
        Ok(Port::new(self, mailbox, lanes, stock))
    }

    /// Like [`port`](Self::port), with that rank's heap if the layout has heaps.
    ///
    /// # Safety
    ///
    /// The heap must be dropped before the pool.
    #[doc(hidden)]
    pub unsafe fn port_and_heap(&self, rank: usize) -> Result<(Port<'_, T>, Option<Heap>), Error> {
        let (port, bytes) = (self.port(rank)?, self.offsets.heap_bytes);
        let start = self.addresses().start + self.offsets.heaps + rank * bytes;
        // SAFETY: the region is this rank's, whose port can be taken only once.
        let heap = || unsafe { Heap::within(start..start + bytes, self.segment.sharing()) };
        Ok((port, (bytes > 0).then(heap)))
    }
}

impl<'pool, T: Plain> Port<'pool, T> {
    fn new(pool: &'pool Pool<T>, mailbox: &'pool Mailbox, lanes: Lanes, stock: Stock) -> Self {
        let ranks = pool.mailboxes().len();
        Self {
            pool,
            mailbox,
            lanes,
            stock,
            values: Outboxes::new(ranks),
            cancels: Outboxes::new(ranks),
            free: Outboxes::new(ranks),
            released: 0,
            limits: Limits {
                queued: pool.layout.queue_limit,
                kept: QUEUE_CAPACITY.max(KEPT_ITEMS / ranks),
                slot_bytes: Pool::<T>::slot_bytes(pool.layout),
            },
            arrived: Vec::new(),
            cancelled: Vec::new(),
            locks: LockCounts::default(),
        }
    }

    /// Writes `value` into one of this rank's slots, for rank `to`. Fails with [`Error::Full`].
    ///
    /// # Panics
    ///
    /// If the pool has no rank `to`.
    #[inline(always)]
    pub fn send(&mut self, to: usize, tag: u64, value: T) -> Result<Ticket, Error> {
        // SAFETY: the slot is sized and aligned for `T`, and no handle to it exists: it is fresh,
        // or its receiver released it.
        unsafe { self.send_with(to, tag, |slot| slot.write(value)) }.ok_or(Error::Full)
    }

    /// Like [`send`](Self::send), for a value that `fill` writes in place. `None` if there is no slot.
    ///
    /// # Safety
    ///
    /// `fill` must leave a `T` in the slot that it gets, and write nothing outside it.
    #[doc(hidden)]
    #[inline(always)]
    pub unsafe fn send_with(
        &mut self,
        to: usize,
        tag: u64,
        fill: impl FnOnce(NonNull<T>),
    ) -> Option<Ticket> {
        let address = Self::take_slot(&mut self.stock)?;
        // SAFETY: nothing is mapped at 0.
        fill(unsafe { NonNull::new_unchecked(address.as_ptr()) });
        self.values.push(to, Parcel { tag, address });
        let to = to as u32;
        Some(Ticket { address, to })
    }

    /// Takes one of this rank's slots for its own use. Once it holds a value, it is as if from
    /// [`Slot::into_raw`].
    #[doc(hidden)]
    pub fn lend(&mut self) -> Option<NonNull<T>> {
        NonNull::new(Self::take_slot(&mut self.stock)?.as_ptr())
    }

    #[inline(always)]
    fn take_slot(stock: &mut Stock) -> Option<Address> {
        if stock.free.is_empty() {
            stock.refill(usize::MAX);
        }
        stock.take().map(Address)
    }

    /// Takes a send back. It is up to the two ranks to ensure that the receiver has not released
    /// the slot: if it has, the address may by now name a later value.
    #[inline]
    pub fn cancel(&mut self, ticket: Ticket) {
        self.cancels.push(ticket.to as usize, ticket.address);
    }

    /// Returns a slot to the rank that sent it.
    ///
    /// # Panics
    ///
    /// If the slot is from another pool.
    #[inline]
    pub fn release(&mut self, slot: Slot<'pool, T>) {
        let address = slot.address();
        self.free.push(self.pool.owner(address), address.0);
        self.released += 1;
    }

    /// Hands over what was sent, cancelled and released. Returns `false` if a full queue held
    /// something back; a later flush tries again.
    pub fn flush(&mut self) -> bool {
        self.flush_holding(|_| false, 0)
    }

    /// Like [`flush`](Self::flush), with fewer locks. It keeps a few values for one rank if all their
    /// tags `can_wait`, and keeps the released slots until there are more than `most_released`.
    #[doc(hidden)]
    #[inline]
    pub fn flush_holding(&mut self, can_wait: impl Fn(u64) -> bool, most_released: usize) -> bool {
        let (limits, locks, mailboxes) = (self.limits, &mut self.locks, self.pool.mailboxes());
        let (mut complete, lanes) = (true, self.lanes);
        // For the next `receive`, so that its misses overlap with those here. Among many ranks a flush takes so
        // long that senders would take the lines back.
        if lanes.count == 1 {
            self.mailbox.prefetch_heads(lanes);
        }
        if self.released > most_released {
            complete = (self.free).flush(|_, _| true, |to| mailboxes[to].free(), limits, locks);
            self.released *= usize::from(!complete);
        }
        // Cancels go first and are drained last, so no later value can pass them.
        complete &= (self.cancels).flush(|_, _| true, |to| mailboxes[to].cancels(), limits, locks);
        let is_due = |to, parcels: &[Parcel]| {
            let waits =
                parcels.len() < WORTH_A_LOCK && parcels.iter().all(|parcel| can_wait(parcel.tag));
            !waits && !self.cancels.has_any_for(to)
        };
        complete &= (self.values).flush(
            is_due,
            |to| mailboxes[to].values(lanes, lanes.own),
            limits,
            locks,
        );
        if lanes.count > 1 {
            self.mailbox.prefetch_heads(lanes);
        }
        complete
    }

    /// For how many ranks there are values that have yet to be handed over.
    #[doc(hidden)]
    pub fn receivers_waiting(&self) -> usize {
        self.values.waiting().len()
    }

    /// The least tag of those values.
    #[doc(hidden)]
    pub fn least_tag_waiting(&self) -> Option<u64> {
        let parcels = self.values.waiting().flatten();
        parcels.map(|parcel| parcel.tag).min()
    }

    /// The most values and cancellations that wait for one rank.
    #[doc(hidden)]
    pub fn backlog(&self) -> usize {
        let values = self.values.waiting().map(<[_]>::len);
        (values.chain(self.cancels.waiting().map(<[_]>::len))).fold(0, usize::max)
    }

    /// Visits the values that have arrived, then the cancellations, and takes back free slots.
    #[inline]
    pub fn receive(&mut self, visit: impl FnMut(Delivery<'pool, T>)) {
        self.receive_noting(None, visit);
    }

    /// Like [`receive`](Self::receive), and lists the slots that came back. They keep their values
    /// until the next send or trim.
    #[doc(hidden)]
    #[inline]
    pub fn receive_noting(
        &mut self,
        returned: Option<&mut Vec<usize>>,
        mut visit: impl FnMut(Delivery<'pool, T>),
    ) {
        let (mailbox, locks) = (self.mailbox, &mut self.locks);
        let lanes = (0..self.lanes.count).map(|lane| mailbox.values(self.lanes, lane));
        if lanes.len() > 1 {
            lanes
                .clone()
                .for_each(|lane| prefetch_items(lane, 0..lane.len_hint()));
        }
        for lane in lanes {
            lane.drain(locks, |batch| self.arrived.extend_from_slice(batch));
        }
        mailbox
            .cancels()
            .drain(locks, |batch| self.cancelled.extend_from_slice(batch));
        mailbox.free().drain(locks, |batch| {
            self.stock.take_back(batch);
            if let Some(returned) = returned {
                returned.extend_from_slice(batch);
            }
        });
        for Parcel { tag, address } in self.arrived.drain(..) {
            // SAFETY: a sender queues each slot once per write, so this is its only handle.
            let slot = unsafe { Slot::from_raw(NonNull::new_unchecked(address.as_ptr())) };
            visit(Delivery::Value { tag, slot });
        }
        for address in self.cancelled.drain(..) {
            visit(Delivery::Cancel(address));
        }
    }

    /// How many of this rank's slots were sent and have not come back.
    #[inline]
    pub fn outstanding(&self) -> usize {
        self.stock.outstanding()
    }

    /// How many of this rank's slots hold memory and no value.
    #[doc(hidden)]
    #[inline]
    pub fn spare(&self) -> usize {
        self.stock.spare()
    }

    /// How many slots this rank has.
    #[doc(hidden)]
    pub fn capacity(&self) -> usize {
        self.pool.layout.slots_per_rank
    }

    /// Returns to the system each page of this rank's slots that has none outstanding. It sorts
    /// the [`spare`](Self::spare) slots, so call it rarely.
    ///
    /// If few slots keep many pages, later sends keep away from those pages, for the next call.
    #[doc(hidden)]
    pub fn trim(&mut self) {
        // SAFETY: the stock has this rank's share of the pool, and only slots that were released.
        unsafe { self.stock.sweep() };
        let out = self.stock.outstanding();
        if self.stock.spare() > 2 * out {
            self.stock.set_aside_beyond(2 * out + QUEUE_CAPACITY);
        }
    }

    /// How often this port took a lock, and how often it had to wait.
    pub fn lock_counts(&self) -> LockCounts {
        self.locks
    }
}
