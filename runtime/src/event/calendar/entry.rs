//! A calendar's entries, and their order.
//!
//! An entry has its time beside it, so only a tie has to read the item, which may miss the cache.

use std::cmp::Ordering;

/// What a calendar holds besides the time.
pub trait Tied: Copy {
    /// Orders items of one time. It may be slow, and is fastest if its second word is a hash.
    fn tie_break(&self) -> [u64; 3];

    /// `tie_break` is about to be called.
    fn prefetch(&self) {}
}

#[derive(Clone, Copy)]
pub(crate) struct Entry<I> {
    pub(crate) time: u64,
    pub(crate) item: I,
}

impl<I: Tied> Ord for Entry<I> {
    #[inline(always)]
    fn cmp(&self, other: &Self) -> Ordering {
        let by_item = || self.item.tie_break().cmp(&other.item.tie_break());
        self.time.cmp(&other.time).then_with(by_item)
    }
}

impl<I: Tied> PartialOrd for Entry<I> {
    #[inline(always)]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }

    #[inline(always)]
    fn lt(&self, other: &Self) -> bool {
        if self.time == other.time {
            self.item.tie_break() < other.item.tie_break()
        } else {
            self.time < other.time
        }
    }
}

impl<I: Tied> PartialEq for Entry<I> {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl<I: Tied> Eq for Entry<I> {}

/// `value` rounded down into `0..=last`, where `last` is an index. NaN gives 0.
#[inline(always)]
pub(crate) fn clamped(value: f64, last: f64) -> usize {
    let value = if value > 0.0 { value } else { 0.0 };
    let value = if value < last { value } else { last };
    // SAFETY: it now lies between 0 and `last`, which is a length.
    unsafe { value.to_int_unchecked::<i64>() as usize }
}
