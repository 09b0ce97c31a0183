//! The system's pages: their sizes, advice about them, and vectors that give theirs back.
//!
//! Huge pages save TLB misses but waste memory, so they are asked for only where much is in use.

use std::alloc::Layout;
use std::ops::Range;
use std::ptr::{self, NonNull};
use std::sync::LazyLock;

use allocator_api2::alloc::{AllocError, Allocator, Global};

/// A huge page of up to this size costs little if most of it stays unused.
const MODEST_HUGE_PAGE: usize = 2 << 20;
/// A smaller allocation is not worth a system call.
const WORTH_GIVING_BACK: usize = 256 << 10;
/// With more runnable threads than this for each CPU, the machine is overloaded.
const MOST_RUNNABLE: usize = 4;

/// The size of a page.
pub fn page_size() -> usize {
    // SAFETY: `sysconf` takes no pointers.
    unsafe { libc::sysconf(libc::_SC_PAGESIZE) as usize }
}

/// The size of a huge page, if the system has them and `bytes` in use are enough to ask for them.
pub fn huge_page_for(bytes: usize) -> Option<usize> {
    static SIZE: LazyLock<Option<usize>> = LazyLock::new(|| {
        let text = std::fs::read_to_string("/sys/kernel/mm/transparent_hugepage/hpage_pmd_size");
        let size = text.ok()?.trim().parse::<usize>().ok()?;
        size.is_power_of_two().then_some(size)
    });
    // The first test spares small users the look at the file.
    // The many ranks of a metered thread would waste too much memory on them.
    (bytes >= WORTH_GIVING_BACK && !crate::meter::is_metered())
        .then(|| SIZE.filter(|&size| is_worth_huge_pages(bytes, size)))
        .flatten()
}

/// With 64 KiB pages a huge one is 512 MiB, which must not dwarf what is in use.
fn is_worth_huge_pages(bytes: usize, size: usize) -> bool {
    match size {
        ..=MODEST_HUGE_PAGE => bytes >= size / 8,
        _ => bytes / 8 >= size,
    }
}

/// The pages of `size` that lie wholly in `range`. It is empty if there are none.
pub(crate) fn whole(range: &Range<usize>, size: usize) -> Range<usize> {
    range.start.next_multiple_of(size)..range.end / size * size
}

/// Advice that leaves the contents alone, and that the kernel is free to refuse.
#[derive(Clone, Copy)]
#[repr(i32)]
pub(crate) enum Advice {
    /// Use huge pages.
    Huge = libc::MADV_HUGEPAGE,
    /// Use none, and do not fill holes to make them.
    NotHuge = libc::MADV_NOHUGEPAGE,
    /// Back the pages now, from this thread.
    Populate = libc::MADV_POPULATE_WRITE,
    /// Make a huge page now, of a range that has a page in it. From Linux 6.1 on, this works on
    /// shared memory, to which most systems give no huge pages by themselves.
    Collapse = 25,
    /// Keep it out of core dumps, which would back every page of shared memory.
    NotInDumps = libc::MADV_DONTDUMP,
}

/// Advises on every page that `range` touches.
pub(crate) fn advise(range: Range<usize>, advice: Advice) {
    let start = range.start / page_size() * page_size();
    let address = ptr::with_exposed_provenance_mut(start);
    // SAFETY: no `Advice` changes the contents.
    unsafe { libc::madvise(address, range.end - start, advice as i32) };
}

/// Makes `page` a huge page now, unless the machine is overloaded. The kernel first waits for a worker
/// thread on every CPU, and ranks that spin while they wait for this one can starve those for minutes.
pub(crate) fn make_huge(page: Range<usize>) {
    // SAFETY: `sysconf` takes no pointers.
    static CPUS: LazyLock<usize> =
        LazyLock::new(|| unsafe { libc::sysconf(libc::_SC_NPROCESSORS_ONLN) }.max(1) as usize);
    if !std::fs::read_to_string("/proc/loadavg").is_ok_and(|load| is_overloaded(&load, *CPUS)) {
        advise(page.start..page.start + 1, Advice::Populate);
        advise(page, Advice::Collapse);
    }
}

