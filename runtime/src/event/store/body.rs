//! What a slot holds, and the handles to it.
//!
//! An [`Event`] is the only handle to its slot, and freeing takes the handle, so a slot cannot be
//! freed twice or read afterwards. Handles never leave the rank that owns the [`Store`](super::Store).

use std::cell::Cell;
use std::ops::Deref;
use std::ptr::NonNull;

use nodewarp_shmpool::Plain;

use crate::Message;
use crate::event::calendar::Tied;
use crate::event::hints;
use crate::event::key::Key;

/// What a slot holds. With a message of up to 16 bytes it is one cache line.
#[repr(C)]
pub(crate) struct Body<P> {
    pub(crate) key: Key,
    /// The LP that it is for.
    pub(crate) lp: u64,
    /// Flags, and above them the serial number if it came through the transport.
    /// Once it is sent, only the receiving rank touches it.
    pub(super) marks: Cell<u64>,
    pub(crate) message: P,
}

const CANCELLED: u64 = 1;
/// It stands for a timer, and has the number of its filing in place of a serial.
const TIMER: u64 = 2;
/// It has the address of its payload's block in place of a serial, which is in the block.
pub(super) const PAYLOAD: u64 = 4;
pub(super) const FLAG_BITS: u32 = 3;

// SAFETY: integers and a `Message`.
unsafe impl<P: Message> Plain for Body<P> {}

/// Names an event that went through the transport. A re-sent event has the key of the one that it
/// replaces, but a serial of its own. Never 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Serial(pub(crate) u64);

impl<P> Body<P> {
    #[inline(always)]
    pub(crate) fn new(key: Key, lp: u64, message: P) -> Self {
        let marks = Cell::new(0);
        Self {
            key,
            lp,
            marks,
            message,
        }
    }

    #[inline(always)]
    pub(crate) fn with_serial(self, serial: Serial) -> Self {
        self.marks.set(serial.0 << FLAG_BITS);
        self
    }

    #[inline]
    pub(crate) fn serial(&self) -> Option<Serial> {
        let serial = match self.has_payload() {
            true => self.serial_in_block(),
            false => self.marks.get() >> FLAG_BITS,
        };
        (serial != 0 && !self.is_timer()).then_some(Serial(serial))
    }

    pub(in crate::event) fn with_filing(self, filing: u64) -> Self {
        self.marks.set(filing << FLAG_BITS | TIMER);
        self
    }

    pub(in crate::event) fn filing(&self) -> Option<u64> {
        self.is_timer().then(|| self.marks.get() >> FLAG_BITS)
    }

    #[inline(always)]
    pub(crate) fn is_timer(&self) -> bool {
        self.marks.get() & TIMER != 0
    }

    #[inline]
    pub(crate) fn is_cancelled(&self) -> bool {
        self.marks.get() & CANCELLED != 0
    }

    pub(crate) fn mark_cancelled(&self) {
        self.marks.set(self.marks.get() | CANCELLED);
    }
}

/// An event that this rank holds.
#[must_use]
pub(crate) struct Event<P>(pub(super) NonNull<Body<P>>);

impl<P> Deref for Event<P> {
    type Target = Body<P>;

    #[inline(always)]
    fn deref(&self) -> &Body<P> {
        // SAFETY: this is the slot's only handle, so it has not been freed.
        unsafe { self.0.as_ref() }
    }
}

/// Points at an event in order to cancel it. It does not keep the slot from being reused.
pub(crate) struct Target<P>(pub(super) NonNull<Body<P>>);

impl<P> Target<P> {
    /// # Safety
    ///
    /// The event must be for this rank, and not yet freed when the reference is last used.
    pub(crate) unsafe fn body(&self) -> &Body<P> {
        // SAFETY: the caller's promise.
        unsafe { self.0.as_ref() }
    }
}

/// An [`Event`] while the calendar has it. The calendar may copy it, but hands it out once.
pub(super) struct Filed<P>(pub(super) NonNull<Body<P>>);

impl<P> Clone for Filed<P> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<P> Copy for Filed<P> {}

impl<P> Filed<P> {
    #[inline(always)]
    pub(super) fn body(&self) -> &Body<P> {
        // SAFETY: the calendar looks only at entries that it has not handed out.
        unsafe { self.0.as_ref() }
    }
}

impl<P> Tied for Filed<P> {
    #[inline]
    fn tie_break(&self) -> [u64; 3] {
        let key = &self.body().key;
        [key.order, key.tie, key.sender]
    }

    #[inline]
    fn prefetch(&self) {
        hints::prefetch(self.0.as_ptr());
        if size_of::<Body<P>>() > 64 {
            hints::prefetch(self.0.as_ptr().wrapping_byte_add(64));
        }
    }
}
