//! Writes the header of a CSV file, and warns of rows that do not fit it.
//!
//! A row's *shape* is its list of columns. The header comes from the first row, and only rank 0
//! knows which that is, as it writes. So each row travels with the id of its shape, and a rank
//! describes a shape once, before the first row that has it.

use std::hash::BuildHasher;

use rustc_hash::{FxBuildHasher, FxHashMap};
use serde::{Deserialize, Serialize};

use super::csv_row::{self, Columns};
use super::file::OutputFile;
use crate::Error;

/// Checkpoints hold these, so a change here needs a new version of their format.
#[derive(Clone, Hash, PartialEq, Serialize, Deserialize)]
pub(crate) struct Shape {
    /// The names of the columns, as a line of CSV. Empty if the cells have no names.
    names: String,
    gives_header: bool,
    cells: usize,
    /// Whether it has as many cells as names.
    is_whole: bool,
}

impl Shape {
    fn describe(&self) -> String {
        let (names, cells) = (self.names.trim_end(), self.cells);
        match (names, self.is_whole) {
            ("", _) => format!("{cells} cells"),
            (_, true) => names.to_owned(),
            (_, false) => format!("{names} in {cells} cells"),
        }
    }
}

#[derive(Default)]
pub(super) struct Shapes {
    known: FxHashMap<u64, Shape>,
    /// The ids of the shapes that rank 0 has not been told of.
    unsent: Vec<u64>,
    /// The columns of the latest record, kept to reuse their memory.
    columns: Columns,
    /// For each table, the id of the shape of its first row.
    first: Vec<Option<u64>>,
}

impl Shapes {
    /// Appends `record` to `rows`, and returns the id of its shape.
    #[inline]
    pub(super) fn add(
        &mut self,
        record: &impl Serialize,
        rows: &mut Vec<u8>,
    ) -> Result<u64, String> {
        csv_row::write(record, rows, &mut self.columns).map_err(|cause| cause.to_string())?;
        let id = FxBuildHasher.hash_one(&self.columns);
        if !self.known.contains_key(&id) {
            self.learn(id);
        }
        Ok(id)
    }

    #[cold]
    fn learn(&mut self, id: u64) {
        let Columns {
            names,
            cells,
            gives_header,
        } = &self.columns;
        let mut line = Vec::new();
        if !names.is_empty() {
            csv_row::write(names, &mut line, &mut Columns::default()).expect("names are flat");
        }
        let shape = Shape {
            names: String::from_utf8(line).expect("names are text"),
            gives_header: *gives_header,
            cells: *cells,
            is_whole: names.len() == *cells,
        };
        self.known.insert(id, shape);
        self.unsent.push(id);
    }

    /// Describes the shapes that are new since the last call.
    pub(super) fn ship(&mut self, mut send: impl FnMut(&[u8])) {
        for id in self.unsent.drain(..) {
            let shape = &self.known[&id];
            let flags = u64::from(shape.gives_header) | u64::from(shape.is_whole) << 1;
            let words = [id, shape.cells as u64, flags].map(u64::to_ne_bytes);
            send(&[words.as_flattened(), shape.names.as_bytes()].concat());
        }
    }

    /// Takes what another rank has shipped.
    pub(super) fn accept(&mut self, mut bytes: &[u8]) {
        let [id, cells, flags] = [(); 3].map(|()| take_word(&mut bytes));
        self.known.entry(id).or_insert_with(|| Shape {
            names: String::from_utf8_lossy(bytes).into_owned(),
            cells: cells as usize,
            gives_header: flags & 1 != 0,
            is_whole: flags & 2 != 0,
        });
    }

    pub(super) fn get(&self, id: u64) -> Option<Shape> {
        self.known.get(&id).cloned()
    }

    /// Gives an id to a shape from a checkpoint. New rows of the same shape get a different id.
    pub(super) fn restore(&mut self, shape: Shape) -> u64 {
        let id = FxBuildHasher.hash_one(&shape);
        if self.known.insert(id, shape).is_none() {
            self.unsent.push(id);
        }
        id
    }

    /// The id of the shape of a table's first row, once that is written.
    pub(super) fn first_of(&mut self, table: usize) -> &mut Option<u64> {
        self.first.resize(self.first.len().max(table + 1), None);
        &mut self.first[table]
    }

    /// Call this before each row. It writes the header before a table's first row, and warns of a
    /// row that does not fit it.
    #[inline]
    pub(super) fn check_header(
        &mut self,
        id: u64,
        table: usize,
        file: &mut OutputFile,
    ) -> Result<(), Error> {
        match self.first.get(table) == Some(&Some(id)) {
            true => Ok(()),
            false => self.write_first_or_warn(id, table, file),
        }
    }

    #[cold]
    fn write_first_or_warn(
        &mut self,
        id: u64,
        table: usize,
        file: &mut OutputFile,
    ) -> Result<(), Error> {
        let is_first = self.first_of(table).is_none();
        let shape = &self.known[&id];
        let first = &self.known[self.first[table].get_or_insert(id)];
        if !is_first && shape == first {
            self.first[table] = Some(id);
            return Ok(());
        }
        if is_first && shape.gives_header {
            file.write(shape.names.as_bytes())?;
        }
        if !is_first || shape.gives_header && !shape.is_whole {
            file.warn_once(id, || {
                let expected = match first.gives_header {
                    true => format!("the header is {}", first.names.trim_end()),
                    false => format!("the first row has {}", first.describe()),
                };
                format!(
                    "{expected}, but some rows have {}\n  they are written as they are; \
                     give every record the same fields, or write .jsonl",
                    shape.describe()
                )
            });
        }
        Ok(())
    }
}

#[inline]
pub(super) fn take_word(bytes: &mut &[u8]) -> u64 {
    let (word, rest) = bytes.split_first_chunk().expect("a frame is whole");
    *bytes = rest;
    u64::from_ne_bytes(*word)
}
