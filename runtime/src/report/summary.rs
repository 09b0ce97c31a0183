//! The summary of a finished run, and its forms as JSON and as text.

use std::collections::BTreeMap;
use std::fmt;

use indicatif::{HumanBytes, HumanCount};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::predicted::Predicted;
use super::samples::SampleText;
use super::times::Times;
use super::{rate_text, results};
use crate::engine::outcome::Outcome;
use crate::{Sends, StopReason, Synch, Tally};

/// What GVT took.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct GvtCounts {
    /// Rounds completed.
    pub rounds: u64,
    /// How many Allreduce operations there were, each counted once for all ranks. One node needs
    /// none.
    pub allreduces: u64,
    /// How many ranks take part in each.
    pub allreduce_ranks: usize,
}

/// The outcome of a run. It serialises to what `--json` prints, and displays as the plain summary.
///
/// `events_committed`, `digest` and `results` are the same on every layout, and in every mode
/// that commits events.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Summary {
    /// The version of this structure as JSON: 1. Fields may be added without a new version.
    pub schema: u32,
    /// The model's name.
    pub model: String,
    /// The mode.
    pub synch: Synch,
    /// How many ranks ran.
    pub ranks: usize,
    /// On how many nodes.
    pub nodes: usize,
    /// In how many sharing groups.
    pub groups: usize,
    /// How many LPs the model has.
    pub lps: u64,
    /// The [seed](crate::Options::seed), if one was given.
    #[serde(default)]
    pub seed: Option<u64>,
    /// Why the run ended.
    pub stop_reason: StopReason,
    /// The simulated time at which it ended: the `end` that [`Model::finish`](crate::Model::finish) gets.
    pub final_time: f64,
    /// False if a stop had no time to let all ranks catch up. The result then has every event before
    /// `final_time` and some later ones, and depends on the layout.
    pub clean_cut: bool,
    /// Events that are part of the result.
    pub events_committed: u64,
    /// Events run, including those rolled back.
    pub events_processed: u64,
    /// Events rolled back.
    pub events_rolled_back: u64,
    /// Events whose rollback was verified, in the two checking modes.
    pub events_checked: u64,
    /// Copies of LP states that were made so that events could be rolled back.
    #[serde(default)]
    pub state_copies: u64,
    /// Committed over processed events; 1 if there were none.
    pub efficiency: f64,
    /// 16 hex digits that change if any committed event is lost, doubled or out of order.
    pub digest: String,
    /// Wall time up to the first event.
    pub setup_seconds: f64,
    /// Wall time from then on.
    pub run_seconds: f64,
    /// Committed events per second of `run_seconds`.
    pub event_rate: f64,
    /// Events sent, by route.
    pub sends: Sends,
    /// Null messages sent, with [`Synch::NullMessage`].
    #[serde(default)]
    pub null_messages: u64,
    /// Checkpoints that this run has written.
    #[serde(default)]
    pub checkpoints: u64,
    /// The wall time that they took, which is not part of `run_seconds`.
    #[serde(default)]
    pub checkpoint_seconds: f64,
    /// Of `events_committed`, those from before a restart. No other count or rate includes them.
    #[serde(default)]
    pub events_restored: u64,
    /// LPs that load balancing has moved to another rank, each as often as it moved.
    #[serde(default)]
    pub migrations: u64,
    /// What GVT took.
    pub gvt: GvtCounts,
    /// The sum of each rank's greatest use of event memory.
    pub peak_event_bytes: u64,
    /// One line, if something clearly slowed the run.
    pub hint: Option<String>,
    /// Only in a [predicted](crate::Options::predict) run, whose times and rates were not measured.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub predicted: Option<Predicted>,
    /// The model's own figures: see [`Model::results`](crate::Model::results).
    pub results: Value,
    /// The figures of each of the model's [statistics](crate::Model::statistics), under its name. Values have `count`,
    /// `mean`, `variance`, `min`, `p50`, `p90`, `p99` and `max`. A level has `level` and `mean`.
    #[serde(default, skip_serializing_if = "Value::is_null")]
    pub statistics: Value,
    /// For each [sample](crate::Model::sample) that tallied something, an object with its `time` and its
    /// `tally`. Of over 1,024 samples only every second, fourth, … is kept, and the last.
    ///
    /// If the model has statistics, each sample has `statistics` since the one before, and time 0 and the end have one too.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub samples: Vec<Value>,
    /// The text of the tally's figures that are NaN or infinite, for which JSON has only `null`.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub(crate) not_finite: BTreeMap<String, String>,
    /// Stands in for `samples` until the summary is handed to a caller of the library.
    #[serde(skip)]
    pub(crate) sample_texts: Vec<SampleText>,
}

impl Summary {
    /// Fills in `samples`.
    pub(crate) fn with_samples(mut self) -> Self {
        let texts = std::mem::take(&mut self.sample_texts);
        self.samples = texts.iter().map(SampleText::to_value).collect();
        self
    }

    /// The same JSON as after [`with_samples`](Self::with_samples), without building a tree of
    /// values for each sample.
    pub(crate) fn to_json(&self) -> String {
        let mut json = serde_json::to_string(self).expect("it has only string keys");
        if !self.sample_texts.is_empty() {
            json.pop();
            let texts = Vec::from_iter(self.sample_texts.iter().map(|text| &*text.0));
            json += &format!(",\"samples\":[{}]}}", texts.join(","));
        }
        json
    }
}

