//! One rank's queues of values, of cancellations and of free slots.
//!
//! In a large pool, one queue's lock would never stay in a cache for long. So there, values come through
//! several *lanes*, each for a few neighbouring senders. A rank also starts to fetch all the queues that it
//! is about to lock, so that their cache misses overlap.

use std::mem::offset_of;
use std::ops::Range;
use std::sync::atomic::AtomicBool;

use crossbeam_utils::CachePadded;

use crate::Address;
use crate::meter::{Access, note_bytes};
use crate::prefetch::prefetch_for_write;
use crate::queue::Queue;

pub(crate) const QUEUE_CAPACITY: usize = 4096;
const LANES: usize = 16;
const LANE_CAPACITY: usize = 512;
/// So many cores share an L3 cache on the processors that have several.
const SENDERS_PER_LANE: usize = 8;
const LINE_BYTES: usize = 64;
/// The hardware fetches the rest of a longer batch by itself.
const MOST_PREFETCHED_BYTES: usize = 8 * LINE_BYTES;

/// A value on its way: the sender's tag, and the slot.
#[derive(Clone, Copy)]
pub(crate) struct Parcel {
    pub(crate) tag: u64,
    pub(crate) address: Address,
}

/// All-zero bytes are the initial state.
#[repr(C)]
pub(crate) struct Mailbox {
    /// The only lane of a small pool.
    values: CachePadded<Queue<[Parcel; QUEUE_CAPACITY]>>,
    cancels: CachePadded<Queue<[Address; QUEUE_CAPACITY]>>,
    free: CachePadded<Queue<[usize; QUEUE_CAPACITY]>>,
    pub(crate) claimed: CachePadded<AtomicBool>,
    lanes: [CachePadded<Queue<[Parcel; LANE_CAPACITY]>>; LANES],
    /// Makes the size an odd number of lines or pairs of them, so that the ranks' locks fall into different
    /// sets of a cache.
    stagger: CachePadded<u8>,
}

/// Which lanes the ranks of one pool use.
#[derive(Clone, Copy)]
pub(crate) struct Lanes {
    pub(crate) count: usize,
    /// The one that this rank sends through.
    pub(crate) own: usize,
}

impl Lanes {
    pub(crate) fn new(rank: usize, ranks: usize) -> Self {
        let senders = SENDERS_PER_LANE * ranks.div_ceil(SENDERS_PER_LANE * LANES);
        Self {
            count: ranks.div_ceil(senders),
            own: rank / senders,
        }
    }
}

impl Mailbox {
    #[inline]
    pub(crate) fn values(&self, lanes: Lanes, lane: usize) -> &Queue<[Parcel]> {
        match lanes.count {
            1 => &*self.values,
            _ => &*self.lanes[lane],
        }
    }

    #[inline]
    pub(crate) fn cancels(&self) -> &Queue<[Address]> {
        &*self.cancels
    }

    #[inline]
    pub(crate) fn free(&self) -> &Queue<[usize]> {
        &*self.free
    }

    /// Starts to fetch each queue's lock, which a sender may have had last.
    #[inline]
    pub(crate) fn prefetch_heads(&self, lanes: Lanes) {
        (0..lanes.count).for_each(|lane| prefetch_head(self.values(lanes, lane)));
        prefetch_head(self.cancels());
        prefetch_head(self.free());
    }

    /// The addresses of the queues that are in use.
    pub(crate) fn addresses(&self, lanes: Lanes) -> Range<usize> {
        let start = std::ptr::from_ref(self).addr();
        match lanes.count {
            1 => start..start + offset_of!(Self, lanes),
            count => {
                start + offset_of!(Self, cancels)..self.lanes[..count].as_ptr_range().end.addr()
            }
        }
    }
}

/// Starts to fetch the queue's lock.
#[inline]
pub(crate) fn prefetch_head<T>(queue: &Queue<[T]>) {
    let head = std::ptr::from_ref(queue).addr();
    note_bytes(Access::Prefetch, head..head + 1);
    prefetch_for_write(head);
}

/// Starts to fetch these places of the queue, bar those that lie beside its lock.
#[inline]
pub(crate) fn prefetch_items<T>(queue: &Queue<[T]>, places: Range<usize>) {
    let head = std::ptr::from_ref(queue).addr();
    let address = |place| head + size_of::<Queue<[T; 0]>>() + place * size_of::<T>();
    let start = address(places.start).max(head + LINE_BYTES) / LINE_BYTES * LINE_BYTES;
    let bytes = start..address(places.end).min(start + MOST_PREFETCHED_BYTES);
    if !bytes.is_empty() {
        note_bytes(Access::Prefetch, bytes.clone());
        bytes.step_by(LINE_BYTES).for_each(prefetch_for_write);
    }
}
