//! The handles to a slot: the receiver's, the sender's, and its bare identity.
//!
//! Only the receiver's handle gives access, and releasing consumes it, so a slot needs no reference
//! count.

use std::marker::PhantomData;
use std::ops::Deref;
use std::ptr::{self, NonNull};

/// Where a slot is: the same number in every process. It identifies, and gives no access.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Address(pub(crate) usize);

impl Address {
    /// The address as a pointer. Reading through it is sound only while a [`Slot`] could be.
    #[inline]
    pub fn as_ptr<T>(self) -> *mut T {
        ptr::with_exposed_provenance_mut(self.0)
    }
}

/// The sender's record of a send, good for one [`Port::cancel`](crate::Port::cancel).
#[derive(Debug)]
pub struct Ticket {
    pub(crate) address: Address,
    pub(crate) to: u32,
}

impl Ticket {
    /// Where the sender wrote the value.
    pub fn address(&self) -> Address {
        self.address
    }
}

/// A received value, in the slot where its sender wrote it. The holder has the only handle.
///
/// Give it to [`Port::release`](crate::Port::release); if dropped, the slot is never reused.
#[must_use]
pub struct Slot<'pool, T> {
    value: NonNull<T>,
    /// Borrows the pool, and like the pool is invariant in `T`.
    pool: PhantomData<&'pool fn(T) -> T>,
}

impl<T> Slot<'_, T> {
    /// The address that the sender's [`Ticket`] has, and that a cancellation names.
    #[inline]
    pub fn address(&self) -> Address {
        Address(self.value.as_ptr().expose_provenance())
    }

    /// Gives up the handle for a pointer, valid until the slot is released or the pool dropped.
    #[inline]
    pub fn into_raw(self) -> NonNull<T> {
        self.value
    }

    /// The inverse of [`into_raw`](Self::into_raw).
    ///
    /// # Safety
    ///
    /// `value` must come from `into_raw` on a slot of a live pool, and be turned back only once.
    #[inline]
    pub unsafe fn from_raw(value: NonNull<T>) -> Self {
        Self {
            value,
            pool: PhantomData,
        }
    }
}

impl<T> Deref for Slot<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: the pool outlives the handle, and the sender leaves the slot alone until the
        // handle is released.
        unsafe { self.value.as_ref() }
    }
}
