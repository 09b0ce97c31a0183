//! Whether a row reads as a header.

use super::names::{Column, column, is_known, names_a_quantity};
use super::row::{Row, Separator};
use crate::quantity;

/// The header is among this many first rows.
pub(super) const MOST_ROWS: usize = 8;

pub(super) fn end_names(row: &Row) -> usize {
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
    let lacks_an_end =
        end_names(row) == 1 && row.filled().any(names_a_quantity) && row.filled().all(is_known);
    !row.filled().any(quantity::is_number)
        && (has_only_quantities || lacks_an_end || end_names(row) == 2 && !is_prose)
}
