//! State that is cheap to save however large it is.
//!
//! A clone shares the data. The first write afterwards takes the data along, and leaves the clone
//! a list of what was overwritten; using the clone again plays that list back. So the runtime saves
//! and restores these like any other `Clone` field, and pays only for what an event changes.
//!
//! Sharing does not pay for clones that live long or are used in turns. Once logging or playing
//! back has cost as much as a copy would, the items are copied, and the clones stop sharing.

mod log;
mod serial;

use std::cell::{Ref, RefCell};
use std::rc::{Rc, Weak};
use std::{fmt, mem};

use log::{Edit, Family, Log};

/// A version either holds the items, or leads to the one that does.
enum Version<T> {
    Current {
        items: Vec<T>,
        /// `None` until a write has been logged.
        family: Option<Rc<Family<T>>>,
    },
    /// The contents of `next`, with `log` played back.
    Behind { log: Log<T>, next: Link<T> },
}

impl<T> Version<T> {
    fn alone(items: Vec<T>) -> Self {
        let family = None;
        Self::Current { items, family }
    }
}

type Link<T> = Rc<RefCell<Version<T>>>;

/// A vector whose clones cost nothing, and that logs only what is overwritten.
///
/// Use it for a large part of an LP's state of which each event changes little. It behaves as a
/// `Vec` does, clones included, except that items are read by value or through a closure.
///
/// A clone that is kept for long, or used in turns with another, gets items of its own. So however
/// clones are used, they take at most a few times the time and memory that those of a `Vec` would.
///
/// ```
/// let mut cells = nodewarp::JournaledVec::from(vec![0; 1_000_000]);
/// let saved = cells.clone();
/// cells.set(7, 1);
/// assert_eq!((cells.get(7), saved.get(7)), (1, 0));
/// ```
pub struct JournaledVec<T> {
    version: Link<T>,
    /// The version that this one was last split from. It gets the log of later writes.
    previous: Weak<RefCell<Version<T>>>,
}

impl<T: Clone> JournaledVec<T> {
    /// An empty vector.
    pub fn new() -> Self {
        Vec::new().into()
    }

    /// How many items there are.
    pub fn len(&self) -> usize {
        self.items().len()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// A copy of one item. Panics if there is no such item.
    #[inline]
    pub fn get(&self, index: usize) -> T {
        self.items()[index].clone()
    }

    /// Looks at all items in place. `look` must not use a clone of this vector.
    pub fn read<R>(&self, look: impl FnOnce(&[T]) -> R) -> R {
        look(&self.items())
    }

    /// Replaces one item. Panics if there is no such item.
    #[inline]
    pub fn set(&mut self, index: usize, value: T) {
        self.edit(Edit::Set(index, value));
    }

    /// Changes one item through a copy of it. Panics if there is no such item.
    #[inline]
    pub fn update<R>(&mut self, index: usize, change: impl FnOnce(&mut T) -> R) -> R {
        let mut value = self.get(index);
        let result = change(&mut value);
        self.set(index, value);
        result
    }

    /// Appends an item.
    pub fn push(&mut self, value: T) {
        self.edit(Edit::Push(value));
    }

    /// Removes the last item.
    pub fn pop(&mut self) -> Option<T> {
        let last = self.items().last().cloned()?;
        self.edit(Edit::Pop);
        Some(last)
    }

    #[inline(always)]
    fn edit(&mut self, edit: Edit<T>) {
        if Rc::strong_count(&self.version) == 1
            && let Version::Current { items, .. } = &mut *self.version.borrow_mut()
        {
            edit.apply(items);
            return;
        }
        self.edit_and_log(edit);
    }

    fn edit_and_log(&mut self, edit: Edit<T>) {
        self.make_current();
        // If only the previous version leads here, change this one in place and add to that one's
        // log.
        let follower = self.previous.upgrade().filter(|previous| {
            matches!(&*previous.borrow(), Version::Behind { next, .. } if Rc::ptr_eq(next, &self.version))
        });
        let follower = if Rc::strong_count(&self.version) == 1 + usize::from(follower.is_some()) {
            follower
        } else {
            Some(self.split())
        };
        let mut version = self.version.borrow_mut();
        let Version::Current { items, .. } = &mut *version else {
            unreachable!("made current above");
        };
        let inverse = edit.apply(items);
        let Some(follower) = follower else { return };
        let Version::Behind { log, .. } = &mut *follower.borrow_mut() else {
            unreachable!("it leads here");
        };
        log.push(inverse);
        if log.family().should_detach_writer(items) {
            let own = Self::from(items.clone());
            drop(version);
            *self = own;
        }
    }

    /// Moves the items to a new version, and returns the old one, which the clones keep.
    fn split(&mut self) -> Link<T> {
        let log = match &mut *self.version.borrow_mut() {
            Version::Current { family, .. } => Log::new(family.get_or_insert_with(Family::new)),
            Version::Behind { .. } => unreachable!("only a current version is written to"),
        };
        let fresh = Rc::new(RefCell::new(Version::alone(Vec::new())));
        let next = fresh.clone();
        fresh.replace(self.version.replace(Version::Behind { log, next }));
        self.previous = Rc::downgrade(&self.version);
        mem::replace(&mut self.version, fresh)
    }
}

impl<T> JournaledVec<T> {
    #[inline(always)]
    fn items(&self) -> Ref<'_, [T]> {
        self.make_current();
        Ref::map(self.version.borrow(), |version| match version {
            Version::Current { items, .. } => items.as_slice(),
            Version::Behind { .. } => unreachable!("made current above"),
        })
    }

