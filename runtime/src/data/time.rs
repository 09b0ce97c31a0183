//! Simulated time. Inside the runtime a time is a *raw* `u64` that sorts as the time does.

use std::fmt::{Debug, Display};
use std::time::Duration;

use crate::Message;

/// A model's unit of time: `f64`, or `u64` ticks.
pub trait SimTime: Message + Default + PartialOrd + Display + Sync + Raw {}

impl SimTime for f64 {}
impl SimTime for u64 {}

/// A time as the user gave it, before the model's unit is known.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum TimeValue {
    Real(f64),
    Ticks(u64),
    /// With a unit, such as `10ms`.
    Span(Duration),
}

impl TimeValue {
    /// As a number, if the model has a `unit` where one is needed.
    pub(crate) fn in_unit(self, unit: Option<Duration>) -> Option<Self> {
        let Self::Span(span) = self else {
            return Some(self);
        };
        let (span, unit) = (span.as_nanos(), unit?.as_nanos());
        Some(match u64::try_from(span.checked_div(unit)?) {
            Ok(ticks) if span % unit == 0 => Self::Ticks(ticks),
            _ => Self::Real(span as f64 / unit as f64),
        })
    }
}

impl Display for TimeValue {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Real(time) => Display::fmt(time, f),
            Self::Ticks(time) => Display::fmt(time, f),
            Self::Span(time) => Debug::fmt(time, f),
        }
    }
}

/// Which type a model's time has. With it, code that is compiled only once can work with raw times.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum TimeKind {
    /// `f64`.
    #[default]
    Real,
    /// `u64`.
    Ticks,
}

/// The methods are those of [`Raw`], for the type that the kind stands for.
impl TimeKind {
    #[inline(always)]
    pub(crate) fn never(self) -> u64 {
        match self {
            Self::Real => f64::NEVER,
            Self::Ticks => u64::NEVER,
        }
    }

    /// The raw `time` plus the raw `delay`. `None` if the delay is negative or NaN, or the sum overflows.
    #[inline(always)]
    pub(crate) fn add(self, time: u64, delay: u64) -> Option<u64> {
        match self {
            Self::Real => f64::from_raw(delay).add_to(time),
            Self::Ticks => delay.add_to(time),
        }
    }

    #[inline(always)]
    pub(crate) fn distance(self, from: u64, to: u64) -> f64 {
        match self {
            Self::Real => f64::distance(from, to),
            Self::Ticks => u64::distance(from, to),
        }
    }

    /// A raw time as a number, for summaries and charts.
    pub(crate) fn to_f64(self, raw: u64) -> f64 {
        self.distance(0, raw)
    }

    /// A raw time as the model would print it.
    pub(crate) fn value(self, raw: u64) -> TimeValue {
        match self {
            Self::Real => f64::from_raw(raw).to_value(),
            Self::Ticks => raw.to_value(),
        }
    }

    /// `None` unless this type can hold the value as a point in time.
    pub(crate) fn raw(self, value: TimeValue) -> Option<u64> {
        match self {
            Self::Real => f64::from_value(value).map(Raw::to_raw),
            Self::Ticks => u64::from_value(value),
        }
    }
}

/// The runtime's side of [`SimTime`]. Users cannot name it, which seals that trait.
#[doc(hidden)]
pub trait Raw: Sized {
    /// The raw time that no event reaches.
    const NEVER: u64;
    const KIND: TimeKind;

    /// For a time that is not negative or NaN.
    fn to_raw(self) -> u64;
    fn from_raw(raw: u64) -> Self;
    /// `None` if the delay is negative or NaN, or the sum overflows.
    fn add_to(self, raw: u64) -> Option<u64>;
    /// How far `to` is past `from`. It never falls as `to` grows, and is at most 0 before `from`.
    fn distance(from: u64, to: u64) -> f64;
    fn to_value(self) -> TimeValue;
    /// `None` unless this unit can hold the value as a point in time.
    fn from_value(value: TimeValue) -> Option<Self>;
}

impl Raw for f64 {
    const NEVER: u64 = f64::INFINITY.to_bits();
    const KIND: TimeKind = TimeKind::Real;

    #[inline]
    fn to_raw(self) -> u64 {
        self.abs().to_bits()
    }

    #[inline]
    fn from_raw(raw: u64) -> Self {
        Self::from_bits(raw)
    }

    #[inline]
    fn add_to(self, raw: u64) -> Option<u64> {
        (self >= 0.0).then(|| (Self::from_bits(raw) + self).to_bits())
    }

    #[inline]
    fn distance(from: u64, to: u64) -> f64 {
        Self::from_bits(to) - Self::from_bits(from)
    }

    fn to_value(self) -> TimeValue {
        TimeValue::Real(self)
    }

    fn from_value(value: TimeValue) -> Option<Self> {
        match value {
            TimeValue::Real(time) => (time >= 0.0).then_some(time),
            TimeValue::Ticks(time) => Some(time as f64),
            TimeValue::Span(_) => None,
        }
    }
}

impl Raw for u64 {
    const NEVER: u64 = u64::MAX;
    const KIND: TimeKind = TimeKind::Ticks;

    #[inline]
    fn to_raw(self) -> u64 {
        self
    }

    #[inline]
    fn from_raw(raw: u64) -> Self {
        raw
    }

    #[inline]
    fn add_to(self, raw: u64) -> Option<u64> {
        raw.checked_add(self)
    }

    #[inline]
    fn distance(from: u64, to: u64) -> f64 {
        to.saturating_sub(from) as f64
    }

    fn to_value(self) -> TimeValue {
        TimeValue::Ticks(self)
    }

    fn from_value(value: TimeValue) -> Option<Self> {
        match value {
            TimeValue::Real(time) => {
                let whole = time >= 0.0 && time < u64::MAX as f64 && time.fract() == 0.0;
                whole.then_some(time as u64)
            }
            TimeValue::Ticks(time) => Some(time),
            TimeValue::Span(_) => None,
        }
    }
}
