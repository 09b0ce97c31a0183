//! Advice to the processor and the kernel. None of it changes any value.

use std::alloc::Layout;
use std::ptr::NonNull;

use allocator_api2::alloc::{AllocError, Allocator};
pub(crate) use nodewarp_shmpool::__private::prefetch;
use nodewarp_shmpool::__private::{Advice, Paged, advise, huge_page_for, relocate};

/// A vector that gets huge pages once it is large. Events and LPs are reached at random, and with
/// small pages nearly every such access would miss the TLB.
pub(crate) type HugeVec<T> = allocator_api2::vec::Vec<T, PreferHuge>;

#[derive(Clone, Copy)]
pub(crate) struct PreferHuge;

impl PreferHuge {
    /// The layout in whole huge pages, if it is worth them.
    fn widen(layout: Layout) -> Option<Layout> {
        let wide = layout.align_to(huge_page_for(layout.size())?).ok()?;
        Some(wide.pad_to_align())
    }
}

// SAFETY: `Paged` does the work, with a layout that is at least as large and as aligned. It gets
// the same one back, as callers are told only of the size that they asked for.
unsafe impl Allocator for PreferHuge {
    fn allocate(&self, layout: Layout) -> Result<NonNull<[u8]>, AllocError> {
        let wide = Self::widen(layout);
        let start = Paged.allocate(wide.unwrap_or(layout))?.cast::<u8>();
        if let Some(wide) = wide {
            let address = start.addr().get();
            advise(address..address + wide.size(), Advice::Huge);
        }
        Ok(NonNull::slice_from_raw_parts(start, layout.size()))
    }

    unsafe fn deallocate(&self, start: NonNull<u8>, layout: Layout) {
        // SAFETY: the caller's promise.
        unsafe { Paged.deallocate(start, Self::widen(layout).unwrap_or(layout)) }
    }

    unsafe fn grow(
        &self,
        start: NonNull<u8>,
        old: Layout,
        new: Layout,
    ) -> Result<NonNull<[u8]>, AllocError> {
        // SAFETY: the caller's promise.
        unsafe { relocate(self, start, old, new) }
    }

    unsafe fn shrink(
        &self,
        start: NonNull<u8>,
        old: Layout,
        new: Layout,
    ) -> Result<NonNull<[u8]>, AllocError> {
        // SAFETY: the caller's promise.
        unsafe { relocate(self, start, old, new) }
    }
}
