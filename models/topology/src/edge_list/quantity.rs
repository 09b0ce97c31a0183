//! Delays and bandwidths: a number with either decimal mark, and perhaps a unit.

use nodewarp_input::text::{Marked, is_digits};

use super::rows::Separator;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Quantity {
    Delay,
    Bandwidth,
}

/// The decimal mark that a file's plain cases show. It settles `1,250` and `1.250`.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum DecimalMark {
    Point,
    Comma,
    Unknown,
}

impl DecimalMark {
    pub(super) fn of<'a>(cells: impl Iterator<Item = &'a str>, separator: Separator) -> Self {
        let (mut point, mut comma) = (false, false);
        for number in cells.map(|cell| split_unit(cell).0) {
            point |= number.contains('.') && !may_be_thousands(number, '.');
            comma |= number.contains(',') && !may_be_thousands(number, ',');
        }
        match (point, comma) {
            (false, true) => Self::Comma,
            (true, true) => Self::Unknown,
            // Semicolons are the habit of places that group thousands with a point.
            (false, false) if separator == Separator::Semicolon => Self::Unknown,
            (_, false) => Self::Point,
        }
    }
}

fn may_be_thousands(number: &str, mark: char) -> bool {
    Marked::at(mark, number)
        .is_some_and(|found| found.suffix.is_empty() && found.may_be_thousands())
}

/// Whether this is like the `000` that is left when `1,000` is cut at its comma.
pub(super) fn is_split_off(cell: &str) -> bool {
    cell.len() > 1 && cell.starts_with('0') && is_digits(cell)
}

fn split_unit(cell: &str) -> (&str, &str) {
    let number = cell.trim_end_matches(|c: char| c.is_alphabetic() || c == '/');
    (number.trim_end(), &cell[number.len()..])
}

fn parse(number: &str) -> Option<f64> {
    number
        .replace(',', ".")
        .replace('\u{2212}', "-")
        .parse()
        .ok()
}

pub(super) fn is_number(cell: &str) -> bool {
    is_numeric(cell) && parse(cell).is_some()
}

/// Whether the cell starts as a number does.
pub(super) fn is_numeric(cell: &str) -> bool {
    let digits = cell.trim_start_matches(['+', '-', '\u{2212}', '.']);
    digits.starts_with(|c: char| c.is_ascii_digit())
}

pub(super) fn is_unit(text: &str) -> bool {
    Quantity::Delay.unit(text).is_some() || Quantity::Bandwidth.unit(text).is_some()
}

impl Quantity {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Delay => "delay",
            Self::Bandwidth => "bandwidth",
        }
    }

    pub(super) fn units(self) -> &'static str {
        match self {
            Self::Delay => "ns, us, ms or s",
            Self::Bandwidth => "bps, kbps, Mbps, Gbps or Tbps",
        }
    }

    /// The power of ten that turns this unit into microseconds or Gbit/s.
    pub(super) fn unit(self, text: &str) -> Option<i32> {
        let lower = text.to_lowercase();
        if self == Self::Delay {
            return match lower.as_str() {
                "ns" => Some(-3),
                "us" | "\u{b5}s" | "\u{3bc}s" => Some(0),
                "ms" => Some(3),
                "s" => Some(6),
                _ => None,
            };
        }
        // `MB/s` and `MBps` are bytes.
        if text.contains("B/") || text.contains("Bps") {
            return None;
        }
        let mut endings = ["bps", "bit/s", "b/s", "bit"].into_iter();
        match endings.find_map(|ending| lower.strip_suffix(ending))? {
            "" => Some(-9),
            "k" => Some(-6),
            "m" => Some(-3),
            "g" => Some(0),
            "t" => Some(3),
            _ => None,
        }
    }

    /// In microseconds or Gbit/s. `unit` is for a cell that has none of its own.
    pub(super) fn read(self, cell: &str, unit: i32, mark: DecimalMark) -> Result<f64, String> {
        let refuse = |cause: &str| format!("the {} `{cell}` {cause}", self.name());
        let (number, own_unit) = split_unit(cell);
        let value = parse(number).ok_or_else(|| refuse("is not a number"))?;
        for (sign, meaning) in [(',', DecimalMark::Comma), ('.', DecimalMark::Point)] {
            if may_be_thousands(number, sign) && mark != meaning {
                let whole = number.replace(sign, "");
                return Err(refuse(&format!(
                    "is ambiguous\n  write {whole} for thousands, or {number}0 for a fraction"
                )));
            }
        }
        let unit = match own_unit {
            "" => unit,
            text => (self.unit(text))
                .ok_or_else(|| refuse(&format!("has an unknown unit\n  use {}", self.units())))?,
        };
        let scale = f64::from(10i32.pow(unit.unsigned_abs()));
        let value = if unit < 0 {
            value / scale
        } else {
            value * scale
        };
        let (least, most, unit) = match self {
            Self::Delay => (0.0, crate::MOST_MICROSECONDS, "microseconds"),
            Self::Bandwidth => (crate::LEAST_GBPS, crate::MOST_GBPS, "Gbit/s"),
        };
        if value < 0.0 {
            Err(refuse("is negative"))
        } else if (least..=most).contains(&value) {
            Ok(value)
        } else {
            Err(refuse(&format!("is not from {least} to {most} {unit}")))
        }
    }
}
