//! What waits to go into other ranks' queues.
//!
//! Gathering items here lets one lock move a whole batch. The receiver sees none until the next flush.

use crate::mailbox::{prefetch_head, prefetch_items};
use crate::pages::{self, Paged, PagedVec};
use crate::queue::{LockCounts, Queue};

/// So many queues are fetched side by side. With more, other senders would take some back before their turn.
const LOCKS_AT_ONCE: usize = 12;

/// An outbox for each rank. A flush visits only those that hold something, in the order of their
/// first items, so ranks do not all start at one queue.
pub(crate) struct Outboxes<T> {
    by_rank: Vec<Outbox<T>>,
    filled: Vec<u32>,
    /// Those that a flush is dealing with.
    going: Vec<u32>,
}

impl<T: Copy> Outboxes<T> {
    pub(crate) fn new(ranks: usize) -> Self {
        Self {
            by_rank: (0..ranks).map(|_| Outbox::default()).collect(),
            filled: Vec::new(),
            going: Vec::new(),
        }
    }

    #[inline(always)]
    pub(crate) fn push(&mut self, rank: usize, item: T) {
        let outbox = &mut self.by_rank[rank];
        if outbox.items.is_empty() {
            self.filled.push(rank as u32);
        }
        outbox.push(item);
    }

    pub(crate) fn has_any_for(&self, rank: usize) -> bool {
        !self.by_rank[rank].items.is_empty()
    }

    /// What waits, for each rank that has something.
    pub(crate) fn waiting(&self) -> impl ExactSizeIterator<Item = &[T]> {
        let filled = self.filled.iter();
        filled.map(|&rank| self.by_rank[rank as usize].waiting())
    }

    /// Moves the outboxes that are `due` into their ranks' queues. Returns whether all of those went.
    #[inline]
    pub(crate) fn flush<'q>(
        &mut self,
        due: impl Fn(usize, &[T]) -> bool,
        queue_of: impl Fn(usize) -> &'q Queue<[T]>,
        limits: Limits,
        counts: &mut LockCounts,
    ) -> bool
    where
        T: 'q,
    {
        if self.filled.is_empty() {
            return true;
        }
        let Self {
            by_rank,
            filled,
            going,
        } = self;
        going.extend(filled.extract_if(.., |&mut rank| {
            due(rank as usize, by_rank[rank as usize].waiting())
        }));
        let mut is_complete = true;
        for ranks in going.chunks(LOCKS_AT_ONCE) {
            let ranks = ranks.iter().map(|&rank| rank as usize);
            if ranks.len() > 1 {
                ranks.clone().for_each(|rank| prefetch_head(queue_of(rank)));
                for (rank, queue) in ranks.clone().map(|rank| (rank, queue_of(rank))) {
                    let len = queue.len_hint();
                    prefetch_items(queue, len..len + by_rank[rank].waiting().len());
                }
            }
            for rank in ranks {
                if !by_rank[rank].flush(queue_of(rank), limits, counts) {
                    is_complete = false;
                    filled.push(rank as u32);
                }
            }
        }
        going.clear();
        is_complete
    }
}

/// A backlog of any length drains in linear time, and gives its memory back as it does.
pub(crate) struct Outbox<T> {
    items: PagedVec<T>,
    /// The items before this have gone.
    sent: usize,
}

impl<T> Default for Outbox<T> {
    fn default() -> Self {
        Self {
            items: PagedVec::new_in(Paged),
            sent: 0,
        }
    }
}

/// How much a queue takes, and how many items an outbox keeps room for after a burst.
#[derive(Clone, Copy)]
pub(crate) struct Limits {
    pub(crate) queued: usize,
    pub(crate) kept: usize,
    /// The size of the slot that an item stands for.
    pub(crate) slot_bytes: usize,
}

impl<T: Copy> Outbox<T> {
    #[inline(always)]
    fn push(&mut self, item: T) {
        self.items.push(item);
    }

    #[inline]
    pub(crate) fn waiting(&self) -> &[T] {
        &self.items[self.sent..]
    }

    /// Moves the oldest items into `queue`. Returns whether all went.
    #[inline]
    fn flush(&mut self, queue: &Queue<[T]>, limits: Limits, counts: &mut LockCounts) -> bool {
        let moved = queue.push(self.waiting(), limits.queued, limits.slot_bytes, counts);
        self.drop_oldest(moved, limits.kept);
        self.items.is_empty()
    }

    #[inline]
    fn drop_oldest(&mut self, count: usize, kept: usize) {
        self.sent += count;
        let len = self.items.len();
        if self.sent == len {
            self.items.clear();
            self.items.shrink_to(kept);
        } else if self.sent >= len / 4 {
            // The items that have gone pay for moving the rest.
            self.items.drain(..self.sent);
            if len > kept {
                pages::give_back_spare(&mut self.items);
            }
        } else {
            return;
        }
        self.sent = 0;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_backlog_drains_in_order_and_moves_each_item_a_few_times() {
        const ITEMS: usize = 1_000_000;
        let mut outbox = Outbox::default();
        (0..ITEMS / 2).for_each(|item| outbox.push(item));
        let (mut more, mut moved) = (ITEMS / 2..ITEMS, 0);
        for next in (0..ITEMS).step_by(100) {
            more.by_ref().take(70).for_each(|item| outbox.push(item));
            assert_eq!(outbox.items[outbox.sent], next);
            outbox.drop_oldest(100, 1000);
            if outbox.sent == 0 {
                moved += outbox.items.len();
            }
        }
        assert!(moved <= 3 * ITEMS + 1000, "{moved}");
        assert!(outbox.items.is_empty() && outbox.items.capacity() == 1000);
    }
}
