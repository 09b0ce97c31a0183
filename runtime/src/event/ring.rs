//! A queue whose items keep one index for life. An item can be taken out, which leaves a gap.
//!
//! The history and the logs link their entries by these indices. A rollback moves nothing, and its gaps
//! take room until the front passes them.

/// A ring this small is never shrunk.
const SMALL: usize = 256;

/// Up to this size, empty places do not count against the memory limit. Such a ring is shrunk only
/// after it was sparse so many times in a row, as a history empties whenever its rank falls behind.
const UNCOUNTED_BYTES: usize = 2 << 20;
const LOOKS_BEFORE_SHRINKING: u32 = 256;

/// Indices start at 1, so that 0 is below every item.
pub(crate) struct Ring<V> {
    /// Index `i` is at `i & mask`. Places that were never used are missing, so they take no memory.
    places: Vec<Option<V>>,
    /// One less than the capacity, which is a power of two.
    mask: usize,
    start: u64,
    end: u64,
    sparse_looks: u32,
}

impl<V> Ring<V> {
    pub(crate) fn new() -> Self {
        Self {
            places: Vec::from([None]),
            mask: 0,
            start: 1,
            end: 1,
            sparse_looks: 0,
        }
    }

    /// The index of the oldest item or gap.
    #[inline(always)]
    pub(crate) fn start(&self) -> u64 {
        self.start
    }

    /// The index that the next item gets.
    #[inline(always)]
    pub(crate) fn end(&self) -> u64 {
        self.end
    }

    /// Items and gaps.
    #[inline(always)]
    pub(crate) fn len(&self) -> usize {
        (self.end - self.start) as usize
    }

    /// What its items take, and its empty places too once those matter.
    pub(crate) fn bytes(&self) -> usize {
        let all = self.places.len() * size_of::<Option<V>>();
        match all > UNCOUNTED_BYTES && self.places.len() > SMALL {
            true => all,
            false => self.len() * size_of::<Option<V>>(),
        }
    }

    #[inline(always)]
    fn position(&self, index: u64) -> usize {
        debug_assert!((self.start..self.end).contains(&index));
        index as usize & self.mask
    }

    #[inline(always)]
    pub(crate) fn push(&mut self, item: V) {
        self.push_with(|| item);
    }

    /// Like `push`, for an item with this `index`. Those that it skips become gaps.
    #[inline(always)]
    pub(crate) fn push_at(&mut self, index: u64, item: V) {
        if index != self.end {
            self.skip_to(index);
        }
        self.push(item);
    }

    #[inline(never)]
    fn skip_to(&mut self, index: u64) {
        if self.len() == 0 {
            (self.start, self.end) = (index, index);
        }
        while self.end < index {
            self.make_place();
            self.end += 1;
            *self.place(self.end - 1) = None;
        }
    }

    /// Like `push`. A large item can be made in its place, and need not be moved there.
    #[inline(always)]
    pub(crate) fn push_with(&mut self, make: impl FnOnce() -> V) {
        if self.len() > self.mask || self.end as usize & self.mask >= self.places.len() {
            self.make_place();
        }
        self.end += 1;
        let place = self.place(self.end - 1);
        *place = Some(make());
    }

    #[cold]
    fn make_place(&mut self) {
        if self.len() > self.mask {
            self.resize(2 * self.len());
        }
        self.extend_to(self.end as usize & self.mask);
    }

    /// Makes sure that there is a place at `position`.
    fn extend_to(&mut self, position: usize) {
        if position >= self.places.len() {
            self.places.reserve_exact(self.mask + 1 - self.places.len());
            self.places
                .resize_with((position + SMALL).min(self.mask + 1), || None);
        }
    }

    /// `None` for a gap.
    #[inline(always)]
    pub(crate) fn get(&self, index: u64) -> Option<&V> {
        self.places[self.position(index)].as_ref()
    }

    #[inline(always)]
    pub(crate) fn place(&mut self, index: u64) -> &mut Option<V> {
        let position = self.position(index);
        &mut self.places[position]
    }

    /// The items, in no order.
    pub(crate) fn items_mut(&mut self) -> impl Iterator<Item = &mut V> {
        debug_assert!(self.places.iter().flatten().count() <= self.len());
        self.places.iter_mut().flatten()
    }

    /// Removes the oldest item if it is `ready`, and the gaps before it in any case.
    #[inline(always)]
    pub(crate) fn pop_if(&mut self, ready: impl Fn(&V) -> bool) -> Option<V> {
        while self.start < self.end {
            let place = self.place(self.start);
            if place.as_ref().is_some_and(|item| !ready(item)) {
                break;
            }
            let item = place.take();
            self.start += 1;
            if item.is_some() {
                return item;
            }
        }
        None
    }

    /// Drops the items before `index`, or all of them.
    pub(crate) fn drop_before(&mut self, index: Option<u64>) {
        let index = index.unwrap_or(self.end);
        self.shrink_if_sparse();
        if std::mem::needs_drop::<V>() {
            (self.start..index).for_each(|index| *self.place(index) = None);
        }
        self.start = index;
    }

    /// Shrinks a ring that is mostly empty. Items pass through every place in turn, so it would waste
    /// the cache.
    pub(crate) fn shrink_if_sparse(&mut self) {
        let is_sparse = self.mask >= SMALL.max(8 * self.len());
        self.sparse_looks = if is_sparse { self.sparse_looks + 1 } else { 0 };
        let is_large = self.places.len() * size_of::<Option<V>>() > UNCOUNTED_BYTES;
        if is_sparse && (is_large || self.sparse_looks > LOOKS_BEFORE_SHRINKING) {
            self.resize((4 * self.len()).next_power_of_two().max(SMALL));
        }
    }

    /// Resizes in place, as two buffers at once would take three times the memory of the items.
    #[cold]
    fn resize(&mut self, len: usize) {
        let before = std::mem::replace(&mut self.mask, len - 1);
        // An item either stays, or moves between the smaller ring and the rest of the larger one. Its
        // new place is empty in both directions.
        for index in (self.start..self.end).map(|index| index as usize) {
            self.extend_to(index & self.mask);
            self.places.swap(index & before, index & self.mask);
        }
        self.places.truncate(len);
        self.places.shrink_to(len);
    }
}
