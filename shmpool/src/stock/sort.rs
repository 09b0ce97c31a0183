//! Sorts the addresses of slots, in linear time where they lie close together.

use crate::pages::{Paged, PagedVec};

const FEWEST_FOR_BITMAP: usize = 512;

/// No two may be equal.
pub(super) fn sort_addresses(slots: &mut [usize]) {
    if slots.len() < FEWEST_FOR_BITMAP {
        return slots.sort_unstable();
    }
    let (mut low, mut high, mut bits) = (usize::MAX, 0, 0);
    for &slot in &*slots {
        (low, high, bits) = (low.min(slot), high.max(slot), bits | slot);
    }
    let shift = bits.trailing_zeros();
    let words = ((high - low) >> shift) / 64 + 1;
    if words > slots.len() / 4 {
        // An arena's mappings may be far apart.
        let is_low = |&slot: &usize| slot <= low.midpoint(high);
        slots.sort_unstable_by_key(|slot| !is_low(slot));
        let (lower, upper) = slots.split_at_mut(slots.partition_point(is_low));
        return [lower, upper].into_iter().for_each(sort_addresses);
    }
    let mut bitmap = PagedVec::new_in(Paged);
    bitmap.resize(words, 0u64);
    for place in slots.iter().map(|slot| (slot - low) >> shift) {
        bitmap[place / 64] |= 1 << (place % 64);
    }
    let mut sorted = 0;
    for (index, mut word) in bitmap.into_iter().enumerate() {
        while word != 0 {
            slots[sorted] = low + ((index * 64 + word.trailing_zeros() as usize) << shift);
            (sorted, word) = (sorted + 1, word & (word - 1));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn addresses_are_sorted_whether_close_sparse_or_in_far_mappings() {
        for count in [0, 1, 5003] {
            for (step, gap) in [(64, 0), (72, 0), (80, 1 << 40), (1 << 20, 0)] {
                let slot = |number: usize| 4096 + number * step + number / 2000 * gap;
                let mut slots = Vec::from_iter((0..count).map(|number| slot(number * 333 % count)));
                sort_addresses(&mut slots);
                assert!(slots.into_iter().eq((0..count).map(slot)));
            }
        }
    }
}
