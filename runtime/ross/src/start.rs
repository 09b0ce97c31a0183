//! The message that the engine sees, which says where an event lies.

use std::ptr::{self, NonNull};

use nodewarp::Message;

use crate::c::tw_event;
use crate::queue::SEAL;
use crate::sends::watch::WATCH;

/// The address of an event that was made [between events](crate::queue), with 1 added if its memory is
/// kept for good. Any other event has 0, and is a payload.
#[derive(Clone, Copy, Debug, Message)]
pub(crate) struct Start(usize);

impl Start {
    pub(crate) const NONE: Self = Self(0);

    pub(crate) fn at(event: *mut tw_event, is_kept: bool) -> Self {
        Self(event.expose_provenance() + usize::from(is_kept))
    }

    #[inline(always)]
    pub(crate) fn is_none(self) -> bool {
        self.0 == 0
    }

    pub(crate) fn address(self) -> *mut tw_event {
        ptr::with_exposed_provenance_mut(self.0 & !1)
    }

    /// # Safety
    ///
    /// The event must not be used again.
    pub(crate) unsafe fn free(self) {
        if self.0 & 1 == 0 {
            // SAFETY: the caller's promise. It is null, or from `calloc`.
            unsafe { libc::free(self.address().cast()) };
        }
    }

    /// # Safety
    ///
    /// The event must be about to run.
    #[cold]
    pub(crate) unsafe fn arrive(self) -> NonNull<tw_event> {
        let event = NonNull::new(self.address()).expect("an event is a payload or has an address");
        // SAFETY: the caller's promise.
        unsafe {
            if let seal @ 1.. = std::mem::take(&mut (*event.as_ptr()).nw_notes[SEAL]) {
                WATCH.check(event.as_ptr(), seal);
            }
        }
        event
    }
}
