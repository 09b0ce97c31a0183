//! L'Ecuyer and Andres's CLCG4 generator, forwards only.
//!
//! It shares no code with the runtime's, so that equal counts are a check on both.

use std::array;

pub(super) const MODULI: [u64; 4] = [2_147_483_647, 2_147_483_543, 2_147_483_423, 2_147_483_323];
const MULTIPLIERS: [u64; 4] = [45_991, 207_707, 138_556, 49_689];
/// Streams are 2^72 draws apart.
const STREAM_SPACING_LOG2: u32 = 72;

#[derive(Clone, Copy)]
pub(crate) struct Clcg4([u32; 4]);

impl Clcg4 {
    /// Streams 0, 1, 2 and so on. Each seed is positive and below its lane's modulus.
    pub(crate) fn streams(seeds: [u32; 4]) -> impl Iterator<Item = Self> {
        let jump = array::from_fn(|lane| {
            (0..STREAM_SPACING_LOG2).fold(MULTIPLIERS[lane], |a, _| a * a % MODULI[lane])
        });
        std::iter::successors(Some(Self(seeds)), move |stream| Some(stream.times(jump)))
    }

    /// A value between 0 and 1.
    pub(crate) fn uniform(&mut self) -> f64 {
        *self = self.times(MULTIPLIERS);
        let term = |lane: usize| f64::from(self.0[lane]) * (1.0 / MODULI[lane] as f64);
        // Adding 0 or 1 rather than branching: these tests are coin flips.
        let mut u = term(0) - term(1);
        u += f64::from(u < 0.0);
        u += term(2);
        u -= f64::from(u >= 1.0);
        u -= term(3);
        u + f64::from(u < 0.0)
    }

    fn times(self, factors: [u64; 4]) -> Self {
        Self(array::from_fn(|lane| {
            (u64::from(self.0[lane]) * factors[lane] % MODULI[lane]) as u32
        }))
    }
}