/// The fourth field of `load` is the threads that are runnable now, a slash, and all threads.
fn is_overloaded(load: &str, cpus: usize) -> bool {
    let runnable = load.split([' ', '/']).nth(3);
    runnable.and_then(|count| count.parse().ok()) > Some(MOST_RUNNABLE * cpus)
}

/// Whose memory a range is.
#[derive(Clone, Copy, PartialEq)]
pub enum Sharing {
    /// This process's.
    Private,
    /// A segment's, which keeps its pages when a process drops them.
    Shared,
}

/// Returns the pages that lie wholly in `range` to the system. They stay mapped.
///
/// # Safety
///
/// The range must be the caller's, and nothing may need its contents.
pub(crate) unsafe fn give_back(range: Range<usize>, sharing: Sharing) {
    let pages = whole(&range, page_size());
    let advice = match sharing {
        Sharing::Private => libc::MADV_DONTNEED,
        Sharing::Shared => libc::MADV_REMOVE,
    };
    if !pages.is_empty() {
        let address = ptr::with_exposed_provenance_mut(pages.start);
        // SAFETY: the caller's promise.
        unsafe { libc::madvise(address, pages.len(), advice) };
    }
}

/// A vector that may get large. What it has outgrown or shed does not stay resident.
pub type PagedVec<T> = allocator_api2::vec::Vec<T, Paged>;

/// A [`PagedVec`] that gets huge pages once it is large. It is for items that are reached at random,
/// where with small pages nearly every access would miss the TLB.
pub type HugeVec<T> = allocator_api2::vec::Vec<T, Paged<true>>;

/// Returns the pages of a vector's unused capacity to the system.
pub(crate) fn give_back_spare<T>(vector: &mut PagedVec<T>) {
    let spare = vector.spare_capacity_mut().as_mut_ptr_range();
    let range = spare.start.expose_provenance()..spare.end.addr();
    // SAFETY: the vector owns the range, and has nothing in it.
    unsafe { give_back(range, Sharing::Private) };
}

/// The global allocator, except that large blocks go back to the system when they are freed.
/// glibc would keep those of up to 32 MiB. With `HUGE`, large blocks also get huge pages.
#[derive(Clone, Copy, Default)]
pub struct Paged<const HUGE: bool = false>;

// SAFETY: the global allocator does the work, with a layout that is at least as large and as
// aligned. It gets the same one back, as callers are told only of the size that they asked for.
unsafe impl<const HUGE: bool> Allocator for Paged<HUGE> {
    fn allocate(&self, layout: Layout) -> Result<NonNull<[u8]>, AllocError> {
        allocate(layout, HUGE)
    }

    unsafe fn deallocate(&self, start: NonNull<u8>, layout: Layout) {
        // SAFETY: the caller's promise.
        unsafe { deallocate(start, layout, HUGE) }
    }

    unsafe fn grow(
        &self,
        start: NonNull<u8>,
        old: Layout,
        new: Layout,
    ) -> Result<NonNull<[u8]>, AllocError> {
        // SAFETY: the caller's promise.
        unsafe { relocate(start, old, new, HUGE) }
    }

    unsafe fn shrink(
        &self,
        start: NonNull<u8>,
        old: Layout,
        new: Layout,
    ) -> Result<NonNull<[u8]>, AllocError> {
        // SAFETY: the caller's promise.
        unsafe { relocate(start, old, new, HUGE) }
    }
}

/// The layout in whole huge pages, if they are wanted and it is worth them.
fn in_huge_pages(layout: Layout, prefers_huge: bool) -> Option<Layout> {
    let size = prefers_huge.then(|| huge_page_for(layout.size()))??;
    Some(layout.align_to(size).ok()?.pad_to_align())
}

