//! When samples are taken.
//!
//! The next sample's time is a ceiling on events, and its first key counts as pending. So once GVT is
//! there, every state is exactly as of that time, with nothing saved and nothing to undo. The price is
//! that no rank runs ahead across a sample.

use super::drain::Drain;
use crate::Tally;
use crate::data::time::{TimeKind, TimeValue};
use crate::engine::Plan;
use crate::engine::scan::LpScan;
use crate::event::key::{Key, Stamp};
use crate::gvt::report::{Flag, Report};

/// Rounding can put a multiple of the period this many floats below an end that it should equal.
const ROUNDING_STEPS: u64 = 3;

enum Stage {
    /// No sample is left to take.
    Off,
    /// The ranks run up to the sample, and then wait until all events in flight have arrived. Only then
    /// can they tell, whatever the layout, whether any events are left.
    Ahead(Drain),
    Scanning(LpScan),
    /// All ranks are through, and their tallies are to be merged.
    Scanned(LpScan),
}

/// Its times are raw.
pub(in crate::engine) struct Sampler {
    stage: Stage,
    kind: TimeKind,
    period: u64,
    end: u64,
    /// The time of the next sample, and its number, from 1.
    time: u64,
    number: u64,
    /// The least time above all samples that were begun.
    frontier: u64,
    /// Both are true until a sample has shown that the model has no `sample`, or no `control`.
    visits_lps: bool,
    pub(in crate::engine) may_control: bool,
}

impl Sampler {
    pub(super) fn new(plan: &Plan) -> Self {
        let kind = plan.rules.time;
        let mut sampler = Self {
            stage: Stage::Off,
            kind,
            period: plan.sample_period.unwrap_or(kind.never()),
            end: plan.rules.end,
            time: 0,
            number: 0,
            frontier: 0,
            visits_lps: true,
            may_control: true,
        };
        sampler.advance();
        sampler
    }

    /// Turns to the next sample. Its time is a product, as a sum would gather rounding errors.
    pub(in crate::engine) fn advance(&mut self) {
        self.number = self.number.saturating_add(1);
        let (time, rounding) = match self.kind.value(self.period) {
            TimeValue::Real(period) => (
                (period * self.number as f64).to_bits(),
                if self.number > 1 { ROUNDING_STEPS } else { 0 },
            ),
            _ => (self.period.saturating_mul(self.number), 0),
        };
        self.time = time;
        self.stage = match time.saturating_add(rounding) < self.end {
            true => Stage::Ahead(Drain::Begun),
            false => Stage::Off,
        };
    }

    /// The number of the next sample.
    pub(in crate::engine) fn number(&self) -> u64 {
        self.number
    }

    pub(in crate::engine) fn turn_to(&mut self, number: u64) {
        self.number = number.saturating_sub(1);
        self.advance();
    }

    /// Turns to the first sample from the raw `time` on.
    pub(in crate::engine) fn skip_to(&mut self, time: u64) {
        let periods = self.kind.to_f64(time) / self.kind.to_f64(self.period);
        self.turn_to((periods * (1.0 - 4.0 * f64::EPSILON)) as u64);
        while self.ceiling().time() < time && self.number < u64::MAX {
            self.advance();
        }
    }

    /// Takes no more samples. Returns the key at which the current one ends.
    pub(in crate::engine) fn cancel(&mut self) -> Key {
        self.stage = Stage::Off;
        LpScan::for_sample(self.time).end_key()
    }

    /// No event from here on may run yet.
    pub(in crate::engine) fn ceiling(&self) -> Stamp {
        match self.stage {
            Stage::Off => Stamp::NEVER,
            _ => Stamp::new(self.time, 0),
        }
    }

    /// What the rank reports as pending.
    pub(in crate::engine) fn next_key(&self) -> Key {
        match &self.stage {
            Stage::Off => Key::NEVER,
            Stage::Ahead(_) => LpScan::start_of_sample(self.time),
            Stage::Scanning(scan) | Stage::Scanned(scan) => scan.next_key(),
        }
    }

    /// A sample that is begun is part of the result, as a committed event is.
    pub(in crate::engine) fn frontier(&self) -> u64 {
        self.frontier
    }

    /// Whether GVT has reached the sample, so that all events wait for it.
    pub(in crate::engine) fn is_under_way(&self) -> bool {
        !matches!(self.stage, Stage::Off | Stage::Ahead(Drain::Begun))
    }

    pub(super) fn scan(&mut self) -> Option<&mut LpScan> {
        match &mut self.stage {
            Stage::Scanning(scan) => Some(scan),
            _ => None,
        }
    }

    /// Every event before the sample has committed.
    pub(in crate::engine) fn begin(&mut self) -> LpScan {
        self.frontier = self.time + 1;
        let scan = LpScan::for_sample(self.time);
        if self.visits_lps {
            scan
        } else {
            scan.skipped()
        }
    }

    /// Acts on the result of a round that does not end the run.
    pub(super) fn note_round(&mut self, round: &Report) {
        if !round.is_settled() || round.earliest < self.next_key() {
            return;
        }
        let has_events_left = round.flags.has(Flag::Pending)
            || round.flags.has(Flag::BeyondEnd) && self.end != self.kind.never();
        self.stage = match std::mem::replace(&mut self.stage, Stage::Off) {
            Stage::Ahead(mut drain) => match drain.note_round(round) {
                false => Stage::Ahead(drain),
                true if has_events_left => Stage::Scanning(self.begin()),
                true => Stage::Off,
            },
            Stage::Scanning(scan) if round.earliest == scan.end_key() => Stage::Scanned(scan),
            stage => stage,
        };
    }

    /// The time of a sample that all ranks are through with, and this rank's part of it.
    pub(super) fn take_tally(&mut self) -> Option<(u64, Tally)> {
        match &mut self.stage {
            Stage::Scanned(scan) => {
                self.visits_lps = !scan.is_needless;
                Some((self.time, scan.take_tally()))
            }
            _ => None,
        }
    }
}
