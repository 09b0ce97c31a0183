//! Which cell of a row means what: by a header's names, or else by position.

use super::quantity::{self, Quantity};
use super::rows::{Row, Separator};

const ENDS: [&str; 21] = [
    "from",
    "to",
    "source",
    "target",
    "src",
    "dst",
    "dest",
    "destination",
    "start",
    "end",
    "node",
    "node1",
    "node2",
    "nodea",
    "nodeb",
    "fromnode",
    "tonode",
    "sourcenode",
    "targetnode",
    "head",
    "tail",
];
const REMARKS: [&str; 8] = [
    "id",
    "name",
    "label",
    "note",
    "notes",
    "comment",
    "comments",
    "description",
];
const QUANTITIES: [(&str, Quantity); 7] = [
    ("delay", Quantity::Delay),
    ("latency", Quantity::Delay),
    ("bandwidth", Quantity::Bandwidth),
    ("capacity", Quantity::Bandwidth),
    ("speed", Quantity::Bandwidth),
    ("rate", Quantity::Bandwidth),
    ("bw", Quantity::Bandwidth),
];

#[derive(Clone, Copy, PartialEq)]
enum Column {
    End,
    /// With its unit, as [`Quantity::unit`] gives it.
    Number(Quantity, i32),
    Remark,
}

pub(super) struct Columns {
    kinds: Vec<Column>,
    header: Option<Vec<String>>,
    /// How many cells a full row has.
    width: usize,
}

/// A row's cells by meaning. A number that is not given is empty.
#[derive(Default)]
pub(super) struct Cells<'a> {
    pub(super) ends: [&'a str; 2],
    pub(super) delay: &'a str,
    pub(super) bandwidth: &'a str,
}

fn column(name: &str) -> Result<Column, String> {
    let plain = name.replace(|c: char| !c.is_alphanumeric() && c != '/', "");
    let lower = plain.to_ascii_lowercase();
    if ENDS.contains(&lower.as_str()) {
        return Ok(Column::End);
    }
    if REMARKS.contains(&lower.as_str()) {
        return Ok(Column::Remark);
    }
    let Some(&(word, quantity)) = QUANTITIES.iter().find(|(word, _)| lower.starts_with(word))
    else {
        return Err(format!(
            "the column `{name}` is not known\n  name the columns from, to, delay and bandwidth"
        ));
    };
    let unit = match &plain[word.len()..] {
        "" => Some(0),
        unit => quantity.unit(unit),
    };
    let unknown = || {
        format!(
            "the column `{name}` has an unknown unit\n  use {}",
            quantity.units()
        )
    };
    Ok(Column::Number(quantity, unit.ok_or_else(unknown)?))
}

pub(super) fn names_a_quantity(cell: &str) -> bool {
    matches!(column(cell), Ok(Column::Number(..)))
}

fn end_names(row: &Row) -> usize {
    row.filled()
        .filter(|cell| column(cell) == Ok(Column::End))
        .count()
}

/// Whether the row names two ends, or only quantities after its first two cells.
pub(super) fn looks_like_header(row: &Row) -> bool {
    let has_only_quantities =
        row.filled().count() > 2 && row.filled().skip(2).all(names_a_quantity);
    // Prose, as in "Links from Oslo to Rome", has such words too.
    let is_prose =
        row.separator == Separator::Space && row.filled().take(2).any(|cell| column(cell).is_err());
    !row.filled().any(quantity::is_number)
        && (has_only_quantities || end_names(row) == 2 && !is_prose)
}

impl Columns {
    pub(super) fn by_position(rows: &[Row]) -> Self {
        let numbers = [Quantity::Delay, Quantity::Bandwidth].map(|kind| Column::Number(kind, 0));
        Self {
            kinds: [[Column::End; 2], numbers].concat(),
            header: None,
            width: rows
                .iter()
                .map(|row| row.filled().count())
                .max()
                .unwrap_or(0),
        }
    }

