//! What the runs of a sweep show: each point's figures, its failures, and digests that differ.

use std::collections::{BTreeMap, BTreeSet};

use nodewarp_input::ross;

use super::axis::Axis;
use super::plan::Plan;
use super::results::Runs;
use super::run::{Run, Status};
use crate::spread::{Spread, millions};
use crate::table::Table;

/// Options that change how a model runs, and never what it computes, besides ROSS's ignored ones.
const RESULT_NEUTRAL: [&str; 14] = [
    "balance",
    "cancellation",
    "synch",
    "sync",
    "cons-lookahead",
    "group-size",
    "gvt",
    "batch",
    "pack-by",
    "gvt-interval",
    "max-opt-lookahead",
    "mapping",
    "max-memory",
    "wall-limit",
];

/// A digest and the count of committed events.
type Outcome<'a> = (&'a str, u64);
/// Runs that should agree: the points that gave each outcome.
type Peers<'a> = BTreeMap<Outcome<'a>, BTreeSet<usize>>;

pub(super) struct Findings<'a> {
    pub(super) plan: &'a Plan,
    pub(super) runs: &'a Runs,
    /// For each axis, whether it may change a result.
    pub(super) shapes_result: Vec<bool>,
    disagreements: Vec<Peers<'a>>,
    /// For each predicted point, the median sequential rate of all points with its model.
    sequential_rates: BTreeMap<usize, f64>,
}

impl<'a> Findings<'a> {
    /// `same_digest` names the model's own options that change no result.
    pub(super) fn new(plan: &'a Plan, runs: &'a Runs, same_digest: &[String]) -> Self {
        let shapes_result = |axis: &Axis| {
            !(axis.is_rank_count()
                || RESULT_NEUTRAL.contains(&axis.name.as_str())
                || ross::ignored().any(|name| name == axis.name)
                || same_digest.contains(&axis.name))
        };
        let mut models = BTreeMap::<_, Peers>::new();
        let mut sequential = BTreeMap::<_, Vec<(usize, f64)>>::new();
        for (index, (point, runs)) in plan.points.iter().zip(runs).enumerate() {
            let settings = plan.axes.iter().zip(&point.values);
            let shaping: Vec<_> = settings
                .filter(|(axis, _)| shapes_result(axis))
                .map(|(_, value)| value)
                .collect();
            for run in runs.values() {
                let rates = sequential.entry((shaping.clone(), run.lps)).or_default();
                rates.extend(run.sequential_rate().map(|rate| (index, rate)));
            }
            for run in runs.values().filter(|run| run.ran_to_the_end()) {
                // With LPs given per rank, another rank count is another model.
                let peers = models.entry((shaping.clone(), run.lps)).or_default();
                let outcome = (run.digest.as_str(), run.events_committed.unwrap_or(0));
                peers.entry(outcome).or_default().insert(index);
            }
        }
        let disagreements = models
            .into_values()
            .filter(|peers| peers.len() > 1)
            .collect();
        let mut sequential_rates = BTreeMap::new();
        for rates in sequential.values() {
            if let Some(spread) = Spread::of(rates.iter().map(|&(_, rate)| rate)) {
                sequential_rates.extend(rates.iter().map(|&(point, _)| (point, spread.median)));
            }
        }
        Self {
            sequential_rates,
            plan,
            runs,
            shapes_result: plan.axes.iter().map(shapes_result).collect(),
            disagreements,
        }
    }

    /// A prediction's own rate has the noise of its sequential run, so points of one model share one.
    pub(super) fn rate(&self, point: usize) -> Option<Spread> {
        let rate = |run: &Run| match self.sequential_rates.get(&point) {
            Some(sequential) => Some(sequential * run.predicted_speedup?),
            None => run.event_rate,
        };
        Spread::of(self.runs[point].values().filter_map(rate))
    }