    #[inline]
    fn make_current(&self) {
        if matches!(*self.version.borrow(), Version::Behind { .. }) {
            self.fetch_items();
        }
    }

    /// Brings the items here from the version that has them, reversing each link on the way.
    #[cold]
    fn fetch_items(&self) {
        let mut path = Vec::new();
        let mut holder = self.version.clone();
        let (mut items, family) = loop {
            match holder.replace(Version::alone(Vec::new())) {
                Version::Current { items, family } => break (items, family),
                Version::Behind { log, next } => {
                    path.push((mem::replace(&mut holder, next), log));
                }
            }
        };
        for (version, mut log) in path.into_iter().rev() {
            let left = mem::replace(&mut holder, version);
            if Rc::strong_count(&left) == 1 {
                // Nothing else uses the version that is left, as after a rollback, so it needs no
                // log.
                log.play(&mut items);
            } else if log.family().should_replace_log(&items) {
                left.replace(Version::Current {
                    items: log.family().copy(&items),
                    family: family.clone(),
                });
                log.play(&mut items);
            } else {
                log.play_and_invert(&mut items);
                let next = holder.clone();
                left.replace(Version::Behind { log, next });
            }
        }
        holder.replace(Version::Current { items, family });
    }
}

impl<T> Drop for JournaledVec<T> {
    /// Unlinks a long chain of versions in a loop: dropping it link by link would recurse.
    fn drop(&mut self) {
        let take_next = |link: &Link<T>| {
            if Rc::strong_count(link) > 1 {
                return None;
            }
            match link.replace(Version::alone(Vec::new())) {
                Version::Behind { next, .. } => Some(next),
                Version::Current { .. } => None,
            }
        };
        let mut next = take_next(&self.version);
        while let Some(link) = next {
            next = take_next(&link);
        }
    }
}

impl<T> Clone for JournaledVec<T> {
    fn clone(&self) -> Self {
        Self {
            version: self.version.clone(),
            previous: Weak::new(),
        }
    }
}

impl<T> From<Vec<T>> for JournaledVec<T> {
    fn from(items: Vec<T>) -> Self {
        Self {
            version: Rc::new(RefCell::new(Version::alone(items))),
            previous: Weak::new(),
        }
    }
}

impl<T> FromIterator<T> for JournaledVec<T> {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        Vec::from_iter(items).into()
    }
}

impl<T> Default for JournaledVec<T> {
    fn default() -> Self {
        Vec::new().into()
    }
}

impl<T: fmt::Debug> fmt::Debug for JournaledVec<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.items().fmt(f)
    }
}

/// A value that is copied only by the events that change it.
///
/// Use it for a large part of an LP's state that most events only read. It reads as a `T`.
///
/// ```
/// let mut routes = nodewarp::Journaled::new(vec![1, 2, 3]);
/// let saved = routes.clone();
/// routes.edit().push(4);
/// assert_eq!((routes.len(), saved.len()), (4, 3));
/// ```
#[derive(Clone, Default)]
pub struct Journaled<T>(Rc<T>);

impl<T: Clone> Journaled<T> {
    /// Wraps `value`.
    pub fn new(value: T) -> Self {
        Self(Rc::new(value))
    }

    /// Replaces the value. The old one is kept only if a rollback could need it.
    pub fn set(&mut self, value: T) {
        match Rc::get_mut(&mut self.0) {
            Some(own) => *own = value,
            None => self.0 = Rc::new(value),
        }
    }

    /// The value, to change. It is copied first if a rollback could need it.
    pub fn edit(&mut self) -> &mut T {
        Rc::make_mut(&mut self.0)
    }
}

impl<T> std::ops::Deref for Journaled<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

impl<T: fmt::Debug> fmt::Debug for Journaled<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

#[cfg(test)]
mod tests;
