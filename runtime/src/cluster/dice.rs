//! The seeded choices of a test.

use std::ops::RangeInclusive;

use crate::event::key::mix;

pub(super) struct Dice(u64);

impl Dice {
    pub(super) fn new(seed: u64) -> Self {
        Self(mix(seed ^ 0x5eed))
    }

    pub(super) fn word(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        mix(self.0)
    }

    pub(super) fn within(&mut self, range: RangeInclusive<u64>) -> u64 {
        range.start() + self.word() % (range.end() - range.start() + 1)
    }

    pub(super) fn index(&mut self, len: usize) -> usize {
        (self.word() % len as u64) as usize
    }

    pub(super) fn one_in(&mut self, odds: u64) -> bool {
        self.word().is_multiple_of(odds)
    }

    pub(super) fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.index(choices.len())]
    }

    /// Up to `usual`, but now and then twenty times that.
    pub(super) fn delay(&mut self, usual: u64) -> u64 {
        let most = if self.one_in(16) { usual * 20 } else { usual };
        self.within(0..=most)
    }
}
