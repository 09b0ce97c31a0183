//! A model's figures, final or sampled. Each kind merges exactly, so no layout can change a result.

use std::cmp::{self, Ordering};
use std::collections::{BTreeMap, BTreeSet, BinaryHeap};

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::exact::{ExactSum, one_nan};
use super::named::Named;
use super::statistics::{Accrued, Observed, Statistic};

/// Named figures, added up over all LPs: written in [`finish`](crate::Model::finish), and read in
/// [`results`](crate::Model::results). Each [sample](crate::Model::sample) has one too. A figure
/// that nothing was added to reads as zero or empty.
///
/// A NaN is never dropped: it makes a sum, a minimum and a maximum NaN, and heads a list.
#[derive(Clone, Debug, Default)]
pub struct Tally(pub(crate) Figures);

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Figures {
    counts: Named<u64>,
    sums: Named<ExactSum>,
    minima: Named<Bits>,
    maxima: Named<Bits>,
    histograms: Named<BTreeMap<i64, u64>>,
    rankings: Named<Ranking>,
    /// The names of the counts and histograms that have passed `u64::MAX`.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    overflowed: BTreeSet<String>,
    /// A rank's part of the statistics, and then what all parts have come to.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) accrued: Vec<Accrued>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) observed: Vec<Observed>,
}

impl Figures {
    pub(crate) fn merged(self, other: Self) -> Self {
        let mut tally = Tally(self);
        tally.merge(&other);
        tally.0
    }
}

#[derive(Clone, Copy)]
enum Kind {
    Count,
    Sum,
    Min,
    Max,
    Histogram,
    Top,
}

/// A float as its bits, which survive any serialisation.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Bits(u64);

impl Bits {
    fn of(value: f64) -> Self {
        Self(one_nan(value).to_bits())
    }

