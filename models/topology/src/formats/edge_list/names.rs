//! What the name of a column means.

use crate::quantity::{self, Quantity};

const ENDS: [&str; 27] = [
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
    "fromnodeid",
    "tonodeid",
    "sourceid",
    "targetid",
    "srcnode",
    "dstnode",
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

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Column {
    End,
    /// With its unit, as [`Quantity::unit`] gives it.
    Number(Quantity, i32),
    Buffer,
    Remark,
}

pub(super) fn column(name: &str) -> Result<Column, String> {
    let lower = quantity::plain(name).to_ascii_lowercase();
    if ENDS.contains(&lower.as_str()) {
        return Ok(Column::End);
    }
    if REMARKS.contains(&lower.as_str()) {
        return Ok(Column::Remark);
    }
    if quantity::names_a_buffer(name) {
        return Ok(Column::Buffer);
    }
    let Some((quantity, unit)) = Quantity::named(name) else {
        return Err(format!(
            "the column `{name}` is not known\n  name the columns from, to, delay and bandwidth"
        ));
    };
    let unit = match unit.as_str() {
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

pub(super) fn names_a_unit(cell: &str) -> bool {
    names_a_quantity(cell) && Quantity::named(cell).is_some_and(|(_, unit)| !unit.is_empty())
}

pub(super) fn is_known(cell: &str) -> bool {
    column(cell).is_ok()
}
