//! A map from timers to values, which is quickest where each LP has one.
//!
//! Each LP has a cell in an array, by a hash that spreads evenly spaced ids without collisions. A timer
//! whose cell is taken goes to an ordinary map, which is slower. Where LPs have many timers each, a look
//! at the cell is mostly wasted, and the array is given up.

use hashbrown::HashTable;

use crate::Timer;

const FEWEST_CELLS: usize = 2;
/// The array is given up once the ordinary map has this many timers, and twice as many as the array.
const FEWEST_TO_GIVE_UP: usize = 32;
/// The golden ratio, as a fraction of 2^64.
const SPREAD: u64 = 0x9e37_79b9_7f4a_7c15;

pub(super) struct TimerMap<V> {
    /// The length is a power of two, or 0.
    cells: Vec<Option<(Timer, V)>>,
    /// Timers in the cells and in `others`.
    len: usize,
    others: HashTable<(Timer, V)>,
}

#[inline(always)]
fn hash(timer: Timer) -> u64 {
    (timer.tie ^ timer.lp.rotate_left(u32::BITS))
        .wrapping_mul(SPREAD)
        .rotate_left(26)
}

#[inline(always)]
fn is<V>(timer: Timer) -> impl Fn(&(Timer, V)) -> bool {
    move |other| other.0 == timer
}

impl<V> Default for TimerMap<V> {
    fn default() -> Self {
        Self {
            cells: (0..FEWEST_CELLS).map(|_| None).collect(),
            len: 0,
            others: HashTable::new(),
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
        match self.cells.get(self.cell(timer)) {
            Some(Some((occupant, value))) if *occupant == timer => Some(value),
            _ => self
                .others
                .find(hash(timer), is(timer))
                .map(|(_, value)| value),
        }
    }

    pub(super) fn get_mut(&mut self, timer: Timer) -> Option<&mut V> {
        let cell = self.cell(timer);
        match self.cells.get_mut(cell) {
            Some(Some((occupant, value))) if *occupant == timer => Some(value),
            _ => self
                .others
                .find_mut(hash(timer), is(timer))
                .map(|(_, value)| value),
        }
    }

    /// The timer must not be there yet.
    #[inline(always)]
    pub(super) fn insert(&mut self, timer: Timer, value: V) {
        let cell = self.cell(timer);
        self.len += 1;
        match self.cells.get_mut(cell) {
            Some(empty @ None) => *empty = Some((timer, value)),
            Some(_) => self.insert_beside(timer, value),
            None => self.insert_other(timer, value),
        }
    }

    #[inline(always)]
    fn insert_other(&mut self, timer: Timer, value: V) {
        (self.others).insert_unique(hash(timer), (timer, value), |other| hash(other.0));
    }

    #[inline(never)]
    fn insert_beside(&mut self, timer: Timer, value: V) {
        self.insert_other(timer, value);
        if self.others.len() > FEWEST_TO_GIVE_UP.max(2 * self.occupied()) {
            self.resize(0);
        } else if 2 * self.occupied() > self.cells.len() {
            self.resize(2 * self.cells.len());
        }
    }

    #[inline(always)]
    pub(super) fn remove(&mut self, timer: Timer) -> Option<V> {
        let cell = self.cell(timer);
        let own = self.cells.get_mut(cell);
        let value = match own.and_then(|own| own.take_if(|(occupant, _)| *occupant == timer)) {
            Some((_, value)) => value,
            None => {
                self.others
                    .find_entry(hash(timer), is(timer))
                    .ok()?
                    .remove()
                    .0
                    .1
            }
        };
        self.len -= 1;
        Some(value)
    }

    pub(super) fn iter_mut(&mut self) -> impl Iterator<Item = (&Timer, &mut V)> {
        let occupied = self.cells.iter_mut().flatten();
        (occupied.chain(&mut self.others)).map(|(timer, value)| (&*timer, value))
    }

    /// Shrinks a map that is mostly empty, as a pass over it takes time for each cell.
    pub(super) fn shrink_if_sparse(&mut self) {
        if self.cells.len() > 64.max(8 * self.occupied()) {
            self.resize((2 * self.occupied()).next_power_of_two().max(FEWEST_CELLS));
        }
        if self.others.capacity() > 64.max(4 * self.others.len()) {
            self.others
                .shrink_to(2 * self.others.len(), |other| hash(other.0));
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