/// All that one rank tells rank 0 at the end.
#[derive(Serialize, Deserialize)]
pub(crate) struct RankReport {
    pub(crate) outcome: Outcome,
    pub(crate) times: Times,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct JobShape {
    pub(crate) nodes: usize,
    pub(crate) groups: usize,
    pub(crate) leaders: usize,
}

/// The count and digest of the events before a restart.
#[derive(Clone, Copy, Default)]
pub(crate) struct BeforeRestart {
    pub(crate) events: u64,
    pub(crate) digest: u64,
}

/// The last part of a type's name, in lower case.
pub(crate) fn model_name(type_name: &str) -> String {
    let name = type_name.split('<').next().unwrap_or("");
    name.rsplit("::").next().unwrap_or("").to_lowercase()
}

/// Merges the ranks' tallies. `None` if the run was stopped before every LP was made.
pub(crate) fn whole_tally(reports: &[RankReport]) -> Option<Tally> {
    let mut tally = Tally::default();
    for report in reports {
        tally.merge(report.outcome.figures.as_ref()?);
    }
    Some(tally)
}

fn counted(count: u64, noun: &str) -> String {
    format!(
        "{} {noun}{}",
        HumanCount(count),
        if count == 1 { "" } else { "s" }
    )
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut line = |label: &str, text: String| writeln!(f, "{label:<11} {text}");
        let (lps, ranks) = (counted(self.lps, "LP"), counted(self.ranks as u64, "rank"));
        let groups = counted(self.groups as u64, "group");
        let nodes = counted(self.nodes as u64, "node");
        let seed = (self.seed).map_or_else(String::new, |seed| format!(", seed {seed}"));
        if let Some(predicted) = &self.predicted {
            line(
                "predicted",
                format!(
                    "for the machine {}; the result is true, but no time was measured there",
                    predicted.machine
                ),
            )?;
        }
        line("model", format!("{}, {lps}{seed}", self.model))?;
        line(
            "layout",
            format!("{}, {ranks} in {groups} on {nodes}", self.synch),
        )?;
        let why = match self.stop_reason {
            _ if self.synch == Synch::OptimisticDebug => "every event was undone",
            StopReason::EndTime => "the end time",
            StopReason::Drained => "no events were left",
            StopReason::Model => "the model asked to",
            StopReason::WallLimit => "the wall limit",
            StopReason::Interrupted => "interrupted",
        };
        let ragged = if self.clean_cut {
            ""
        } else {
            "; some events from then on are included"
        };
        line(
            "stopped",
            format!("at time {}: {why}{ragged}", self.final_time),
        )?;
        let [committed, undone] = [self.events_committed, self.events_rolled_back].map(HumanCount);
        let percent = self.efficiency * 100.0;
        line(
            "events",
            format!("{committed} committed, {undone} rolled back ({percent:.1}% efficient)"),
        )?;
        if matches!(self.synch, Synch::RollbackCheck | Synch::OptimisticDebug) {
            line(
                "checked",
                format!("{} undone correctly", counted(self.events_checked, "event")),
            )?;
        }
        let (rate, run, setup) = (
            rate_text(self.event_rate),
            self.run_seconds,
            self.setup_seconds,
        );
        match &self.predicted {
            Some(predicted) => {
                line("rate", format!("predicted {rate} for {run:.3} s"))?;
                predicted.show(&mut line)?;
            }
            None => line(
                "rate",
                format!("{rate} for {run:.3} s, after {setup:.3} s of set-up"),
            )?,
        }
        let [local, pool, mpi] =
            [self.sends.local, self.sends.pool, self.sends.mpi].map(HumanCount);
        line(
            "sends",
            format!("{local} local, {pool} by pool, {mpi} by MPI"),
        )?;
        let mut gvt = counted(self.gvt.rounds, "round");
        if self.gvt.allreduces > 0 {
            let allreduces = counted(self.gvt.allreduces, "Allreduce");
            gvt += &format!(", {allreduces} among {} ranks", self.gvt.allreduce_ranks);
        }
        if self.null_messages > 0 {
            gvt += &format!(", beside {}", counted(self.null_messages, "null message"));
        }
        line("GVT", gvt)?;
        if self.migrations > 0 {
            line(
                "balance",
                format!("{} moved between ranks", counted(self.migrations, "LP")),
            )?;
        }
        line(
            "memory",
            format!(
                "{} for events at the peak",
                HumanBytes(self.peak_event_bytes)
            ),
        )?;
        if self.events_restored > 0 {
            let events = counted(self.events_restored, "event");
            line(
                "restart",
                format!("after {events}, which the rate leaves out"),
            )?;
        }
        if self.checkpoints > 0 {
            let (count, seconds) = (HumanCount(self.checkpoints), self.checkpoint_seconds);
            line("checkpoints", format!("{count} written, in {seconds:.3} s"))?;
        }
        line("digest", self.digest.clone())?;
        let last_text = self.sample_texts.last().map(SampleText::to_value);
        if let Some(last) = self.samples.last().or(last_text.as_ref()) {
            let (kept, time) = (
                HumanCount((self.samples.len() + self.sample_texts.len()) as u64),
                results::cell(&last["time"]),
            );
            line(
                "samples",
                format!("{kept} kept for --json and --report, the last at time {time}"),
            )?;
        }
        if let Some(hint) = &self.hint {
            line("hint", hint.clone())?;
        }
        results::show_statistics(&self.statistics, f)?;
        results::show(&self.results, &self.not_finite, f)
    }
}
