//! Payloads that a [host](crate::hosted) fills in place, or takes out of the run in a pause.

use std::ptr::NonNull;

use nodewarp_shmpool::__private::{Heap, prefetch};

use super::{Block, Header, Home, Payloads, payload_cost};
use crate::event::store::{Envelope, Event, Full, Store};

/// A payload that is being filled where it will lie. It must be sent or released.
#[must_use]
pub struct Reserved {
    block: Block,
    home: Home,
}

impl Reserved {
    /// Its bytes, aligned to 16.
    #[inline]
    pub fn address(&self) -> NonNull<u8> {
        // SAFETY: the payload follows the header, so that is not at the top of the address space. The
        // block may be gone, if the run has ended.
        unsafe { NonNull::new_unchecked(self.block.0.as_ptr().wrapping_add(1).cast()) }
    }

    #[inline]
    pub(crate) fn bytes(&self) -> &[u8] {
        // SAFETY: as in `Block::bytes_mut`.
        unsafe { std::slice::from_raw_parts(self.address().as_ptr(), self.block.header().len) }
    }
}

impl Drop for Payloads {
    /// A host's model may still read the events that were pending when the run ended, so their memory stays.
    fn drop(&mut self) {
        if self.is_hosted {
            std::mem::replace(&mut self.private, Heap::private()).leak();
        }
    }
}

impl Store {
    /// The events are a host's, and each has a payload.
    pub(crate) fn prepare_for_host(&mut self) {
        self.payloads.is_hosted = true;
        self.payloads.private.prefer_huge_pages();
    }

    /// A block of `len` bytes, which is not 0.
    #[inline(always)]
    pub(crate) fn reserve(&mut self, home: Home, len: usize) -> Result<Reserved, Full> {
        let block = self.take_block(home, len, 0, Self::payload_capacity)?;
        Ok(Reserved { block, home })
    }

    /// A private one, if one of that size has just been freed.
    #[inline(always)]
    pub(crate) fn reserve_at_hand(&mut self, len: usize) -> Option<Reserved> {
        let address = self
            .payloads
            .private
            .take_usual(size_of::<Header>() + len)?;
        // SAFETY: the size covers the header.
        let (block, home) = (unsafe { Block::new(address, len, 0) }, Home::Private);
        Some(Reserved { block, home })
    }

    /// # Safety
    ///
    /// It must be from this store.
    pub(crate) unsafe fn release(&mut self, reserved: Reserved) {
        if let Ok(heap) = self.payloads.heap(reserved.home) {
            // SAFETY: the caller's promise.
            unsafe { reserved.block.free(heap) };
        }
    }

    /// As [`send_with_payload`](Self::send_with_payload), with no copy.
    ///
    /// # Safety
    ///
    /// It must be from this store.
    #[inline(always)]
    pub(crate) unsafe fn send_reserved<R>(
        &mut self,
        envelope: Envelope,
        reserved: Reserved,
        send: impl FnOnce(&mut Self, Envelope) -> Result<R, Full>,
    ) -> Result<R, Full> {
        self.hand_over(envelope, reserved.block, reserved.home, send)
    }

    /// Starts to fetch the blocks of this burst of pops, at these `offsets`.
    #[inline(always)]
    pub(crate) fn prefetch_payloads(&self, offsets: &[usize]) {
        let Some([soon, _]) = self.calendar.upcoming() else {
            return;
        };
        for entry in soon {
            if let Some(header) = entry.item.event().block() {
                for &offset in offsets {
                    prefetch(header.as_ptr().wrapping_byte_add(offset));
                }
            }
        }
    }

    /// A private block of `len` bytes, which is not 0, that need never come back.
    fn lend_payload(&mut self, len: usize) -> Result<Reserved, Full> {
        let reserved = self.reserve(Home::Private, len)?;
        self.payloads.lent += payload_cost(len);
        Ok(reserved)
    }

    /// Frees the event, and lends its payload. One in the pool is copied, as it goes back with the slot.
    pub(crate) fn lend_payload_of(&mut self, event: Event) -> Result<Option<Reserved>, Full> {
        let len = event.payload().len();
        let lent = match event.block() {
            None => Ok(None),
            Some(block) if self.pool_range.contains(&block.addr().get()) => {
                self.lend_payload(len).map(|mut copy| {
                    copy.block.bytes_mut().copy_from_slice(event.payload());
                    Some(copy)
                })
            }
            Some(_) => {
                self.payloads.lent += payload_cost(len);
                // SAFETY: this is the only handle to the event, so nothing borrows its payload.
                let (block, home) = (unsafe { event.detach() }, Home::Private);
                Ok(block.map(|block| Reserved { block, home }))
            }
        };
        self.free(event);
        lent
    }

    /// A payload that was lent is about to be sent or released.
    pub(crate) fn take_back(&mut self, payload: &Reserved) {
        self.payloads.lent -= payload_cost(payload.bytes().len());
    }

    pub(crate) fn lent_bytes(&self) -> usize {
        self.payloads.lent
    }
}
