//! What the reviews have measured: one span between two of them, or a stretch of several.

use super::super::experiment::Measurement;
use super::super::load::Loads;

/// A run with no end time is taken to go on for as long again, and for at least so many seconds.
const LEAST_UNKNOWN_REST: f64 = 1.0;

/// The time between two reviews.
pub(crate) struct Span {
    pub(crate) seconds: f64,
    pub(crate) loads: Loads,
    /// The seconds for which the ranks in use had a core, added up.
    pub(crate) on_cores: f64,
    /// The seconds that the review before it took.
    pub(crate) review_cost: f64,
    pub(crate) outlook: Outlook,
}

/// What lies ahead at the end of a span.
#[derive(Clone, Copy, Default)]
pub(crate) struct Outlook {
    /// How far GVT has moved in the span, and how far it is from the end time.
    pub(crate) advance: f64,
    pub(crate) time_left: Option<f64>,
    /// What is left of the wall limit.
    pub(crate) seconds_left: Option<f64>,
    /// The seconds of work that a move would have to do again.
    pub(crate) repeated: f64,
}

/// Some spans in a row.
#[derive(Clone, Copy, Default)]
pub(super) struct Stretch {
    pub(super) reviews: u32,
    pub(super) measured: Measurement,
    advance: f64,
    /// Seconds in events and in visits.
    useful: f64,
    visiting: f64,
}

impl Stretch {
    pub(super) fn add(&mut self, span: &Span) {
        self.reviews += 1;
        self.measured.seconds += span.seconds;
        self.advance += span.outlook.advance;
        let load = span.loads.total;
        self.useful += load.useful;
        self.visiting += load.visiting;
        self.measured.events += load.events as f64;
    }

    /// Makes the times so far count half as much.
    pub(super) fn halve(&mut self) {
        for seconds in [
            &mut self.measured.seconds,
            &mut self.useful,
            &mut self.visiting,
        ] {
            *seconds /= 2.0;
        }
    }

    /// How many ranks' worth of work was done.
    pub(super) fn parallelism(&self) -> f64 {
        (self.useful + self.visiting) / self.measured.seconds
    }

    pub(super) fn event_cost(&self) -> f64 {
        self.useful / self.measured.events.max(1.0)
    }

    /// How many times as fast as `before` the run was. Events count at the cost that they had then, so
    /// the share of samples does not matter.
    pub(super) fn gain_over(&self, before: &Self) -> f64 {
        let work = self.measured.events * before.event_cost() + self.visiting;
        work / self.measured.seconds / before.parallelism()
    }

    /// For how many more seconds the run would go on at this pace, after so many have `elapsed`.
    pub(super) fn rest(&self, outlook: &Outlook, elapsed: f64) -> f64 {
        let unknown = elapsed.max(LEAST_UNKNOWN_REST);
        let time_left = outlook.time_left.filter(|_| self.advance > 0.0);
        let rest = time_left.map_or(unknown, |left| left / self.advance * self.measured.seconds);
        rest.min(outlook.seconds_left.unwrap_or(f64::INFINITY))
    }
}
