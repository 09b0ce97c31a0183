//! When samples are taken. Every rank sees the same round results, so all go through the same stages.
//!
//! The next sample's time is a ceiling on events, and its first key counts as pending. So once GVT
//! is there, every state is exactly as of then, with nothing saved and nothing to undo.

use super::Plan;
use super::lps::Halt;
use super::tour::Tour;
use crate::data::time::TimeValue;
use crate::event::key::{Key, Stamp};
use crate::gvt::report::{Flag, Report};
use crate::model::kernel::HaltCause;
use crate::{SimTime, Tally};

/// Rounding can put a multiple of the period this many floats below an end that it should equal.
const ROUNDING_STEPS: u64 = 3;

enum Stage {
    /// No sample is left to take.
    Off,
    Ahead,
    /// GVT is at the sample. After one more settled round all that was sent or cancelled has
    /// arrived, so that it shows on any layout whether the run has drained.
    Reached,
    Touring(Tour),
    /// All ranks are through, and their tallies are to be merged.
    Toured(Tour),
}

pub(super) struct Sampler<T> {
    stage: Stage,
    period: T,
    /// Raw times: the run's end, that of the next sample, and the least above all that were begun.
    end: u64,
    time: u64,
    frontier: u64,
    /// Of the next sample, from 1.
    number: u64,
}

impl<T: SimTime> Sampler<T> {
    pub(super) fn new(plan: &Plan<T>) -> Self {
        let mut sampler = Self {
            stage: Stage::Off,
            period: plan.sample_period.unwrap_or(T::from_raw(T::NEVER)),
            end: plan.rules.end,
            time: 0,
            frontier: 0,
            number: 0,
        };
        sampler.advance();
        sampler
    }

    /// Turns to the next sample. Its time is a product, as a sum would gather rounding errors.
    pub(super) fn advance(&mut self) {
        self.number += 1;
        let time = T::from_value(match self.period.to_value() {
            TimeValue::Real(period) => TimeValue::Real(period * self.number as f64),
            TimeValue::Ticks(period) => TimeValue::Ticks(period.saturating_mul(self.number)),
            TimeValue::Span(_) => unreachable!("a model's time has no unit"),
        });
        self.time = time.map_or(T::NEVER, T::to_raw);
        let is_rounded = self.number > 1 && matches!(self.period.to_value(), TimeValue::Real(_));
        let rounding = if is_rounded { ROUNDING_STEPS } else { 0 };
        self.stage = match self.time.saturating_add(rounding) < self.end {
            true => Stage::Ahead,
            false => Stage::Off,
        };
    }

    /// Puts the next sample at `time`, and those after it at its multiples.
    pub(super) fn restart_at(&mut self, time: T) {
        (self.period, self.number) = (time, 0);
    }

    /// That of the next sample.
    pub(super) fn number(&self) -> u64 {
        self.number
    }

    pub(super) fn turn_to(&mut self, number: u64) {
        self.number = number.saturating_sub(1);
        self.advance();
    }

    /// Ends the run at the sample that was just taken, by the halt that it returns.
    pub(super) fn stop(&mut self) -> Halt {
        self.stage = Stage::Off;
        Halt {
            key: Tour::for_sample(self.time).end_key(),
            lp: 0,
            cause: HaltCause::Stop,
        }
    }

    pub(super) fn cancel(&mut self) {
        self.stage = Stage::Off;
    }

    /// No event from here on may run yet.
    pub(super) fn ceiling(&self) -> Stamp {
        match self.stage {
            Stage::Off => Stamp::NEVER,
            _ => Stamp::new(self.time, 0),
        }
    }

    /// What the rank reports as pending.
    pub(super) fn next_key(&self) -> Key {
        match &self.stage {
            Stage::Off => Key::NEVER,
            Stage::Ahead | Stage::Reached => Tour::start_of_sample(self.time),
            Stage::Touring(tour) | Stage::Toured(tour) => tour.next_key(),
        }
    }

    /// A sample that is begun is part of the result, as a committed event is.
    pub(super) fn frontier(&self) -> u64 {
        self.frontier
    }

    /// Whether all events wait for a sample.
    pub(super) fn is_under_way(&self) -> bool {
        !matches!(self.stage, Stage::Off | Stage::Ahead)
    }

    pub(super) fn tour(&mut self) -> Option<&mut Tour> {
        match &mut self.stage {
            Stage::Touring(tour) => Some(tour),
            _ => None,
        }
    }

    /// Acts on the result of a round that does not end the run.
    pub(super) fn adopt(&mut self, round: &Report) {
        if !round.is_settled() || round.earliest < self.next_key() {
            return;
        }
        let goes_on = round.flags.has(Flag::Pending)
            || round.flags.has(Flag::BeyondEnd) && self.end != T::NEVER;
        self.stage = match std::mem::replace(&mut self.stage, Stage::Off) {
            Stage::Ahead => Stage::Reached,
            Stage::Reached if goes_on => {
                self.frontier = self.time + 1;
                Stage::Touring(Tour::for_sample(self.time))
            }
            Stage::Reached => Stage::Off,
            Stage::Touring(tour) if round.earliest == tour.end_key() => Stage::Toured(tour),
            stage => stage,
        };
    }

    /// This rank's part of a sample that all ranks are through with.
    pub(super) fn take_tally(&mut self) -> Option<(T, Tally)> {
        match &mut self.stage {
            Stage::Toured(tour) => Some((T::from_raw(self.time), tour.take_tally())),
            _ => None,
        }
    }
}
