//! The sizes of packets, and the whole nanoseconds that a link takes to send them.
//!
//! A packet's sending time is rounded where that is right on average within 1%. Elsewhere, as for
//! small packets on fast links, the port carries the part of a nanosecond over to its next packet.

use nodewarp::Rng;
use serde::{Deserialize, Serialize};

use super::link::Line;

/// The share by which rounding may change a mean.
const TOLERANCE: f64 = 0.01;
/// The parts of a nanosecond that a remainder counts.
const PARTS: f64 = (1u64 << 32) as f64;
/// Exponential sizes of more than this many means are too rare to move a mean.
const MOST_MEANS: f64 = 16.0;

#[derive(Clone, Copy, clap::ValueEnum)]
pub(super) enum Distribution {
    Exponential,
    Fixed,
}

/// How a packet gets its bytes. Each kind has the mean that was asked for.
#[derive(Clone, Copy)]
pub(super) enum Sizes {
    Fixed(u32),
    /// Rounded, and at least 1.
    Exponential(f64),
    /// For a mean so small that the former would raise it.
    Geometric(f64),
}

/// What a port has still to send. A checkpoint holds it as one number, with the packets in the low
/// half, so the plain count of a checkpoint in format 1 reads as a backlog with no remainder.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(from = "u64", into = "u64")]
pub(super) struct Backlog {
    /// Those waiting or being sent.
    pub(super) packets: u32,
    /// The sending time that has not yet added up to a nanosecond, in [`PARTS`].
    remainder: u32,
}

impl From<u64> for Backlog {
    fn from(both: u64) -> Self {
        Self {
            packets: both as u32,
            remainder: (both >> 32) as u32,
        }
    }
}

impl From<Backlog> for u64 {
    fn from(backlog: Backlog) -> Self {
        Self::from(backlog.remainder) << 32 | Self::from(backlog.packets)
    }
}

impl Backlog {
    /// The ticks that one more packet adds. They may be none, if the link carries remainders.
    #[inline]
    pub(super) fn time_to_send(&mut self, bytes: u32, line: Line) -> u64 {
        let exact = f64::from(bytes) * 8.0 / line.gbps;
        if line.is_rounded {
            return rounded(exact);
        }
        let owed = exact + f64::from(self.remainder) / PARTS;
        self.remainder = (owed.fract() * PARTS) as u32;
        owed as u64
    }
}

fn rounded(exact: f64) -> u64 {
    (exact.round() as u64).max(1)
}

fn is_near(found: f64, right: f64) -> bool {
    (found - right).abs() <= TOLERANCE * right
}

impl Sizes {
    pub(super) fn new(distribution: Distribution, mean: u32) -> Self {
        let exponential = Self::Exponential(mean.into());
        match distribution {
            Distribution::Fixed => Self::Fixed(mean),
            _ if is_near(exponential.true_mean(), mean.into()) => exponential,
            _ => Self::Geometric(mean.into()),
        }
    }

    #[inline]
    pub(super) fn draw(self, rng: &mut Rng) -> u32 {
        match self {
            Self::Fixed(bytes) => bytes,
            Self::Exponential(mean) => (rng.exponential(mean).round() as u32).max(1),
            Self::Geometric(mean) => 1 + rng.exponential(-1.0 / (-1.0 / mean).ln_1p()) as u32,
        }
    }

    /// The mean that was asked for.
    fn mean(self) -> f64 {
        match self {
            Self::Fixed(bytes) => bytes.into(),
            Self::Exponential(mean) | Self::Geometric(mean) => mean,
        }
    }

    /// The mean of the draws.
    fn true_mean(self) -> f64 {
        match self {
            Self::Exponential(mean) => 1.0 + (-1.5 / mean).exp() / -(-1.0 / mean).exp_m1(),
            _ => self.mean(),
        }
    }

    /// The share of packets with at least so many bytes, which is a whole number.
    fn share_from(self, bytes: f64) -> f64 {
        match self {
            _ if bytes <= 1.0 => 1.0,
            Self::Fixed(size) => f64::from(bytes <= f64::from(size)),
            Self::Exponential(mean) => ((0.5 - bytes) / mean).exp(),
            Self::Geometric(mean) => (1.0 - 1.0 / mean).powf(bytes - 1.0),
        }
    }

    /// Whether a link of this bandwidth may round the sending time of each packet.
    pub(super) fn allow_rounding(self, gbps: f64) -> bool {
        let ticks_of = |bytes: f64| bytes * 8.0 / gbps;
        let exact = ticks_of(self.mean());
        // Rounding moves a time by less than a tick.
        if exact * TOLERANCE >= 1.0 {
            return true;
        }
        let found = match self {
            Self::Fixed(_) => rounded(exact) as f64,
            // The mean of a whole number is the sum of the chances that it reaches 1, 2 and so on.
            _ => {
                let reaches =
                    |ticks| self.share_from(((f64::from(ticks) - 0.5) * gbps / 8.0).ceil());
                let most = (MOST_MEANS * exact) as u32 + 1;
                1.0 + (2..=most).map(reaches).sum::<f64>()
            }
        };
        is_near(found, exact) && is_near(found, ticks_of(self.true_mean()))
    }
}
