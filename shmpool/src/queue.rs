//! A bounded many-to-one queue that moves whole batches under one lock.
//!
//! Items sit in an array, not a list: following links through another core's cache would pay one
//! miss after another. What does not fit stays with the sender, so the bound needs no tuning.

use std::sync::atomic::Ordering::Relaxed;

use crate::meter::{Access, note};
use crate::mutex::Mutex;
use crate::sync::AtomicU32;

/// How often a port took a queue's lock.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct LockCounts {
    /// Locks taken.
    pub acquired: u64,
    /// Those of them that had to wait for another rank.
    pub contended: u64,
}

impl LockCounts {
    /// The counts of two ports together.
    #[doc(hidden)]
    #[must_use]
    pub fn plus(self, other: Self) -> Self {
        Self {
            acquired: self.acquired + other.acquired,
            contended: self.contended + other.contended,
        }
    }
}

/// `I` is an array of items, or a slice. All-zero bytes are an empty queue, if they are valid items.
#[repr(C)]
pub(crate) struct Queue<I: ?Sized> {
    /// The length of `batch`, for a look without the lock. Written only under the lock. A consumer that has
    /// synchronised with a producer in any way since its `push` is sure to see it above 0.
    pub(crate) filled: AtomicU32,
    pub(crate) batch: Mutex<Batch<I>>,
}

#[repr(C)]
pub(crate) struct Batch<I: ?Sized> {
    pub(crate) len: usize,
    pub(crate) items: I,
}

impl<T: Copy> Queue<[T]> {
    /// Copies the first of `items` until the queue holds `limit`. Returns how many. Each stands for a slot of `slot_bytes`.
    #[inline]
    pub(crate) fn push(
        &self,
        items: &[T],
        limit: usize,
        slot_bytes: usize,
        counts: &mut LockCounts,
    ) -> usize {
        self.locked(counts, |batch| {
            let moved = items
                .len()
                .min(limit.min(batch.items.len()).saturating_sub(batch.len));
            let places = &mut batch.items[batch.len..][..moved];
            note(
                Access::Fill {
                    items: moved,
                    slot_bytes,
                },
                places,
            );
            places.copy_from_slice(&items[..moved]);
            batch.len += moved;
            // Ordering: only a hint to take the lock, which publishes the items.
            self.filled.store(batch.len as u32, Relaxed);
            moved
        })
    }

    /// About how many items it has.
    #[inline]
    pub(crate) fn len_hint(&self) -> usize {
        note(Access::Poll, &self.filled);
        self.filled.load(Relaxed) as usize
    }

    /// Empties the queue into `take`, which runs under the lock. Takes none if there is nothing.
    #[inline]
    pub(crate) fn drain(&self, counts: &mut LockCounts, take: impl FnOnce(&[T])) {
        if self.len_hint() > 0 {
            self.locked(counts, |batch| {
                note(Access::Drain, &batch.items[..batch.len]);
                take(&batch.items[..batch.len]);
                batch.len = 0;
                self.filled.store(0, Relaxed);
            });
        }
    }

    fn locked<R>(&self, counts: &mut LockCounts, work: impl FnOnce(&mut Batch<[T]>) -> R) -> R {
        note(Access::Lock, &self.filled);
        counts.acquired += 1;
        let mut guard = self.batch.try_lock().unwrap_or_else(|| {
            counts.contended += 1;
            self.batch.lock()
        });
        work(&mut guard)
    }
}
