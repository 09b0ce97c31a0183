//! The calendar against a `BinaryHeap`.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use std::cell::Cell;

use proptest::prelude::*;

use super::*;
use crate::SimTime;
use crate::data::time::Raw;
use crate::event::key::mix;

impl Tied for [u64; 3] {
    fn tie_break(&self) -> [u64; 3] {
        *self
    }
}

/// A stretch of use: how many pops, how many pushes per 4 pops, and how times are spread.
type Stretch = (u16, u8, u8, u64);

/// `time` makes a raw time from the last one popped, a kind of spread, and a random word.
fn compare<T: SimTime>(stretches: Vec<Stretch>, time: fn(u64, u8, u64) -> u64) {
    let (mut calendar, mut heap) = (Calendar::<[u64; 3]>::new(T::KIND), BinaryHeap::new());
    let (mut now, mut serial) = (0, 0);
    for (steps, pushes, spread, salt) in stretches {
        for step in 0..u64::from(steps) {
            let word = mix(salt ^ step);
            for _ in 0..(u64::from(pushes) + word % 4) / 4 {
                serial += 1;
                let word = mix(word ^ serial);
                // Some stretches have tie-breaks of several classes, and some that are not hashes.
                let item = [
                    word % (1 + (salt >> 62)),
                    if salt % 4 == 0 { word % 3 } else { mix(word) },
                    serial,
                ];
                let time = time(now, spread, word);
                calendar.push(time, item);
                heap.push(Reverse((time, item)));
            }
            let least = heap.pop().map(|least| least.0);
            assert_eq!(calendar.pop(), least.map(|(_, item)| item));
            if let Some((time, item)) = least {
                now = time;
                if word.is_multiple_of(9) {
                    calendar.unpop(time, item);
                    heap.push(Reverse((time, item)));
                }
            }
        }
        if salt % 3 == 0 {
            let unwanted = |item: &[u64; 3]| item[2].is_multiple_of(3);
            heap.retain(|entry| !unwanted(&entry.0.1));
            calendar.retain(Tied::prefetch, |item| !unwanted(item));
        }
        if salt % 5 < 2 {
            calendar.shrink();
        }
        assert_eq!(calendar.len(), heap.len());
    }
    while let Some(Reverse((_, item))) = heap.pop() {
        assert_eq!(calendar.pop(), Some(item));
    }
    assert_eq!(calendar.pop(), None);
}

fn stretches() -> impl Strategy<Value = Vec<Stretch>> {
    prop::collection::vec((0..1500u16, 0..14u8, 0..8u8, any::<u64>()), 1..8)
}

proptest! {
    #[test]
    fn real_times_pop_in_heap_order(stretches in stretches()) {
        compare::<f64>(stretches, |now, spread, word| {
            let (now, u) = (f64::from_raw(now), (word >> 11) as f64 / (1u64 << 53) as f64);
            let time = match spread {
                0 => now,
                1 => now.floor() + 1.0,
                2 => now * u,
                3 => now + if word % 10 == 0 { 1e9 * u } else { 1e-3 * u },
                4 => now + 10f64.powf(600.0 * u - 300.0),
                5 => now + 5e-324 * (word % 100) as f64,
                _ => now - (1.0 - u).ln(),
            };
            time.to_raw()
        });
    }

    #[test]
    fn ticks_pop_in_heap_order(stretches in stretches()) {
        compare::<u64>(stretches, |now, spread, word| match spread {
            0 => now,
            1 => now.saturating_add(word % 3),
            2 => now.saturating_sub(word % 1000),
            3 => u64::MAX - word % 1000,
            4 => now.saturating_add(word >> (word % 64)),
            _ => now.saturating_add(word % 10_000),
        });
    }
}

thread_local! {
    static LOOKS: Cell<u64> = const { Cell::new(0) };
}

/// Counts how often the calendar looks at it, which with tied times it must for any comparison.
#[derive(Clone, Copy)]
struct Counted(u64);

impl Tied for Counted {
    fn tie_break(&self) -> [u64; 3] {
        LOOKS.set(LOOKS.get() + 1);
        [0, mix(self.0), self.0]
    }
}

