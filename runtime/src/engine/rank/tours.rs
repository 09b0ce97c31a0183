//! Wires samples and final rows to the rest of a rank.

use super::Rank;
use crate::engine::check::Checker;
use crate::engine::ending::Closing;
use crate::engine::failure::Failure;
use crate::event::key::{Key, Stamp};
use crate::gvt::report::Report;
use crate::{Error, Model, Tally};

impl<M: Model> Rank<'_, M> {
    /// The time of a sample that all ranks are through with, and this rank's tally. All ranks get
    /// one from the same round, and must [conclude](Self::conclude_sample) it before they listen again.
    #[inline]
    pub(crate) fn take_sample(&mut self) -> Option<(M::Time, Tally)> {
        let (time, tally) = self.sampler.take_tally()?;
        if let Some(next) = self.lps.model().__after_sample(time) {
            self.sampler.restart_at(next);
        }
        Some((time, tally))
    }

    /// `stops` says whether the run ends at the sample, and is the same on all ranks.
    pub(crate) fn conclude_sample(&mut self, stops: Result<bool, Error>) {
        match stops {
            Ok(false) => return self.sampler.advance(),
            Ok(true) => {}
            Err(error) => self.ending.fail(Failure::everywhere(error)),
        }
        self.lps.add_halt(self.sampler.stop());
    }

    #[cfg(test)]
    pub(crate) fn is_touring(&mut self) -> bool {
        self.sampler.tour().is_some()
    }

    /// Visits a batch of LPs and returns how many, if a tour is under way.
    #[inline]
    pub(super) fn tour(&mut self) -> Option<usize> {
        let may = !self.ending.has_failed() && !self.kernel.router.is_held_up();
        let is_allowed = self.ending.allows_work() || self.must_finish_sample();
        let (tour, may) = match self.sampler.tour() {
            Some(tour) => (tour, may && is_allowed),
            // They are part of the result, as `finish` is, so no stop cuts them short.
            None => (self.ending.tour()?, may),
        };
        Some(match may {
            true => tour.go_on(&mut self.lps, &mut self.kernel.records, &self.alarm),
            false => 0,
        })
    }

    /// The key of the next call to the model, be it `init`, an event or a visit.
    pub(super) fn next_call(&mut self) -> Key {
        let holds_gvt = self.checker.as_ref().is_some_and(Checker::holds_gvt);
        match (self.ending.tour(), self.lps.next_init()) {
            (Some(tour), _) => tour.next_key(),
            (None, Some(init)) => init,
            (None, None) if holds_gvt => Key::least_at(Stamp::FIRST),
            (None, None) => self.kernel.earliest().min(self.sampler.next_key()),
        }
    }

    /// Acts on the result of a round after the cut.
    pub(super) fn follow_cut(&mut self, round: &Report) {
        match self.ending.follow(round) {
            Some(Closing::Begun) => self.lps.clear_halts(),
            Some(Closing::Halted { key, time }) => {
                if let Some(mut fault) = self.lps.take_fault_before(key.next()) {
                    fault.key.time = time;
                    self.ending.fail(self.failure_of(fault));
                }
            }
            None => {}
        }
    }
}
