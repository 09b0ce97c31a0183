//! What a slot holds, and the handles to it.
//!
//! A slot is an [`Envelope`] and then the message. With a message of up to 16 bytes it is one cache line.
//!
//! An [`Event`] is the only handle to its slot, and freeing takes the handle, so a slot cannot be
//! freed twice or read afterwards. Handles never leave the rank that owns the [`Store`](super::Store).

use std::cell::Cell;
use std::ops::Deref;
use std::ptr::NonNull;

use nodewarp_shmpool::__private::prefetch;
use nodewarp_shmpool::Plain;

use crate::Message;
use crate::event::calendar::Tied;
use crate::event::key::Key;
use crate::event::message::{AnyMessage, MessageType, RawMessage};

/// All of an event but its message.
#[repr(C)]
pub(crate) struct Envelope {
    pub(crate) key: Key,
    /// The LP that it is for.
    pub(crate) lp: u64,
    /// Flags, and above them the serial number if it came through the transport.
    /// Once it is sent, only the receiving rank touches it.
    pub(super) marks: Cell<u64>,
}

const CANCELLED: u64 = 1;
/// The event is a timer's copy, or with the first bit above the flags the timers' wake-up.
const TIMER: u64 = 2;
const WAKE_UP: u64 = TIMER | 1 << FLAG_BITS;
/// The event has a payload. The bits above the flags have the address of its block, and the serial is
/// in the block.
pub(super) const PAYLOAD: u64 = 4;
pub(super) const FLAG_BITS: u32 = 3;

// SAFETY: it holds only integers.
unsafe impl Plain for Envelope {}

/// Names an event that went through the transport. A re-sent event has the key of the one that it
/// replaces, but a serial of its own. Never 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Serial(pub(crate) u64);

/// Where a message with this alignment starts in its slot.
#[inline(always)]
const fn message_offset(align: usize) -> usize {
    (size_of::<Envelope>() + align - 1) & !(align - 1)
}

/// The bytes that an envelope and a message take together.
pub(crate) const fn used_bytes(message: &MessageType) -> usize {
    (message_offset(message.align) + message.size).next_multiple_of(align_of::<Envelope>())
}

impl Envelope {
    #[inline(always)]
    pub(crate) fn new(key: Key, lp: u64) -> Self {
        Self {
            key,
            lp,
            marks: Cell::new(0),
        }
    }

    /// # Safety
    ///
    /// `slot` must be a spare slot of this run.
    #[inline(always)]
    pub(super) unsafe fn write_with(self, message: impl AnyMessage, slot: NonNull<Self>) {
        // SAFETY: such a slot is sized and aligned for both, and has no handle.
        unsafe {
            slot.write(self);
            message.write_to(
                slot.cast::<u8>()
                    .as_ptr()
                    .add(message_offset(message.align())),
            );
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

    #[inline(always)]
    pub(in crate::event) fn of_timer(self) -> Self {
        self.marks.set(TIMER);
        self
    }

    pub(in crate::event) fn of_wake_up(self) -> Self {
        self.marks.set(WAKE_UP);
        self
    }

    #[inline(always)]
    pub(crate) fn is_wake_up(&self) -> bool {
        self.marks.get() == WAKE_UP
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
#[repr(transparent)]
pub(crate) struct Event(pub(super) NonNull<Envelope>);

impl Deref for Event {
    type Target = Envelope;

    #[inline(always)]
    fn deref(&self) -> &Envelope {
        // SAFETY: this is the slot's only handle, so it has not been freed.
        unsafe { self.0.as_ref() }
    }
}

impl Event {
    /// # Safety
    ///
    /// `P` must be the run's message type.
    #[inline(always)]
    pub(crate) unsafe fn message<P: Message>(&self) -> &P {
        // SAFETY: the caller's promise, and the slot has not been freed.
        unsafe {
            self.0
                .byte_add(message_offset(align_of::<P>()))
                .cast()
                .as_ref()
        }
    }

    pub(crate) fn raw_message(&self, message_type: &MessageType) -> RawMessage<'_> {
        // SAFETY: the slot has room for the run's message type, and has not been freed.
        message_type.raw(unsafe {
            let start = self.0.byte_add(message_offset(message_type.align));
            std::slice::from_raw_parts(start.cast().as_ptr(), message_type.size)
        })
    }
}

/// Points at an event in order to cancel it. It does not keep the slot from being reused.
pub(crate) struct Target(pub(super) NonNull<Envelope>);

impl Target {
    /// # Safety
    ///
    /// The event must be for this rank, and not yet freed when the reference is last used.
    #[inline]
    pub(crate) unsafe fn event(&self) -> &Event {
        lend(&self.0)
    }
}

/// A borrowed handle can read its slot, and cannot free it.
#[inline(always)]
fn lend(slot: &NonNull<Envelope>) -> &Event {
    // SAFETY: an `Event` is transparent.
    unsafe { &*std::ptr::from_ref(slot).cast() }
}

/// An [`Event`] while the calendar has it. The calendar may copy it, but hands it out once, and looks
/// only at those that it has not handed out.
#[derive(Clone, Copy)]
pub(super) struct Filed(pub(super) NonNull<Envelope>);

impl Filed {
    #[inline(always)]
    pub(super) fn event(&self) -> &Event {
        lend(&self.0)
    }
}

impl Tied for Filed {
    #[inline]
    fn tie_break(&self) -> [u64; 3] {
        let key = &self.event().key;
        [key.order, key.tie, key.sender]
    }

    #[inline]
    fn prefetch(&self) {
        prefetch(self.0.as_ptr());
    }
}