    fn get(self) -> f64 {
        f64::from_bits(self.0)
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Ranking {
    keep: usize,
    /// A heap whose top is the entry that would be listed last.
    entries: BinaryHeap<Entry<String>>,
}

/// Entries sort as they are listed: highest score first, then by label.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Entry<Label>(Label, Bits);

impl<Label: Ord> Ord for Entry<Label> {
    fn cmp(&self, other: &Self) -> Ordering {
        let by_score = other.1.get().total_cmp(&self.1.get());
        by_score.then_with(|| self.0.cmp(&other.0))
    }
}

impl<Label: Ord> PartialOrd for Entry<Label> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Ranking {
    fn offer(&mut self, label: &str, score: Bits) {
        if self.entries.len() < self.keep {
            self.entries.push(Entry(label.to_owned(), score));
        } else if let Some(mut last) = self.entries.peek_mut()
            && Entry(label, score) < Entry(&last.0, last.1)
        {
            *last = Entry(label.to_owned(), score);
        }
    }
}

#[inline]
fn add_to(count: &mut u64, amount: u64, name: &str, overflowed: &mut BTreeSet<String>) {
    *count = count
        .checked_add(amount)
        .unwrap_or_else(|| overflow(name, overflowed));
}

#[cold]
fn overflow(name: &str, overflowed: &mut BTreeSet<String>) -> u64 {
    overflowed.insert(name.to_owned());
    u64::MAX
}

impl Tally {
    /// Adds `amount` to a count. One that would pass `u64::MAX` stays there, and the run warns.
    #[inline]
    pub fn add_count(&mut self, name: &str, amount: u64) {
        self.0.counts.update(
            name,
            || 0,
            |count| add_to(count, amount, name, &mut self.0.overflowed),
        );
    }

    /// Adds `term` to a sum. The sum is exact, and rounded once when read.
    pub fn add_sum(&mut self, name: &str, term: f64) {
        self.0
            .sums
            .update(name, ExactSum::default, |sum| sum.add(term));
    }

    /// Offers `value` as a minimum.
    pub fn add_min(&mut self, name: &str, value: f64) {
        self.0.minima.update(
            name,
            || Bits::of(value),
            |least| {
                *least = Bits::of(match least.get().is_nan() || value.is_nan() {
                    true => f64::NAN,
                    false => cmp::min_by(least.get(), value, f64::total_cmp),
                });
            },
        );
    }

    /// Offers `value` as a maximum.
    pub fn add_max(&mut self, name: &str, value: f64) {
        self.0.maxima.update(
            name,
            || Bits::of(value),
            |greatest| {
                *greatest = Bits::of(cmp::max_by(greatest.get(), one_nan(value), f64::total_cmp));
            },
        );
    }

    /// Adds `amount` to one bin of a histogram. The model decides what the bins mean.
    pub fn add_histogram(&mut self, name: &str, bin: i64, amount: u64) {
        self.0.histograms.update(name, BTreeMap::new, |bins| {
            add_to(
                bins.entry(bin).or_default(),
                amount,
                name,
                &mut self.0.overflowed,
            );
        });
    }

    /// Offers an entry to a list of the `keep` highest scores. Equal scores are ordered by label.
    /// If calls give different values of `keep`, the least applies.
    pub fn add_top(&mut self, name: &str, keep: usize, label: &str, score: f64) {
        self.ranking(name, keep).offer(label, Bits::of(score));
    }

    /// The list called `name`, cut to `keep` entries.
    fn ranking(&mut self, name: &str, keep: usize) -> &mut Ranking {
        let entries = BinaryHeap::new();
        let ranking = self
            .0
            .rankings
            .get_or_add(name, || Ranking { keep, entries });
        ranking.keep = ranking.keep.min(keep);
        while ranking.entries.len() > keep {
            ranking.entries.pop();
        }
        ranking
    }

    /// A count.
    pub fn count(&self, name: &str) -> u64 {
        self.0.counts.get(name).copied().unwrap_or(0)
    }

    /// A sum.
    pub fn sum(&self, name: &str) -> f64 {
        self.0.sums.get(name).map_or(0.0, ExactSum::value)
    }

    /// A minimum, if a value was offered.
    pub fn min(&self, name: &str) -> Option<f64> {
        self.0.minima.get(name).map(|bits| bits.get())
    }

    /// A maximum, if a value was offered.
    pub fn max(&self, name: &str) -> Option<f64> {
        self.0.maxima.get(name).map(|bits| bits.get())
    }

    /// A histogram's bins and their counts, lowest bin first.
    pub fn histogram(&self, name: &str) -> Vec<(i64, u64)> {
        let bins = self.0.histograms.get(name).into_iter().flatten();
        bins.map(|(&bin, &count)| (bin, count)).collect()
    }

    /// A list's labels and scores, highest first.
    pub fn top(&self, name: &str) -> Vec<(&str, f64)> {
        let entries = self.0.rankings.get(name).into_iter();
        let mut entries = Vec::from_iter(entries.flat_map(|ranking| &ranking.entries));
        entries.sort_unstable();
        (entries.into_iter())
            .map(|Entry(label, score)| (label.as_str(), score.get()))
            .collect()
    }

    /// What one of the model's [statistics](crate::Model::statistics) has come to: in a sample's tally since the
    /// sample before, and in the final one over the whole run. It is empty in `sample` and `finish`.
    ///
    /// # Panics
    ///
    /// If the model has statistics, and this is not one of them.
    #[track_caller]
    pub fn observed(&self, statistic: Statistic) -> &Observed {
        static NOTHING: Observed = Observed::NOTHING;
        let all = &self.0.observed;
        match all.iter().find(|observed| observed.is_of(statistic)) {
            Some(observed) => observed,
            None if all.is_empty() => &NOTHING,
            None => panic!("`{}` is not among the model's `statistics`", statistic.name),
        }
    }

    /// Every figure by name, as a JSON object, without the statistics. Figures of different kinds that share a name get
    /// the kind as a suffix, as in `wait_max`. JSON has only `null` for NaN and the infinities.
    pub fn to_json(&self) -> Value {
        let json = |(key, name, kind)| {
            let value = match kind {
                Kind::Count => json!(self.count(name)),
                Kind::Sum => json!(self.sum(name)),
                Kind::Min => json!(self.min(name)),
                Kind::Max => json!(self.max(name)),
                Kind::Histogram => json!(self.histogram(name)),
                Kind::Top => json!(self.top(name)),
            };
            (key, value)
        };
        Value::Object(self.keys().into_iter().map(json).collect())
    }

    /// A warning, if a count has overflowed.
    pub(crate) fn overflow(&self) -> Option<String> {
        let names = Vec::from_iter(self.0.overflowed.iter().map(String::as_str));
        (!names.is_empty()).then(|| {
            format!(
                "the tally's `{}` has passed the greatest count, {}, and stays there\n  \
                 `add_sum` has no such limit",
                names.join("` and `"),
                u64::MAX
            )
        })
    }

    /// The figures that JSON cannot hold, as text, under their keys in [`to_json`](Self::to_json).
    pub(crate) fn not_finite(&self) -> BTreeMap<String, String> {
        let text = |(key, name, kind)| {
            let value = match kind {
                Kind::Count | Kind::Histogram => return None,
                Kind::Sum => self.sum(name),
                Kind::Min => self.min(name)?,
                Kind::Max => self.max(name)?,
                Kind::Top => {
                    let top = self.top(name);
                    let entry =
                        |(label, score): &(&str, f64)| format!("[{},{score:?}]", json!(label));
                    return (top.iter().any(|(_, score)| !score.is_finite())).then(|| {
                        let entries = Vec::from_iter(top.iter().map(entry));
                        (key, format!("[{}]", entries.join(",")))
                    });
                }
            };
            (!value.is_finite()).then(|| (key, value.to_string()))
        };
        self.keys().into_iter().filter_map(text).collect()
    }

    /// Each figure's key in JSON, with its name and kind.
    fn keys(&self) -> Vec<(String, &str, Kind)> {
        let mut all: BTreeMap<&str, Vec<(Kind, &str)>> = BTreeMap::new();
        macro_rules! list {
            ($($field:ident: $kind:ident $suffix:literal),*) => {$(
                for (name, _) in self.0.$field.iter() {
                    all.entry(name).or_default().push((Kind::$kind, $suffix));
                }
            )*};
        }
        list!(counts: Count "_count", sums: Sum "_sum", minima: Min "_min", maxima: Max "_max");
        list!(histograms: Histogram "_histogram", rankings: Top "_top");
        let unshared = all.iter().filter(|(_, kinds)| kinds.len() == 1);
        let mut taken = BTreeSet::from_iter(unshared.map(|(&name, _)| name.to_owned()));
        let mut keys = Vec::new();
        for (&name, kinds) in &all {
            for &(kind, suffix) in kinds {
                let mut key = name.to_owned();
                if kinds.len() > 1 {
                    key += suffix;
                    // Another figure may be called `wait_max` already.
                    while !taken.insert(key.clone()) {
                        key += suffix;
                    }
                }
                keys.push((key, name, kind));
            }
        }
        keys
    }

    pub(crate) fn merge(&mut self, other: &Figures) {
        Accrued::merge_all(&mut self.0.accrued, &other.accrued);
        self.0.overflowed.extend(other.overflowed.iter().cloned());
        for (name, &amount) in other.counts.iter() {
            self.add_count(name, amount);
        }
        for (name, sum) in other.sums.iter() {
            self.0
                .sums
                .update(name, ExactSum::default, |all| all.merge(sum));
        }
        for (name, value) in other.minima.iter() {
            self.add_min(name, value.get());
        }
        for (name, value) in other.maxima.iter() {
            self.add_max(name, value.get());
        }
        for (name, bins) in other.histograms.iter() {
            for (&bin, &amount) in bins {
                self.add_histogram(name, bin, amount);
            }
        }
        for (name, ranking) in other.rankings.iter() {
            let whole = self.ranking(name, ranking.keep);
            for Entry(label, score) in &ranking.entries {
                whole.offer(label, *score);
            }
        }
    }
}

#[cfg(test)]
mod tests;
