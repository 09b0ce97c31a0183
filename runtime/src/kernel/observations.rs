//! A handler's observations. That of a speculative event is an effect, and counts once the event commits.

use std::panic::Location;

use super::effects::Effect;
use super::{Call, Kernel};
use crate::Statistic;
use crate::data::statistics::Observation;

impl Call<'_> {
    #[inline]
    #[track_caller]
    pub(crate) fn observe(&mut self, statistic: Statistic, value: f64) {
        match value.is_finite() {
            true => self.record(statistic, false, value.to_bits()),
            false => self.kernel.fail_at(
                Location::caller(),
                format_args!(
                    "observed {value} for `{}`; a value must be finite",
                    statistic.name
                ),
            ),
        }
    }

    /// `word` is a change if the handler `changes_level`, and else a value's bits.
    #[inline]
    #[track_caller]
    pub(crate) fn record(&mut self, statistic: Statistic, changes_level: bool, word: u64) {
        let kernel = &mut *self.kernel;
        let place = match kernel.place_of(statistic, changes_level) {
            Ok(place) => place,
            Err(fault) => return kernel.fail_at(Location::caller(), format_args!("{fault}")),
        };
        let observation = Observation {
            place,
            word,
            time: self.key.time,
        };
        match self.is_speculative {
            _ if kernel.sends.is_muted() => {}
            true => kernel.effects.push(Effect::Observed(observation)),
            false => kernel.statistics.add(observation),
        }
    }
}

impl Kernel {
    /// An error is the rest of a sentence that starts with who has done this.
    #[inline]
    pub(crate) fn place_of(
        &self,
        statistic: Statistic,
        changes_level: bool,
    ) -> Result<u32, String> {
        let place = self.statistics.place_of(statistic);
        (place.filter(|_| statistic.is_level == changes_level))
            .ok_or_else(|| misuse(statistic, place.is_some()))
    }

    /// Records the observations among the effects before `end`, which have committed.
    pub(super) fn commit_observations(&mut self, end: u64) {
        for index in self.effects.start()..end {
            if let Some(&Effect::Observed(observation)) = self.effects.get(index) {
                self.statistics.add(observation);
            }
        }
    }
}

#[cold]
fn misuse(Statistic { name, is_level, .. }: Statistic, is_declared: bool) -> String {
    match (is_declared, is_level) {
        (false, _) => format!("used `{name}`, which is not among the model's `statistics`"),
        (true, true) => format!("observed a value for `{name}`, which is a level\n  use `change`"),
        (true, false) => format!("changed `{name}`, which is not a level\n  use `observe`"),
    }
}
