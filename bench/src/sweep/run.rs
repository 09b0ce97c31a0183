//! What one run of a sweep gave: the figures of a row of `results.csv`.

use serde::{Deserialize, Serialize};

use super::numbers::{self, Numbers};
use crate::machine;
use crate::process::Failure;
use crate::summary::{Summary, is_digest};
use crate::table::csv_text;

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Status {
    Ok,
    #[default]
    Failed,
    Timeout,
}

/// What one run gave. A run that failed has no figures.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
pub(super) struct Run {
    pub(super) repeat: u32,
    pub(super) status: Status,
    pub(super) event_rate: Option<f64>,
    pub(super) efficiency: Option<f64>,
    pub(super) events_committed: Option<u64>,
    events_processed: Option<u64>,
    pub(super) digest: String,
    pub(super) stop_reason: String,
    setup_seconds: Option<f64>,
    run_seconds: Option<f64>,
    ranks: Option<u64>,
    nodes: Option<u64>,
    groups: Option<u64>,
    pub(super) lps: Option<u64>,
    sends_local: Option<u64>,
    sends_pool: Option<u64>,
    sends_mpi: Option<u64>,
    peak_event_bytes: Option<u64>,
    pub(super) host: String,
    pub(super) error: String,
    #[serde(default, skip_serializing)]
    pub(super) predicted_speedup: Option<f64>,
    #[serde(default, skip_serializing)]
    pub(super) predicted_low: Option<f64>,
    #[serde(default, skip_serializing)]
    pub(super) predicted_high: Option<f64>,
    #[serde(skip)]
    pub(super) numbers: Numbers,
}

impl Run {
    pub(super) fn new(repeat: u32, outcome: Result<Summary, Failure>) -> Self {
        let blank = Self {
            repeat,
            host: csv_text(&machine::host()),
            ..Self::default()
        };
        match outcome {
            Ok(summary) => Self {
                status: Status::Ok,
                event_rate: Some(summary.event_rate),
                efficiency: Some(match summary.events_processed {
                    0 => 1.0,
                    processed => {
                        summary
                            .events_committed
                            .saturating_sub(summary.events_restored) as f64
                            / processed as f64
                    }
                }),
                events_committed: Some(summary.events_committed),
                events_processed: Some(summary.events_processed),
                digest: summary.digest,
                stop_reason: csv_text(&summary.stop_reason),
                setup_seconds: Some(summary.setup_seconds),
                run_seconds: Some(summary.run_seconds),
                ranks: Some(summary.ranks),
                nodes: Some(summary.nodes),
                groups: Some(summary.groups),
                lps: Some(summary.lps),
                sends_local: Some(summary.sends.local),
                sends_pool: Some(summary.sends.pool),
                sends_mpi: Some(summary.sends.mpi),
                peak_event_bytes: Some(summary.peak_event_bytes),
                predicted_speedup: summary.predicted.as_ref().map(|it| it.speedup),
                predicted_low: summary.predicted.as_ref().map(|it| it.low),
                predicted_high: summary.predicted.as_ref().map(|it| it.high),
                numbers: numbers::of(&summary.results, &summary.statistics),
                ..blank
            },
            Err(failure) => Self {
                status: match failure {
                    Failure::TimedOut(_) => Status::Timeout,
                    _ => Status::Failed,
                },
                error: csv_text(&failure.to_string()),
                ..blank
            },
        }
    }

    /// Whether it stopped where every layout stops, and not by the clock or a signal.
    pub(super) fn ran_to_the_end(&self) -> bool {
        self.status == Status::Ok && !["wall_limit", "interrupted"].contains(&&*self.stop_reason)
    }

    /// The rate of the sequential run that a prediction rests on.
    pub(super) fn sequential_rate(&self) -> Option<f64> {
        Some(self.event_rate? / self.predicted_speedup?).filter(|rate| rate.is_finite())
    }

    pub(super) fn check(&self) -> Result<(), String> {
        let is_figure = |value: Option<f64>| value.is_some_and(|v| v.is_finite() && v >= 0.0);
        if self.status != Status::Ok {
            Ok(())
        } else if !is_digest(&self.digest) {
            Err(format!("digest {:?} is not 16 hex digits", self.digest))
        } else if !is_figure(self.event_rate) || !is_figure(self.efficiency) {
            Err("event_rate and efficiency must be numbers, 0 or more".to_owned())
        } else if self.events_committed.and(self.lps).is_none() || self.stop_reason.is_empty() {
            Err("events_committed, lps or stop_reason is empty".to_owned())
        } else {
            Ok(())
        }
    }
}
