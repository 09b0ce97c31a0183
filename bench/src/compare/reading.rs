//! The figures that are read from the output of any program in a comparison.

use serde::Deserialize;

/// What a program says about its run. A peer may say nothing.
#[derive(Debug, Default, Deserialize)]
pub(super) struct Reading {
    pub(super) events_committed: Option<u64>,
    pub(super) run_seconds: Option<f64>,
    #[serde(skip)]
    pub(super) digest: Option<String>,
}
