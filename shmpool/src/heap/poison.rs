//! Tells AddressSanitizer which of a heap's bytes are spare, so that it sees a use after `free`.
//!
//! It needs `--cfg asan`, which `ci/test-asan` sets. In other builds these calls do nothing.

use std::ops::Range;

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

/// Another mapping may later get the same addresses.
#[cfg(asan)]
impl Drop for super::Heap {
    fn drop(&mut self) {
        self.take_all_spare();
        self.hidden.iter().cloned().for_each(allow);
    }
}
