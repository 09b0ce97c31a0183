//! The stock over real memory, with pages as large as other processors have.

use std::collections::BTreeSet;

use super::*;
use crate::segment::Segment;

const BYTES: usize = 4 << 20;

/// Two regions that touch where slots fill them, and a third further on.
fn stock_in(segment: &Segment, slot_bytes: usize, page: usize) -> (Stock, usize) {
    let mut stock = Stock::new(slot_bytes, Sharing::Private);
    stock.page = page.max(stock.page);
    let (base, slots) = (
        segment.base().as_ptr().expose_provenance(),
        BYTES / 4 / slot_bytes,
    );
    for quarter in [1, 3, 0] {
        stock.add_region(base + quarter * BYTES / 4, slots);
    }
    (stock, 3 * slots)
}

fn take(stock: &mut Stock) -> Option<usize> {
    (!stock.free.is_empty() || stock.refill(usize::MAX)).then(|| stock.take().unwrap())
}

/// The first and the last word of a slot.
fn ends(slot: usize, slot_bytes: usize) -> [*mut usize; 2] {
    [slot, slot + slot_bytes - 8].map(std::ptr::with_exposed_provenance_mut)
}

#[test]
fn sweeping_loses_no_slot_and_harms_none_that_is_out() {
    for (slot_bytes, page) in [64, 80, 192, 4160, 70_016]
        .into_iter()
        .flat_map(|slot| [4 << 10, 16 << 10, 64 << 10].map(|page| (slot, page)))
    {
        let segment = Segment::anonymous(BYTES).unwrap();
        let (mut stock, slots) = stock_in(&segment, slot_bytes, page);
        let (mut out, mut dice) = (BTreeSet::new(), 1u64);
        for one_in in [2, 3000, 9, 200, u64::MAX] {
            while let Some(slot) = take(&mut stock) {
                assert!(out.insert(slot));
                // SAFETY: the slot is in the segment.
                (ends(slot, slot_bytes).iter()).for_each(|word| unsafe { word.write(slot) });
            }
            assert_eq!((out.len(), stock.outstanding()), (slots, slots));
            stock.set_aside_beyond(slots / 3);
            out.retain(|&slot| {
                dice = dice.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
                let stays = (dice >> 20) % one_in == 0;
                stock.take_back((!stays).then_some(slot).as_slice());
                stays
            });
            // SAFETY: the segment is this test's.
            unsafe { stock.sweep() };
            for &slot in &out {
                // SAFETY: as above.
                let found = ends(slot, slot_bytes).map(|word| unsafe { word.read() });
                assert_eq!(found, [slot; 2]);
            }
            assert_eq!(stock.outstanding(), out.len());
            // Only a slot that is out, or the end of a region, keeps a page.
            assert!(stock.spare() * slot_bytes <= (out.len() + 3) * 2 * stock.page);

            // Exactly as many spare slots lie below the boundary as there are out beyond it.
            let boundary = stock.set_aside_beyond(out.len());
            assert_eq!(stock.free.len(), out.range(boundary..).count());
        }
    }
}
