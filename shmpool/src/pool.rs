//! What lies where in a pool: a header, every rank's queues, every rank's slots, then their heaps.
//!
//! The size is fixed when the pool is made. It costs only address space until its pages are touched.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::marker::PhantomData;
use std::ops::Range;

use crate::mailbox::{Mailbox, QUEUE_CAPACITY};
use crate::pages;
use crate::segment::{ALIGNMENT, Segment};
use crate::{Address, Error, Group, Plain, attach};

/// The room for the header, which keeps the mailboxes aligned.
const HEADER: usize = 4096;

/// The size of a pool. Pages are backed only when touched, so it can be generous.
#[derive(Clone, Copy, Debug, Hash)]
pub struct Layout {
    ranks: usize,
    pub(crate) slots_per_rank: usize,
    pub(crate) queue_limit: usize,
    heap_bytes: usize,
    least_slot_bytes: usize,
}

impl Layout {
    /// A pool for `ranks` ranks, each of which can have `slots_per_rank` values out at once.
    pub fn new(ranks: usize, slots_per_rank: usize) -> Self {
        Self {
            ranks,
            slots_per_rank,
            queue_limit: QUEUE_CAPACITY,
            heap_bytes: 0,
            least_slot_bytes: 0,
        }
    }

    /// Gives each rank so many bytes more, for blocks that its values point to.
    #[doc(hidden)]
    #[must_use]
    pub fn heap_bytes(mut self, bytes: usize) -> Self {
        self.heap_bytes = bytes;
        self
    }

    /// Makes each slot at least this large, for values that have more bytes after them.
    #[doc(hidden)]
    #[must_use]
    pub fn slot_bytes(mut self, bytes: usize) -> Self {
        self.least_slot_bytes = bytes.next_multiple_of(64);
        self
    }

    /// Makes the queues shorter than their 4,096 items, to test what happens when they fill.
    #[doc(hidden)]
    #[must_use]
    pub fn queue_limit(mut self, items: usize) -> Self {
        self.queue_limit = items.max(1);
        self
    }
}

/// Byte offsets that follow from a layout and a value type.
#[derive(Clone, Copy)]
pub(crate) struct Offsets {
    slots: usize,
    /// Each rank's slots take `1 << share_bits` bytes, so that a shift finds a slot's owner.
    pub(crate) share_bits: u32,
    pub(crate) heaps: usize,
    /// Whole pages, for each rank.
    pub(crate) heap_bytes: usize,
    end: usize,
}

/// Slots for values of type `T`, and the queues that carry pointers to them.
pub struct Pool<T> {
    pub(crate) segment: Segment,
    pub(crate) layout: Layout,
    pub(crate) offsets: Offsets,
    values: PhantomData<fn(T) -> T>,
}

impl<T: Plain> Pool<T> {
    /// Whole cache lines, so that two ranks never write to the same one.
    #[doc(hidden)]
    pub const SLOT_BYTES: usize = {
        assert!(align_of::<T>() <= ALIGNMENT);
        match size_of::<T>() {
            0 if align_of::<T>() > 64 => align_of::<T>(),
            0 => 64,
            bytes => bytes.next_multiple_of(64),
        }
    };

    pub(crate) fn slot_bytes(layout: Layout) -> usize {
        Self::SLOT_BYTES.max(layout.least_slot_bytes)
    }

    /// A pool for the threads of this process.
    pub fn for_threads(layout: Layout) -> Result<Self, Error> {
        Self::build(layout, |bytes| {
            Segment::anonymous(bytes).map_err(|cause| Error::Create { bytes, cause })
        })
    }

    /// A pool in a System V segment, at the same address in every process of `group`.
    /// Every member must call this; all succeed or all fail. No segment outlives the processes.
    pub fn join(layout: Layout, group: &mut impl Group) -> Result<Self, Error> {
        let mut shape = DefaultHasher::new();
        (layout, size_of::<T>(), std::any::type_name::<T>()).hash(&mut shape);
        Self::build(layout, |bytes| attach::join(group, bytes, shape.finish()))
    }

    fn build(
        layout: Layout,
        map: impl FnOnce(usize) -> Result<Segment, Error>,
    ) -> Result<Self, Error> {
        let offsets = Self::offsets(layout).ok_or(Error::TooLarge)?;
        Ok(Self {
            segment: map(offsets.end)?,
            layout,
            offsets,
            values: PhantomData,
        })
    }

    fn offsets(layout: Layout) -> Option<Offsets> {
        let mailboxes = layout.ranks.checked_mul(size_of::<Mailbox>())?;
        let slots = (mailboxes.checked_add(HEADER)?).checked_next_multiple_of(ALIGNMENT)?;
        let share = layout
            .slots_per_rank
            .checked_mul(Self::slot_bytes(layout))?;
        let share = share.max(pages::page_size()).checked_next_power_of_two()?;
        let heaps = share.checked_mul(layout.ranks)?.checked_add(slots)?;
        let heap_bytes = (layout.heap_bytes).checked_next_multiple_of(pages::page_size())?;
        let end = heap_bytes.checked_mul(layout.ranks)?.checked_add(heaps)?;
        (end <= isize::MAX as usize).then_some(Offsets {
            slots,
            share_bits: share.ilog2(),
            heaps,
            heap_bytes,
            end,
        })
    }

    /// Where the pool lies, in every process that shares it.
    pub fn addresses(&self) -> Range<usize> {
        let start = self.segment.base().as_ptr().expose_provenance();
        start..start + self.offsets.end
    }

    pub(crate) fn mailboxes(&self) -> &[Mailbox] {
        // SAFETY: `offsets` left room for them after the header, they started as zeros,
        // and they change only through atomics and locks.
        unsafe {
            let first = self.segment.base().add(HEADER).cast();
            std::slice::from_raw_parts(first.as_ptr(), self.layout.ranks)
        }
    }

    /// The rank whose slot this is. Past the last rank for an address outside the pool.
    #[inline]
    pub(crate) fn owner(&self, address: Address) -> usize {
        address.0.wrapping_sub(self.first_slot()) >> self.offsets.share_bits
    }

    #[inline]
    pub(crate) fn first_slot(&self) -> usize {
        self.addresses().start + self.offsets.slots
    }
}
