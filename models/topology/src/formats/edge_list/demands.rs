//! A table of traffic, with a source, a destination and a rate on each line. It may be saved in
//! any of the ways that an edge list may.

use std::borrow::Cow;

use nodewarp_input::text::Fault;

use super::row::{Row, Separator};
use super::{header, names, preamble, rows};
use crate::demand::{Demand, Rate, Traffic};
use crate::lines::{fault, printable};
use crate::quantity::{self, DecimalMark, Quantity};

const MOST_ROWS: usize = 4_000_000;
const SOURCES: [&str; 4] = ["source", "src", "from", "sender"];
const DESTINATIONS: [&str; 6] = ["destination", "dest", "dst", "target", "to", "receiver"];
/// Names for the rate that imply no unit.
const AMOUNTS: [&str; 3] = ["demand", "traffic", "load"];
const HEADER_HINT: &str = "a header is source,destination,rate, and a title starts with #";

/// What a rate with no unit of its own counts.
#[derive(Clone, Copy)]
enum Bare {
    Packets,
    /// In this unit, as [`Quantity::unit`] gives it.
    Bits(i32),
    Unknown,
}

struct Columns {
    /// Where the source, the destination and the rate are.
    places: [usize; 3],
    width: usize,
    bare: Bare,
    ignored: Vec<String>,
}

pub(crate) fn read(text: &str, is_node: &dyn Fn(&str) -> bool) -> Result<Traffic, Fault> {
    let (all, separator) = rows::split(text, MOST_ROWS).map_err(|Fault { line, .. }| {
        fault(
            line,
            format!("the file is over the limit of {MOST_ROWS} lines"),
        )
    })?;
    let (titles, header, rows) = divide(&all, is_node);
    let columns = match header {
        Some(row) => Columns::by_header(row).map_err(|cause| row.fault(cause))?,
        None => Columns::by_comment(text, rows).unwrap_or(Columns::BY_POSITION),
    };
    // Files that were joined repeat their header.
    let rows = (rows.iter()).filter(|row| header.is_none_or(|header| row.cells != header.cells));
    let rates = rows.clone().flat_map(|row| columns.pick(row));
    // No host makes thousands of packets a microsecond, so semicolons cast no doubt on `1.250`.
    let may_group = separator == Separator::Semicolon && !matches!(columns.bare, Bare::Packets);
    let mark = DecimalMark::of(rates.map(|[.., rate]| rate), may_group);

    let mut traffic = Traffic::default();
    for row in rows {
        let demand = columns.demand(row, mark).map_err(|cause| {
            match header.is_none() && traffic.demands.is_empty() {
                true => row.fault(format!("{cause}\n  {HEADER_HINT}")),
                false => row.fault(cause),
            }
        })?;
        traffic.demands.push(demand);
    }
    let titles = (titles.iter()).map(|row| format!("the title on line {}", row.line));
    let others = (columns.ignored.iter()).map(|name| format!("the column `{name}`"));
    let ignored = Vec::from_iter(titles.chain(others)).join(", ");
    if !ignored.is_empty() {
        let note = format!("ignored in the traffic file: {ignored}");
        traffic.notes.push(printable(&note));
    }
    Ok(traffic)
}

/// The titles, the header and the demands. A faulty demand must not pass for a title.
fn divide<'a>(
    rows: &'a [Row<'a>],
    is_node: &dyn Fn(&str) -> bool,
) -> (&'a [Row<'a>], Option<&'a Row<'a>>, &'a [Row<'a>]) {
    let may_be_demand = |row: &Row| {
        let nodes = preamble::first_words(row)
            .filter(|word| is_node(word))
            .count();
        nodes == 2 || row.filled().count() > 2 - nodes && preamble::has_shape_of_link(row)
    };
    let mut top = (rows.iter().take(header::MOST_ROWS))
        .take_while(|row| is_header(row) || !may_be_demand(row));
    if let Some(at) = top.position(is_header) {
        return (&rows[..at], Some(&rows[at]), &rows[at + 1..]);
    }
    // A header in unknown words may have the columns in another order.
    let has_title = matches!(rows, [first, next, ..] if !may_be_demand(first)
        && (first.filled().count() != next.filled().count() || first.separator != next.separator)
        && !first.filled().all(quantity::is_numeric));
    let (titles, demands) = rows.split_at(has_title.into());
    (titles, None, demands)
}

/// Whether a column is named with one of the words, as `Source` and `src_node` are.
fn names(words: &[&str], column: &str) -> bool {
    let plain = quantity::plain(column).to_lowercase();
    let mut rests = words.iter().filter_map(|word| plain.strip_prefix(word));
    rests.any(|rest| ["", "node", "host", "id", "nodeid"].contains(&rest))
}

/// For a column that is named as the rate, what its bare numbers count.
fn rate_named(column: &str) -> Option<Bare> {
    let plain = quantity::plain(column);
    let lower = plain.to_ascii_lowercase();
    let (unit, implied) = match Quantity::named(column) {
        Some((Quantity::Bandwidth, unit)) if lower == "rate" => (unit, Bare::Packets),
        Some((Quantity::Bandwidth, unit)) => (unit, Bare::Bits(0)),
        _ if plain.len() > 1 && quantity::is_unit(&plain) => (plain, Bare::Unknown),
        _ => {
            let word = AMOUNTS.iter().find(|word| lower.starts_with(*word))?;
            (plain[word.len()..].to_owned(), Bare::Unknown)
        }
    };
    match unit.as_str() {
        "" => Some(implied),
        unit => Quantity::Bandwidth.unit(unit).map(Bare::Bits),
    }
}

