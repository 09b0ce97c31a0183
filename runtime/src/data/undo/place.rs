//! Follows an expression such as `state.ports[i].queue` one step at a time, to find the least part
//! of the state that must be saved.
//!
//! Values come as closures, so that they are looked up only for an event that is being recorded.

use std::collections::{BTreeMap, HashMap};
use std::marker::PhantomData;
use std::ops::{Deref, IndexMut};
use std::rc::Rc;
use std::sync::Arc;

use super::log::{Recorder, WHOLE};
use super::probe::never;
use super::reach::{Field, Item, Open, Part, Reach, Sequence, Whole, copy};
use crate::Journaled;

/// A `T` in a state of type `S`, whose changes must be recorded.
pub struct Place<'r, S, T, R> {
    recorder: &'r Recorder<S>,
    path: R,
    /// Its bit among the recorder's saved fields, or 0.
    bit: u64,
    kind: PhantomData<fn() -> T>,
}

/// A `T` that needs no record: it cannot change, or lies in something that has been saved.
pub struct Covered<T: ?Sized>(PhantomData<fn(&T)>);

/// Whether a step passes through a `Deref` of the model's own, which may do anything. Type
/// inference at the step sets `IS`. The start of the handler reads it, so that it can save the
/// whole state before anything changes.
#[derive(Clone, Copy)]
pub struct Opaque<const IS: bool>;

impl<const IS: bool> Opaque<IS> {
    /// Whether it does.
    #[inline(always)]
    pub fn is(self) -> bool {
        IS
    }
}

/// Takes the place of [`Open`] in a closure that is never called. The compiler checks no borrows after
/// [`Shut::pass`], so the closure compiles even for a field that turns out to lie behind an `Rc`.
pub struct Shut;

impl Shut {
    /// Does not return.
    pub fn pass(self) -> ! {
        never()
    }
}

/// A place, and the method that is about to be called on it.
pub struct Editing<P, E>(pub(super) P, pub(super) E);

/// A place and an index of type `I`.
pub struct Indexed<P, I>(P, I);

copy!([S, T, R: Copy] Place<'_, S, T, R>, [T: ?Sized] Covered<T>);

impl<S: 'static> Recorder<S> {
    /// The whole state.
    #[inline(always)]
    pub fn state(&self) -> Place<'_, S, S, Whole> {
        Place {
            recorder: self,
            path: Whole,
            bit: WHOLE,
            kind: PhantomData,
        }
    }
}

impl<'r, S, T, R> Place<'r, S, T, R> {
    #[inline(always)]
    fn further<U, Path>(&self, path: Path) -> Place<'r, S, U, Path> {
        Place {
            recorder: self.recorder,
            path,
            bit: 0,
            kind: PhantomData,
        }
    }
}

impl<'r, S: 'static, T: 'static, R: Reach<S, T>> Place<'r, S, T, R> {
    /// The part that `step` finds, such as a binding of a pattern.
    #[inline(always)]
    pub fn part<U: 'static, F: Fn(&mut T) -> Option<&mut U> + Copy + 'static>(
        self,
        step: F,
    ) -> Place<'r, S, U, Part<T, R, F>> {
        self.further(Part(self.path, step, PhantomData))
    }

    /// Names a place that is the same all through the event, so that one save of it is enough.
    #[inline(always)]
    pub fn numbered(self, number: u32) -> Self {
        let bit = 1 << number;
        Self { bit, ..self }
    }

    /// The next step is this index.
    #[inline(always)]
    pub fn at<I>(self, index: &I) -> Indexed<Self, &I> {
        Indexed(self, index)
    }

    /// A method is about to be called on it.
    #[inline(always)]
    pub fn before<E>(self, edit: E) -> Editing<Self, E> {
        Editing(self, edit)
    }

    /// Saves all of it.
    #[inline(always)]
    pub fn save<'v>(self, value: impl FnOnce() -> &'v T)
    where
        T: Clone,
    {
        if self.is_wanted() {
            let old = self.copy(value());
            self.recorder.note_saved(self.bit);
            self.record(move |now| *now = old);
        }
    }

    #[inline(always)]
    pub(super) fn copy<U: Clone>(self, part: &U) -> U {
        self.recorder.copy(part)
    }

    #[inline(always)]
    pub(super) fn is_wanted(self) -> bool {
        self.recorder.wants(self.bit)
    }

    #[inline(always)]
    pub(super) fn record(self, restore: impl FnOnce(&mut T) + 'static) {
        let path = self.path;
        self.recorder.push(move |state| {
            if let Some(now) = path.reach(state) {
                restore(now);
            }
        });
    }
}

/// Every step of a [`Place`], as a step that does nothing.
#[allow(missing_docs)]
impl<T: ?Sized> Covered<T> {
    pub fn part<U>(self, _: impl Fn(&mut T) -> Option<&mut U>) -> Covered<U> {
        Covered(PhantomData)
    }

    pub fn field<U: ?Sized>(
        self,
        _: Opaque<false>,
        _: impl Fn(&mut T, Shut) -> &mut U,
    ) -> Covered<U> {
        Covered(PhantomData)
    }

    pub fn item<'v, U: ?Sized + 'v>(self, _: impl Sized, _: impl FnOnce() -> &'v U) -> Covered<U> {
        Covered(PhantomData)
    }

