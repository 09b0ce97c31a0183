//! Types of a model's own that look like standard ones, and do more.

use std::ops::{AddAssign, Deref, DerefMut, Index, IndexMut};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

/// Counts its clones.
#[derive(Default)]
pub(crate) struct Witness(pub(crate) Arc<AtomicUsize>);

impl Clone for Witness {
    fn clone(&self) -> Self {
        self.0.fetch_add(1, Ordering::Relaxed);
        Self(self.0.clone())
    }
}

impl std::fmt::Debug for Witness {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Witness")
    }
}

/// Whatever is done to it changes it.
#[derive(Clone, Debug, Default)]
pub(crate) struct Impostor {
    items: Vec<u64>,
    uses: u64,
}

impl Impostor {
    pub(crate) fn push(&mut self, item: u64) {
        self.items.insert(0, item);
    }

    pub(crate) fn len(&mut self) -> usize {
        self.uses += 1;
        self.items.len()
    }

    pub(crate) fn insert(&mut self, into: &mut u64, item: u64) {
        self.uses += item;
        *into += 1;
    }

    pub(crate) fn remove(&mut self, which: impl Fn(&u64) -> bool) {
        self.items.retain(|item| !which(item));
    }
}

impl AddAssign<u64> for Impostor {
    fn add_assign(&mut self, item: u64) {
        self.items.push(item);
    }
}

impl Index<usize> for Impostor {
    type Output = u64;

    fn index(&self, at: usize) -> &u64 {
        &self.items[at]
    }
}

impl IndexMut<usize> for Impostor {
    fn index_mut(&mut self, at: usize) -> &mut u64 {
        self.items.resize(self.items.len().max(at + 1), 0);
        &mut self.items[at]
    }
}

/// Methods that write, under names that only read on other standard types.
pub(crate) trait Peek {
    fn peek(&mut self);
}

impl Peek for Vec<u64> {
    fn peek(&mut self) {
        self.reverse();
    }
}

/// Counts the writes through it.
#[derive(Clone, Debug, Default)]
pub(crate) struct Watched<T>(T, u64);

impl<T> Deref for Watched<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

impl<T> DerefMut for Watched<T> {
    fn deref_mut(&mut self) -> &mut T {
        self.1 += 1;
        &mut self.0
    }
}
