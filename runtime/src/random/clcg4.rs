//! CLCG4 (L'Ecuyer and Andres, 1997): four multiplicative generators, combined. ROSS uses it too,
//! so results can be compared exactly. Each lane's multiplier has an inverse, so it runs backwards.

use std::array;

pub(crate) type Lanes = [u32; 4];

/// Each lane is below its modulus, and above 0.
pub const MODULI: Lanes = [2_147_483_647, 2_147_483_543, 2_147_483_423, 2_147_483_323];
/// One step forward.
pub const MULTIPLIERS: Lanes = [45_991, 207_707, 138_556, 49_689];
/// Where stream 0 starts, unless a seed is given.
pub const DEFAULT_SEEDS: Lanes = [11_111_111, 22_222_222, 33_333_333, 44_444_444];

/// One step back. The moduli are prime, so a^(m-2) is the inverse of a.
const INVERSES: Lanes = {
    let mut inverses = [0; 4];
    let mut lane = 0;
    while lane < 4 {
        let modulus = MODULI[lane];
        inverses[lane] = power(MULTIPLIERS[lane], modulus as u128 - 2, modulus);
        lane += 1;
    }
    inverses
};

/// Streams start 2^72 steps apart.
const STREAM_LENGTH: u128 = 1 << 72;

const fn multiply(a: u32, b: u32, modulus: u32) -> u32 {
    (a as u64 * b as u64 % modulus as u64) as u32
}

const fn power(mut base: u32, mut exponent: u128, modulus: u32) -> u32 {
    let mut result = 1;
    while exponent > 0 {
        if exponent & 1 == 1 {
            result = multiply(result, base, modulus);
        }
        base = multiply(base, base, modulus);
        exponent >>= 1;
    }
    result
}

/// Multiplies lane by lane.
#[inline]
pub fn times(lanes: Lanes, factors: Lanes) -> Lanes {
    array::from_fn(|lane| multiply(lanes[lane], factors[lane], MODULI[lane]))
}

/// Raises each lane to a power.
pub fn powers(bases: Lanes, exponent: u128) -> Lanes {
    array::from_fn(|lane| power(bases[lane], exponent, MODULI[lane]))
}

/// Steps forward and returns the draw, between 0 and 1.
#[inline(always)]
pub fn draw(lanes: &mut Lanes) -> f64 {
    let [a, b, c, d] = step(lanes);
    // Each wrap goes either way at random, so it is written to compile without a branch.
    let one_if = |wraps| if wraps { 1.0 } else { 0.0 };
    let u = a - b + one_if(a < b) + c;
    let u = u - one_if(u >= 1.0);
    u - d + one_if(u < d)
}

/// Steps each lane, and returns it as a fraction of its modulus.
#[cfg(any(test, not(target_arch = "x86_64")))]
#[inline(always)]
fn step_each(lanes: &mut Lanes) -> [f64; 4] {
    *lanes = times(*lanes, MULTIPLIERS);
    array::from_fn(|lane| f64::from(lanes[lane]) * (1.0 / MODULI[lane] as f64))
}

#[cfg(not(target_arch = "x86_64"))]
use step_each as step;