fn allocate(layout: Layout, prefers_huge: bool) -> Result<NonNull<[u8]>, AllocError> {
    let huge = in_huge_pages(layout, prefers_huge);
    let start = Global.allocate(huge.unwrap_or(layout))?.cast::<u8>();
    if let Some(huge) = huge {
        let address = start.addr().get();
        advise(address..address + huge.size(), Advice::Huge);
    }
    Ok(NonNull::slice_from_raw_parts(start, layout.size()))
}

/// # Safety
///
/// The block must come from [`allocate`] with the same arguments, and is not to be used again.
unsafe fn deallocate(start: NonNull<u8>, layout: Layout, prefers_huge: bool) {
    let layout = in_huge_pages(layout, prefers_huge).unwrap_or(layout);
    let address = start.as_ptr().expose_provenance();
    // SAFETY: the caller is done with the block, and the allocator has not yet got it back.
    unsafe {
        if layout.size() >= WORTH_GIVING_BACK {
            give_back(address..address + layout.size(), Sharing::Private);
        }
        Global.deallocate(start, layout);
    }
}

/// Resizes a block a piece at a time, so that it is never resident twice.
///
/// # Safety
///
/// As for [`deallocate`], with the `old` layout.
unsafe fn relocate(
    start: NonNull<u8>,
    old: Layout,
    new: Layout,
    prefers_huge: bool,
) -> Result<NonNull<[u8]>, AllocError> {
    const PIECE: usize = MODEST_HUGE_PAGE;
    let block = allocate(new, prefers_huge)?;
    let kept = old.size().min(new.size());
    for offset in (0..kept).step_by(PIECE) {
        let bytes = PIECE.min(kept - offset);
        // SAFETY: the piece lies in both blocks, and its old place is not read again.
        unsafe {
            let piece = start.add(offset);
            piece.copy_to_nonoverlapping(block.cast().add(offset), bytes);
            if bytes == PIECE {
                let address = piece.as_ptr().expose_provenance();
                give_back(address..address + bytes, Sharing::Private);
            }
        }
    }
    // SAFETY: the caller's promise.
    unsafe { deallocate(start, old, prefers_huge) };
    Ok(block)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_huge_page_wastes_at_most_2_mib_or_an_eighth() {
        assert!(is_worth_huge_pages(256 << 10, 2 << 20));
        assert!(!is_worth_huge_pages(255 << 10, 2 << 20));
        assert!(!is_worth_huge_pages(4095 << 20, 512 << 20));
        assert!(is_worth_huge_pages(4096 << 20, 512 << 20));
    }

    #[test]
    fn a_machine_is_overloaded_by_the_threads_that_are_runnable_now() {
        assert!(is_overloaded("0.10 0.10 0.10 9/300 4711\n", 2));
        assert!(!is_overloaded("82.15 64.80 30.00 8/300 4711\n", 2));
        assert!(!is_overloaded("255.0 255.0 255.0 257/3000 4711\n", 256));
        assert!(!is_overloaded("", 2));
        // This thread at least is runnable.
        let load = std::fs::read_to_string("/proc/loadavg").unwrap();
        assert!(is_overloaded(&load, 0) || load.contains(" 0/"), "{load}");
    }

    #[test]
    fn a_vector_keeps_its_contents_as_it_grows_and_shrinks() {
        let mut vector = PagedVec::new_in(Paged);
        (0..1_500_000u64).for_each(|item| vector.push(item));
        vector.truncate(1_000_001);
        give_back_spare(&mut vector);
        vector.shrink_to_fit();
        assert!(vector.into_iter().eq(0..1_000_001));
    }

    #[test]
    fn a_huge_vector_starts_on_a_huge_page_and_keeps_its_contents() {
        let mut vector = HugeVec::new_in(Paged);
        (0..1_500_000u64).for_each(|item| vector.push(item));
        let alignment = huge_page_for(8 * vector.capacity()).unwrap_or(8);
        assert_eq!(vector.as_ptr().addr() % alignment, 0);
        vector.truncate(1001);
        vector.shrink_to_fit();
        assert!(vector.into_iter().eq(0..1001));
    }
}
