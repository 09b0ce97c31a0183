//! What a checkpoint keeps of the output besides its files: rows that have committed and are not
//! yet written, and each table's header.

use serde::{Deserialize, Serialize};

use super::shapes::Shape;
use super::{FRAME_BYTES, Records, take_row};
use crate::event::key::Key;

/// A change here needs a new version of the checkpoints' format.
#[derive(Serialize, Deserialize)]
pub(crate) struct SavedRow {
    key: Key,
    table: usize,
    /// Only in CSV.
    shape: Option<Shape>,
    line: Vec<u8>,
}

impl Records {
    /// The unwritten rows. All must have committed, and those that were released must have been written.
    pub(crate) fn saved_rows(&self) -> Vec<SavedRow> {
        let mut saved = Vec::new();
        debug_assert_eq!(self.run.bytes(), 0);
        for (&key, rows) in self.rows.iter() {
            let mut rows = rows.as_slice();
            while !rows.is_empty() {
                let (shape, table, line) = take_row(&mut rows);
                saved.push(SavedRow {
                    key,
                    table,
                    shape: self.shapes.get(shape),
                    line: line.to_vec(),
                });
            }
        }
        saved
    }

    /// Takes in rows from a checkpoint. It does not matter which rank does so.
    pub(crate) fn restore_rows(&mut self, saved: Vec<SavedRow>) {
        for row in saved {
            let shape = row.shape.map_or(0, |shape| self.shapes.restore(shape));
            let framed = [&[0; FRAME_BYTES], &row.line[..]].concat();
            self.frame(row.key, framed, shape, row.table);
        }
    }

    /// The shape of the first row in a table's CSV file, if it has one.
    pub(crate) fn first_shape(&mut self, table: usize) -> Option<Shape> {
        let id = (*self.shapes.first_of(table))?;
        self.shapes.get(id)
    }

    pub(crate) fn restore_first_shape(&mut self, table: usize, shape: Option<Shape>) {
        *self.shapes.first_of(table) = shape.map(|shape| self.shapes.restore(shape));
    }
}
