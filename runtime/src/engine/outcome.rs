//! What a rank has to show when its run is over.
//!
//! It is serialisable, because the outcomes of all ranks are gathered for the summary.

use serde::{Deserialize, Serialize};

use super::failure::Failure;
use crate::data::tally::Figures;
use crate::{Sends, StopReason};

/// One rank's counters.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Counts {
    pub(crate) lps: u64,
    /// The LP with the most events, and how many.
    pub(crate) busiest_lp: (u64, u64),
    pub(crate) processed: u64,
    pub(crate) rolled_back: u64,
    /// Times that an LP was rolled back, by any number of events.
    pub(crate) rollbacks: u64,
    pub(crate) state_copies: u64,
    /// Events that were run again to restore a state.
    pub(crate) coasted: u64,
    /// Restores that did so from the rank's log.
    pub(crate) chains: u64,
    /// The time spent on copying and restoring states.
    pub(crate) saving_nanos: u64,
    /// Sends that lazy cancellation never cancelled, as they were made again.
    pub(crate) repeated_sends: u64,
    pub(crate) null_messages: u64,
    pub(crate) checked: u64,
    pub(crate) digest: u64,
    pub(crate) sends: Sends,
    pub(crate) packets: u64,
    pub(crate) packet_bytes: u64,
    pub(crate) locks: u64,
    pub(crate) contended_locks: u64,
    pub(crate) rounds: u64,
    pub(crate) reductions: u64,
    /// Rounds in which speculative work was given up for memory.
    pub(crate) shortages: u64,
    pub(crate) peak_event_bytes: u64,
}

impl Counts {
    /// Adds the work of an attempt that was given up. All of its events count as rolled back.
    pub(crate) fn add_abandoned(&mut self, earlier: &Self) {
        self.processed += earlier.processed;
        self.rolled_back += earlier.processed;
        self.rollbacks += earlier.rollbacks;
        self.state_copies += earlier.state_copies;
        self.saving_nanos += earlier.saving_nanos;
        self.sends.local += earlier.sends.local;
        self.sends.pool += earlier.sends.pool;
        self.sends.mpi += earlier.sends.mpi;
        self.packets += earlier.packets;
        self.packet_bytes += earlier.packet_bytes;
        self.locks += earlier.locks;
    }

    pub(crate) fn saving_seconds(&self) -> f64 {
        self.saving_nanos as f64 / 1e9
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Outcome {
    pub(crate) counts: Counts,
    /// `None` if the run was stopped before every LP was made.
    pub(crate) figures: Option<Figures>,
    pub(crate) failure: Option<Failure>,
    /// `None` if some rank failed.
    pub(crate) reason: Option<StopReason>,
    /// The raw time that the run reached.
    pub(crate) time: u64,
    pub(crate) clean_cut: bool,
    pub(crate) stop_requested: bool,
    /// Whether the attempt has ended so that another can start. It then has no `reason`.
    pub(crate) starts_again: bool,
}

impl Outcome {
    /// The failure to report, of all ranks'.
    pub(crate) fn first_failure<'a>(
        all: impl IntoIterator<Item = &'a Self>,
    ) -> Option<&'a Failure> {
        let failures = all
            .into_iter()
            .filter_map(|outcome| outcome.failure.as_ref());
        failures.min_by_key(|failure| failure.precedence())
    }
}
