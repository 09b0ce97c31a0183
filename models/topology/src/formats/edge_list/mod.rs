//! A link per line, as people, spreadsheets, SNAP and Gephi write it.
//!
//! Whatever has two readings is refused, with its line. `docs/input-files.md` gives the rules.

mod columns;
mod counts;
pub(crate) mod demands;
mod header;
mod names;
mod preamble;
mod row;
mod rows;
pub(crate) mod values;

use std::collections::HashMap;

use columns::{Cells, Columns};
pub(crate) use counts::Counts;
use nodewarp_input::text::{Fault, is_digits};
use row::{Row, Separator};
use unicode_normalization::UnicodeNormalization;

use crate::draft::{Draft, Edge, TITLE_HINT};
use crate::limits::MOST_LINKS;
use crate::lines::fault;
use crate::quantity::{self, DecimalMark, Quantity};

pub(crate) fn read(text: &str, counts: Counts) -> Result<Draft, Fault> {
    let (all, separator) = rows::split(text, MOST_LINKS + header::MOST_ROWS)?;
    let mut draft = Draft::new("an edge list");
    let all = counts.skip(&all, &mut draft)?;
    let (columns, rows) = preamble::skip(text, all, separator)?;
    let Some(first) = rows.first() else {
        let cause = "the file has no links\n  write two node names on each line";
        return Err(fault(text.lines().count().max(1), cause));
    };
    let above = all[..all.len() - rows.len()].iter();
    for title in above.filter(|row| !columns.is_header(row)) {
        draft.ignore(&format!("the title on line {}", title.line));
    }
    for name in &columns.ignored {
        draft.ignore_field("column", name);
    }
    draft.possible_title = (!columns.has_header()).then_some(first.line);
    let numbers = rows.iter().flat_map(|row| columns.numbers(row));
    draft.mark = DecimalMark::of(numbers, separator == Separator::Semicolon);

    // A line with the bandwidth first, and one whose numbers have no units.
    let (mut swapped, mut bare) = (None, None);
    for row in rows.iter().filter(|row| !columns.is_header(row)) {
        let added = columns.pick(row).and_then(|cells| {
            if cells.is_swapped {
                swapped.get_or_insert(row.line);
            } else if !cells.delay.is_empty()
                && [cells.delay, cells.bandwidth].map(Quantity::by_unit) == [None; 2]
            {
                bare.get_or_insert(row.line);
            }
            add(row, &cells, &columns, &mut draft)
        });
        added.map_err(|cause| match draft.possible_title == Some(row.line) {
            true => row.fault(format!("{cause}\n  {TITLE_HINT}")),
            false => row.fault(cause),
        })?;
    }
    if let (Some(swapped), Some(bare)) = (swapped, bare) {
        return Err(fault(
            bare,
            format!(
                "the first number may be a delay, or a bandwidth as on line {swapped}\n  \
             give it a unit, or add a header that names the columns"
            ),
        ));
    }
    require_one_spelling(&draft, separator)?;
    counts::compare_with_comment(text, rows.len(), &mut draft);
    Ok(draft)
}

fn add(row: &Row, cells: &Cells, columns: &Columns, draft: &mut Draft) -> Result<(), String> {
    let [a, b] = cells.ends;
    let is_junk = |name: &&str| name.starts_with('#') && rows::is_spreadsheet_error(name);
    if let Some(name) = cells.ends.into_iter().find(is_junk) {
        return Err(format!("{name:?} is not a node name"));
    }
    if a.contains(' ') && quantity::is_number(b) {
        return Err(format!(
            "`{a}` and `{b}` look like two nodes and a number\n  use one kind of separator"
        ));
    }
    let mut edge = Edge::one_way(draft.ends(cells.ends, row.line)?, row.line);
    for (quantity, text) in [
        (Quantity::Delay, cells.delay),
        (Quantity::Bandwidth, cells.bandwidth),
    ] {
        if row.separator == Separator::Comma && quantity::is_split_off(text) {
            return Err(format!(
                "`{text}` looks like the end of a number that has a comma in it\n  \
                 write numbers without commas in a comma-separated file"
            ));
        }
        if !text.is_empty() {
            draft.measure(&mut edge, quantity, text, columns.unit(quantity))?;
        }
    }
    if !cells.buffer.is_empty() {
        edge.link.buffer = Some(quantity::buffer(cells.buffer)?);
    }
    draft.add(edge)
}

/// Refuses names that differ only in case, Unicode form or a final full stop. Among spaces, a final
/// comma or semicolon is a slip too.
fn require_one_spelling(draft: &Draft, separator: Separator) -> Result<(), Fault> {
    if draft.nodes.iter().all(|node| is_digits(&node.id)) {
        return Ok(());
    }
    let endings = if separator == Separator::Space {
        &['.', ',', ';'][..]
    } else {
        &['.']
    };
    let mut spellings = HashMap::with_capacity(draft.nodes.len());
    for node in &draft.nodes {
        let likeness = match node.id.trim_end_matches(endings) {
            name if name.is_ascii() => name.to_ascii_lowercase(),
            name => name.nfkc().flat_map(char::to_lowercase).collect(),
        };
        if let Some(first) = spellings.insert(likeness, node) {
            return Err(fault(
                node.line,
                format!(
                    "`{}` may be another spelling of `{}` on line {}\n  \
                 spell a node one way, and give different nodes different names",
                    node.id, first.id, first.line
                ),
            ));
        }
    }
    Ok(())
}
