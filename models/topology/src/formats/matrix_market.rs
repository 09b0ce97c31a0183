//! Matrix Market: a banner, the size, and a line `row column [value]` per entry. An entry is a link.

use nodewarp_input::text::Fault;

use crate::draft::{Draft, Edge};
use crate::lines::{self, OnLine, fault, require_count, wholes, words};
use crate::quantity;

/// Some collections write one `%` where the specification has two.
fn banner(text: &str) -> Option<String> {
    let mut top = text
        .lines()
        .take(8)
        .map(|line| line.trim_start_matches(['%', '"', ' ', '\t']));
    top.find(|line| lines::starts_with(line, "MatrixMarket"))
        .map(str::to_lowercase)
}

pub(crate) fn is(text: &str) -> bool {
    banner(text)
        .is_some_and(|banner| words(&banner).any(|word| word == "coordinate" || word == "array"))
}

pub(crate) fn has_size(text: &str) -> bool {
    let size = lines::numeric(text)
        .next()
        .and_then(|(_, line)| wholes(line));
    matches!(size.as_deref(), Some([rows, columns, _]) if rows == columns)
}

pub(super) fn read(text: &str) -> Result<Draft, Fault> {
    let banner = banner(text).unwrap_or_default();
    let says = |word| words(&banner).any(|its| its == word);
    if says("array") {
        return Err(fault(
            1,
            "this is Matrix Market's dense `array` form, which nodewarp does not read\n  save it in the `coordinate` form",
        ));
    }
    let mut entries = lines::numeric(text);
    let (top, size) = entries.next().unwrap_or((1, ""));
    let Some(&[rows, columns, listed]) = wholes(size).as_deref() else {
        return Err(fault(
            top,
            "expected Matrix Market's numbers of rows, columns and entries",
        ));
    };
    if rows != columns {
        return Err(fault(
            top,
            format!(
                "the matrix has {rows} rows and {columns} columns\n  that of a network is square"
            ),
        ));
    }
    require_count(top, "entries", listed, entries.clone().count())?;
    let mut draft = Draft::new("Matrix Market");
    draft.is_directed = says("general");
    draft.declare_all(1..rows.saturating_add(1), top).on(top)?;
    for (number, line) in entries {
        let [a, b, ref values @ ..] = lines::cells(line)[..] else {
            return Err(fault(number, "expected a row and a column"));
        };
        let ends = draft.declared_ends([a, b]).on(number)?;
        if !values.is_empty() {
            draft.ignore("the entries' values");
            if values
                .iter()
                .all(|value| quantity::parse(value) == Some(0.0))
            {
                draft.ignore("the entries that are zero");
                continue;
            }
        }
        draft.add(Edge::one_way(ends, number)).on(number)?;
    }
    Ok(draft)
}
