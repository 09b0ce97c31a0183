//! One disc of diameter 1 and mass 1, on a straight course.

use nodewarp::Message;
use serde::{Deserialize, Serialize};

use super::rink::{Place, Rink};

const RADIUS: f64 = 0.5;
/// A sector knows each puck whose centre is this near. So, with room for rounding, the one in which
/// two pucks touch knows them both.
const REACH: f64 = RADIUS + 0.001;
/// Pucks that close more slowly than this do not collide. Rounding could otherwise make two that
/// have just grazed do so again and again.
const LEAST_APPROACH: f64 = 1e-12;

pub(super) type Vector = [f64; 2];

fn dot(a: Vector, b: Vector) -> f64 {
    a[0] * b[0] + a[1] * b[1]
}

fn minus(a: Vector, b: Vector) -> Vector {
    [a[0] - b[0], a[1] - b[1]]
}

#[derive(Clone, Copy, Debug, Message, Serialize, Deserialize)]
pub(crate) struct Puck {
    pub(super) id: u32,
    /// When it was at `origin`.
    since: f64,
    origin: Vector,
    pub(super) velocity: Vector,
    /// The sectors from `first` to `last` know it: one or two along each axis.
    pub(super) first: Place,
    pub(super) last: Place,
}

impl Puck {
    pub(super) fn new(id: u32, origin: Vector, velocity: Vector, rink: &Rink) -> Self {
        let [first, last] =
            [-REACH, REACH].map(|reach| [0, 1].map(|axis| rink.index(axis, origin[axis] + reach)));
        Self {
            id,
            since: 0.0,
            origin,
            velocity,
            first,
            last,
        }
    }

    pub(super) fn position(&self, time: f64) -> Vector {
        [0, 1].map(|axis| self.origin[axis] + self.velocity[axis] * (time - self.since))
    }

    pub(super) fn energy(&self) -> f64 {
        dot(self.velocity, self.velocity) / 2.0
    }

    pub(super) fn is_known_at(&self, place: Place) -> bool {
        (0..2).all(|axis| (self.first[axis]..=self.last[axis]).contains(&place[axis]))
    }

    /// The first sector that knows both, if any does.
    pub(super) fn first_with(&self, other: &Self) -> Place {
        [0, 1].map(|axis| self.first[axis].max(other.first[axis]))
    }

    fn steer(&mut self, now: f64, velocity: Vector) {
        (self.origin, self.since, self.velocity) = (self.position(now), now, velocity);
    }

    /// When the two next touch, if they do. Those that rounding has let overlap do so `now`.
    pub(super) fn meets(&self, other: &Self, now: f64) -> Option<f64> {
        let apart = minus(other.position(now), self.position(now));
        let velocity = minus(other.velocity, self.velocity);
        let (approach, gap) = (-dot(apart, velocity), dot(apart, apart) - 1.0);
        // By the cross product, which stays accurate for pucks that are far apart.
        let aside = apart[0] * velocity[1] - apart[1] * velocity[0];
        let discriminant = dot(velocity, velocity) - aside * aside;
        ((approach > LEAST_APPROACH) & (discriminant > 0.0))
            .then(|| now + gap.max(0.0) / (approach + discriminant.sqrt()))
    }

    /// Swaps their velocities along the line of centres, unless they are parting already.
    pub(super) fn collide(&mut self, other: &mut Self, now: f64) -> bool {
        let apart = minus(other.position(now), self.position(now));
        let approach = dot(apart, minus(self.velocity, other.velocity));
        if approach > 0.0 {
            let impulse = apart.map(|part| part * approach / dot(apart, apart));
            self.steer(now, minus(self.velocity, impulse));
            other.steer(now, minus(other.velocity, impulse.map(|part| -part)));
        }
        approach > 0.0
    }

    /// The next line that its centre comes to along an axis, and where that is.
    fn next_line(&self, axis: usize, rink: &Rink) -> (Line, f64) {
        let (first, last) = (self.first[axis], self.last[axis]);
        match self.velocity[axis] > 0.0 {
            true if first < last => (Line::Leaving, rink.border(axis, last) + REACH),
            false if first < last => (Line::Leaving, rink.border(axis, last) - REACH),
            true if last + 1 == rink.grid[axis] => (Line::Wall, rink.side - RADIUS),
            false if first == 0 => (Line::Wall, RADIUS),
            true => (Line::Entering, rink.border(axis, last + 1) - REACH),
            false => (Line::Entering, rink.border(axis, first) + REACH),
        }
    }

    /// When it comes to the next line along an axis, if it does.
    pub(super) fn reaches_line(&self, axis: usize, rink: &Rink) -> Option<f64> {
        let (speed, (_, line)) = (self.velocity[axis], self.next_line(axis, rink));
        (speed != 0.0).then(|| self.since + (line - self.origin[axis]) / speed)
    }

    /// Does what that line calls for.
    pub(super) fn pass_line(&mut self, axis: usize, rink: &Rink, now: f64) -> Line {
        let (line, _) = self.next_line(axis, rink);
        match (line, self.velocity[axis] > 0.0) {
            (Line::Entering, true) => self.last[axis] += 1,
            (Line::Entering, false) => self.first[axis] -= 1,
            (Line::Leaving, true) => self.first[axis] += 1,
            (Line::Leaving, false) => self.last[axis] -= 1,
            (Line::Wall, _) => {
                let mut velocity = self.velocity;
                velocity[axis] = -velocity[axis];
                self.steer(now, velocity);
            }
        }
        line
    }
}

/// Where a puck comes within reach of more sectors, goes out of reach of some, or bounces.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Line {
    Entering,
    Leaving,
    Wall,
}
