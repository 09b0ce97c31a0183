//! A sum of floats that does not depend on the order of its terms.

use num_bigint::BigInt;
use num_traits::ToPrimitive;
use num_traits::float::FloatCore;
use serde::{Deserialize, Serialize};

/// Every finite float is a whole multiple of 2^-1075, so their sum is kept as one integer.
pub(super) const UNIT_EXPONENT: i64 = -1075;

/// Replaces every NaN by the same one, which sorts above infinity. The sign and payload of a NaN
/// would otherwise depend on the processor and on the order of operations.
pub(super) fn one_nan(value: f64) -> f64 {
    const NAN: f64 = f64::from_bits(0x7ff8 << 48);
    if value.is_nan() { NAN } else { value }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct ExactSum {
    units: BigInt,
    /// The bits of the sum of the infinite and NaN terms; 0 if there were none.
    special: u64,
}

impl ExactSum {
    pub(crate) fn add(&mut self, term: f64) {
        if term.is_finite() {
            let (mantissa, exponent, sign) = term.integer_decode();
            let signed = BigInt::from(mantissa as i64 * i64::from(sign));
            self.units += signed << (i64::from(exponent) - UNIT_EXPONENT);
        } else {
            self.special = one_nan(f64::from_bits(self.special) + term).to_bits();
        }
    }

    pub(crate) fn merge(&mut self, other: &Self) {
        self.units += &other.units;
        self.add(f64::from_bits(other.special));
    }

    /// The exact sum, rounded once.
    pub(crate) fn value(&self) -> f64 {
        if self.special != 0 {
            return f64::from_bits(self.special);
        }
        rounded(&self.units, UNIT_EXPONENT)
    }
}

/// `integer` times 2^`exponent`, rounded once.
fn rounded(integer: &BigInt, exponent: i64) -> f64 {
    // Keep 64 bits, the lowest of them set if anything was cut, so that rounding is right.
    let magnitude = integer.magnitude();
    let cut = magnitude.bits().saturating_sub(64);
    let inexact = magnitude.trailing_zeros().is_some_and(|zeros| zeros < cut);
    let top = (magnitude >> cut).to_u64().unwrap_or(u64::MAX) | u64::from(inexact);
    // In two steps, as the whole power of two may be out of range.
    let exponent = (cut as i64 + exponent) as i32;
    let value = top as f64 * 2f64.powi(exponent / 2) * 2f64.powi(exponent - exponent / 2);
    if *integer < BigInt::ZERO {
        -value
    } else {
        value
    }
}

/// The nearest float to a fraction whose denominator is above 0.
pub(super) fn quotient(numerator: &BigInt, denominator: &BigInt) -> f64 {
    let shift = (denominator.bits() + 128).saturating_sub(numerator.bits());
    rounded(&((numerator << shift) / denominator), -(shift as i64))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn sum(terms: &[f64]) -> f64 {
        let mut sum = ExactSum::default();
        terms.iter().for_each(|&term| sum.add(term));
        sum.value()
    }

    proptest! {
        #[test]
        fn two_terms_round_as_the_hardware_does(a in any::<f64>(), scale in -4.0..4.0f64) {
            prop_assert_eq!(sum(&[a, a * scale]), a + a * scale);
        }
    }

    #[test]
    fn small_terms_survive_cancellation() {
        assert_eq!(sum(&[1e300, 0.25, f64::MAX, -1e300, f64::MIN]), 0.25);
        assert_eq!(sum(&[1.0, f64::INFINITY]), f64::INFINITY);
        assert!(sum(&[f64::NEG_INFINITY, f64::INFINITY]).is_nan());
    }
}
