//! A map from timers to values, which is quickest where each LP has one.
//!
//! Each LP has a cell in an array, by a hash that spreads evenly spaced ids without collisions. A timer
//! whose cell is taken goes to an ordinary map, which is slower.

use rustc_hash::FxHashMap;

use crate::Timer;

const FEWEST_CELLS: usize = 2;
/// The golden ratio, as a fraction of 2^64.
const SPREAD: u64 = 0x9e37_79b9_7f4a_7c15;

pub(super) struct TimerMap<V> {
    /// The length is a power of two.
    cells: Vec<Option<(Timer, V)>>,
    /// Timers in the cells and in `others`.
    len: usize,
    others: FxHashMap<Timer, V>,
}

impl<V> Default for TimerMap<V> {
    fn default() -> Self {
        Self {
            cells: (0..FEWEST_CELLS).map(|_| None).collect(),
            len: 0,
            others: FxHashMap::default(),
        }
    }
}

impl<V> TimerMap<V> {
    #[inline]
    pub(super) fn len(&self) -> usize {
        self.len
    }

    fn occupied(&self) -> usize {
        self.len - self.others.len()
    }

    #[inline(always)]
    fn cell(&self, timer: Timer) -> usize {
        ((u128::from(timer.lp.wrapping_mul(SPREAD)) * self.cells.len() as u128) >> u64::BITS)
            as usize
    }

    #[inline(always)]
    pub(super) fn get(&self, timer: Timer) -> Option<&V> {
        match &self.cells[self.cell(timer)] {
            Some((occupant, value)) if *occupant == timer => Some(value),
            _ => self.others.get(&timer),
        }
    }

    /// The timer must not be there yet.
    #[inline(always)]
    pub(super) fn insert(&mut self, timer: Timer, value: V) {
        let cell = self.cell(timer);
        self.len += 1;
        match &mut self.cells[cell] {
            empty @ None => *empty = Some((timer, value)),
            Some(_) => self.insert_beside(timer, value),
        }
    }

    #[inline(never)]
    fn insert_beside(&mut self, timer: Timer, value: V) {
        self.others.insert(timer, value);
        if 2 * self.occupied() > self.cells.len() {
            self.resize(2 * self.cells.len());
        }
    }

    #[inline(always)]
    pub(super) fn remove(&mut self, timer: Timer) -> Option<V> {
        let cell = self.cell(timer);
        let value = match self.cells[cell].take_if(|(occupant, _)| *occupant == timer) {
            Some((_, value)) => value,
            None => self.others.remove(&timer)?,
        };
        self.len -= 1;
        Some(value)
    }

    pub(super) fn iter_mut(&mut self) -> impl Iterator<Item = (&Timer, &mut V)> {
        let occupied = self.cells.iter_mut().flatten();
        occupied
            .map(|(timer, value)| (&*timer, value))
            .chain(&mut self.others)
    }

    /// Shrinks a map that is mostly empty, as a pass over it takes time for each cell.
    pub(super) fn shrink_if_sparse(&mut self) {
        if self.cells.len() > 64.max(8 * self.occupied()) {
            self.resize((2 * self.occupied()).next_power_of_two().max(FEWEST_CELLS));
        }
        if self.others.capacity() > 64.max(4 * self.others.len()) {
            self.others.shrink_to(2 * self.others.len());
        }
    }

    fn resize(&mut self, cells: usize) {
        let before = std::mem::replace(&mut self.cells, (0..cells).map(|_| None).collect());
        self.len = self.others.len();
        before
            .into_iter()
            .flatten()
            .for_each(|(timer, value)| self.insert(timer, value));
    }
}