/// `step_each` on all lanes at once, bit for bit.
///
/// Each modulus is 2^31 - c for a small c, so a product's bits from 31 up, times c, plus its lower
/// bits, is congruent to it and less than twice the modulus.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
fn step(lanes: &mut Lanes) -> [f64; 4] {
    use std::arch::x86_64::*;
    use std::mem::transmute;

    // SAFETY: SSE2 is part of x86-64, and the arrays and vectors are the same plain bytes.
    unsafe {
        let vector = transmute::<Lanes, __m128i>;
        let fold = |values, first: usize| {
            let pair = |of: Lanes| vector([of[first], 0, of[first + 2], 0]);
            let product = _mm_mul_epu32(values, pair(MULTIPLIERS));
            let low = _mm_and_si128(product, pair([(1 << 31) - 1; 4]));
            let shortfalls = pair(MODULI.map(|modulus| (1 << 31) - modulus));
            _mm_add_epi32(
                low,
                _mm_mul_epu32(_mm_srli_epi64::<31>(product), shortfalls),
            )
        };
        let (old, moduli) = (vector(*lanes), vector(MODULI));
        let (even, odd) = (fold(old, 0), fold(_mm_srli_epi64::<32>(old), 1));
        let over = _mm_sub_epi32(_mm_or_si128(even, _mm_slli_epi64::<32>(odd)), moduli);
        let new = _mm_add_epi32(over, _mm_and_si128(_mm_srai_epi32::<31>(over), moduli));
        *lanes = transmute::<__m128i, Lanes>(new);

        let scale = transmute::<[f64; 4], [__m128d; 2]>(MODULI.map(|modulus| 1.0 / modulus as f64));
        let lower = _mm_mul_pd(_mm_cvtepi32_pd(new), scale[0]);
        let upper = _mm_mul_pd(_mm_cvtepi32_pd(_mm_unpackhi_epi64(new, new)), scale[1]);
        transmute::<[__m128d; 2], [f64; 4]>([lower, upper])
    }
}

/// Takes back the last draw.
#[inline]
pub fn step_back(lanes: Lanes) -> Lanes {
    times(lanes, INVERSES)
}

/// Finds the starts of streams, asked for in rising order. Evenly spaced ones cost one step each.
pub(crate) struct StreamStarts {
    stream: u128,
    start: Lanes,
    /// The factors that take one stream's start to the next one's.
    unit: Lanes,
    /// The last distance between streams that was not 1, and its factors.
    leap: (u128, Lanes),
}

impl StreamStarts {
    pub(crate) fn new(seeds: Lanes) -> Self {
        Self {
            stream: 0,
            start: seeds,
            unit: powers(MULTIPLIERS, STREAM_LENGTH),
            leap: (0, [1; 4]),
        }
    }

    pub(crate) fn advance_to(&mut self, stream: u128) -> Lanes {
        let distance = stream - self.stream;
        if distance != 1 && distance != self.leap.0 {
            self.leap = (distance, powers(self.unit, distance));
        }
        let factors = if distance == 1 {
            self.unit
        } else {
            self.leap.1
        };
        (self.stream, self.start) = (stream, times(self.start, factors));
        self.start
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn the_fast_step_is_the_plain_one(words: [u32; 4], near_the_top: bool) {
            let mut fast: Lanes = array::from_fn(|lane| match near_the_top {
                true => MODULI[lane] - 1 - words[lane] % 4,
                false => words[lane] % (MODULI[lane] - 1) + 1,
            });
            let mut plain = fast;
            for _ in 0..1000 {
                prop_assert_eq!((step(&mut fast), fast), (step_each(&mut plain), plain));
            }
        }
    }

    #[test]
    fn draws_are_those_of_ross_forwards_and_backwards() {
        let mut starts = StreamStarts::new(DEFAULT_SEEDS);
        let rows: Vec<_> = include_str!("../../tests/data/clcg4.tsv").lines().collect();
        assert_eq!(rows.len(), 7);
        for row in &rows[1..] {
            let (stream, expected) = row.split_once('\t').unwrap();
            let expected: Vec<f64> = expected.split('\t').map(|v| v.parse().unwrap()).collect();
            let start = starts.advance_to(stream.parse().unwrap());

            let mut lanes = start;
            let draws: Vec<f64> = (0..1000).map(|_| draw(&mut lanes)).collect();
            assert_eq!([draws[0], draws[1], draws[2], draws[999]], *expected);

            for &value in draws.iter().rev() {
                lanes = step_back(lanes);
                assert_eq!(draw(&mut lanes.clone()), value);
            }
            assert_eq!(lanes, start);
        }
    }
}
