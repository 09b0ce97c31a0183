//! Where a rank's wall time went.

use std::time::Duration;

use serde::{Deserialize, Serialize};

/// In seconds.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Times {
    /// Receiving, and the rollbacks that anti-messages cause.
    pub(crate) receiving: f64,
    /// Acting on GVT: fossil collection and output.
    pub(crate) committing: f64,
    /// Running events, and the rollbacks that stragglers cause.
    pub(crate) events: f64,
    /// Flushing, and reporting for GVT.
    pub(crate) sending: f64,
    /// Steps in which no event could run.
    pub(crate) waiting: f64,
    pub(crate) total: f64,
}

impl Times {
    /// Divides the time that was not spent waiting among the four parts, in the proportions of the
    /// `sampled` steps.
    pub(crate) fn new(total: Duration, waiting: Duration, sampled: [Duration; 4]) -> Self {
        let whole = sampled.iter().sum::<Duration>().as_secs_f64().max(1e-12);
        let busy = total.saturating_sub(waiting).as_secs_f64();
        let [receiving, committing, events, sending] =
            sampled.map(|part| part.as_secs_f64() / whole * busy);
        Self {
            receiving,
            committing,
            events,
            sending,
            waiting: waiting.as_secs_f64(),
            total: total.as_secs_f64(),
        }
    }
}
