//! Tells the title and the header from the links. A faulty link must not pass for a title.

use std::collections::HashSet;

use nodewarp_input::text::{Fault, from_comment_mark, is_separator};

use super::columns::Columns;
use super::header::{self, MOST_ROWS};
use super::names;
use super::row::{Row, Separator};
use crate::quantity;

/// The columns, and the rows that hold links.
pub(super) fn skip<'a>(
    text: &str,
    rows: &'a [Row<'a>],
    usual: Separator,
) -> Result<(Columns, &'a [Row<'a>]), Fault> {
    let Some(at) = rows
        .iter()
        .take(MOST_ROWS)
        .position(header::looks_like_header)
    else {
        let links = match rows {
            [first, rest @ ..] if is_title(first, rest, usual) => rest,
            [first, rest @ ..] if is_title_or_link(first, rest) => {
                return Err(first.fault(
                    "this line may be a title or a link\n  \
                     start a title with #, or put the header `from to delay bandwidth` above a link"
                        .into(),
                ));
            }
            _ => rows,
        };
        let columns = match header_in_comment(text, links) {
            Some(header) => {
                Columns::by_header(&header, links).map_err(|cause| header.fault(cause))?
            }
            None => Columns::by_position(links),
        };
        return Ok((columns, links));
    };
    let (header, links) = (&rows[at], &rows[at + 1..]);
    let columns = Columns::by_header(header, links).map_err(|cause| header.fault(cause))?;
    let others = links.iter().filter(|row| !columns.is_header(row));
    if others.clone().next().is_none() {
        return Ok((columns, &[]));
    }
    if at == 0 && header.cells.len() > 2 {
        return Ok((columns, links));
    }
    let nodes = others
        .flat_map(|row| columns.pick(row))
        .flat_map(|cells| cells.ends);
    let nodes: HashSet<&str> = nodes.collect();
    if header.cells.len() == 2 && header.filled().any(|cell| nodes.contains(cell)) {
        return Err(header.fault(
            "this line may be a header or a link, as a node has such a name\n  \
             rename the node, or give the link a delay"
                .into(),
        ));
    }
    for row in &rows[..at] {
        let known = first_words(row).filter(|word| nodes.contains(word)).count();
        if known >= 2 || known == 1 && has_shape_of_link(row) {
            return Err(row.fault(format!(
                "this looks like a link, but the header is on line {}\n  \
                 move the header up, or start a title with #",
                header.line
            )));
        }
    }
    Ok((columns, links))
}

/// The comments above the rows, each cut up as a header would be.
pub(super) fn comments_above<'a>(text: &'a str, rows: &[Row]) -> impl Iterator<Item = Row<'a>> {
    let above = (1..rows.first().map_or(0, |row| row.line)).zip(text.lines());
    above.filter_map(|(line, text)| {
        let comment = from_comment_mark(text).strip_prefix(['#', '%', '/'])?;
        // As in `# Columns: from to`.
        let names = comment.rsplit(':').next()?;
        Some(Row::alone(
            line,
            names.trim_start_matches(['#', '%', '/']).trim(),
        ))
    })
}

/// The last comment above the links that names their columns, as `# src dst delay_ms` does.
fn header_in_comment<'a>(text: &'a str, links: &[Row]) -> Option<Row<'a>> {
    let width = links.iter().map(|row| row.filled().count()).max()?;
    let headers = comments_above(text, links).filter(|row| {
        let (names, has_ends) = (row.filled().count(), header::end_names(row) == 2);
        let fits = names == width || names > width && row.filled().all(names::is_known);
        // Prose such as `# the link capacity` must not move a column.
        header::looks_like_header(row)
            && (has_ends && fits || row.filled().any(names::names_a_unit))
    });
    headers.last()
}

/// What would be the nodes of a link, even if it has the wrong separator.
pub(super) fn first_words<'a>(row: &'a Row) -> impl Iterator<Item = &'a str> {
    let is_whole = row.cells.len() > 1;
    let cuts = move |c: char| !is_whole && is_separator(c);
    let words = row.filled().flat_map(move |cell| cell.split(cuts));
    words.filter(|word| !word.is_empty()).take(2)
}

pub(super) fn has_shape_of_link(row: &Row) -> bool {
    row.filled().count() > 1 && row.filled().skip(2).all(quantity::is_numeric)
}

/// For the first row of a file with no header.
fn is_title(row: &Row, rest: &[Row], usual: Separator) -> bool {
    let words = Vec::from_iter(row.filled().take(1).chain(first_words(row)));
    let mut nodes = rest.iter().flat_map(|row| row.filled().take(2));
    if rest.is_empty() || nodes.any(|node| words.contains(&node)) {
        return false;
    }
    let width = row.filled().count();
    let mut widths = rest.iter().map(|row| row.filled().count());
    if row.separator != usual {
        true
    } else if has_shape_of_link(row) {
        width == 2 && widths.all(|other| other > 2)
    } else {
        // A header in unknown words may have the columns in another order.
        let may_be_header = usual != Separator::Space || row.filled().any(names::names_a_quantity);
        !(may_be_header && widths.any(|other| other == width))
    }
}

/// A title such as `Figure 2` ends in a node's name, and would add a node unlike the others.
fn is_title_or_link(row: &Row, rest: &[Row]) -> bool {
    let [first, _] = &row.cells[..] else {
        return false;
    };
    let nodes = || rest.iter().flat_map(|row| row.filled().take(2));
    let is_new_word = first.starts_with(char::is_uppercase) && nodes().all(|node| node != first);
    let stands_out = nodes().all(quantity::is_number) || rest.iter().all(|row| row.cells.len() > 2);
    row.separator == Separator::Space && rest.len() > 1 && is_new_word && stands_out
}
