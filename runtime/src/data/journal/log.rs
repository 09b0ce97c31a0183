//! The log of edits between two versions of a vector, and the running costs that show when a copy
//! is cheaper.
//!
//! Costs are in bytes. A copy is made only after at least as many bytes have been logged or played
//! back, which bounds the total cost of copies.

use std::cell::Cell;
use std::mem;
use std::rc::Rc;

/// About what a version takes, without its edits.
const VERSION_BYTES: usize = 128;
/// What a copy is taken to cost, without its items.
const COPY_BYTES: usize = 1024;

/// One change to a vector.
pub(super) enum Edit<T> {
    Set(usize, T),
    Push(T),
    Pop,
}

impl<T> Edit<T> {
    /// Makes the change, and returns the one that takes it back.
    #[inline(always)]
    pub(super) fn apply(self, items: &mut Vec<T>) -> Self {
        #[cfg(test)]
        super::tests::count_step();
        match self {
            Self::Set(index, value) => Self::Set(index, mem::replace(&mut items[index], value)),
            Self::Push(value) => {
                items.push(value);
                Self::Pop
            }
            Self::Pop => Self::Push(items.pop().expect("a pop is logged only for an item")),
        }
    }
}

/// The edits that turn one version into another, from last to first.
pub(super) struct Log<T> {
    edits: Vec<Edit<T>>,
    family: Rc<Family<T>>,
}

impl<T> Log<T> {
    pub(super) fn new(family: &Rc<Family<T>>) -> Self {
        family.note_logged(VERSION_BYTES);
        Self {
            edits: Vec::new(),
            family: family.clone(),
        }
    }

    pub(super) fn family(&self) -> &Family<T> {
        &self.family
    }

    fn bytes(&self) -> usize {
        VERSION_BYTES + size_of_val(self.edits.as_slice())
    }

    #[inline]
    pub(super) fn push(&mut self, edit: Edit<T>) {
        self.family.note_logged(size_of::<Edit<T>>());
        self.edits.push(edit);
    }

    /// Plays the log for the last time. This is not counted as a cost, as the writes that made the
    /// log were.
    pub(super) fn play(mut self, items: &mut Vec<T>) {
        let edits = mem::take(&mut self.edits);
        (self.family.held).update(|held| held - size_of_val(edits.as_slice()));
        edits
            .into_iter()
            .rev()
            .for_each(|edit| drop(edit.apply(items)));
    }

    /// Plays the log, and turns it into the way back.
    pub(super) fn play_and_invert(&mut self, items: &mut Vec<T>) {
        self.family.replayed.add(self.bytes());
        self.edits.reverse();
        for edit in &mut self.edits {
            *edit = mem::replace(edit, Edit::Pop).apply(items);
        }
    }
}

impl<T> Drop for Log<T> {
    fn drop(&mut self) {
        self.family.held.update(|held| held - self.bytes());
    }
}

/// The running costs of all versions that descend from one vector.
pub(super) struct Family<T> {
    /// What its logs take now.
    held: Cell<usize>,
    logged: Credit,
    replayed: Credit,
    /// Copies the items. It is stored here because `Debug` may have to copy, and has no `Clone`
    /// bound.
    copy: fn(&[T]) -> Vec<T>,
}

impl<T: Clone> Family<T> {
    pub(super) fn new() -> Rc<Self> {
        Rc::new(Self {
            held: Cell::new(0),
            logged: Credit::default(),
            replayed: Credit::default(),
            copy: <[T]>::to_vec,
        })
    }
}

impl<T> Family<T> {
    #[inline]
    fn note_logged(&self, bytes: usize) {
        self.held.update(|held| held + bytes);
        self.logged.add(bytes);
    }

    /// Whether a writer is to go on with a copy, so that old clones keep no more logs alive.
    #[inline]
    pub(super) fn should_detach_writer(&self, items: &[T]) -> bool {
        self.held.get() > copy_cost(items) && self.logged.spend(copy_cost(items))
    }

    /// Whether a log is to be replaced by a copy, so that it is never played again.
    pub(super) fn should_replace_log(&self, items: &[T]) -> bool {
        self.replayed.spend(copy_cost(items))
    }

    pub(super) fn copy(&self, items: &[T]) -> Vec<T> {
        (self.copy)(items)
    }
}

#[inline]
fn copy_cost<T>(items: &[T]) -> usize {
    size_of_val(items)
        .max(items.len())
        .saturating_add(COPY_BYTES)
}

/// Work done since the last copy.
#[derive(Default)]
struct Credit {
    bytes: Cell<usize>,
    /// A varying fraction that is added to the cost of the next copy. With a fixed cost, a regular
    /// pattern of use could give every copy to a clone that is about to be dropped.
    markup: Cell<u32>,
}

impl Credit {
    #[inline]
    fn add(&self, bytes: usize) {
        self.bytes.update(|sum| sum.saturating_add(bytes));
    }

    fn spend(&self, cost: usize) -> bool {
        const GOLDEN_RATIO: u32 = 0x9e37_79b9;
        let markup = (cost as u128 * u128::from(self.markup.get())) >> u32::BITS;
        let suffices = self.bytes.get() >= cost.saturating_add(markup as usize);
        if suffices {
            self.bytes.set(0);
            self.markup.update(|old| old.wrapping_add(GOLDEN_RATIO));
        }
        suffices
    }
}
