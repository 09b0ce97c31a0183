//! Adds up a rank's observations quickly, in machine integers that now and then pass into an [`Accrued`].

use std::mem;

use num_bigint::BigInt;
use num_traits::float::FloatCore;
use rustc_hash::FxHashMap;

use super::accrued::split_time;
use super::{Accrued, Statistic};
use crate::data::exact::UNIT_EXPONENT;
use crate::data::time::TimeKind;

const MANTISSA_BITS: u32 = f64::MANTISSA_DIGITS - 1;
/// A value's bin is its sign, its exponent and the first 7 bits of its mantissa, so no bin is wider than 0.8%.
pub(super) const BIN_SHIFT: u32 = MANTISSA_BITS - BINS_PER_OCTAVE.ilog2();
const BINS_PER_OCTAVE: usize = 128;

/// A value or a change of level, for the statistic with this `place` among the model's.
#[derive(Clone, Copy)]
pub(crate) struct Observation {
    pub(crate) place: u32,
    /// The value's bits, or the change.
    pub(crate) word: u64,
    pub(crate) time: u64,
}

/// The values of one sign and exponent, as sums over their mantissas.
struct Octave {
    sum: u128,
    squares: u128,
    /// How often `squares` has wrapped.
    carries: u64,
    counts: [u64; BINS_PER_OCTAVE],
}

#[derive(Default)]
struct Running {
    accrued: Accrued,
    octaves: FxHashMap<u16, Box<Octave>>,
    change: i128,
    /// A part of the sum of changes times times, which lacks a shift by so many bits.
    timed: (i128, u32),
}

pub(crate) struct Recorder {
    declared: Vec<Statistic>,
    places: FxHashMap<u64, u32>,
    running: Vec<Running>,
    kind: TimeKind,
    /// The raw time at which the warm-up ends.
    warm_up: u64,
}

impl Recorder {
    pub(crate) fn new(declared: &[Statistic], kind: TimeKind, warm_up: u64) -> Self {
        let start = |&statistic| Running {
            accrued: Accrued::new(statistic),
            ..Running::default()
        };
        Self {
            declared: declared.to_vec(),
            places: declared
                .iter()
                .map(|statistic| statistic.id)
                .zip(0..)
                .collect(),
            running: declared.iter().map(start).collect(),
            kind,
            warm_up,
        }
    }

    #[inline]
    pub(crate) fn is_used(&self) -> bool {
        !self.running.is_empty()
    }

    /// `None` if the model has not declared it.
    #[inline]
    pub(crate) fn place_of(&self, statistic: Statistic) -> Option<u32> {
        self.places.get(&statistic.id).copied()
    }

    /// A value must be finite.
    pub(crate) fn add(&mut self, Observation { place, word, time }: Observation) {
        let running = &mut self.running[place as usize];
        if running.accrued.is_level {
            running.add_change(word as i64, split_time(self.kind, time.max(self.warm_up)));
        } else if time >= self.warm_up {
            // Adding 0 turns -0 into 0, which the minimum would not tell apart.
            running.add_value(f64::from_bits(word) + 0.0);
        }
    }

    /// All that has been added so far was done by `init`.
    pub(crate) fn note_end_of_init(&mut self) {
        for running in &mut self.running {
            running.flush();
            running.accrued.initial = running.accrued.change.clone();
        }
    }

    /// Removes what has accrued since this was last called.
    pub(crate) fn take(&mut self) -> Vec<Accrued> {
        let take = |(running, &statistic): (&mut Running, _)| {
            running.flush();
            mem::replace(&mut running.accrued, Accrued::new(statistic))
        };
        self.running
            .iter_mut()
            .zip(&self.declared)
            .map(take)
            .collect()
    }

    /// Adds what some rank has [taken](Self::take).
    pub(crate) fn put_back(&mut self, accrued: &[Accrued]) {
        let mut all = self.take();
        Accrued::merge_all(&mut all, accrued);
        (self.running.iter_mut().zip(all)).for_each(|(running, accrued)| running.accrued = accrued);
    }
}

impl Running {
    #[inline]
    fn add_value(&mut self, value: f64) {
        let (bits, mantissa) = (value.to_bits(), u128::from(value.integer_decode().0));
        let octave = self
            .octaves
            .entry((bits >> MANTISSA_BITS) as u16)
            .or_insert_with(new_octave);
        let (squares, has_wrapped) = octave.squares.overflowing_add(mantissa * mantissa);
        (octave.sum, octave.squares) = (octave.sum + mantissa, squares);
        octave.carries += u64::from(has_wrapped);
        octave.counts[(bits >> BIN_SHIFT) as usize % BINS_PER_OCTAVE] += 1;
        self.accrued.widen((value, value));
    }

    #[inline]
    fn add_change(&mut self, change: i64, (time, shift): (u64, u32)) {
        let product = i128::from(change) * i128::from(time);
        self.change += i128::from(change);
        match self
            .timed
            .0
            .checked_add(product)
            .filter(|_| shift == self.timed.1)
        {
            Some(sum) => self.timed.0 = sum,
            None => self.replace_timed((product, shift)),
        }
    }

    #[cold]
    fn replace_timed(&mut self, timed: (i128, u32)) {
        let (sum, shift) = mem::replace(&mut self.timed, timed);
        self.accrued.sum += BigInt::from(sum) << shift;
    }

    fn flush(&mut self) {
        self.replace_timed((0, self.timed.1));
        let accrued = &mut self.accrued;
        accrued.change += mem::take(&mut self.change);
        for (upper, octave) in self.octaves.drain() {
            let first = u64::from(upper) << MANTISSA_BITS;
            let (_, exponent, sign) = f64::from_bits(first).integer_decode();
            let shift = i64::from(exponent) - UNIT_EXPONENT;
            accrued.sum += (BigInt::from(octave.sum) * sign) << shift;
            accrued.squares +=
                ((BigInt::from(octave.carries) << u128::BITS) + octave.squares) << (2 * shift);
            for (bin, count) in ((first >> BIN_SHIFT) as u32..)
                .zip(octave.counts)
                .filter(|bin| bin.1 > 0)
            {
                *accrued.bins.entry(bin).or_default() += count;
            }
        }
    }
}

#[cold]
fn new_octave() -> Box<Octave> {
    Box::new(Octave {
        sum: 0,
        squares: 0,
        carries: 0,
        counts: [0; _],
    })
}