    pub(super) fn by_header(row: &Row, links: &[Row]) -> Result<Self, String> {
        let ends_are_named = end_names(row) == 2;
        let is_padded = row.separator == Separator::Tab;
        let names = row
            .cells
            .iter()
            .filter(|name| !(is_padded && name.is_empty()));
        // An unknown column of numbers may be a misspelt one, unless none is missing.
        let is_complete = row.filled().filter(|name| names_a_quantity(name)).count() == 2;
        let is_remark = |at: usize| {
            let cells = links.iter().flat_map(|link| {
                [
                    link.cells.get(at).map(String::as_str),
                    link.filled().nth(at).filter(|_| is_padded),
                ]
            });
            let mut cells = cells.flatten();
            is_complete || !cells.any(quantity::is_numeric)
        };
        let (mut kinds, mut named) = (Vec::new(), 0);
        for name in names {
            let kind = match name.as_str() {
                "" => Column::Remark,
                _ if named < 2 && !ends_are_named => Column::End,
                name => match column(name) {
                    Err(_) if is_remark(kinds.len()) => Column::Remark,
                    known => known?,
                },
            };
            named += usize::from(!name.is_empty());
            if let Column::Number(quantity, _) = kind
                && kinds
                    .iter()
                    .any(|&other| matches!(other, Column::Number(its, _) if its == quantity))
            {
                return Err(format!("two columns give the {}", quantity.name()));
            }
            kinds.push(kind);
        }
        Ok(Self {
            width: kinds.len(),
            kinds,
            header: Some(row.cells.clone()),
        })
    }

    pub(super) fn has_header(&self) -> bool {
        self.header.is_some()
    }

    /// Files that were joined repeat their header.
    pub(super) fn is_header(&self, row: &Row) -> bool {
        self.header.as_ref() == Some(&row.cells)
    }

    pub(super) fn unit(&self, quantity: Quantity) -> i32 {
        let unit = self.kinds.iter().find_map(|&kind| match kind {
            Column::Number(its, unit) if its == quantity => Some(unit),
            _ => None,
        });
        unit.unwrap_or(0)
    }

    pub(super) fn numbers<'a>(&self, row: &'a Row) -> [&'a str; 2] {
        let cells = self.pick(row).unwrap_or_default();
        [cells.delay, cells.bandwidth]
    }

    pub(super) fn pick<'a>(&self, row: &'a Row) -> Result<Cells<'a>, String> {
        if row.is_unclosed {
            return Err("a quote is not closed".into());
        }
        let mut cells = Vec::from_iter(row.cells.iter().map(String::as_str));
        // Several tabs either line a column up or leave a cell empty. In a full row none is empty.
        if row.separator == Separator::Tab && row.filled().count() == self.width {
            if !self.has_header()
                && matches!(cells[..], [a, b, "", _] if !a.is_empty() && !b.is_empty())
            {
                return Err(
                    "the number after two tabs may be a delay or a bandwidth\n  \
                    add a header that names the columns"
                        .into(),
                );
            }
            cells.retain(|cell| !cell.is_empty());
        }
        if cells.len() > self.kinds.len() {
            let advice = match row.separator {
                Separator::Comma => "quote a name or number that has a comma in it",
                Separator::Space => "quote a name that has a space in it",
                _ => "a link has two nodes, a delay and a bandwidth",
            };
            let most = self.kinds.len();
            return Err(format!("the line has more than {most} columns\n  {advice}"));
        }
        let (mut picked, mut ends) = (Cells::default(), Vec::new());
        for (kind, cell) in self.kinds.iter().zip(cells) {
            match kind {
                Column::End => ends.push(cell),
                Column::Number(Quantity::Delay, _) => picked.delay = cell,
                Column::Number(Quantity::Bandwidth, _) => picked.bandwidth = cell,
                Column::Remark => {}
            }
        }
        match ends[..] {
            [a, b] if !a.is_empty() && !b.is_empty() => picked.ends = [a, b],
            _ => return Err("a link needs two node names, separated as on the other lines".into()),
        }
        Ok(picked)
    }
}
