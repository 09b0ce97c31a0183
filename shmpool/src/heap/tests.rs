//! Blocks keep their bytes, and all else goes back.

use super::*;

fn bytes_at<'a>(address: usize, len: usize) -> &'a mut [u8] {
    // SAFETY: the tests pass only blocks that are out.
    unsafe { std::slice::from_raw_parts_mut(ptr::with_exposed_provenance_mut(address), len) }
}

fn take(heap: &mut Heap, bytes: usize) -> Option<usize> {
    heap.take(bytes).or_else(|| heap.grow(bytes))
}

fn fixed(memory: &mut MmapMut) -> Heap {
    let start = memory.as_mut_ptr().expose_provenance();
    // SAFETY: each test keeps the mapping for as long as the heap.
    unsafe { Heap::within(start..start + memory.len(), Sharing::Private) }
}

#[test]
fn rounding_wastes_under_a_sixteenth_and_no_list_holds_a_run_too_small() {
    for bytes in (1..70_000).chain((17..36).flat_map(|bits| [1 << bits, (1 << bits) + 1])) {
        let size = Heap::block_size(bytes);
        assert!(bytes <= size && size < bytes + GRAIN + bytes / 16);
        assert!(list_of(size - GRAIN) < list_of(size) && list_of(size) < LISTS);
    }
}

#[test]
fn blocks_of_all_sizes_keep_their_bytes_through_sweeps() {
    let mut memory = MmapMut::map_anon(32 << 20).unwrap();
    for mut heap in [Heap::private(), fixed(&mut memory)] {
        let (mut out, mut word) = (Vec::new(), 1u64);
        for step in 0..6000 {
            word = word.wrapping_mul(6364136223846793005).wrapping_add(1);
            let dice = (word >> 24) as usize;
            if step < 4000 && (dice % 5 < 3 || out.is_empty()) {
                let len = 1 + (dice >> 16) % (1 << ((dice >> 8) % 18));
                let address = take(&mut heap, len).unwrap();
                assert!(address.is_multiple_of(GRAIN));
                bytes_at(address, len).fill(step as u8);
                out.push((address, len, step as u8));
            } else if !out.is_empty() {
                let (address, len, byte) = out.swap_remove((dice >> 8) % out.len());
                assert!(bytes_at(address, len) == vec![byte; len]);
                // SAFETY: it was out.
                unsafe { heap.free(address, len) };
            }
            if step % 100 == 99 {
                heap.sweep();
                assert!(heap.spare() <= 2 * pages::page_size() * out.len());
            }
        }
        assert_eq!((out.len(), heap.used(), heap.spare()), (0, 0, 0));
        match &heap.chunks {
            Some(chunks) => assert!(chunks.is_empty() && heap.vacant.is_empty()),
            None => assert!(matches!(&heap.vacant[..], [all] if all.len() == 32 << 20)),
        }
    }
}

#[test]
fn a_full_region_refuses_and_its_small_blocks_join_into_one_large() {
    let mut memory = MmapMut::map_anon(1 << 20).unwrap();
    let mut heap = fixed(&mut memory);
    let small = Vec::from_iter(std::iter::from_fn(|| take(&mut heap, 32)));
    assert_eq!(small.len(), 1 << 15);
    for address in small {
        // SAFETY: it was out.
        unsafe { heap.free(address, 32) };
    }
    assert_eq!(take(&mut heap, (1 << 20) + 1), None);
    assert_eq!(take(&mut heap, 1 << 20), Some(memory.as_ptr().addr()));
}

#[test]
fn a_heap_that_is_replaced_takes_its_hidden_memory_along() {
    let (mut heap, mut other) = (Heap::private(), Heap::private());
    heap.grow(64).unwrap();
    assert!(heap.spare() > 0);
    heap.with_fresh_pages(|heap| std::mem::swap(heap, &mut other));
    drop(other);
    assert_eq!(heap.take(64), None);
}
