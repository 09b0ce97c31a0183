//! Random streams whose draws the runtime can take back at a rollback.

pub(crate) mod clcg4;

use std::cmp::Ordering;
use std::fmt::Display;
use std::ops::Range;

use clcg4::Lanes;
use rand_core::{Infallible, Rng as _, TryRng};
use rand_distr::Distribution;

use crate::event::calendar::clamped;
use crate::event::key::mix;

/// One of an LP's random streams. When an event is rolled back, so are its draws.
///
/// It implements the [`rand_core`] traits, so any distribution built on them works too.
/// The methods panic on parameters that are out of range, which fails the event.
#[derive(Debug)]
pub struct Rng {
    /// The state after the draws in `ready`.
    lanes: Lanes,
    /// The next two draws. A draw has a long latency but leaves the processor mostly idle, so
    /// drawing ahead lets it overlap with the handler's work.
    ready: [f64; 2],
}

/// Turns a seed number into four well-mixed lane seeds.
#[inline]
pub(crate) fn lanes_from(number: u64) -> Lanes {
    let lane = |lane: usize| {
        let word = mix(mix(number).wrapping_add(lane as u64 + 1));
        (word % u64::from(clcg4::MODULI[lane] - 1)) as u32 + 1
    };
    [lane(0), lane(1), lane(2), lane(3)]
}

/// A place in a stream, to rewind to.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Mark(Lanes);

impl Mark {
    /// The lanes from which [`Rng::new`] makes a stream that is at this mark.
    #[inline]
    pub(crate) fn start(self) -> Lanes {
        clcg4::step_back(clcg4::step_back(self.0))
    }
}

impl Rng {
    /// Stands in for a stream that is seeded before its first draw.
    pub(crate) const UNSEEDED: Self = Self {
        lanes: clcg4::DEFAULT_SEEDS,
        ready: [0.5; 2],
    };

    /// A stream of your own, for building inputs outside any handler. It depends only on `seed`.
    pub fn seeded(seed: u64) -> Self {
        // The run's own first stream starts from the number itself.
        Self::new(lanes_from(!mix(seed)))
    }

    /// What this stream becomes in a branch that has these `seeds`.
    pub(crate) fn branched(&self, seeds: Lanes) -> Self {
        let words = self.lanes.into_iter().chain(seeds).map(u64::from);
        Self::new(lanes_from(words.fold(0, |all, word| mix(all ^ word))))
    }

    #[inline]
    pub(crate) fn new(mut lanes: Lanes) -> Self {
        let ready = [clcg4::draw(&mut lanes), clcg4::draw(&mut lanes)];
        Self { lanes, ready }
    }

    #[inline]
    pub(crate) fn mark(&self) -> Mark {
        Mark(self.lanes)
    }

    pub(crate) fn rewind(&mut self, mark: Mark) {
        *self = Self::new(mark.start());
    }

    /// Uniform between 0 and 1. One draw, the same as ROSS's `tw_rand_unif`.
    #[inline(always)]
    pub fn uniform(&mut self) -> f64 {
        let [next, second] = self.ready;
        self.ready = [second, clcg4::draw(&mut self.lanes)];
        next
    }

    /// Uniform over `range`. Up to 2^40 values, one draw, the same as ROSS's `tw_rand_integer`.
    #[inline(always)]
    #[track_caller]
    pub fn integer(&mut self, range: Range<u64>) -> u64 {
        if range.is_empty() {
            refuse_range(range.start, range.end);
        }
        let values = range.end - range.start;
        let offset = if values <= 1 << 40 {
            let count = values as i64 as f64;
            clamped(self.uniform() * count, count - 1.0) as u64
        } else {
            let wide = rand_distr::Uniform::new(0, values);
            self.sample_checked("integer", wide)
        };
        range.start + offset
    }

    /// Exponential with this mean. One draw, the same as ROSS's `tw_rand_exponential`.
    #[inline(always)]
    #[track_caller]
    pub fn exponential(&mut self, mean: f64) -> f64 {
        if mean.partial_cmp(&0.0).is_none_or(Ordering::is_lt) {
            refuse_mean(mean);
        }
        -mean * self.uniform().ln()
    }

    /// Normal.
    #[track_caller]
    pub fn normal(&mut self, mean: f64, std_dev: f64) -> f64 {
        self.sample_checked("normal", rand_distr::Normal::new(mean, std_dev))
    }

    /// The exponential of a normal with mean `mu` and standard deviation `sigma`.
    #[track_caller]
    pub fn lognormal(&mut self, mu: f64, sigma: f64) -> f64 {
        self.sample_checked("lognormal", rand_distr::LogNormal::new(mu, sigma))
    }

    /// Gamma, with mean `shape * scale`.
    #[track_caller]
    pub fn gamma(&mut self, shape: f64, scale: f64) -> f64 {
        self.sample_checked("gamma", rand_distr::Gamma::new(shape, scale))
    }

