//! A map from timers to values, which is quickest where each LP has one.
//!
//! Each LP has a seat in an array, by a hash that spreads evenly spaced ids without collisions. A
//! timer whose seat is taken goes to an ordinary map.

use rustc_hash::FxHashMap;

use crate::Timer;

const FEWEST_SEATS: usize = 2;
/// The golden ratio, as a fraction of 2^64.
const SPREAD: u64 = 0x9e37_79b9_7f4a_7c15;

pub(super) struct Roster<V> {
    /// A power of two of them.
    seats: Vec<Option<(Timer, V)>>,
    seated: usize,
    others: FxHashMap<Timer, V>,
}

impl<V> Default for Roster<V> {
    fn default() -> Self {
        Self {
            seats: (0..FEWEST_SEATS).map(|_| None).collect(),
            seated: 0,
            others: FxHashMap::default(),
        }
    }
}

impl<V> Roster<V> {
    #[inline]
    pub(super) fn len(&self) -> usize {
        self.seated + self.others.len()
    }

    #[inline(always)]
    fn seat(&self, timer: Timer) -> usize {
        ((u128::from(timer.lp.wrapping_mul(SPREAD)) * self.seats.len() as u128) >> u64::BITS)
            as usize
    }

    pub(super) fn get(&self, timer: Timer) -> Option<&V> {
        match &self.seats[self.seat(timer)] {
            Some((seated, value)) if *seated == timer => Some(value),
            _ => self.others.get(&timer),
        }
    }

    /// The timer must not be there yet.
    #[inline(always)]
    pub(super) fn insert(&mut self, timer: Timer, value: V) {
        let seat = self.seat(timer);
        match &mut self.seats[seat] {
            empty @ None => {
                *empty = Some((timer, value));
                self.seated += 1;
            }
            Some(_) => self.insert_beside(timer, value),
        }
    }

    #[inline(never)]
    fn insert_beside(&mut self, timer: Timer, value: V) {
        self.others.insert(timer, value);
        if 2 * self.seated > self.seats.len() {
            self.reseat(2 * self.seats.len());
        }
    }

    #[inline(always)]
    pub(super) fn remove(&mut self, timer: Timer) -> Option<V> {
        let seat = self.seat(timer);
        match self.seats[seat].take_if(|(seated, _)| *seated == timer) {
            Some((_, value)) => {
                self.seated -= 1;
                Some(value)
            }
            None => self.others.remove(&timer),
        }
    }

    pub(super) fn iter_mut(&mut self) -> impl Iterator<Item = (&Timer, &mut V)> {
        let seated = self.seats.iter_mut().flatten();
        seated
            .map(|(timer, value)| (&*timer, value))
            .chain(&mut self.others)
    }

    /// A pass takes as long as the roster is large, however little it holds.
    pub(super) fn shrink_if_sparse(&mut self) {
        if self.seats.len() > 64.max(8 * self.seated) {
            self.reseat((2 * self.seated).next_power_of_two().max(FEWEST_SEATS));
        }
        if self.others.capacity() > 64.max(4 * self.others.len()) {
            self.others.shrink_to(2 * self.others.len());
        }
    }

    fn reseat(&mut self, seats: usize) {
        let before = std::mem::replace(&mut self.seats, (0..seats).map(|_| None).collect());
        self.seated = 0;
        before
            .into_iter()
            .flatten()
            .for_each(|(timer, value)| self.insert(timer, value));
    }
}
