//! The entries that are pushed into buckets which are open already.
//!
//! A heap could hold them all. But with whole-number times or zero delays they come in crowds, of which
//! none is needed until the last has come. So they wait unsorted, and a crowd is then sorted at once.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::entry::{Entry, Tied};

pub(super) struct Near<I> {
    heap: BinaryHeap<Reverse<Entry<I>>>,
    /// The first is the least.
    unsorted: Vec<Entry<I>>,
}

impl<I: Tied> Near<I> {
    pub(super) fn new() -> Self {
        Self {
            heap: BinaryHeap::new(),
            unsorted: Vec::new(),
        }
    }

    pub(super) fn len(&self) -> usize {
        self.heap.len() + self.unsorted.len()
    }

    /// How many have been found to be no crowd.
    pub(super) fn in_heap(&self) -> usize {
        self.heap.len()
    }

    #[inline(always)]
    pub(super) fn push(&mut self, entry: Entry<I>) {
        match self.unsorted.first_mut() {
            Some(least) if entry < *least => {
                let former = std::mem::replace(least, entry);
                self.unsorted.push(former);
            }
            _ => self.unsorted.push(entry),
        }
    }

    #[inline(always)]
    pub(super) fn least_time(&self) -> u64 {
        let time = |entry: Option<&Entry<I>>| entry.map_or(u64::MAX, |entry| entry.time);
        time(self.peek_heap()).min(time(self.unsorted.first()))
    }

    #[inline(always)]
    pub(super) fn peek_heap(&self) -> Option<&Entry<I>> {
        self.heap.peek().map(|least| &least.0)
    }

    pub(super) fn pop_heap(&mut self) -> Option<Entry<I>> {
        self.heap.pop().map(|least| least.0)
    }

    #[inline(always)]
    pub(super) fn unsorted(&mut self) -> &mut Vec<Entry<I>> {
        &mut self.unsorted
    }

    pub(super) fn move_to_heap(&mut self) {
        self.unsorted
            .drain(..)
            .for_each(|entry| self.heap.push(Reverse(entry)));
    }

    #[cfg(test)]
    pub(super) fn capacity(&self) -> usize {
        self.heap.capacity().max(self.unsorted.capacity())
    }

    /// Removes them all, in any order.
    pub(super) fn drain(&mut self) -> impl Iterator<Item = Entry<I>> {
        (self.heap.drain().map(|near| near.0)).chain(self.unsorted.drain(..))
    }

    /// `keep` may change an entry, but not its order.
    pub(super) fn retain(&mut self, mut keep: impl FnMut(&mut Entry<I>) -> bool) {
        let mut all = std::mem::take(&mut self.heap).into_vec();
        all.extend(self.unsorted.drain(..).map(Reverse));
        all.retain_mut(|near| keep(&mut near.0));
        self.heap = all.into();
    }
}
