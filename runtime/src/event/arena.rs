//! A rank's private slots, for the events that it sends to itself or gets through the transport.
//!
//! Taking or freeing a slot is a pop or a push. Memory goes back to the system only in a sweep.

use std::ptr::{self, NonNull};

use memmap2::MmapMut;
use nodewarp_shmpool::__private::{PagedVec, Sharing, Stock, huge_page_for};

const SMALLEST_CHUNK: usize = 64 << 10;
const LARGEST_CHUNK: usize = 64 << 20;

/// Slots of one size, in mappings that grow as the number of slots does.
pub(super) struct Arena {
    stock: Stock,
    chunks: Vec<MmapMut>,
    slot_bytes: usize,
    align: usize,
}

/// Turns the address of a slot back into a pointer.
#[inline(always)]
pub(super) fn slot_at<V>(address: usize) -> NonNull<V> {
    // SAFETY: nothing is mapped at 0.
    unsafe { NonNull::new_unchecked(ptr::with_exposed_provenance_mut(address)) }
}

impl Arena {
    /// For values of so many `bytes`, with this alignment.
    pub(super) fn new(bytes: usize, align: usize) -> Self {
        // No other rank writes here, so slots may share a cache line. The size is rounded up so that no
        // slot touches more lines than it must. Slots of 48 bytes would save a fifth of the memory, and
        // cost a seventh of the speed.
        let slot_bytes = match bytes % 64 {
            0 => bytes,
            rest => bytes - rest + rest.next_power_of_two(),
        };
        Self {
            stock: Stock::new(slot_bytes, Sharing::Private),
            chunks: Vec::new(),
            slot_bytes,
            align,
        }
    }

    #[inline(always)]
    pub(super) fn live(&self) -> usize {
        self.stock.outstanding()
    }

    /// How many slots hold memory and no value.
    pub(super) fn spare(&self) -> usize {
        self.stock.spare()
    }

    /// A slot is freed by pushing its address here, once.
    #[inline(always)]
    pub(super) fn free_list(&mut self) -> &mut PagedVec<usize> {
        &mut self.stock.free
    }

    /// A spare slot, sized and aligned for a value.
    #[inline(always)]
    pub(super) fn take<V>(&mut self) -> Option<NonNull<V>> {
        self.stock.take().map(slot_at)
    }

    /// Makes up to `most` spare slots when there are none, and takes one. Fails if the system has
    /// no memory.
    pub(super) fn grow<V>(&mut self, most: usize) -> Option<NonNull<V>> {
        if !self.stock.refill(most) {
            self.map_chunk()?;
            self.stock.refill(most);
        }
        self.take()
    }

    fn map_chunk(&mut self) -> Option<()> {
        let used = self.live() * self.slot_bytes;
        let alignment = self.align.max(huge_page_for(used).unwrap_or(64));
        let bytes = (used * 4).clamp(SMALLEST_CHUNK, LARGEST_CHUNK);
        let bytes = bytes.max(self.slot_bytes).next_multiple_of(alignment);
        let mut chunk = MmapMut::map_anon(bytes + alignment).ok()?;
        let start = chunk.as_mut_ptr().expose_provenance();
        (self.stock).add_region(start.next_multiple_of(alignment), bytes / self.slot_bytes);
        self.chunks.push(chunk);
        Some(())
    }

    /// Returns to the system every page that has no value in it.
    pub(super) fn sweep(&mut self) {
        // SAFETY: the stock has this arena's chunks, and only slots that were freed.
        unsafe { self.stock.sweep() };
    }

    /// Prepares to bring the values together. Those from the returned address on should then go
    /// through [`relocate`](Self::relocate), and a [`sweep`](Self::sweep) must follow.
    pub(super) fn start_compacting(&mut self) -> usize {
        self.stock.set_aside_beyond(self.live())
    }

    /// Moves a value to a lower slot, and frees the one that it had.
    ///
    /// # Safety
    ///
    /// `slot` must hold a value of this arena, and nothing else may point to it.
    pub(super) unsafe fn relocate<V>(&mut self, slot: &mut NonNull<V>) {
        if let Some(lower) = self.take::<V>() {
            // SAFETY: one slot holds a value, and the other is spare.
            unsafe {
                slot.cast::<u8>()
                    .copy_to_nonoverlapping(lower.cast(), self.slot_bytes)
            };
            let old = std::mem::replace(slot, lower);
            self.stock.take_back(&[old.addr().get()]);
        }
    }
}
