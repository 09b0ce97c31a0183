//! Paths from a state to one of its parts, as plain data that an undo record can keep.

use std::collections::VecDeque;
use std::marker::PhantomData;

/// Finds a `T` in a state, unless it is not there now.
pub trait Reach<S, T>: Copy + 'static {
    /// The part.
    fn reach(self, state: &mut S) -> Option<&mut T>;
}

/// The first step of a closure that borrows a field mutably, if the closure is going to be called.
pub struct Open;

impl Open {
    /// Does nothing.
    #[inline(always)]
    pub fn pass(self) {}
}

/// The state itself.
#[derive(Clone, Copy)]
pub struct Whole;

/// A field of the `T` that `R` reaches.
pub struct Field<T, R, F>(
    pub(super) R,
    pub(super) F,
    pub(super) PhantomData<fn() -> T>,
);

/// An item of the `T` that `R` reaches.
pub struct Item<T, R>(
    pub(super) R,
    pub(super) usize,
    pub(super) PhantomData<fn() -> T>,
);

/// What `F` finds in the `T` that `R` reaches.
pub struct Part<T, R, F>(
    pub(super) R,
    pub(super) F,
    pub(super) PhantomData<fn() -> T>,
);

/// Implements `Copy` and `Clone`. Deriving them would require `T: Copy` too.
macro_rules! copy {
    ($([$($parameters:tt)*] $kind:ty),*) => {$(
        impl<$($parameters)*> Copy for $kind {}

        impl<$($parameters)*> Clone for $kind {
            fn clone(&self) -> Self {
                *self
            }
        }
    )*};
}
pub(super) use copy;

copy!([T, R: Copy, F: Copy] Field<T, R, F>, [T, R: Copy] Item<T, R>, [T, R: Copy, F: Copy] Part<T, R, F>);

impl<S> Reach<S, S> for Whole {
    #[inline(always)]
    fn reach(self, state: &mut S) -> Option<&mut S> {
        Some(state)
    }
}

impl<S, T: 'static, U, R: Reach<S, T>, F: Fn(&mut T, Open) -> &mut U + Copy + 'static> Reach<S, U>
    for Field<T, R, F>
{
    #[inline(always)]
    fn reach(self, state: &mut S) -> Option<&mut U> {
        Some(self.1(self.0.reach(state)?, Open))
    }
}

impl<S, T: Sequence + 'static, R: Reach<S, T>> Reach<S, T::Item> for Item<T, R> {
    #[inline(always)]
    fn reach(self, state: &mut S) -> Option<&mut T::Item> {
        self.0.reach(state)?.item(self.1)
    }
}

impl<S, T: 'static, U, R: Reach<S, T>, F: Fn(&mut T) -> Option<&mut U> + Copy + 'static> Reach<S, U>
    for Part<T, R, F>
{
    #[inline(always)]
    fn reach(self, state: &mut S) -> Option<&mut U> {
        self.1(self.0.reach(state)?)
    }
}

/// A standard collection whose indexing does nothing but find an item.
pub trait Sequence {
    /// What it holds.
    type Item;
    /// The item at `index`, if there is one.
    fn item(&mut self, index: usize) -> Option<&mut Self::Item>;
    /// All of them.
    fn items(&self) -> impl ExactSizeIterator<Item = &Self::Item>;
}

macro_rules! sequence {
    ($([$($parameters:tt)*] $kind:ty),*) => {$(
        impl<$($parameters)*> Sequence for $kind {
            type Item = T;

            #[inline(always)]
            fn item(&mut self, index: usize) -> Option<&mut T> {
                self.get_mut(index)
            }

            #[inline(always)]
            fn items(&self) -> impl ExactSizeIterator<Item = &T> {
                self.iter()
            }
        }
    )*};
}

sequence!([T] Vec<T>, [T] VecDeque<T>, [T] Box<[T]>, [T, const N: usize] [T; N]);
