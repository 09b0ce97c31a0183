//! A statistic's figures, as a model and the summary show them.

use std::collections::BTreeMap;

use num_bigint::{BigInt, Sign};
use num_traits::ToPrimitive;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::Statistic;
use super::recorder::BIN_SHIFT;

/// What a [`Statistic`](crate::Statistic) has come to, over the run or since the last sample. The warm-up is left
/// out. See [`Tally::observed`](crate::Tally::observed).
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Observed {
    pub(crate) name: String,
    pub(super) is_level: bool,
    pub(super) level: i64,
    pub(super) mean: Option<f64>,
    pub(super) variance: Option<f64>,
    pub(super) range: Option<(f64, f64)>,
    /// In ascending order: the edge of each bin that is nearer to 0, and how many values lie in it or below it.
    pub(super) bins: Vec<(f64, u64)>,
}

impl Observed {
    pub(crate) const NOTHING: Self = Self {
        name: String::new(),
        is_level: false,
        level: 0,
        mean: None,
        variance: None,
        range: None,
        bins: Vec::new(),
    };

    pub(super) fn of_level(name: &str, is_level: bool, level: &BigInt) -> Self {
        let limit = if level.sign() == Sign::Minus {
            i64::MIN
        } else {
            i64::MAX
        };
        Self {
            name: name.into(),
            is_level,
            level: level.to_i64().unwrap_or(limit),
            ..Self::NOTHING
        }
    }

    pub(crate) fn is_of(&self, statistic: Statistic) -> bool {
        (&*self.name, self.is_level) == (statistic.name, statistic.is_level)
    }

    pub(super) fn with_bins(mut self, bins: &BTreeMap<u32, u64>) -> Self {
        self.bins.extend(
            bins.iter()
                .map(|(&bin, &count)| (f64::from_bits(u64::from(bin) << BIN_SHIFT), count)),
        );
        self.bins.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut so_far = 0;
        for (_, count) in &mut self.bins {
            so_far += *count;
            *count = so_far;
        }
        self
    }

    /// A level's latest value.
    pub fn level(&self) -> i64 {
        self.level
    }

    /// How many values were observed.
    pub fn count(&self) -> u64 {
        self.bins.last().map_or(0, |bin| bin.1)
    }

    /// The mean of the values, or a level's mean over time. `None` if there was no value, or no time.
    pub fn mean(&self) -> Option<f64> {
        self.mean
    }

    /// The sample variance, if there were at least two values.
    pub fn variance(&self) -> Option<f64> {
        self.variance
    }

    /// The least value that at least this `share` of the values does not exceed. It is right within 0.8%, and
    /// exact for 0 (the minimum), for 1 (the maximum) and for whole numbers up to 256. `None` if there was no
    /// value, or if `share` is not from 0 to 1.
    pub fn quantile(&self, share: f64) -> Option<f64> {
        let (least, greatest) = self.range.filter(|_| (0.0..=1.0).contains(&share))?;
        // The product may have been rounded up past a whole number, as 0.07 times 100 is.
        let place = (share * self.count() as f64 * (1.0 - 2.0 * f64::EPSILON)).ceil() as u64;
        Some(match place {
            ..=1 => least,
            _ if place >= self.count() => greatest,
            _ => self.bins[self.bins.partition_point(|bin| bin.1 < place)]
                .0
                .clamp(least, greatest),
        })
    }

    pub(crate) fn to_json(&self) -> Value {
        let [min, p50, p90, p99, max] =
            [0.0, 0.5, 0.9, 0.99, 1.0].map(|share| self.quantile(share));
        match self.is_level {
            true => json!({ "level": self.level, "mean": self.mean }),
            false => json!({
                "count": self.count(), "mean": self.mean, "variance": self.variance,
                "min": min, "p50": p50, "p90": p90, "p99": p99, "max": max,
            }),
        }
    }
}
