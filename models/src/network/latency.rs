//! A histogram of latencies with 32 bins per doubling, so a percentile is right within 1.6%.

use nodewarp::{Chart, Tally};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

const BINS_PER_DOUBLING: u64 = 32;
/// Up to this many latencies take less room as a list, which matters with a million hosts.
const MOST_LISTED: usize = 256;

/// The latencies of the packets delivered to one switch.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Latencies {
    /// The bin of each of the first latencies.
    listed: Vec<u16>,
    /// Of the others, in as many bins as the greatest needs.
    counts: Vec<u64>,
    total: u128,
    greatest: u64,
}

/// What it takes to remove a latency again.
pub(crate) struct Added {
    latency: u64,
    greatest_before: u64,
}

fn bin_of(latency: u64) -> u64 {
    let shift = (latency / BINS_PER_DOUBLING).max(1).ilog2();
    u64::from(shift) * BINS_PER_DOUBLING + (latency >> shift)
}

fn middle_of(bin: u64) -> u64 {
    let shift = (bin / BINS_PER_DOUBLING).saturating_sub(1);
    ((bin - shift * BINS_PER_DOUBLING) << shift) + (1 << shift) / 2
}

impl Latencies {
    pub(super) fn add(&mut self, latency: u64) -> Added {
        let (bin, greatest_before) = (bin_of(latency) as usize, self.greatest);
        if let Some(count) = self.counts.get_mut(bin) {
            *count += 1;
        } else if self.listed.len() < MOST_LISTED {
            self.listed.push(bin as u16);
        } else {
            self.counts.resize(bin, 0);
            self.counts.push(1);
        }
        self.total += u128::from(latency);
        self.greatest = self.greatest.max(latency);
        Added {
            latency,
            greatest_before,
        }
    }

    pub(super) fn remove(&mut self, added: Added) {
        match self.counts.get_mut(bin_of(added.latency) as usize) {
            Some(count) => *count -= 1,
            None => drop(self.listed.pop()),
        }
        while self.counts.pop_if(|count| *count == 0).is_some() {}
        self.total -= u128::from(added.latency);
        self.greatest = added.greatest_before;
    }

    pub(super) fn add_to(&self, tally: &mut Tally) {
        for (bin, &count) in (0..).zip(&self.counts).filter(|&(_, &count)| count > 0) {
            tally.add_histogram("latency", bin, count);
        }
        for &bin in &self.listed {
            tally.add_histogram("latency", bin.into(), 1);
        }
        tally.add_sum("latency", self.total as f64);
        tally.add_max("latency", self.greatest as f64);
    }
}

/// How many latencies all switches have seen.
pub(super) fn count(tally: &Tally) -> u64 {
    tally.histogram("latency").iter().map(|bin| bin.1).sum()
}

/// The mean, percentiles and maximum; null if nothing was delivered.
pub(super) fn results(tally: &Tally) -> Value {
    let (bins, count) = (tally.histogram("latency"), count(tally));
    if count == 0 {
        return Value::Null;
    }
    let greatest = tally.max("latency").unwrap_or(0.0) as u64;
    let percentile = |percent: u64| {
        let mut seen = 0;
        let found = bins.iter().find(|(_, in_bin)| {
            seen += in_bin;
            seen * 100 >= count * percent
        });
        found.map(|&(bin, _)| middle_of(bin as u64).min(greatest))
    };
    json!({
        "mean": tally.sum("latency") / count as f64,
        "p50": percentile(50),
        "p90": percentile(90),
        "p99": percentile(99),
        "max": greatest,
    })
}

/// The share of the delivered packets that took no longer than each latency.
pub(super) fn chart(tally: &Tally) -> Chart {
    let (all, mut seen) = (count(tally) as f64, 0);
    let steps = (tally.histogram("latency").into_iter()).flat_map(|(bin, count)| {
        seen += count;
        let microseconds = middle_of(bin as u64) as f64 / 1000.0;
        [seen - count, seen].map(|packets| (microseconds, 100.0 * packets as f64 / all))
    });
    Chart::new(
        "Distribution of latency",
        "latency (µs)",
        "packets delivered within it (%)",
    )
    .line("", steps)
}