/// The time of a burst's `n`th entry, and of one that is pushed after a pop at `now`.
type Shape = (fn(u64) -> u64, fn(u64) -> u64);

const SHAPES: [Shape; 7] = [
    (|_| 7, |now| now),
    (|_| 7, |now| now + 1),
    (|n| n / 4, |now| now),
    (|n| (1 << 40) - n / 4, |now| now - 1),
    (|n| n % 64, |now| now + 64),
    (|n| (n % 2) << 60 | n >> 8, |now| now + 1),
    (|n| 1 << (n % 60), |now| now + now / 2),
];

/// Looks per entry. Checks the order, and that all but a fixed amount of memory is in blocks.
fn looks_per_entry((first, again): Shape, len: u64) -> u64 {
    let mut calendar = Calendar::<Counted>::new(TimeKind::Ticks);
    let mut times = Vec::from_iter((0..len).map(first));
    (0..len).for_each(|n| calendar.push(first(n), Counted(n)));
    let entry = |times: &[u64], n| Reverse((times[n as usize], mix(n), n));
    let mut heap = BinaryHeap::from_iter((0..len).map(|n| entry(&times, n)));
    LOOKS.set(0);
    while let Some(Reverse((now, _, n))) = heap.pop() {
        assert_eq!(calendar.pop().unwrap().0, n);
        if (times.len() as u64) < 2 * len {
            let n = times.len() as u64;
            times.push(again(now));
            calendar.push(again(now), Counted(n));
            heap.push(entry(&times, n));
        }
    }
    let loose = [&calendar.open, &calendar.gathered].map(Vec::capacity);
    let most = loose[0].max(loose[1]).max(calendar.near.capacity());
    assert!(most <= 8 * MOST_SORTED, "{most}");
    LOOKS.get() / len
}

#[test]
fn awkward_times_at_ten_times_the_size_cost_about_as_much_per_entry() {
    for shape in SHAPES {
        let [small, large] = [8_000, 80_000].map(|len| looks_per_entry(shape, len));
        assert!(large <= 2 * small + 10, "{small} grew to {large}");
    }
}

#[test]
fn a_tied_crowd_that_sends_with_no_delay_and_gets_latecomers_is_not_laid_out_again() {
    let mut calendar = Calendar::<[u64; 3]>::new(TimeKind::Ticks);
    (0..400).for_each(|n| calendar.push(7, [0, 2 * n, 0]));
    (0..400).for_each(|n| calendar.push(8, [0, n, 0]));
    for n in 0..300 {
        assert_eq!(calendar.pop(), Some([0, 2 * n, 0]));
        calendar.push(7, [1, mix(n), 0]);
        calendar.push(7, [1, mix(!n), 0]);
        if n % 10 == 0 {
            calendar.push(7, [0, 701, n]);
        }
    }
    assert_eq!(calendar.pops, 300, "a layout starts the count again");
    let rest = Vec::from_iter((0..730).map(|_| calendar.pop().unwrap()));
    assert!(rest.is_sorted() && calendar.pop() == Some([0, 0, 0]));
}

#[test]
fn more_equal_entries_than_are_sorted_at_once_all_come_out() {
    let mut calendar = Calendar::<[u64; 3]>::new(TimeKind::Ticks);
    let items = Vec::from_iter((0..3 * MOST_SORTED as u64).map(|n| [0, n.clamp(9, 10), 0]));
    items.iter().for_each(|&item| calendar.push(1, item));
    assert!(std::iter::from_fn(|| calendar.pop()).eq(items));
}

#[test]
fn a_sweep_of_a_calendar_that_was_large_leaves_few_buckets_for_the_next() {
    let mut calendar = Calendar::<[u64; 3]>::new(TimeKind::Ticks);
    (0..100_000).for_each(|n| calendar.push(n, [n; 3]));
    assert_eq!(calendar.pop(), Some([0; 3]));
    assert!(calendar.buckets.len() > 1000);
    calendar.retain(Tied::prefetch, |item| item[0].is_multiple_of(10_000));
    assert!(calendar.buckets.len() < 10);
    assert_eq!((calendar.len(), calendar.pop()), (9, Some([10_000; 3])));
}