    /// The predicted speed-up, between its low and its high.
    pub(super) fn speedup(&self, point: usize) -> Option<Spread> {
        let of =
            |pick: fn(&Run) -> Option<f64>| Spread::of(self.runs[point].values().filter_map(pick));
        Some(Spread {
            min: of(|run| run.predicted_low)?.median,
            max: of(|run| run.predicted_high)?.median,
            ..of(|run| run.predicted_speedup)?
        })
    }

    pub(super) fn efficiency(&self, point: usize) -> Option<Spread> {
        Spread::of(self.runs[point].values().filter_map(|run| run.efficiency))
    }

    /// One row for each point.
    pub(super) fn table(&self) -> Table {
        let varied = self.plan.axes.iter().map(|axis| axis.name.as_str());
        let speed = match self.plan.target {
            Some(_) => ["predicted M events/s", "speed-up", "low", "high"],
            None => Spread::RATE_HEADINGS,
        };
        let figures = speed.into_iter().chain(["efficiency %", "digest", "note"]);
        let mut table = Table::new(varied.chain(figures));
        for (index, point) in self.plan.points.iter().enumerate() {
            let mut row = point.values.clone();
            row.extend(self.speed_cells(index));
            let efficiency = self.efficiency(index).map(|spread| 100.0 * spread.median);
            row.push(
                efficiency
                    .map(|percent| format!("{percent:.1}"))
                    .unwrap_or_default(),
            );
            let complete = self.runs[index].values().find(|run| run.ran_to_the_end());
            row.push(complete.map(|run| run.digest.clone()).unwrap_or_default());
            row.push(self.note(index));
            table.rows.push(row);
        }
        table
    }

    fn speed_cells(&self, point: usize) -> [String; 4] {
        if self.plan.target.is_none() {
            return Spread::rate_cells(self.rate(point));
        }
        let figures = self.rate(point).zip(self.speedup(point));
        figures.map_or_else(Default::default, |(rate, it)| {
            let [speedup, low, high] = [it.median, it.min, it.max].map(|x| format!("{x:.2}"));
            [millions(rate.median), speedup, low, high]
        })
    }

    fn note(&self, point: usize) -> String {
        let runs = || self.runs[point].values();
        let with = |status| runs().filter(|run| run.status == status).count();
        let cut_short = with(Status::Ok) - runs().filter(|run| run.ran_to_the_end()).count();
        let counts = [
            (with(Status::Failed), "failed"),
            (with(Status::Timeout), "timed out"),
            (cut_short, "stopped early"),
            (
                (self.plan.repeats as usize).saturating_sub(runs().len()),
                "to run",
            ),
        ];
        let mut disagreeing = self.disagreements.iter().flat_map(BTreeMap::values);
        let differs = disagreeing.any(|points| points.contains(&point));
        let counts = counts.into_iter().filter(|&(count, _)| count > 0);
        let notes = counts.map(|(count, what)| format!("{count} {what}"));
        let notes: Vec<_> = differs
            .then(|| "DIGEST DIFFERS".to_owned())
            .into_iter()
            .chain(notes)
            .collect();
        notes.join(", ")
    }

    /// A line for each distinct error of each point.
    pub(super) fn failures(&self) -> Vec<String> {
        let mut lines = Vec::new();
        for (point, runs) in self.runs.iter().enumerate() {
            let failed = runs.values().filter(|run| run.status != Status::Ok);
            let errors: BTreeSet<_> = failed
                .map(|run| run.error.strip_prefix('\'').unwrap_or(&run.error))
                .collect();
            let label = self.plan.label(point);
            lines.extend(errors.into_iter().map(|error| format!("{label}: {error}")));
        }
        lines
    }

    /// A paragraph for each set of runs that should agree and do not.
    pub(super) fn mismatches(&self) -> Vec<String> {
        let paragraph = |peers: &Peers| {
            let mut text = "These should have the same digest:".to_owned();
            for ((digest, events), points) in peers {
                let labels: Vec<_> = points.iter().map(|&point| self.plan.label(point)).collect();
                text += &format!("\n  {digest} ({events} events) from {}", labels.join("; "));
            }
            text
        };
        self.disagreements.iter().map(paragraph).collect()
    }
}
