//! Delays and bandwidths: a number with either decimal mark, and perhaps a unit.

use nodewarp_input::text::{Marked, is_digits};

const NAMES: [(&str, Quantity); 7] = [
    ("delay", Quantity::Delay),
    ("latency", Quantity::Delay),
    ("bandwidth", Quantity::Bandwidth),
    ("capacity", Quantity::Bandwidth),
    ("speed", Quantity::Bandwidth),
    ("rate", Quantity::Bandwidth),
    ("bw", Quantity::Bandwidth),
];

// Units, as `Quantity::unit` gives them.
pub(crate) const MILLISECONDS: i32 = 3;
pub(crate) const SECONDS: i32 = 6;
pub(crate) const BITS: i32 = -9;
pub(crate) const MEGABITS: i32 = -3;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Quantity {
    Delay,
    Bandwidth,
}

/// The decimal mark that a file's plain cases show. It settles `1,250` and `1.250`.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum DecimalMark {
    Point,
    Comma,
    Unknown,
}

impl DecimalMark {
    pub(crate) fn of<'a>(cells: impl Iterator<Item = &'a str>, has_semicolons: bool) -> Self {
        let (mut point, mut comma) = (false, false);
        for number in cells.map(|cell| split_unit(cell).0) {
            point |= number.contains('.') && !may_be_thousands(number, '.');
            comma |= number.contains(',') && !may_be_thousands(number, ',');
        }
        match (point, comma) {
            (false, true) => Self::Comma,
            (true, true) => Self::Unknown,
            // Semicolons are the habit of places that group thousands with a point.
            (false, false) if has_semicolons => Self::Unknown,
            (_, false) => Self::Point,
        }
    }
}

fn may_be_thousands(number: &str, mark: char) -> bool {
    Marked::at(mark, number)
        .is_some_and(|found| found.suffix.is_empty() && found.may_be_thousands())
}

/// Whether this is like the `000` that is left when `1,000` is cut at its comma.
pub(crate) fn is_split_off(cell: &str) -> bool {
    cell.len() > 1 && cell.starts_with('0') && is_digits(cell)
}

fn split_unit(cell: &str) -> (&str, &str) {
    let number = cell.trim_end_matches(|c: char| c.is_alphabetic() || c == '/');
    (number.trim_end(), &cell[number.len()..])
}

/// With either decimal mark.
pub(crate) fn parse(number: &str) -> Option<f64> {
    let respelt = || number.replace(',', ".").replace('\u{2212}', "-").parse();
    number.parse().or_else(|_| respelt()).ok()
}

/// A cell's number, and the letters after it. An error goes after the cell in a sentence.
pub(crate) fn number_and_unit(cell: &str, mark: DecimalMark) -> Result<(f64, &str), String> {
    let (number, unit) = split_unit(cell);
    let value = parse(number).ok_or("is not a number")?;
    for (sign, meaning) in [(',', DecimalMark::Comma), ('.', DecimalMark::Point)] {
        if may_be_thousands(number, sign) && mark != meaning {
            let whole = number.replace(sign, "");
            return Err(format!(
                "is ambiguous\n  write {whole} for thousands, or {number}0 for a fraction"
            ));
        }
    }
    Ok((value, unit))
}

/// In microseconds or Gbit/s, for a value in a unit as [`Quantity::unit`] gives it.
pub(crate) fn scaled(value: f64, unit: i32) -> f64 {
    let scale = f64::from(10i32.pow(unit.unsigned_abs()));
    if unit < 0 {
        value / scale
    } else {
        value * scale
    }
}

pub(crate) fn is_number(cell: &str) -> bool {
    is_numeric(cell) && parse(cell).is_some()
}

/// Whether the cell starts as a number does.
pub(crate) fn is_numeric(cell: &str) -> bool {
    let digits = cell.trim_start_matches(['+', '-', '\u{2212}', '.']);
    digits.starts_with(|c: char| c.is_ascii_digit())
}

pub(crate) fn is_unit(text: &str) -> bool {
    Quantity::Delay.unit(text).is_some() || Quantity::Bandwidth.unit(text).is_some()
}

/// A column's or an attribute's name, without its spaces and punctuation.
pub(crate) fn plain(name: &str) -> String {
    name.replace(|c: char| !c.is_alphanumeric() && c != '/', "")
}

/// Whether this names a link's buffer, and leaves no doubt that it counts packets.
pub(crate) fn names_a_buffer(name: &str) -> bool {
    let name = plain(name).to_ascii_lowercase();
    ["bufferpackets", "maxqueuesize"].contains(&name.as_str())
}

pub(crate) fn buffer(cell: &str) -> Result<u32, String> {
    let packets = cell.parse().ok().filter(|n| (1..=10_000).contains(n));
    packets.ok_or_else(|| format!("the buffer `{cell}` is not from 1 to 10000 packets"))
}

