//! Reads the values of the run flags.

use std::time::Duration;

use nodewarp_input::values;

use crate::data::time::TimeValue;
use crate::options::TracedLps;
use crate::{GroupSize, Synch};

pub(super) fn synch(text: &str) -> Result<Synch, String> {
    let mut numbered = (1..).zip(Synch::NAMED);
    let number = text
        .parse()
        .ok()
        .filter(|&number| number <= Synch::NUMBERED);
    let found = numbered.find(|(place, (name, _))| text == *name || number == Some(*place));
    found.map(|(_, (_, synch))| synch).ok_or_else(|| {
        let names = Synch::NAMED.map(|(name, _)| name).join(", ");
        format!("expected a number from 1 to 6, or one of: {names}")
    })
}

pub(super) fn lps(text: &str) -> Result<TracedLps, &'static str> {
    if text == "all" {
        return Ok(TracedLps::All);
    }
    let ids: Result<_, _> = text.split(',').map(|id| id.trim().parse()).collect();
    (ids.map(TracedLps::These)).map_err(|_| "expected ids of LPs, such as 3 or 3,17, or all")
}

pub(super) fn group_size(text: &str) -> Result<GroupSize, &'static str> {
    match text {
        "l2" => Ok(GroupSize::L2),
        "l3" => Ok(GroupSize::L3),
        "numa" => Ok(GroupSize::Numa),
        "package" => Ok(GroupSize::Package),
        "node" => Ok(GroupSize::Node),
        _ => (text.parse().map(GroupSize::Ranks))
            .map_err(|_| "expected a number of ranks, or l2, l3, numa, package or node"),
    }
}

/// A number in the model's unit, or with a unit of its own.
pub(super) fn time(text: &str) -> Result<TimeValue, &'static str> {
    require_whole_nanoseconds(text)?;
    let span = values::duration(text).filter(|_| text.ends_with(char::is_alphabetic));
    span.map_or_else(|| number(text), |span| Ok(TimeValue::Span(span)))
}

pub(super) fn number(text: &str) -> Result<TimeValue, &'static str> {
    match (text.parse(), text.parse::<f64>()) {
        (Ok(ticks), _) => Ok(TimeValue::Ticks(ticks)),
        (_, Ok(time)) if time >= 0.0 && (time.is_finite() || text == "inf") => {
            Ok(TimeValue::Real(time))
        }
        _ => Err("expected a number, zero or more"),
    }
}

pub(super) fn period(text: &str) -> Result<TimeValue, &'static str> {
    require_whole_nanoseconds(text)?;
    let is_positive = text.parse().is_ok_and(|period: f64| period > 0.0)
        || values::duration(text).is_some_and(|period| !period.is_zero());
    (time(text).ok().filter(|_| is_positive)).ok_or("expected a number above 0")
}

pub(super) fn size(text: &str) -> Result<u64, &'static str> {
    let units = parse_size::Config::new().with_binary();
    units
        .parse_size(text)
        .map_err(|_| "expected a size such as 512M or 4G")
}

fn require_whole_nanoseconds(text: &str) -> Result<(), &'static str> {
    match values::splits_a_nanosecond(text) {
        true => Err("time is in whole nanoseconds"),
        false => Ok(()),
    }
}

pub(super) fn duration(text: &str) -> Result<Duration, &'static str> {
    require_whole_nanoseconds(text)?;
    values::duration(text).ok_or("expected a time such as 90s, 15m or 2h")
}
