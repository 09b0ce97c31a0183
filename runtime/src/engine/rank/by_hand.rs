//! Runs a rank that is alone by single events, with no GVT rounds. A [`Stepper`](crate::Stepper) is built on this.
//!
//! Rounds would end the run once no event is left, and would not allow one to be added behind the next.

use std::fmt::Debug;

use super::Rank;
use crate::engine::alarm::Batch;
use crate::engine::lps::Limits;
use crate::event::key::{Key, Stamp};
use crate::event::message::RawMessage;
use crate::event::store::Envelope;
use crate::{Error, Tally};

impl Rank<'_> {
    /// Runs every `init`.
    pub(crate) fn start_by_hand(&mut self) -> Result<(), Error> {
        while self.next_init().is_some() && self.make_lps() > 0 {}
        self.check_by_hand()
    }

    /// The key, the LP and the message of the next event, unless the model has stopped the run.
    pub(crate) fn peek_by_hand<R>(
        &mut self,
        look: impl FnOnce(Key, u64, RawMessage) -> R,
    ) -> Option<R> {
        let (message_type, end) = (self.model_type.message, self.kernel.rules.end);
        let goes_on = self.kernel.halts.first().is_none() && !self.lifecycle.has_failed();
        let next = self.kernel.peek(|next| {
            (next.key.time < end).then(|| look(next.key, next.lp, next.raw_message(&message_type)))
        });
        next.flatten().filter(|_| goes_on)
    }

    /// The time and the tally of the next sample, if it is due by the raw `time`.
    pub(crate) fn sample_by_hand(&mut self, time: u64) -> Result<Option<(u64, Tally)>, Error> {
        let due = self.lifecycle.sampler.ceiling();
        let has_events = self.kernel.earliest() != Key::NEVER
            || self.kernel.has_sent_beyond_end() && self.kernel.rules.end_time().is_some();
        if due == Stamp::NEVER
            || due.time() > time
            || !has_events
            || self.kernel.halts.first().is_some()
        {
            return Ok(None);
        }
        let mut scan = self.lifecycle.sampler.begin();
        scan.begin(|| self.lps.living_transients());
        self.lps
            .visit(&mut scan, &mut self.kernel, self.alarm.start(usize::MAX));
        let mut tally = scan.take_tally();
        tally.0.accrued = self.kernel.statistics.take();
        self.check_by_hand().map(|()| Some((due.time(), tally)))
    }

    /// Passes over the samples that were not taken for lack of events.
    pub(crate) fn skip_samples_before(&mut self, time: u64) {
        if self.lifecycle.sampler.ceiling().time() < time {
            self.lifecycle.sampler.skip_to(time);
        }
    }

    /// The raw end time, or that at which the model has stopped the run.
    pub(crate) fn end_by_hand(&self) -> u64 {
        self.kernel
            .rules
            .end
            .min(self.kernel.halts.first_key().time)
    }

    /// Runs and commits the next event.
    pub(crate) fn run_by_hand(&mut self) -> Result<(), Error> {
        let limits = Limits {
            commit_below: Stamp::NEVER,
            ..Limits::SPECULATE
        };
        self.attempt(|this| this.lps.run(&mut this.kernel, Batch::ONE, limits));
        self.kernel.sweep(false);
        self.check_by_hand()
    }

    pub(crate) fn add_by_hand(&mut self, key: Key, message: RawMessage) -> Result<(), Error> {
        let (lp, rules) = (key.sender, &self.kernel.rules);
        if !rules.has_lp(lp) {
            return Err(Error::usage(format!(
                "the event is for {}",
                rules.missing_lp(lp)
            )));
        }
        (self.kernel.add_event(Envelope::new(key, lp), message, &[]))
            .map_err(|_| self.out_of_memory())
    }

    /// The state of an LP, if it is alive.
    pub(crate) fn state_of(&self, lp: u64) -> Option<&dyn Debug> {
        let index = self
            .index_of(lp)
            .filter(|&index| !self.lps.is_blank(index))?;
        Some(self.lps.state(index))
    }

    /// What `finish` and the statistics would come to if the run ended at the raw `time`.
    pub(crate) fn tally_by_hand(&mut self, time: u64) -> Result<Tally, Error> {
        let (mut tally, retired) = (Tally::default(), self.lps.retired_tally().clone());
        self.attempt(|this| this.finish_lps(time, &mut tally));
        *self.lps.retired_tally() = retired;
        tally.0.accrued = self.accrued();
        self.check_by_hand().map(|()| tally)
    }

    /// The error that has ended the run, if any.
    pub(crate) fn check_by_hand(&mut self) -> Result<(), Error> {
        if let Some(halt) = self.kernel.halts.take_failure_before(Key::NEVER) {
            self.fail_for(halt);
        }
        self.error().map_or(Ok(()), Err)
    }
}
