//! The ways of an edge list, for the options and the other files of a run.

use nodewarp_input::text::Fault;

use super::rows;
use crate::quantity::{DecimalMark, Quantity};

const MOST_ROWS: usize = 4_000_000;

/// In microseconds, from text such as `2ms`.
pub fn delay(text: &str) -> Result<f64, String> {
    Quantity::Delay
        .read(text, 0, DecimalMark::Point)
        .map(|(value, _)| value)
}

/// In Gbit/s, from text such as `100Mbps`.
pub fn bandwidth(text: &str) -> Result<f64, String> {
    Quantity::Bandwidth
        .read(text, 0, DecimalMark::Point)
        .map(|(value, _)| value)
}

/// The number and the cells of each line that is neither blank nor a comment.
pub fn cells(text: &str) -> Result<Vec<(usize, Vec<String>)>, Fault> {
    let (rows, _) = rows::split(text, MOST_ROWS).map_err(|fault| Fault {
        cause: format!("the file is over the limit of {MOST_ROWS} lines"),
        ..fault
    })?;
    Ok(rows
        .into_iter()
        .map(|row| (row.line, row.cells.into_iter().map(String::from).collect()))
        .collect())
}
