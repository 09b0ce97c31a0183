//! A rank's part in a sample, once its LPs have been visited: its statistics, and the model's `control`.

use serde::Serialize;

use super::Rank;
use crate::data::statistics::{Accrued, Observation};
use crate::engine::failure::Failure;
use crate::engine::panics;
use crate::event::key::{Key, Stamp};
use crate::event::message::RawMessage;
use crate::event::store::Envelope;
use crate::kernel::halts::{Halt, HaltCause};
use crate::output::tables::STATISTICS;
use crate::{Error, Tally};

impl Rank<'_> {
    /// Whether [`control`](Self::control) must be called. It is the same on all ranks.
    pub(crate) fn may_control(&self) -> bool {
        self.lifecycle.sampler.may_control
    }

    /// Carries out the model's orders at the sample that came to `tally`. Every rank calls this, and keeps the events
    /// for its own LPs, so none needs to travel. Only one rank `changes_levels`.
    pub(crate) fn control(
        &mut self,
        tally: &Tally,
        time: u64,
        changes_levels: bool,
    ) -> Result<(), Error> {
        let (model, mut number, mut sent) = (self.model, 0, Ok(()));
        let changes = panics::catch(|| {
            model.control(tally, time, &mut |to, message| {
                number += 1;
                if sent.is_ok() {
                    sent = self.take_order(to, (time, number), message);
                }
            })
        });
        let fault = |what: String| self.fault_of_control(time, &what);
        let changes = changes.map_err(fault)?;
        let places =
            (changes.iter().flatten()).map(|&(level, _)| self.kernel.place_of(level, true));
        let places: Vec<_> = places.collect::<Result<_, _>>().map_err(fault)?;
        for (place, &(_, amount)) in places
            .into_iter()
            .zip(changes.iter().flatten())
            .filter(|_| changes_levels)
        {
            (self.kernel.statistics).add(Observation {
                place,
                word: amount as u64,
                time,
            });
        }
        self.lifecycle.sampler.may_control = changes.is_some();
        sent
    }

    /// Files the event that `control` has sent as its `number`th at this `time`.
    fn take_order(
        &mut self,
        to: Option<u64>,
        (time, number): (u64, u64),
        message: RawMessage,
    ) -> Result<(), Error> {
        let rules = &self.kernel.rules;
        let lps = match to {
            Some(lp) if !rules.has_lp(lp) => {
                return Err(self.fault_of_control(
                    time,
                    &format!("sent an event to {}", rules.missing_lp(lp)),
                ));
            }
            Some(lp) => Vec::from_iter(
                self.placement()
                    .other_rank_of_any(lp)
                    .is_none()
                    .then_some(lp),
            ),
            None => (self.lps.in_order().map(|index| self.lps.ids().id_at(index))).collect(),
        };
        // The keys of a sample's visits have a tie of 0, so these come just after them.
        let key = |sender| Key {
            tie: number,
            sender,
            ..Key::least_at(Stamp::new(time, 0))
        };
        let add = |lp| {
            self.kernel
                .add_event(Envelope::new(key(lp), lp), message, &[])
        };
        lps.into_iter()
            .try_for_each(add)
            .map_err(|_| self.out_of_memory())
    }

    fn fault_of_control(&self, time: u64, what: &str) -> Error {
        let time = self.kernel.rules.time.value(time);
        Error::failed(format!("the model's `control` at time {time} {what}"))
    }

    /// Ends a [sample](crate::engine::lifecycle::Meeting::Sample). `stops` says whether the run ends there, and is the same on all ranks.
    pub(crate) fn end_sample(&mut self, stops: Result<bool, Error>) {
        match stops {
            Ok(false) => return self.lifecycle.sampler.advance(),
            Ok(true) => {}
            Err(error) => self.lifecycle.fail(Failure::everywhere(error)),
        }
        let key = self.lifecycle.sampler.cancel();
        self.kernel.halts.add(Halt {
            key,
            lp: 0,
            cause: HaltCause::Stop,
        });
    }

    /// What has been observed since the last sample.
    pub(crate) fn accrued(&mut self) -> Vec<Accrued> {
        let accrued = self.kernel.statistics.take();
        self.kernel.statistics.put_back(&accrued);
        accrued
    }

    /// Adds a row of statistics to the output, if there is any. It is of the sample at the raw `time`, or the last row.
    pub(crate) fn emit_statistics(&mut self, time: Option<u64>, row: &impl Serialize) {
        let of_sample = |time| Key {
            sender: u64::MAX - 1,
            ..Key::least_at(Stamp::new(time, 0))
        };
        let key = time.map_or(crate::engine::scan::LpScan::FINAL, of_sample);
        (self.kernel.records.add(key, STATISTICS, row))
            .expect("the row is flat, and its table is listed");
    }
}