    /// Weibull.
    #[track_caller]
    pub fn weibull(&mut self, shape: f64, scale: f64) -> f64 {
        self.sample_checked("weibull", rand_distr::Weibull::new(scale, shape))
    }

    /// Pareto, with least value `scale`.
    #[track_caller]
    pub fn pareto(&mut self, shape: f64, scale: f64) -> f64 {
        self.sample_checked("pareto", rand_distr::Pareto::new(scale, shape))
    }

    /// Poisson with this mean.
    #[track_caller]
    pub fn poisson(&mut self, mean: f64) -> u64 {
        if mean == 0.0 {
            return 0;
        }
        self.sample_checked::<f64>("poisson", rand_distr::Poisson::new(mean)) as u64
    }

    /// The number of successes in `trials` trials, each with probability `p`.
    #[track_caller]
    pub fn binomial(&mut self, trials: u64, p: f64) -> u64 {
        self.sample_checked("binomial", rand_distr::Binomial::new(trials, p))
    }

    /// The number of failures before the first success, each trial with probability `p`.
    #[track_caller]
    pub fn geometric(&mut self, p: f64) -> u64 {
        self.sample_checked("geometric", rand_distr::Geometric::new(p))
    }

    #[track_caller]
    fn sample_checked<T>(
        &mut self,
        name: &str,
        distribution: Result<impl Distribution<T>, impl Display>,
    ) -> T {
        match distribution {
            Ok(distribution) => distribution.sample(self),
            Err(cause) => panic!("{name}: {cause}"),
        }
    }
}

// A panic's message takes its values by reference, which would make every draw store them.
#[cold]
#[inline(never)]
#[track_caller]
fn refuse_range(start: u64, end: u64) -> ! {
    panic!("integer: the range {start}..{end} is empty")
}

#[cold]
#[inline(never)]
#[track_caller]
fn refuse_mean(mean: f64) -> ! {
    panic!("exponential: the mean is {mean}")
}

impl TryRng for Rng {
    type Error = Infallible;

    #[inline]
    fn try_next_u32(&mut self) -> Result<u32, Infallible> {
        Ok((self.uniform() * 4_294_967_296.0) as u32)
    }

    #[inline]
    fn try_next_u64(&mut self) -> Result<u64, Infallible> {
        Ok(u64::from(self.next_u32()) << 32 | u64::from(self.next_u32()))
    }

    fn try_fill_bytes(&mut self, bytes: &mut [u8]) -> Result<(), Infallible> {
        rand_core::utils::fill_bytes_via_next_word(bytes, || self.try_next_u32())
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::PI;

    use super::*;

    type Draw = fn(&mut Rng) -> f64;

    #[test]
    fn each_distribution_has_its_textbook_mean_and_variance_and_rewinds() {
        let (wide, spread) = ((1u64 << 60) as f64, 0.25f64.exp());
        let cases: [(&str, Draw, f64, f64); 12] = [
            ("uniform", |r| r.uniform(), 0.5, 1.0 / 12.0),
            ("integer", |r| r.integer(3..9) as f64, 5.5, 35.0 / 12.0),
            (
                "wide",
                |r| r.integer(0..1 << 60) as f64,
                wide / 2.0,
                wide * wide / 12.0,
            ),
            ("exponential", |r| r.exponential(2.0), 2.0, 4.0),
            ("normal", |r| r.normal(1.0, 3.0), 1.0, 9.0),
            (
                "lognormal",
                |r| r.lognormal(0.0, 0.5),
                spread.sqrt(),
                (spread - 1.0) * spread,
            ),
            ("gamma", |r| r.gamma(3.0, 2.0), 6.0, 12.0),
            (
                "weibull",
                |r| r.weibull(2.0, 3.0),
                1.5 * PI.sqrt(),
                9.0 * (1.0 - PI / 4.0),
            ),
            (
                "pareto",
                |r| r.pareto(10.0, 2.0),
                20.0 / 9.0,
                40.0 / (81.0 * 8.0),
            ),
            ("poisson", |r| r.poisson(30.0) as f64, 30.0, 30.0),
            ("binomial", |r| r.binomial(50, 0.2) as f64, 10.0, 8.0),
            ("geometric", |r| r.geometric(0.25) as f64, 3.0, 12.0),
        ];
        let count = 200_000.0;
        for (name, draw, mean, variance) in cases {
            let mut rng = Rng::new(clcg4::DEFAULT_SEEDS);
            let start = rng.mark();
            let values: Vec<f64> = (0..count as usize).map(|_| draw(&mut rng)).collect();
            let found = values.iter().sum::<f64>() / count;
            let squares = values.iter().map(|v| (v - found).powi(2)).sum::<f64>();
            assert!(
                (found - mean).abs() < 4.0 * (variance / count).sqrt(),
                "{name}"
            );
            assert!((squares / count / variance - 1.0).abs() < 0.05, "{name}");
            rng.rewind(start);
            assert_eq!([draw(&mut rng), draw(&mut rng)], values[..2], "{name}");
        }
    }
}