impl Quantity {
    /// For a name such as `delay_ms`, the quantity and what follows its word.
    pub(crate) fn named(name: &str) -> Option<(Self, String)> {
        // A plural is no unit.
        if name.eq_ignore_ascii_case("delays") {
            return Some((Self::Delay, String::new()));
        }
        let plain = plain(name);
        let lower = plain.to_ascii_lowercase();
        let (word, quantity) = NAMES.iter().find(|(word, _)| lower.starts_with(word))?;
        Some((*quantity, plain[word.len()..].to_owned()))
    }

    /// Whether an unknown name, such as `dealy` or `rtt_ms`, may be meant for this quantity.
    pub(crate) fn resembles(self, name: &str) -> bool {
        let name = name.to_lowercase();
        let mut own = NAMES.iter().filter(|(_, quantity)| *quantity == self);
        let words = || name.split(|c: char| !c.is_alphanumeric() && c != '/');
        let has_unit = words()
            .skip(1)
            .any(|word| word.len() > 1 && self.unit(word).is_some());
        has_unit
            || own.any(|(known, _)| match known.len() {
                ..5 => words().any(|word| word == *known),
                length => {
                    name.contains(known)
                        || words().any(|word| strsim::osa_distance(word, known) <= length / 4)
                }
            })
    }

    /// The quantity that a number's own unit shows it to be.
    pub(crate) fn by_unit(cell: &str) -> Option<Self> {
        let (number, unit) = split_unit(cell);
        let mut both = [Self::Delay, Self::Bandwidth].into_iter();
        both.find(|kind| !unit.is_empty() && is_numeric(number) && kind.unit(unit).is_some())
    }

    pub(crate) fn unit_name(self, unit: i32) -> &'static str {
        match self {
            Self::Delay => ["ns", "microseconds", "ms", "seconds"][(unit + 3) as usize / 3],
            Self::Bandwidth => {
                ["bit/s", "kbit/s", "Mbit/s", "Gbit/s", "Tbit/s"][(unit - BITS) as usize / 3]
            }
        }
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Delay => "delay",
            Self::Bandwidth => "bandwidth",
        }
    }

    pub(crate) fn units(self) -> &'static str {
        match self {
            Self::Delay => "ns, us, ms or s",
            Self::Bandwidth => "bps, kbps, Mbps, Gbps or Tbps",
        }
    }

    /// The power of ten that turns this unit into microseconds or Gbit/s.
    pub(crate) fn unit(self, text: &str) -> Option<i32> {
        let lower = text.to_lowercase();
        if self == Self::Delay {
            return match lower.as_str() {
                "ns" | "nsec" | "nanosecond" | "nanoseconds" => Some(-3),
                "us" | "usec" | "microsecond" | "microseconds" | "\u{b5}s" | "\u{3bc}s" => Some(0),
                "ms" | "msec" | "millisecond" | "milliseconds" => Some(MILLISECONDS),
                "s" | "sec" | "second" | "seconds" => Some(SECONDS),
                _ => None,
            };
        }
        // `MB/s` and `MBps` are bytes.
        if text.contains("B/") || text.contains("Bps") {
            return None;
        }
        let mut endings = [
            "bps",
            "bit/s",
            "bits/s",
            "b/s",
            "bit",
            "bitpersec",
            "bitspersec",
        ]
        .into_iter();
        let prefix = endings.find_map(|ending| lower.strip_suffix(ending));
        match prefix.unwrap_or(&lower) {
            "" => prefix.map(|_| BITS),
            "k" => Some(-6),
            "m" => Some(MEGABITS),
            "g" => Some(0),
            "t" => Some(3),
            _ => None,
        }
    }

    /// In microseconds or Gbit/s, and the unit that it had. `unit` is for a cell that has none of its own.
    pub(crate) fn read(
        self,
        cell: &str,
        unit: i32,
        mark: DecimalMark,
    ) -> Result<(f64, i32), String> {
        let refuse = |cause: &str| format!("the {} `{cell}` {cause}", self.name());
        let (value, own_unit) = number_and_unit(cell, mark).map_err(|cause| refuse(&cause))?;
        let unit = match own_unit {
            "" => unit,
            text => (self.unit(text))
                .ok_or_else(|| refuse(&format!("has an unknown unit\n  use {}", self.units())))?,
        };
        let value = scaled(value, unit);
        let (least, most, base) = match self {
            Self::Delay => (0.0, crate::limits::MOST_MICROSECONDS, "microseconds"),
            Self::Bandwidth => (
                crate::limits::LEAST_GBPS,
                crate::limits::MOST_GBPS,
                "Gbit/s",
            ),
        };
        if value < 0.0 {
            Err(refuse("is negative"))
        } else if (least..=most).contains(&value) {
            Ok((value, unit))
        } else {
            Err(refuse(&format!("is not from {least} to {most} {base}")))
        }
    }
}
