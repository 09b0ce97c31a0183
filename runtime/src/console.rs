//! Lines on standard error.

use std::fmt::Display;
use std::io::{self, Write};

/// Writes one line to standard error, in one piece. If that fails there is nowhere to say so.
pub(crate) fn print_line(line: impl Display) {
    match cfg!(test) {
        // The test harness captures only what this macro prints.
        true => eprintln!("{line}"),
        false => drop(io::stderr().write_all(format!("{line}\n").as_bytes())),
    }
}

pub(crate) fn print_warning(warning: impl Display) {
    print_line(format_args!("warning: {warning}"));
}

pub(crate) fn print_error(error: impl Display) {
    print_line(format_args!("error: {error}"));
}
