//! Payloads: the bytes of any length that an event may carry beside its message. Each lies in a *block*
//! of its own, which the event's `marks` point to, so that slots can all have one size.
//!
//! A block belongs to its event's slot. One in the pool is written before the event is queued, is
//! the receiver's alone from then on, and is freed by its sender when the slot comes back. So the locks
//! of the queues, which order the slot's accesses, order the block's too, and nothing else is shared.

mod reserved;

use std::ptr::NonNull;

use nodewarp_shmpool::__private::Heap;

pub use self::reserved::Reserved;
use super::slot::{FLAG_BITS, PAYLOAD};
use super::{Envelope, Full, Serial, Store};
use crate::event::arena::slot_at;
use crate::event::calendar::Tied;
use crate::event::message::{AnyMessage, RawMessage};
use crate::tuning::trim::Holdings;

/// The most that a model may declare.
pub(crate) const LARGEST_PAYLOAD: usize = 1 << 30;
/// A block of this size has most of its pages to itself, so moving it would free little.
const WORTH_MOVING_BELOW: usize = 32 << 10;
const FLAGS: u64 = (1 << FLAG_BITS) - 1;

/// The start of a block. The payload follows.
#[repr(C, align(16))]
struct Header {
    len: usize,
    /// The event's serial, or 0 if it has none.
    serial: u64,
}

/// What a payload of this length is charged.
#[inline]
pub(crate) fn payload_cost(len: usize) -> usize {
    match len {
        0 => 0,
        _ => Heap::block_size(size_of::<Header>() + len),
    }
}

/// At least the [`payload_cost`] of a length above 0, and quicker to work out.
#[inline]
pub(crate) fn most_payload_cost(len: usize) -> usize {
    len + len / 16 + 2 * size_of::<Header>()
}

/// The only handle to a block that no event has, and which can so be filled in place.
#[must_use]
struct Block(NonNull<Header>);

impl Block {
    /// # Safety
    ///
    /// `address` must be fresh from a heap, with room for a header and `len` bytes.
    unsafe fn new(address: usize, len: usize, serial: u64) -> Self {
        let header = slot_at(address);
        // SAFETY: the caller's promise.
        unsafe { header.write(Header { len, serial }) };
        Self(header)
    }

    fn header(&self) -> &Header {
        // SAFETY: freeing takes the handle.
        unsafe { self.0.as_ref() }
    }

    fn bytes_mut(&mut self) -> &mut [u8] {
        // SAFETY: so many bytes follow the header, and mapped memory is never uninitialised.
        unsafe { std::slice::from_raw_parts_mut(self.0.add(1).as_ptr().cast(), self.header().len) }
    }

    /// # Safety
    ///
    /// It must be from `heap`.
    #[inline(always)]
    unsafe fn free(self, heap: &mut Heap) {
        // SAFETY: the caller's promise, and this was the only handle.
        unsafe { heap.free(self.0.addr().get(), size_of::<Header>() + self.header().len) };
    }
}

impl Envelope {
    #[inline(always)]
    fn block(&self) -> Option<NonNull<Header>> {
        let marks = self.marks.get();
        (marks & PAYLOAD != 0).then(|| slot_at((marks & !FLAGS) as usize))
    }

    #[inline(always)]
    pub(crate) fn has_payload(&self) -> bool {
        self.block().is_some()
    }

    /// Empty if it has none.
    #[inline(always)]
    pub(crate) fn payload(&self) -> &[u8] {
        // SAFETY: the block is freed only with the event, and moved only while that is filed. No
        // rank writes to it in between.
        self.block().map_or(&[], |header| unsafe {
            std::slice::from_raw_parts(header.add(1).as_ptr().cast(), header.as_ref().len)
        })
    }

    /// The serial of an event with a payload, or 0.
    pub(super) fn serial_in_block(&self) -> u64 {
        // SAFETY: as in `payload`.
        (self.block()).map_or(0, |header| unsafe { header.as_ref().serial })
    }

    fn attach(&self, block: Block) {
        let address = block.0.addr().get() as u64;
        self.marks.set(address | self.marks.get() & FLAGS | PAYLOAD);
    }

    /// # Safety
    ///
    /// The payload must not be borrowed, on any rank.
    unsafe fn detach(&self) -> Option<Block> {
        let block = self.block().map(Block)?;
        self.marks.set(self.marks.get() & FLAGS & !PAYLOAD);
        Some(block)
    }
}

/// Which of a rank's heaps a block is from.
#[derive(Clone, Copy)]
pub(crate) enum Home {
    Private,
    /// For an event that goes by pointer to another rank.
    Pool,
}

