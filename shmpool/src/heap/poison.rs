//! Tells AddressSanitizer which of a heap's bytes are spare, so that it sees a use after `free`.
//!
//! It needs `--cfg asan`, which `ci/test-asan` sets. In other builds these calls do nothing.

use std::ops::Range;

use super::Heap;

const MOST_QUARANTINED: usize = 64;

#[cfg(asan)]
unsafe extern "C" {
    safe fn __asan_poison_memory_region(start: usize, len: usize);
    safe fn __asan_unpoison_memory_region(start: usize, len: usize);
}

#[inline(always)]
pub(super) fn forbid(_bytes: Range<usize>) {
    #[cfg(asan)]
    __asan_poison_memory_region(_bytes.start, _bytes.len());
}

#[inline(always)]
pub(super) fn allow(_bytes: Range<usize>) {
    #[cfg(asan)]
    __asan_unpoison_memory_region(_bytes.start, _bytes.len());
}

impl Heap {
    /// Keeps a freed block from being reused at once, which would hide its use from the sanitizer. It
    /// counts as spare meanwhile.
    ///
    /// # Safety
    ///
    /// As for [`free`](Self::free).
    pub(super) unsafe fn quarantine(&mut self, address: usize, bytes: usize) {
        let size = Self::block_size(bytes);
        forbid(address..address + size);
        (self.used, self.spare) = (self.used - size, self.spare + size);
        self.quarantined.push_front((address, bytes));
        self.shorten_quarantine(MOST_QUARANTINED);
    }

    pub(super) fn shorten_quarantine(&mut self, blocks: usize) {
        while cfg!(asan) && self.quarantined.len() > blocks {
            let (address, bytes) = self.quarantined.pop_back().expect("it is not empty");
            let size = Self::block_size(bytes);
            allow(address..address + size);
            (self.used, self.spare) = (self.used + size, self.spare - size);
            // SAFETY: the block was freed, and has been in no list since.
            unsafe { self.list(address, bytes) };
        }
    }

    /// Keeps the memory mapped for ever. Blocks that were freed may still be read, but for their first 16 bytes.
    pub fn leak(mut self) {
        self.allow_all();
        std::mem::forget(self);
    }

    fn allow_all(&mut self) {
        if cfg!(asan) {
            self.take_all_spare();
            self.hidden.iter().cloned().for_each(allow);
        }
    }
}

/// Another mapping may later get the same addresses.
impl Drop for Heap {
    fn drop(&mut self) {
        self.allow_all();
    }
}
