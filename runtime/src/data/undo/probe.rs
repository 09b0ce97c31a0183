//! Asks the compiler whether a use of the state borrows it mutably.
//!
//! The macro writes a second copy of the handler, which is compiled but never run. There, each use
//! in question goes through a [`Probe`], whose *flag* is an integer of a type yet to be inferred. A
//! probe has `DerefMut` only if the flag is a `u8`. So a mutable borrow makes the flag a `u8`, and
//! without one it defaults to `i32`. The real handler then looks at the flag's type.
//!
//! This cannot miss a borrow: a change through a probe that lacks `DerefMut` would not compile.

use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};

/// Stands in for a place of type `T`.
pub struct Probe<T: ?Sized, Flag>(PhantomData<Flag>, PhantomData<T>);

impl<T: ?Sized, Flag> Deref for Probe<T, Flag> {
    type Target = T;

    fn deref(&self) -> &T {
        never()
    }
}

impl<T: ?Sized> DerefMut for Probe<T, u8> {
    fn deref_mut(&mut self) -> &mut T {
        never()
    }
}

/// A probe for the place at the pointer.
pub fn probe<'a, T: ?Sized, Flag>(_: Flag, _: *const T) -> &'a mut Probe<T, Flag> {
    never()
}

/// A probe for a variable that holds a `&mut` to the place at the pointer.
pub fn probe_alias<'a, T: ?Sized, Flag>(_: Flag, _: *const T) -> &'a mut Probe<&'a mut T, Flag> {
    never()
}

/// Whether a probe with this flag was borrowed mutably.
#[inline(always)]
pub fn is_written<Flag>(_: Flag) -> bool {
    size_of::<Flag>() == size_of::<u8>()
}

/// Ends code that is there only for its types.
pub fn never() -> ! {
    unreachable!("this code is compiled only for its types")
}

/// The methods that a `Vec` or an array has from its slice, which a model's own trait can replace.
///
/// A call on a `&mut Vec` finds such a trait first, these second, and the slice's last. These only
/// read, so a probe tells whether the model has such a trait.
#[allow(missing_docs)]
pub trait SliceMethods {
    fn swap(&self, _: usize, _: usize) {}
    fn get_mut(&self, _: usize) {}
    fn first_mut(&self) {}
    fn last_mut(&self) {}
}

impl<T> SliceMethods for &mut T {}
