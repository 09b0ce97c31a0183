//! A spin-then-sleep lock in one 32-bit word.
//!
//! Holders only copy a batch, so a short spin usually wins. Sleeping is for a holder that has lost its
//! core.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::sync::{self, AtomicU32};

const FREE: u32 = 0;
const HELD: u32 = 1;
/// Held, and someone may be asleep on the word.
const CONTENDED: u32 = 2;

pub(crate) struct RawLock {
    word: AtomicU32,
}

impl RawLock {
    pub(crate) const fn from_word(word: AtomicU32) -> Self {
        Self { word }
    }

    pub(crate) fn is_held(&self) -> bool {
        self.word.load(Relaxed) != FREE
    }

    #[inline]
    pub(crate) fn try_acquire(&self) -> bool {
        // Ordering: pairs with the Release in `release`, to see the last holder's writes.
        self.word
            .compare_exchange(FREE, HELD, Acquire, Relaxed)
            .is_ok()
    }

    pub(crate) fn acquire(&self) {
        for _ in 0..sync::SPINS {
            if !self.is_held() && self.try_acquire() {
                return;
            }
            sync::spin_loop();
        }
        // Others may sleep too, so from here on the lock is taken as CONTENDED.
        // Ordering: pairs with the Release in `release`.
        while self.word.swap(CONTENDED, Acquire) != FREE {
            sync::wait(&self.word, CONTENDED);
        }
    }

    #[inline]
    pub(crate) fn release(&self) {
        // Ordering: pairs with the Acquire of the next holder.
        if self.word.swap(FREE, Release) == CONTENDED {
            sync::wake_one(&self.word);
        }
    }
}
