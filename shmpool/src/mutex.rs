//! A mutex that works between processes. `tests/loom.rs` puts one that loom checks in its place.
//!
//! `parking_lot::Mutex` cannot serve here: its waiters sleep in a per-process table, where another
//! process never wakes them.

use parking_lot::lock_api;

use crate::lock::RawLock;
use crate::sync::AtomicU32;

/// All-zero bytes are its unlocked state.
pub(crate) type Mutex<T> = lock_api::Mutex<RawLock, T>;

// SAFETY: `RawLock` admits one holder at a time, with acquire and release ordering.
unsafe impl lock_api::RawMutex for RawLock {
    const INIT: Self = Self::from_word(AtomicU32::new(0));
    type Guard = ();

    fn lock(&self) {
        self.acquire();
    }

    #[inline]
    fn try_lock(&self) -> Option<()> {
        self.try_acquire().then_some(())
    }

    #[inline]
    unsafe fn unlock(&self, (): ()) {
        self.release();
    }

    fn is_locked(&self) -> bool {
        self.is_held()
    }
}
