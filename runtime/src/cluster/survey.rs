//! The samples, tables and final rows of the test model, and what the oracle expects of them.

use serde_json::{Value, json};

use super::dice::Dice;
use crate::event::key::mix;
use crate::{Model, Rows, Tally};

pub(super) const TABLES: [&str; 2] = ["sampled", "last"];

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Survey {
    pub(super) period: Option<u64>,
    /// The run ends at one sample in so many.
    stop_odds: Option<u64>,
    /// One visit in so many panics.
    panic_odds: Option<u64>,
    has_final_rows: bool,
    /// Bytes in each row of a visit. Many make a tour wait for its rows to be written.
    padding: usize,
}

/// What the visits of a run must come to.
#[derive(Debug, Default)]
pub(super) struct Surveyed {
    pub(super) samples: Vec<Value>,
    /// The text of each of the `TABLES`.
    pub(super) tables: [String; 2],
    pub(super) stopped: bool,
    pub(super) error: Option<String>,
}

impl Survey {
    /// `step` is about as long as the longest usual delay.
    pub(super) fn generate(dice: &mut Dice, lps: u64, step: u64, fuel: u64) -> Self {
        let period = 1 + dice.within(1..=8) * step * (fuel + 20) / 64;
        Self {
            period: dice.one_in(3).then_some(period),
            stop_odds: dice.one_in(4).then_some(5),
            panic_odds: dice.one_in(8).then_some(4 * lps),
            has_final_rows: dice.one_in(2),
            padding: if dice.one_in(32) { 30_000 } else { 0 },
        }
    }

    fn panics(&self, hash: u64, time: u64) -> bool {
        (self.panic_odds).is_some_and(|odds| mix(hash ^ time).is_multiple_of(odds))
    }

    fn row(&self, lp: u64, hash: u64, time: u64) -> (u64, u64, u64, String) {
        let is_padded = self.period.is_none_or(|period| time <= period);
        (
            time,
            lp,
            hash,
            "x".repeat(self.padding * usize::from(is_padded)),
        )
    }

    /// The model's `sample` if there is a `tally`, and else its `final_rows`.
    pub(super) fn visit<M: Model>(
        &self,
        (lp, hash, time): (u64, u64, u64),
        tally: Option<&mut Tally>,
        rows: &mut Rows<M>,
    ) {
        let table = match tally {
            Some(tally) => {
                tally.add_count("hashes", mix(hash ^ lp) >> 32);
                TABLES[0]
            }
            None if self.has_final_rows => TABLES[1],
            None => return,
        };
        rows.emit_to(table, self.row(lp, hash, time));
        if self.panics(hash, time) {
            std::panic::resume_unwind(Box::new("in a visit"));
        }
    }

    pub(super) fn stops(&self, hashes: u64, time: u64) -> bool {
        (self.stop_odds).is_some_and(|odds| mix(hashes ^ time).is_multiple_of(odds))
    }

    /// The time of the next sample, if it is due by `time`.
    pub(super) fn due_by(&self, time: u64, so_far: &Surveyed) -> Option<u64> {
        Some((so_far.samples.len() as u64 + 1) * self.period?).filter(|&due| due <= time)
    }

    /// Takes the sample that is `due`, and returns its tally unless a visit failed.
    pub(super) fn expect_sample(
        &self,
        due: u64,
        hashes: &[(u64, u64)],
        so_far: &mut Surveyed,
    ) -> Option<u64> {
        self.expect_tour(0, due, hashes.iter().copied(), so_far)
            .then(|| {
                let sum = hashes.iter().map(|(lp, hash)| mix(hash ^ lp) >> 32).sum();
                (so_far.samples).push(json!({ "time": due as f64, "tally": { "hashes": sum } }));
                so_far.stopped = self.stops(sum, due);
                sum
            })
    }

    pub(super) fn expect_final_rows(&self, end: u64, hashes: &[(u64, u64)], so_far: &mut Surveyed) {
        if self.has_final_rows {
            self.expect_tour(1, end, hashes.iter().copied(), so_far);
        }
    }

    /// Returns whether no visit failed.
    fn expect_tour(
        &self,
        table: usize,
        time: u64,
        hashes: impl Iterator<Item = (u64, u64)>,
        so_far: &mut Surveyed,
    ) -> bool {
        for (lp, hash) in hashes {
            if self.panics(hash, time) {
                let method = ["sample", "final_rows"][table];
                so_far.error = Some(format!(
                    "LP {lp} at time {time} panicked: in a visit (in `{method}`)"
                ));
                return false;
            }
            so_far.tables[table] += &format!("{}\n", json!(self.row(lp, hash, time)));
        }
        true
    }
}
