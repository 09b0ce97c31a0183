//! Tables for the terminal, and text made safe for one and for CSV.

use std::fmt;
use std::io::{self, Write};

use comfy_table::{CellAlignment, presets};

use crate::error::{Error, Result};

pub(crate) struct Table {
    pub(crate) header: Vec<String>,
    pub(crate) rows: Vec<Vec<String>>,
}

impl Table {
    pub(crate) fn new<'a>(header: impl IntoIterator<Item = &'a str>) -> Self {
        Self {
            header: header.into_iter().map(str::to_owned).collect(),
            rows: Vec::new(),
        }
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let mut table = comfy_table::Table::new();
        table.load_style(presets::NOTHING).set_header(&self.header);
        table.add_rows(
            self.rows
                .iter()
                .map(|row| row.iter().map(|cell| one_line(cell))),
        );
        for (index, column) in table.column_iter_mut().enumerate() {
            column.set_padding((0, 2));
            let mut cells = self
                .rows
                .iter()
                .map(|row| &row[index])
                .filter(|cell| !cell.is_empty());
            if cells.all(|cell| cell.parse::<f64>().is_ok()) {
                column.set_cell_alignment(CellAlignment::Right);
            }
        }
        f.write_str(&table.trim_fmt())
    }
}

/// Writes a line to standard output.
pub(crate) fn print(text: impl fmt::Display) -> Result<()> {
    writeln!(io::stdout(), "{text}").map_err(Error::io("write to standard output"))
}

/// `text` with line breaks and other control characters written as escapes.
pub(crate) fn one_line(text: &str) -> String {
    let shown = |c: char| {
        if c.is_control() {
            c.escape_default().to_string()
        } else {
            c.into()
        }
    };
    text.chars().map(shown).collect()
}

/// `text` as a one-line CSV cell that a spreadsheet will not take for a formula.
pub(crate) fn csv_text(text: &str) -> String {
    let line = one_line(text);
    if nodewarp_page::is_formula(&line) {
        format!("'{line}")
    } else {
        line
    }
}
