//! The settings of a rank's LPs. They have none of the model's types, so the rank can make them.

use crate::clock::Clock;
use crate::placement::mapping::Placement;
use crate::random::clcg4::Lanes;

/// What [`Lps`](super::Lps) is made from.
pub(crate) struct LpsSetup {
    pub(in crate::engine) placement: Placement,
    pub(in crate::engine) seeds: Lanes,
    pub(in crate::engine) clock: Clock,
    pub(in crate::engine) memory_limit: usize,
    /// Whether states are copied even where the model has a `reverse`.
    pub(in crate::engine) always_copy: bool,
    /// Whether every LP that can coast does, whatever the cost, so that coasting is checked.
    pub(in crate::engine) always_coasts: bool,
    /// `commit` is not called for the events below this raw time.
    pub(in crate::engine) committed_below: u64,
    /// For each LP, for how many events `commit` is not called. If it is empty, for none is it called.
    pub(in crate::engine) repeated_commits: Option<Vec<u64>>,
}
