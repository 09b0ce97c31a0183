//! The part of a checkpoint that belongs to no LP: counters, the next sample, and any stop.

use serde::{Deserialize, Serialize};

use crate::Tally;
use crate::data::statistics::Accrued;
use crate::data::tally::Figures;
use crate::event::key::Key;

/// How far a rank or a whole run has got: all that a restart needs besides the LPs and the output.
///
/// Checkpoints hold one, so a change here needs a new version of their format.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct RunProgress {
    pub(crate) events: u64,
    pub(crate) digest: u64,
    /// The least raw time above every committed event and every sample.
    pub(crate) frontier: u64,
    /// The raw time of the first pending event or sample.
    pub(crate) next_time: u64,
    /// The number of the next sample, from 1.
    pub(crate) next_sample: u64,
    /// The key of the event or sample at which the model has stopped the run.
    pub(crate) stop: Option<Key>,
    /// Whether there was a send beyond the end that no pending event stands for.
    pub(crate) has_dropped_sends: bool,
    /// Whether the model has asked for the end time.
    pub(crate) has_told_end: bool,
    /// What `finish` has added for the LPs that have retired.
    pub(crate) retired: Figures,
    /// What has been observed since the last sample. Format 1 has none.
    #[serde(default)]
    pub(crate) accrued: Vec<Accrued>,
}

impl RunProgress {
    #[must_use]
    pub(crate) fn merge(mut self, other: Self) -> Self {
        Accrued::merge_all(&mut self.accrued, &other.accrued);
        let mut retired = Tally(self.retired);
        retired.merge(&other.retired);
        Self {
            events: self.events + other.events,
            digest: self.digest.wrapping_add(other.digest),
            frontier: self.frontier.max(other.frontier),
            next_time: self.next_time.min(other.next_time),
            next_sample: self.next_sample,
            stop: self.stop.into_iter().chain(other.stop).min(),
            has_dropped_sends: self.has_dropped_sends || other.has_dropped_sends,
            has_told_end: self.has_told_end || other.has_told_end,
            retired: retired.0,
            accrued: self.accrued,
        }
    }
}
