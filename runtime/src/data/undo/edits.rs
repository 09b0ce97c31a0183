//! How to take back the methods of the standard collections.
//!
//! Each undo step is recorded before the call. Evaluating the call's other arguments may still
//! return from the handler, so the step must also be right if the call never happens.

use std::borrow::Borrow;
use std::collections::{BTreeMap, BTreeSet, BinaryHeap, HashMap, HashSet, VecDeque};
use std::hash::Hash;
use std::ops::Deref;
use std::ptr;

use super::place::{Editing, Place};
use super::reach::{Reach, Sequence};
use crate::JournaledVec;

/// A method of `T` whose effect is known.
pub trait Edit<T> {
    /// Records how to restore `old`, which lies at `place`.
    fn note<S: 'static>(self, old: &T, place: Place<S, T, impl Reach<S, T>>);
}

impl<S: 'static, T: 'static, R: Reach<S, T>, E: Edit<T>> Editing<Place<'_, S, T, R>, E> {
    /// Records no more than the method destroys.
    ///
    /// If `is_written`, the method is the standard one of that name, because an inherent `&mut
    /// self` method takes precedence over any trait's. The exceptions are the
    /// [`SliceMethods`](super::SliceMethods).
    #[inline(always)]
    pub fn note<'v>(self, is_written: bool, value: impl FnOnce() -> &'v T) {
        if is_written && self.0.is_wanted() {
            self.1.note(value(), self.0);
        }
    }
}

impl<S, T: AsMut<[T::Item]> + Sequence, R, E: Edit<T>> Editing<Place<'_, S, T, R>, E> {
    /// The type to probe for a trait that replaces the slice's method.
    pub fn slice_owner(&self) -> *const T {
        ptr::null()
    }
}

/// An edit that does not rely on a slice's method.
pub trait NoSlice {
    /// A type that has no methods of the model's.
    fn slice_owner(&self) -> *const Other {
        ptr::null()
    }
}

impl<E> NoSlice for E {}

/// A method of any other type. Even one that takes `&self` may change an atomic or a lock there.
pub trait AnyEdit<T> {
    /// Saves all of the value.
    fn note<'v>(self, is_written: bool, value: impl FnOnce() -> &'v T)
    where
        T: 'v;
}

impl<S: 'static, T: Clone + 'static, R: Reach<S, T>, E> AnyEdit<T>
    for Editing<Place<'_, S, T, R>, E>
{
    #[inline(always)]
    fn note<'v>(self, _: bool, value: impl FnOnce() -> &'v T) {
        self.0.save(value);
    }
}

/// `[generics] Edit: pattern, Type => |old, place| how to note it;`
macro_rules! edits {
    ($([$($generics:tt)*] $edit:ty: $this:pat, $kind:ty => |$old:pat_param, $place:pat_param| $note:expr;)*) => {$(
        impl<$($generics)*> Edit<$kind> for $edit {
            #[inline(always)]
            fn note<S: 'static>(self, $old: &$kind, $place: Place<S, $kind, impl Reach<S, $kind>>) {
                let $this = self;
                $note;
            }
        }
    )*};
}

/// Declares edits, which hold the arguments that say where they act.
macro_rules! named {
    ($($name:ident $(<$($argument:ident),*>)?),*) => {$(
        #[doc = concat!("The methods that the macro calls `", stringify!($name), "`.")]
        pub struct $name $(<$($argument),*>)? ($($(pub $argument),*)?);
    )*};
}

named!(
    Push, PushBack, PushFront, Extend, Pop, PopBack, PopFront, PopFirst, PopLast
);
named!(FirstMut, LastMut, FrontMut, BackMut, Swap<A, B>, SwapRemove<A>, Resize<A>);
named!(Insert<A>, Remove<A>, GetMut<A>, Entry<A>);

/// Saves the item at `index`, if there is one.
#[inline(always)]
fn save_item<S: 'static, T: Sequence<Item: Clone> + 'static>(
    old: &T,
    index: usize,
    place: Place<S, T, impl Reach<S, T>>,
) {
    if let Some(item) = old.items().nth(index) {
        place.at(&index).item((), ()).save(|| item);
    }
}