    pub fn numbered(self, _: u32) -> Self {
        self
    }

    pub fn at(self, _: impl Sized) -> Self {
        self
    }

    pub fn before(self, _: impl Sized) -> Self {
        self
    }

    pub fn note(self, _: bool, _: impl Sized) {}

    pub fn save(self, _: impl Sized) {}
}

impl<'r, S: 'static, T: 'static, R: Reach<S, Box<T>>> Place<'r, S, Box<T>, R> {
    /// What the box holds.
    #[inline(always)]
    pub fn unboxed(self) -> Place<'r, S, T, impl Reach<S, T> + use<S, T, R>> {
        self.part(|boxed| Some(&mut **boxed))
    }
}

/// The fallback for a place that is not a `Box`.
pub trait NoBox: Sized {
    /// Returns the place unchanged.
    #[inline(always)]
    fn unboxed(self) -> Self {
        self
    }
}

impl<S, T, R> NoBox for Place<'_, S, T, R> {}
impl<T: ?Sized> NoBox for Covered<T> {}

macro_rules! read_only {
    ($($pointer:ty),*) => {$(
        impl<S, T, R> Place<'_, S, $pointer, R> {
            /// Nothing can be changed through it.
            pub fn field<U: ?Sized>(self, _: Opaque<false>, _: impl for<'v> Fn(&'v mut $pointer, Shut) -> &'v mut U) -> Covered<U> {
                Covered(PhantomData)
            }
        }
    )*};
}

read_only!(Rc<T>, Arc<T>, Journaled<T>, &'static T);

/// A field of any other type with `Deref`.
pub trait DerefField<T>: Sized {
    /// The whole state is saved instead.
    fn field<U: ?Sized>(self, _: Opaque<true>, _: impl Fn(&mut T, Shut) -> &mut U) -> Covered<U> {
        Covered(PhantomData)
    }
}

impl<S, T: Deref, R> DerefField<T> for Place<'_, S, T, R> {}

/// A field of a type without `Deref`. It takes `&self`, and so is tried after [`DerefField`].
pub trait OwnField<'r, S, T, R> {
    /// The field.
    fn field<U: 'static, F: Fn(&mut T, Open) -> &mut U + Copy + 'static>(
        &self,
        _: Opaque<false>,
        get: F,
    ) -> Place<'r, S, U, Field<T, R, F>>;
}

impl<'r, S, T, R: Copy> OwnField<'r, S, T, R> for Place<'r, S, T, R> {
    #[inline(always)]
    fn field<U: 'static, F: Fn(&mut T, Open) -> &mut U + Copy + 'static>(
        &self,
        _: Opaque<false>,
        get: F,
    ) -> Place<'r, S, U, Field<T, R, F>> {
        self.further(Field(self.path, get, PhantomData))
    }
}

impl<'r, S: 'static, T: Sequence + 'static, R: Reach<S, T>> Indexed<Place<'r, S, T, R>, &usize> {
    /// The item.
    #[inline(always)]
    pub fn item(self, _: impl Sized, _: impl Sized) -> Place<'r, S, T::Item, Item<T, R>> {
        self.0.further(Item(self.0.path, *self.1, PhantomData))
    }
}

/// Indexing of a standard map that has no `IndexMut`.
pub trait MapIndex: Sized {
    /// Nothing can be changed through it.
    fn item<'v, U: ?Sized + 'v>(self, _: impl Sized, _: impl FnOnce() -> &'v U) -> Covered<U> {
        Covered(PhantomData)
    }
}

macro_rules! map_index {
    ($([$($parameters:tt)*] $map:ty),*) => {$(
        impl<S, R, I, $($parameters)*> MapIndex for Indexed<Place<'_, S, $map, R>, I> {}

        impl<S: 'static, R: Reach<S, $map>, I, $($parameters)*> Indexed<Place<'_, S, $map, R>, &I>
        where
            $map: IndexMut<I> + 'static,
        {
            /// The model has given the map an `IndexMut`, which may do anything to it.
            #[inline(always)]
            pub fn item<'v, U: ?Sized + 'v>(
                self,
                all: impl FnOnce() -> &'v $map,
                one: impl FnOnce() -> &'v U,
            ) -> Covered<U>
            where
                $map: Clone,
            {
                AnyIndex::item(&self, all, one)
            }
        }
    )*};
}

map_index!([K, V] BTreeMap<K, V>, [K, V, H] HashMap<K, V, H>);

/// Any other indexing, which may do anything to what is indexed. It takes `&self`, and so is tried
/// after [`MapIndex`].
pub trait AnyIndex<T> {
    /// Saves all that is indexed.
    fn item<'v, U: ?Sized + 'v>(
        &self,
        all: impl FnOnce() -> &'v T,
        one: impl FnOnce() -> &'v U,
    ) -> Covered<U>
    where
        T: 'v;
}

impl<S: 'static, T: Clone + 'static, R: Reach<S, T>, I> AnyIndex<T>
    for Indexed<Place<'_, S, T, R>, I>
{
    #[inline(always)]
    fn item<'v, U: ?Sized + 'v>(
        &self,
        all: impl FnOnce() -> &'v T,
        _: impl FnOnce() -> &'v U,
    ) -> Covered<U> {
        self.0.save(all);
        Covered(PhantomData)
    }
}
