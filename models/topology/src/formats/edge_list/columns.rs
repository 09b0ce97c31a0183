//! Which cell of a row means what: by a header's names, or else by position.

use std::borrow::Cow;

use super::header::end_names;
use super::names::{Column, column, names_a_quantity};
use super::row::{Row, Separator};
use crate::quantity::{self, Quantity};

pub(super) struct Columns {
    kinds: Vec<Column>,
    header: Option<Vec<String>>,
    /// How many cells a full row has.
    width: usize,
    /// The names of the columns that mean nothing here.
    pub(super) ignored: Vec<String>,
}

/// A row's cells by meaning. A number that is not given is empty.
#[derive(Default)]
pub(super) struct Cells<'a> {
    pub(super) ends: [&'a str; 2],
    pub(super) delay: &'a str,
    pub(super) bandwidth: &'a str,
    pub(super) buffer: &'a str,
    /// There is no header, and the units show that the bandwidth comes first.
    pub(super) is_swapped: bool,
}

impl Columns {
    pub(super) fn by_position(rows: &[Row]) -> Self {
        let numbers = [Quantity::Delay, Quantity::Bandwidth].map(|kind| Column::Number(kind, 0));
        Self {
            kinds: [[Column::End; 2], numbers].concat(),
            header: None,
            ignored: Vec::new(),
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
        if !ends_are_named && row.filled().take(2).any(names_a_quantity) {
            let starts = ["from", "source", "src", "start"];
            let has_start = row.filled().any(|name| {
                starts
                    .iter()
                    .any(|start| name.to_lowercase().starts_with(start))
            });
            let missing = if has_start { "to" } else { "from" };
            return Err(format!(
                "the header has no `{missing}` column\n  a link needs two nodes: name their columns from and to"
            ));
        }
        // An unknown column may be meant for a quantity that has none.
        let is_remark = |name: &str, at: usize| {
            let cells = links.iter().flat_map(|link| {
                [
                    link.cells.get(at).map(Cow::as_ref),
                    link.filled().nth(at).filter(|_| is_padded),
                ]
            });
            let numbers = cells.flatten().filter(|cell| quantity::is_numeric(cell));
            ![Quantity::Delay, Quantity::Bandwidth]
                .into_iter()
                .any(|kind| {
                    let is_its =
                        |name| matches!(column(name), Ok(Column::Number(its, _)) if its == kind);
                    let resembles = kind.resembles(name);
                    !row.filled().any(is_its)
                        && numbers
                            .clone()
                            .any(|cell| resembles || Quantity::by_unit(cell) == Some(kind))
                })
        };
        let (mut kinds, mut ignored, mut named) = (Vec::new(), Vec::new(), 0);
        for name in names {
            let kind = match name.as_ref() {
                "" => Column::Remark,
                _ if named < 2 && !ends_are_named => Column::End,
                name => match column(name) {
                    Err(_) if is_remark(name, kinds.len()) => Column::Remark,
                    known => known?,
                },
            };
            named += usize::from(!name.is_empty());
            if kind == Column::Remark && !name.is_empty() {
                ignored.push(name.to_string());
            }
            if let Column::Number(quantity, _) = kind
                && kinds
                    .iter()
                    .any(|&other| matches!(other, Column::Number(its, _) if its == quantity))
            {
                return Err(format!("two columns give the {}", quantity.name()));
            }
            if kind == Column::Buffer && kinds.contains(&kind) {
                return Err("two columns give the buffer".into());
            }
            kinds.push(kind);
        }
        Ok(Self {
            width: kinds.len(),
            kinds,
            header: Some(row.cells.iter().map(Cow::to_string).collect()),
            ignored,
        })
    }

    pub(super) fn has_header(&self) -> bool {
        self.header.is_some()
    }

    /// Files that were joined repeat their header.
    pub(super) fn is_header(&self, row: &Row) -> bool {
        self.header
            .as_ref()
            .is_some_and(|header| row.cells == *header)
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
        let mut cells = row.checked_cells()?;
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
                _ if !self.has_header()
                    && row.filled().skip(2).all(quantity::is_numeric)
                    && row.separator != Separator::Comma =>
                {
                    "add a header that names the columns, or give the file's format with --format"
                }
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
                Column::Buffer => picked.buffer = cell,
                Column::Remark => {}
            }
        }
        match ends[..] {
            [a, b] if !a.is_empty() && !b.is_empty() => picked.ends = [a, b],
            _ => return Err("a link needs two node names, separated as on the other lines".into()),
        }
        let units = [picked.delay, picked.bandwidth].map(Quantity::by_unit);
        if !self.has_header()
            && matches!(
                units,
                [Some(Quantity::Bandwidth), None]
                    | [None | Some(Quantity::Bandwidth), Some(Quantity::Delay)]
            )
        {
            (picked.delay, picked.bandwidth) = (picked.bandwidth, picked.delay);
            picked.is_swapped = true;
        }
        Ok(picked)
    }
}