/// What `Vec` and `VecDeque` have in common, given their names for the back end.
macro_rules! list {
    ($list:ident, $push:ident, $pop:ident, $last:ident, $first:ident) => {
        edits! {
            [T: 'static] $push: _, $list<T> => |old, place| Extend().note(old, place);
            [T: 'static] Extend: _, $list<T> => |old, place| {
                let len = old.len();
                place.record(move |now| now.truncate(len))
            };
            [T: Clone + 'static] $pop: _, $list<T> => |old, place| {
                if let Some(item) = old.iter().next_back().cloned() {
                    place.record(move |now| now.extend([item]))
                }
            };
            [T: Clone + 'static] $first: _, $list<T> => |old, place| save_item(old, 0, place);
            [T: Clone + 'static] $last: _, $list<T> => |old, place| {
                save_item(old, old.len().wrapping_sub(1), place)
            };
            [T: 'static] Insert<&usize>: Insert(&index), $list<T> => |old, place| {
                let len = old.len();
                place.record(move |now| if now.len() > len.max(index) {
                    now.remove(index);
                })
            };
            [T: Clone + 'static] Remove<&usize>: Remove(&index), $list<T> => |old, place| {
                if let Some(item) = old.get(index).cloned() {
                    place.record(move |now| now.insert(index.min(now.len()), item))
                }
            };
            [T: Clone + 'static] Resize<&usize>: Resize(&len), $list<T> => |old, place| {
                if len > old.len() {
                    Extend().note(old, place)
                } else if len < old.len() {
                    let cut = Vec::from_iter(old.iter().skip(len).cloned());
                    place.record(move |now| {
                        now.truncate(len);
                        now.extend(cut);
                    })
                }
            };
        }
    };
}

list!(Vec, Push, Pop, LastMut, FirstMut);
list!(VecDeque, PushBack, PopBack, BackMut, FrontMut);

edits! {
    [T: Sequence<Item: Clone> + 'static] Swap<&usize, &usize>: Swap(&a, &b), T => |old, place| {
        save_item(old, a, place);
        save_item(old, b, place)
    };
    [T: Clone + 'static] GetMut<&usize>: GetMut(&index), Vec<T> => |old, place| {
        save_item(old, index, place)
    };
    [T: Clone + 'static] GetMut<&usize>: GetMut(&index), VecDeque<T> => |old, place| {
        save_item(old, index, place)
    };
    [T: Clone + 'static] SwapRemove<&usize>: SwapRemove(&index), Vec<T> => |old, place| {
        if index < old.len() {
            save_item(old, index, place);
            Pop().note(old, place)
        }
    };
    [T: 'static] PushFront: _, VecDeque<T> => |old, place| {
        let len = old.len();
        place.record(move |now| if now.len() > len {
            now.pop_front();
        })
    };
    [T: Clone + 'static] PopFront: _, VecDeque<T> => |old, place| {
        if let Some(item) = old.front().cloned() {
            place.record(move |now| now.push_front(item))
        }
    };
    [K: Ord + Clone + 'static, V: Clone + 'static] PopFirst: _, BTreeMap<K, V> => |old, place| {
        if let Some(key) = old.keys().next() {
            Remove(&key).note(old, place)
        }
    };
    [K: Ord + Clone + 'static, V: Clone + 'static] PopLast: _, BTreeMap<K, V> => |old, place| {
        if let Some(key) = old.keys().next_back() {
            Remove(&key).note(old, place)
        }
    };
}

/// The edits of a map and a set whose keys have these bounds. Hash tables are covered only with the
/// default hasher. With another their order is repeatable, so a model may rely on it, and only a
/// copy keeps it.
macro_rules! keyed {
    ($map:ident, $set:ident, $($bound:tt)*) => {
        edits! {
            [K: $($bound)* + Clone + 'static, V: Clone + 'static]
            Insert<&K>: Insert(key), $map<K, V> => |old, place| Entry(key).note(old, place);

            [K: $($bound)* + Clone + 'static, V: Clone + 'static]
            Entry<&K>: Entry(key), $map<K, V> => |old, place| match old.get_key_value(key) {
                Some((key, value)) => {
                    let (key, value) = (key.clone(), place.copy(value));
                    place.record(move |now| drop(now.insert(key, value)))
                }
                None => {
                    let key = key.clone();
                    place.record(move |now| drop(now.remove(&key)))
                }
            };

            [K: $($bound)* + Clone + Borrow<A::Target> + 'static, V: Clone + 'static, A: Deref<Target: $($bound)*>]
            GetMut<&A>: GetMut(key), $map<K, V> => |old, place| Remove(key).note(old, place);

            [K: $($bound)* + Clone + Borrow<A::Target> + 'static, V: Clone + 'static, A: Deref<Target: $($bound)*>]
            Remove<&A>: Remove(key), $map<K, V> => |old, place| {
                if let Some((key, value)) = old.get_key_value::<A::Target>(key) {
                    let (key, value) = (key.clone(), place.copy(value));
                    place.record(move |now| drop(now.insert(key, value)))
                }
            };

            [K: $($bound)* + Clone + 'static] Insert<&K>: Insert(key), $set<K> => |old, place| {
                if !old.contains(key) {
                    let key = key.clone();
                    place.record(move |now| _ = now.remove(&key))
                }
            };

            [K: $($bound)* + Clone + Borrow<A::Target> + 'static, A: Deref<Target: $($bound)*>]
            Remove<&A>: Remove(key), $set<K> => |old, place| {
                if let Some(key) = old.get::<A::Target>(key).cloned() {
                    place.record(move |now| _ = now.insert(key))
                }
            };
        }
    };
}

keyed!(BTreeMap, BTreeSet, Ord);
keyed!(HashMap, HashSet, Hash + Eq);

/// A method that has no edit of its own.
pub struct Other();

/// A standard type, which a method cannot change without borrowing it mutably.
pub trait Standard {}

edits! {
    [T: Standard + Clone + 'static] Other: _, T => |old, place| place.save(|| old);
}

macro_rules! standard {
    ($([$($parameters:tt)*] $kind:ty),*) => {$(
        impl<$($parameters)*> Standard for $kind {}
    )*};
}

standard! {
    [] u8, [] u16, [] u32, [] u64, [] u128, [] usize, [] f32, [] f64,
    [] i8, [] i16, [] i32, [] i64, [] i128, [] isize, [] String, [T] Option<T>,
    [T] Vec<T>, [T] Box<[T]>, [T, const N: usize] [T; N], [T] VecDeque<T>, [T] BinaryHeap<T>,
    [K, V] BTreeMap<K, V>, [K, V, H] HashMap<K, V, H>, [K] BTreeSet<K>, [K, H] HashSet<K, H>,
    [T] JournaledVec<T>
}
