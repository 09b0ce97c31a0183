//! The test model's statistics and control, and what the oracle expects of them.

use serde_json::{Value, json};

use super::dice::Dice;
use super::rules::{Rules, Token};
use crate::Statistic;
use crate::event::key::mix;

pub(super) const SEEN: Statistic = Statistic::values("seen");
pub(super) const HELD: Statistic = Statistic::level("held");
/// The model controls at only so many samples, so that its events still come to an end.
const CONTROLLED_SAMPLES: u64 = 6;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Study {
    pub(super) observes: bool,
    pub(super) controls: bool,
    pub(super) warm_up: u64,
}

/// What `control` does at one sample: a send to one LP or to all, and a change of level.
pub(super) type Order = (Option<u64>, Token, i64);

impl Study {
    /// `span` is about as long as a run.
    pub(super) fn generate(dice: &mut Dice, span: u64) -> Self {
        let observes = dice.one_in(2);
        Self {
            observes,
            controls: observes && dice.one_in(2),
            warm_up: dice.within(0..=span) * u64::from(observes && dice.one_in(2)),
        }
    }

    /// The value and the change of an event that leaves this hash. Quantiles of such small values are exact.
    pub(super) fn observation(hash: u64) -> (i64, i64) {
        ((hash % 201) as i64 - 100, (hash >> 8) as i64 % 7 - 3)
    }

    /// The orders at a sample whose tally has these `hashes`, this `level`, and this `count` of values.
    pub(super) fn orders(
        rules: &Rules,
        time: u64,
        hashes: u64,
        level: i64,
        count: u64,
    ) -> Vec<Order> {
        let word = mix(mix(hashes ^ level as u64) ^ count);
        let is_early = rules
            .survey
            .period
            .is_some_and(|period| time / period <= CONTROLLED_SAMPLES);
        let order = |number| {
            let word = mix(word ^ number);
            (
                (!word.is_multiple_of(4)).then(|| rules.any_lp(word >> 8)),
                (word >> 62, word),
                (word >> 20) as i64 % 5 - 2,
            )
        };
        (0..word % 4)
            .filter(|_| is_early && rules.study.controls)
            .map(order)
            .collect()
    }
}

/// Every observation of a run with its time, in order.
#[derive(Debug, Default)]
pub(super) struct Log {
    pub(super) values: Vec<(u64, i64)>,
    pub(super) changes: Vec<(u64, i64)>,
    /// The time of the last sample, and the lengths of both lists then.
    pub(super) last_sample: (u64, usize, usize),
}

impl Log {
    /// The statistics at time 0. Each LP's `init` adds 1 to the level.
    pub(super) fn at_start(lps: u64) -> Value {
        let log = Self {
            changes: vec![(0, 1); lps as usize],
            ..Self::default()
        };
        log.figures((0, 0), 0, 0)
    }

    /// Whether the end gets a row.
    pub(super) fn has_news(&self, end: u64, warm_up: u64) -> bool {
        let (since, values, changes) = self.last_sample;
        end > since
            || since == 0
            || self.changes[changes..]
                .iter()
                .map(|change| change.1)
                .sum::<i64>()
                != 0
            || self.values[values..].iter().any(|value| value.0 >= warm_up)
    }

    /// The statistics from the time `since`, and the value with the index `first`, up to `time`.
    pub(super) fn figures(&self, (since, first): (u64, usize), time: u64, warm_up: u64) -> Value {
        let counted = self.values[first..]
            .iter()
            .filter(|value| value.0 >= warm_up);
        let mut values = Vec::from_iter(counted.map(|value| value.1));
        values.sort_unstable();
        let (n, sum, squares) = (
            values.len() as i64,
            values.iter().sum::<i64>(),
            values.iter().map(|x| x * x).sum::<i64>(),
        );
        let ratio = |a: i64, b: i64| (b > 0).then(|| a as f64 / b as f64);
        let quantile = |percent: usize| {
            values
                .get((percent * values.len()).div_ceil(100).max(1) - 1)
                .map(|&x| x as f64)
        };
        let (from, to) = (since.max(warm_up) as i64, time.max(warm_up) as i64);
        let area = self
            .changes
            .iter()
            .map(|&(time, change)| change * (to - from.max(time as i64)))
            .sum();
        json!({
            "seen": {
                "count": n, "mean": ratio(sum, n), "variance": ratio(n * squares - sum * sum, n * (n - 1)),
                "min": quantile(0), "p50": quantile(50), "p90": quantile(90), "p99": quantile(99), "max": quantile(100),
            },
            "held": { "level": self.changes.iter().map(|change| change.1).sum::<i64>(), "mean": ratio(area, to - from) },
        })
    }
}

/// The line of the table `statistics` for one of the summary's samples.
pub(super) fn row_of(sample: &Value) -> String {
    let mut row = json!({ "time": sample["time"].as_f64().unwrap() as u64 });
    for (name, figures) in sample["statistics"].as_object().unwrap() {
        for (figure, value) in figures.as_object().unwrap() {
            row[format!("{name}.{figure}")] = value.clone();
        }
    }
    format!("{row}\n")
}