fn is_end(column: &str) -> bool {
    names(&SOURCES, column) || names(&DESTINATIONS, column)
}

fn is_header(row: &Row) -> bool {
    let ends = row.filled().filter(|name| is_end(name)).count();
    let has_rate = row.filled().skip(2).any(|name| rate_named(name).is_some());
    // Prose, as in "Traffic from Oslo to Rome", has such words too.
    let is_prose = row.separator == Separator::Space
        && !(row.filled().take(3))
            .all(|name| is_end(name) || names::is_known(name) || rate_named(name).is_some())
        && !row.filled().take(2).all(is_end);
    row.filled().count() > 2
        && !row.filled().any(quantity::is_numeric)
        && (ends > 1 || has_rate)
        && !is_prose
}

impl Columns {
    const BY_POSITION: Self = Self {
        places: [0, 1, 2],
        width: 3,
        bare: Bare::Packets,
        ignored: Vec::new(),
    };

    /// By the last comment above the rows that names their columns, as `# src dst rate` does.
    fn by_comment(text: &str, rows: &[Row]) -> Option<Self> {
        let width = rows.first()?.filled().count();
        let headers = preamble::comments_above(text, rows).filter(|row| {
            is_header(row) && row.filled().any(is_end) && row.filled().count() == width
        });
        let mut columns = headers.flat_map(|row| Self::by_header(&row)).last()?;
        if matches!(columns.bare, Bare::Unknown) {
            columns.bare = Bare::Packets;
        }
        Some(columns)
    }

    fn by_header(row: &Row) -> Result<Self, String> {
        let is_padded = row.separator == Separator::Tab;
        let mut cells = Vec::from_iter(row.cells.iter().map(Cow::as_ref));
        cells.retain(|name| !(is_padded && name.is_empty()));
        let find = |what: &str, is_its: &dyn Fn(&str) -> bool| {
            let mut places = (0..cells.len()).filter(|&at| is_its(cells[at]));
            match (places.next(), places.next()) {
                (Some(place), None) => Ok(place),
                (Some(_), Some(_)) => Err(format!("two columns give the {what}")),
                (None, _) => Err(format!(
                    "the header has no column for the {what}\n  \
                     name the columns source, destination, and rate or the like of rate_mbps"
                )),
            }
        };
        let [source, destination] = match cells.iter().any(|name| is_end(name)) {
            true => [
                find("source", &|name| names(&SOURCES, name))?,
                find("destination", &|name| names(&DESTINATIONS, name))?,
            ],
            false => [0, 1],
        };
        let rate = match cells.len() {
            // It is the one that is left, whatever its name.
            3 => 3 - source - destination,
            _ => find("rate", &|name| rate_named(name).is_some())?,
        };
        let places = [source, destination, rate];
        let others = (0..cells.len()).filter(|at| !places.contains(at) && !cells[*at].is_empty());
        Ok(Self {
            places,
            width: cells.len(),
            bare: rate_named(cells[rate]).unwrap_or(Bare::Unknown),
            ignored: others.map(|at| cells[at].into()).collect(),
        })
    }

    /// The source, the destination and the rate.
    fn pick<'a>(&self, row: &'a Row) -> Result<[&'a str; 3], String> {
        let mut cells = row.checked_cells()?;
        // Several tabs either line a column up or leave a cell empty. In a full row none is empty.
        if row.separator == Separator::Tab && row.filled().count() == self.width {
            cells.retain(|cell| !cell.is_empty());
        }
        let cell = |at: usize| cells.get(at).copied().unwrap_or_default();
        let picked = self.places.map(cell);
        let is_cut =
            row.separator == Separator::Comma && quantity::is_split_off(cell(self.places[2] + 1));
        if cells.len() > self.width || is_cut && !self.places.contains(&(self.places[2] + 1)) {
            Err(
                "expected a source, a destination and a rate, and the line has more\n  \
                 name further columns in a header, and quote a cell that holds the separator"
                    .into(),
            )
        } else if picked.contains(&"") {
            Err("expected a source, a destination and a rate".into())
        } else {
            Ok(picked)
        }
    }

    fn demand(&self, row: &Row, mark: DecimalMark) -> Result<Demand, String> {
        let [source, destination, cell] = self.pick(row)?;
        let refuse = |cause: &str| format!("the rate `{cell}` {cause}");
        let (number, unit) =
            quantity::number_and_unit(cell, mark).map_err(|cause| refuse(&cause))?;
        if !(0.0..f64::INFINITY).contains(&number) {
            return Err(refuse("is not a number such as 0.5 or 2Gbps"));
        }
        let units = Quantity::Bandwidth.units();
        let rate = match (unit, self.bare) {
            ("", Bare::Packets) => Rate::Packets(number),
            ("", Bare::Bits(unit)) => Rate::Gbps(quantity::scaled(number, unit)),
            ("", Bare::Unknown) => {
                return Err(refuse(
                    "has no unit\n  give one in the header, as in rate_mbps, \
                     or name the column rate for packets per microsecond",
                ));
            }
            (unit, _) => match Quantity::Bandwidth.unit(unit) {
                Some(unit) => Rate::Gbps(quantity::scaled(number, unit)),
                None => return Err(refuse(&format!("has an unknown unit\n  use {units}"))),
            },
        };
        Ok(Demand {
            line: row.line,
            ends: [source, destination].map(String::from),
            rate,
        })
    }
}