/// A rank's blocks.
pub(super) struct Payloads {
    private: Heap,
    pooled: Option<Heap>,
    /// Private blocks whose events are still in packets: at most one for each sender.
    arriving: Vec<Block>,
    /// The cost of those put into packets in this batch. Until it ends, they count as in use.
    pub(super) in_packets: usize,
    /// The slots that have just come back.
    pub(super) returned: Vec<usize>,
    /// The cost of those that a host has taken out of the run.
    lent: usize,
    is_hosted: bool,
}

impl Payloads {
    /// `pooled` must not be used once the store's pool is gone.
    pub(super) fn new(pooled: Option<Heap>) -> Self {
        Self {
            private: Heap::private(),
            pooled,
            arriving: Vec::new(),
            in_packets: 0,
            returned: Vec::new(),
            lent: 0,
            is_hosted: false,
        }
    }

    fn heap(&mut self, home: Home) -> Result<&mut Heap, Full> {
        match home {
            Home::Private => Ok(&mut self.private),
            Home::Pool => self.pooled.as_mut().ok_or(Full),
        }
    }

    #[inline]
    pub(super) fn holdings(&self) -> Holdings {
        let sum = |of: fn(&Heap) -> usize| of(&self.private) + self.pooled.as_ref().map_or(0, of);
        Holdings {
            used: sum(Heap::used) + self.in_packets,
            spare: sum(Heap::spare),
        }
    }

    #[inline]
    pub(super) fn has_any_in_pool(&self) -> bool {
        self.bytes_in_pool() > 0
    }

    #[inline]
    pub(super) fn bytes_in_pool(&self) -> usize {
        self.pooled.as_ref().map_or(0, Heap::used)
    }

    pub(super) fn sweep(&mut self) {
        self.private.sweep();
        self.pooled.iter_mut().for_each(Heap::sweep);
    }

    /// Frees the event's block, unless that is in the `pool` and so goes back with the slot.
    ///
    /// # Safety
    ///
    /// The event must be this rank's to free, and not be read again.
    #[inline]
    pub(super) unsafe fn free_of(&mut self, envelope: &Envelope, pool: &std::ops::Range<usize>) {
        if (envelope.block()).is_some_and(|block| !pool.contains(&block.addr().get())) {
            // SAFETY: the caller's promise. A block outside the pool never leaves its rank.
            unsafe {
                (envelope.detach().into_iter()).for_each(|block| block.free(&mut self.private))
            };
        }
    }

    /// Frees the blocks of the `returned` slots.
    ///
    /// # Safety
    ///
    /// Those must not have been reused or swept since they came back.
    #[inline(never)]
    pub(super) unsafe fn free_returned(&mut self) {
        let Some(heap) = &mut self.pooled else { return };
        for slot in self.returned.drain(..) {
            // SAFETY: the receiver has let go of the slot. A block that `free_of` left on it is in
            // the pool, where the slot's owner put it.
            unsafe {
                let block = slot_at::<Envelope>(slot).as_ref().detach();
                block.into_iter().for_each(|block| block.free(heap));
            }
        }
    }
}

impl Store {
    /// The most that sends may take for payloads, by each route.
    fn payload_capacity(&self) -> usize {
        self.capacity.saturating_mul(self.event_bytes)
    }

    /// Fails if the heap would then have more than `limit` bytes out, and no block of that size is at hand.
    #[inline(always)]
    fn take_block(
        &mut self,
        home: Home,
        len: usize,
        serial: u64,
        limit: impl FnOnce(&Self) -> usize,
    ) -> Result<Block, Full> {
        let size = size_of::<Header>() + len;
        let address = match self.payloads.heap(home)?.take_usual(size) {
            Some(address) => address,
            None => self.find_block(home, size, limit(self))?,
        };
        // SAFETY: the size covers the header.
        Ok(unsafe { Block::new(address, len, serial) })
    }

    #[inline(never)]
    fn find_block(&mut self, home: Home, size: usize, limit: usize) -> Result<usize, Full> {
        let heap = self.payloads.heap(home)?;
        if heap.used() + Heap::block_size(size) > limit {
            return Err(Full);
        }
        if let Some(address) = heap.take(size) {
            return Ok(address);
        }
        self.make_room_for(size);
        let heap = self.payloads.heap(home)?;
        heap.take(size).or_else(|| heap.grow(size)).ok_or(Full)
    }

    /// Gives `envelope` a copy of `payload`, which is not empty, and has `send` put it in a slot: of the
    /// pool and for another rank exactly if that is the `home`.
    #[inline]
    pub(crate) fn send_with_payload<R>(
        &mut self,
        envelope: Envelope,
        payload: &[u8],
        home: Home,
        send: impl FnOnce(&mut Self, Envelope) -> Result<R, Full>,
    ) -> Result<R, Full> {
        let mut block = self.take_block(home, payload.len(), 0, Self::payload_capacity)?;
        block.bytes_mut().copy_from_slice(payload);
        self.hand_over(envelope, block, home, send)
    }

