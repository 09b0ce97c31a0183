//! What a model can do at a sample, when it sees the totals of all LPs.

use crate::data::time::Raw;
use crate::{Model, Statistic};

/// Takes the orders of [`Model::control`].
///
/// Its events are for the time of the sample. They run in the order sent, with the lowest
/// [priority](crate::Context::send_with_priority), and so before the other events of that time. Neither the lookahead
/// nor the links bind them.
pub struct Control<M: Model> {
    time: u64,
    /// Each with its LP, or `None` for all.
    pub(crate) sends: Vec<(Option<u64>, M::Message)>,
    pub(crate) changes: Vec<(Statistic, i64)>,
    /// Set if the model has no `control`, so that it need not be asked again.
    pub(crate) is_unused: bool,
}

impl<M: Model> Control<M> {
    pub(crate) fn new(time: u64) -> Self {
        Self {
            time,
            sends: Vec::new(),
            changes: Vec::new(),
            is_unused: false,
        }
    }

    /// The time of the sample.
    pub fn now(&self) -> M::Time {
        M::Time::from_raw(self.time)
    }

    /// Sends `message` to LP `to`. An LP that does not exist fails the run.
    pub fn send(&mut self, to: u64, message: M::Message) {
        self.sends.push((Some(to), message));
    }

    /// Sends `message` to every LP, including the transient ones that are alive.
    pub fn send_to_all(&mut self, message: M::Message) {
        self.sends.push((None, message));
    }

    /// Adds `amount` to a [level](Statistic::level), which the next sample shows. This is where `control` keeps what
    /// it must remember, such as whether a rule is in force.
    pub fn change(&mut self, level: Statistic, amount: i64) {
        self.changes.push((level, amount));
    }
}
