//! What one statistic has come to over some time, in a form that merges exactly.

use std::collections::BTreeMap;

use num_bigint::BigInt;
use num_traits::float::FloatCore;
use serde::{Deserialize, Serialize};

use super::{Observed, Statistic};
use crate::data::exact::{UNIT_EXPONENT, quotient};
use crate::data::time::{TimeKind, TimeValue};

/// Checkpoints hold these, so a change here needs a new version of their format. Sums are in units of
/// 2^[`UNIT_EXPONENT`], or of its square.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Accrued {
    pub(super) name: String,
    pub(super) is_level: bool,
    /// The sum of the values. For a level, that of each change times its time, where a time within the warm-up
    /// counts as the end of that.
    pub(super) sum: BigInt,
    pub(super) squares: BigInt,
    /// The least value and the greatest.
    pub(super) range: Option<(f64, f64)>,
    /// How many values start with these [upper bits](super::recorder::BIN_SHIFT).
    pub(super) bins: BTreeMap<u32, u64>,
    /// The sum of a level's changes, and that of those in `init`.
    pub(super) change: BigInt,
    pub(super) initial: BigInt,
}

/// A stretch of simulated time, less the warm-up. Times are raw.
#[derive(Clone, Copy)]
pub(crate) struct Span {
    pub(crate) kind: TimeKind,
    pub(crate) from: u64,
    pub(crate) to: u64,
}

/// A raw time as an integer, and how far that must be shifted to be in the units of the sums.
#[inline]
pub(super) fn split_time(kind: TimeKind, time: u64) -> (u64, u32) {
    let (integer, exponent) = match kind.value(time) {
        TimeValue::Real(time) => (time.integer_decode().0, time.integer_decode().1),
        _ => (time, 0),
    };
    (integer, (i64::from(exponent) - UNIT_EXPONENT) as u32)
}

fn in_units(kind: TimeKind, time: u64) -> BigInt {
    let (integer, shift) = split_time(kind, time);
    BigInt::from(integer) << shift
}

impl Accrued {
    pub(crate) fn new(statistic: Statistic) -> Self {
        Self {
            name: statistic.name.into(),
            is_level: statistic.is_level,
            ..Self::default()
        }
    }

    pub(crate) fn is_of(&self, statistic: Statistic) -> bool {
        (&*self.name, self.is_level) == (statistic.name, statistic.is_level)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.bins.is_empty() && self.change == BigInt::ZERO && self.sum == BigInt::ZERO
    }

    /// Both lists are of the same statistics, unless one is empty.
    pub(crate) fn merge_all(all: &mut Vec<Self>, others: &[Self]) {
        match all.is_empty() {
            true => all.extend_from_slice(others),
            false => all
                .iter_mut()
                .zip(others)
                .for_each(|(own, other)| own.merge(other)),
        }
    }

    fn merge(&mut self, other: &Self) {
        self.sum += &other.sum;
        self.squares += &other.squares;
        other.range.into_iter().for_each(|range| self.widen(range));
        for (&bin, count) in &other.bins {
            *self.bins.entry(bin).or_default() += count;
        }
        self.change += &other.change;
        self.initial += &other.initial;
    }

    #[inline]
    pub(super) fn widen(&mut self, (least, greatest): (f64, f64)) {
        let range = self.range.get_or_insert((least, greatest));
        *range = (range.0.min(least), range.1.max(greatest));
    }

    /// Makes all that has happened so far part of a warm-up that ends at the raw `time`.
    pub(crate) fn count_as_warm_up(&mut self, kind: TimeKind, time: u64) {
        self.sum = &self.change * in_units(kind, time);
        (self.squares, self.range, self.bins) = Default::default();
    }

    /// The figures as `init` has left them.
    pub(crate) fn at_start(&self) -> Observed {
        Observed::of_level(&self.name, self.is_level, &self.initial)
    }

    /// The figures of the `span` that it covers. `before` is all that came earlier, if anything did.
    pub(crate) fn observed(&self, before: Option<&Self>, span: Span) -> Observed {
        let first_level = before.map_or(BigInt::ZERO, |before| before.change.clone());
        let level = &first_level + &self.change;
        let blank = Observed::of_level(&self.name, self.is_level, &level);
        if self.is_level {
            let [from, to] = [span.from, span.to].map(|time| in_units(span.kind, time));
            let area = level * &to - first_level * &from - &self.sum;
            let mean = (to > from).then(|| quotient(&area, &(to - from)));
            return Observed { mean, ..blank };
        }
        let count: u64 = self.bins.values().sum();
        let (n, unit_bits) = (BigInt::from(count), UNIT_EXPONENT.unsigned_abs());
        let variance = || {
            let spread = &n * &self.squares - &self.sum * &self.sum;
            quotient(&spread, &((&n * (count - 1)) << (2 * unit_bits))).min(f64::MAX)
        };
        Observed {
            mean: (count > 0).then(|| quotient(&self.sum, &(&n << unit_bits))),
            variance: (count > 1).then(variance),
            range: self.range,
            ..blank.with_bins(&self.bins)
        }
    }
}
