//! Statistics that the runtime keeps for a model, outside its states.
//!
//! A rank's [`Recorder`] takes observations as their events commit. What it has [`Accrued`] is merged with
//! the other ranks' at each sample and at the end, and the model then reads it as [`Observed`]. All sums are
//! exact integers, so neither the order of observations nor the layout can change a figure.

mod accrued;
mod observed;
mod recorder;
#[cfg(test)]
mod tests;

pub(crate) use self::accrued::{Accrued, Span};
pub use self::observed::Observed;
pub(crate) use self::recorder::{Observation, Recorder};
use crate::Error;

/// The handle of a statistic, which the model lists in [`statistics`](crate::Model::statistics).
///
/// ```
/// use nodewarp::Statistic;
///
/// const WAIT: Statistic = Statistic::values("wait");
/// const QUEUE: Statistic = Statistic::level("queue");
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Statistic {
    /// A hash of the other two fields.
    id: u64,
    pub(crate) name: &'static str,
    pub(crate) is_level: bool,
}

impl Statistic {
    /// Values that handlers [observe](crate::Context::observe), such as waits. The run gives their count, mean,
    /// variance, extremes and quantiles.
    pub const fn values(name: &'static str) -> Self {
        Self::new(name, false)
    }

    /// A total over all LPs that starts at 0 and that handlers [change](crate::Context::change), such as the number
    /// of customers waiting. The run gives its latest value and its mean over time.
    pub const fn level(name: &'static str) -> Self {
        Self::new(name, true)
    }

    /// The hash is FNV-1a.
    const fn new(name: &'static str, is_level: bool) -> Self {
        let (mut id, mut at) = (0xcbf2_9ce4_8422_2325 ^ is_level as u64, 0);
        while at < name.len() {
            id = (id ^ name.as_bytes()[at] as u64).wrapping_mul(0x100_0000_01b3);
            at += 1;
        }
        Self { id, name, is_level }
    }

    /// Requires names that are distinct, and plain enough for the columns of a table.
    pub(crate) fn check_all(all: &[Self]) -> Result<(), Error> {
        let mut seen = (
            rustc_hash::FxHashSet::default(),
            rustc_hash::FxHashSet::default(),
        );
        for Self { id, name, .. } in all {
            let is_plain = |c: char| c.is_alphanumeric() || c == '_' || c == '-';
            let fault = if name.is_empty() || !name.chars().all(is_plain) {
                "must have a name of letters, digits, `_` and `-`"
            } else if !seen.0.insert(name) || !seen.1.insert(id) {
                "has the name of another"
            } else {
                continue;
            };
            return Err(Error::usage(format!(
                "the model's statistic {name:?} {fault}"
            )));
        }
        Ok(())
    }
}