    #[inline(always)]
    fn hand_over<R>(
        &mut self,
        envelope: Envelope,
        block: Block,
        home: Home,
        file: impl FnOnce(&mut Self, Envelope) -> Result<R, Full>,
    ) -> Result<R, Full> {
        let header = block.0;
        envelope.attach(block);
        let outcome = file(self, envelope);
        if outcome.is_err() {
            // SAFETY: the envelope found no slot, and is gone.
            unsafe { Block(header).free(self.payloads.heap(home)?) };
        }
        outcome
    }

    /// As [`charge_for_packet`](Self::charge_for_packet), for an event with a payload of `len`.
    pub(crate) fn charge_for_pieces(&mut self, len: usize) -> Result<(), Full> {
        self.charge_for_packet()?;
        self.payloads.in_packets += payload_cost(len);
        self.make_room();
        let fits = self.payloads.in_packets <= self.payload_capacity();
        fits.then_some(()).ok_or(Full)
    }

    fn place_of_arriving(&self, serial: Serial) -> Option<usize> {
        (self.payloads.arriving.iter()).rposition(|block| block.header().serial == serial.0)
    }

    /// Takes in a piece of the payload of the event with `serial`. `left` bytes are still to come,
    /// these included.
    #[inline(never)]
    pub(crate) fn accept_piece(
        &mut self,
        serial: Serial,
        left: usize,
        piece: &[u8],
    ) -> Result<(), Full> {
        let place = (self.place_of_arriving(serial)).unwrap_or(self.payloads.arriving.len());
        if place == self.payloads.arriving.len() {
            let block = self.take_block(Home::Private, left, serial.0, |_| usize::MAX)?;
            self.payloads.arriving.push(block);
        }
        let bytes = self.payloads.arriving[place].bytes_mut();
        let start = bytes.len() - left;
        bytes[start..][..piece.len()].copy_from_slice(piece);
        Ok(())
    }

    /// As [`accept`](Self::accept), for an event whose pieces have all come.
    #[inline(never)]
    pub(crate) fn accept_after_pieces(
        &mut self,
        envelope: Envelope,
        message: RawMessage,
    ) -> Result<(), Full> {
        let place = (envelope.serial()).and_then(|serial| self.place_of_arriving(serial));
        let block = self.payloads.arriving.swap_remove(place.ok_or(Full)?);
        self.hand_over(envelope, block, Home::Private, |store, envelope| {
            store.accept(envelope, message)
        })
    }

    /// As [`accept`](Self::accept), with a copy of `payload`, which may be empty.
    pub(crate) fn accept_with(
        &mut self,
        envelope: Envelope,
        message: impl AnyMessage,
        payload: &[u8],
    ) -> Result<(), Full> {
        if payload.is_empty() {
            return self.accept(envelope, message);
        }
        let mut block = self.take_block(Home::Private, payload.len(), 0, |_| usize::MAX)?;
        block.bytes_mut().copy_from_slice(payload);
        self.hand_over(envelope, block, Home::Private, |store, envelope| {
            store.accept(envelope, message)
        })
    }

    /// Moves the small private payloads of pending events together, if they keep much memory that
    /// a sweep has just failed to free.
    pub(super) fn compact_payloads(&mut self) {
        let spare = self.payloads.private.spare();
        if spare <= self.bytes() / 16 {
            return;
        }
        let pool = self.pool_range.clone();
        let movable_cost = |envelope: &Envelope| {
            let is_private = (envelope.block()).is_some_and(|at| !pool.contains(&at.addr().get()));
            let cost = is_private.then(|| payload_cost(envelope.payload().len()));
            cost.filter(|&cost| cost < WORTH_MOVING_BELOW)
        };
        let mut movable = 0;
        self.calendar.retain(Tied::prefetch, |filed| {
            movable += movable_cost(filed.event()).unwrap_or(0);
            true
        });
        // Moving needs both copies at once, so do it only if they are small beside the spare memory.
        if movable == 0 || movable > spare / 2 {
            return;
        }
        let mut left_behind = Vec::new();
        self.payloads.private.with_fresh_pages(|heap| {
            self.calendar.retain(Tied::prefetch, |filed| {
                let envelope = filed.event();
                let take = |cost| heap.take(cost).or_else(|| heap.grow(cost));
                if let Some(address) = movable_cost(envelope).and_then(take) {
                    // SAFETY: the new block has the old one's size. A filed event lends nothing.
                    unsafe {
                        let (len, serial) = (envelope.payload().len(), envelope.serial_in_block());
                        let mut block = Block::new(address, len, serial);
                        block.bytes_mut().copy_from_slice(envelope.payload());
                        left_behind.extend(envelope.detach());
                        envelope.attach(block);
                    }
                }
                true
            });
        });
        for block in left_behind {
            // SAFETY: only private blocks were moved.
            unsafe { block.free(&mut self.payloads.private) };
        }
        self.payloads.private.sweep();
    }
}
