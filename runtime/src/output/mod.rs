//! All that a run writes: records, progress, the summary, and the report.

mod csv_row;
pub(crate) mod diagnostics;
pub(crate) mod file;
mod hint;
pub(crate) mod monitor;
pub(crate) mod paths;
mod progress;
pub(crate) mod records;
mod results;
mod shapes;
pub(crate) mod summary;
pub(crate) mod times;
mod unwritten;

use std::fmt::Display;
use std::io::{self, Write};

/// Writes one line to standard error, in one piece. If that fails there is nowhere to say so.
pub(crate) fn print_line(line: impl Display) {
    let _ = io::stderr().write_all(format!("{line}\n").as_bytes());
}

pub(crate) fn print_warning(warning: impl Display) {
    print_line(format_args!("warning: {warning}"));
}

pub(crate) fn print_error(error: impl Display) {
    print_line(format_args!("error: {error}"));
}

/// An event rate, for people.
pub(crate) fn rate_text(rate: f64) -> String {
    match rate {
        1e6.. => format!("{:.2} million events/s", rate / 1e6),
        _ => format!("{} events/s", indicatif::HumanCount(rate as u64)),
    }
}

/// `part / whole`, or `otherwise` if there is no whole.
pub(crate) fn ratio(part: f64, whole: f64, otherwise: f64) -> f64 {
    if whole > 0.0 { part / whole } else { otherwise }
}
