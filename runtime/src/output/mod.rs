//! Carries a model's records to `--output`, in the order of their events.
//!
//! Each rank keeps its rows by event key. A rollback removes them, and each GVT round *releases* those that
//! have become final, in order. One rank alone writes them at once. Several collect them in a [`run`] each,
//! and now and then [write them together](crate::launch::writers).

mod csv_row;
pub(crate) mod file;
pub(crate) mod lock;
pub(crate) mod run;
pub(crate) mod saved;
pub(crate) mod shapes;
pub(crate) mod tables;
mod unwritten;

use rustc_hash::FxHashSet;
use serde::Serialize;

use self::file::OutputFile;
use self::run::{Run, SHAPE_KEY};
use self::shapes::{Shapes, take_word};
use self::tables::{Format, Tables};
use self::unwritten::Unwritten;
use crate::Error;
use crate::event::key::Key;

/// The rows that all ranks together keep until they are final, and as many again until they are written. A
/// rank that has its share of either waits. The next two constants bound that share.
const ALL_RANKS_BYTES: usize = 64 << 20;
const LEAST_SHARE: usize = 16 << 10;
const MOST_SHARE: usize = if cfg!(test) { 16 << 10 } else { 1 << 20 };
/// The size of the frame before each line: one word for the id of its shape, and one for its length
/// and its table.
const FRAME_BYTES: usize = 16;
const TABLE_BITS: u32 = 16;

/// How many rows a rank has written, and for how many events it has given rows to a writer, or merged them as one.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct RowCounts {
    pub(crate) written: u64,
    pub(crate) shipped: u64,
    pub(crate) accepted: u64,
}

pub(crate) struct Records {
    /// `None` if there is no output.
    tables: Option<Tables>,
    rows: Unwritten,
    /// Released rows. There are none if the rank `is_alone`.
    run: Run,
    is_alone: bool,
    /// The tables and shapes that it has released rows of, and whether the run has the first of any.
    kinds: FxHashSet<(usize, u64)>,
    has_new_kind: bool,
    shapes: Shapes,
    share: usize,
    pub(crate) counts: RowCounts,
}

impl Records {
    pub(crate) fn new(tables: Option<Tables>, ranks: usize) -> Self {
        Self {
            tables,
            share: (ALL_RANKS_BYTES / ranks).clamp(LEAST_SHARE, MOST_SHARE),
            rows: Unwritten::default(),
            run: Run::default(),
            is_alone: ranks == 1,
            kinds: FxHashSet::default(),
            has_new_kind: false,
            shapes: Shapes::default(),
            counts: RowCounts::default(),
        }
    }

    #[inline]
    pub(crate) fn is_wanted(&self) -> bool {
        self.tables.is_some()
    }

    #[inline]
    pub(crate) fn is_backed_up(&self) -> bool {
        self.rows.bytes().max(self.run.bytes()) > self.share
    }

    /// The size of the released rows that wait to be written.
    pub(crate) fn released_bytes(&self) -> usize {
        self.run.bytes()
    }

    /// Whether so many wait that they should be written now.
    pub(crate) fn is_run_full(&self) -> bool {
        self.run.bytes() > self.share / 2
    }

    /// Adds a row for the event with this `key`. An error is the rest of a sentence that starts
    /// with the LP and the time.
    #[inline]
    pub(crate) fn add(
        &mut self,
        key: Key,
        table: &str,
        record: &impl Serialize,
    ) -> Result<(), String> {
        let Some(tables) = &self.tables else {
            return Ok(());
        };
        let Some(table) = tables.names.iter().position(|name| name == table) else {
            return Err(format!(
                "emitted a row to `{table}`, which is not among the model's `tables`: {:?}",
                tables.names
            ));
        };
        let mut row = self.rows.buffer();
        row.extend_from_slice(&[0; FRAME_BYTES]);
        let shape = match tables.format {
            // This table has no file. Keep an empty row, so that rank 0 warns if the event commits.
            _ if table >= tables.written => Ok(0),
            Format::Csv => self.shapes.add(record, &mut row),
            Format::JsonLines | Format::Text => add_json(record, &mut row).map(|()| 0),
        };
        let shape =
            shape.map_err(|cause| format!("emitted a record that cannot be written: {cause}"))?;
        self.frame(key, row, shape, table);
        Ok(())
    }

    /// Adds `text` as it is, if the output is [text](Tables::with_text). Returns whether it is.
    pub(crate) fn add_text(&mut self, key: Key, text: &[u8]) -> bool {
        let is_text = (self.tables.as_ref()).is_some_and(|tables| tables.format == Format::Text);
        if is_text {
            let mut row = self.rows.buffer();
            row.extend_from_slice(&[0; FRAME_BYTES]);
            row.extend_from_slice(text);
            self.frame(key, row, 0, 0);
        }
        is_text
    }

    #[inline]
    fn frame(&mut self, key: Key, mut row: Vec<u8>, shape: u64, table: usize) {
        let extent = ((row.len() - FRAME_BYTES) as u64) << TABLE_BITS | table as u64;
        row[..FRAME_BYTES].copy_from_slice([shape, extent].map(u64::to_ne_bytes).as_flattened());
        self.rows.append(key, row);
    }

    /// Drops the rows of an event.
    pub(crate) fn forget(&mut self, key: &Key) {
        self.rows.remove(key);
    }

    /// The rows below `bound` are final. An error is from writing them, and leaves `files` empty.
    pub(crate) fn release(&mut self, bound: Key, files: &mut Vec<OutputFile>) -> Result<(), Error> {
        let Some(tables) = &self.tables else {
            return Ok(());
        };
        let (mut outcome, mut last_kind) = (Ok(()), None);
        self.rows.drain_below(bound, |key, mut rows| {
            if self.is_alone {
                if let Err(error) = write(rows, (tables, &mut self.shapes, &mut self.counts), files)
                {
                    outcome = Err(error);
                }
                return;
            }
            self.counts.shipped += 1;
            self.run.push(key, rows);
            while !rows.is_empty() {
                let (shape, table, _) = take_row(&mut rows);
                if last_kind.replace((table, shape)) != Some((table, shape)) {
                    self.has_new_kind |= self.kinds.insert((table, shape));
                }
            }
        });
        outcome
    }

    /// Whether the released rows may call for a header or a warning, which only rank 0 writes.
    pub(crate) fn has_new_kind(&self) -> bool {
        self.has_new_kind
    }

    pub(crate) fn run(&self) -> &Run {
        &self.run
    }

    /// Removes the released rows, and returns those before the first of `splitters`, those up to the
    /// next, and so on. If any is of a new kind there must be no splitters, and new shapes are described too.
    pub(crate) fn deal(&mut self, splitters: &[Key]) -> Vec<Vec<u8>> {
        if std::mem::take(&mut self.has_new_kind) {
            self.shapes.ship(|shape| self.run.push(SHAPE_KEY, shape));
        }
        self.run.take_split(splitters)
    }

    /// On rank 0: writes the rows that were `dealt` to it alone. After an error, `files` is empty.
    pub(crate) fn write_dealt(
        &mut self,
        dealt: &[u8],
        files: &mut Vec<OutputFile>,
    ) -> Result<(), Error> {
        let (tables, mut events) = (
            self.tables.as_ref().expect("there are rows"),
            run::merge(dealt),
        );
        while let Some((_, shape)) = events.pop_if(|(key, _)| *key == SHAPE_KEY) {
            self.shapes.accept(shape);
        }
        self.counts.accepted += events.len() as u64;
        (events.into_iter()).try_for_each(|(_, rows)| {
            write(rows, (tables, &mut self.shapes, &mut self.counts), files)
        })
    }

    /// The text for each table's file, of `dealt` rows that are of no new kind.
    pub(crate) fn texts_of(&mut self, dealt: &[u8]) -> Vec<Vec<u8>> {
        let mut texts = vec![Vec::new(); self.tables.as_ref().map_or(0, |tables| tables.written)];
        for (_, mut rows) in run::merge(dealt) {
            self.counts.accepted += 1;
            while !rows.is_empty() {
                let (_, table, line) = take_row(&mut rows);
                self.counts.written += 1;
                if let Some(text) = texts.get_mut(table) {
                    text.extend_from_slice(line);
                }
            }
        }
        texts
    }
}

/// Writes one event's `rows`, with any header or warning that they call for.
#[inline]
fn write(
    mut rows: &[u8],
    (tables, shapes, counts): (&Tables, &mut Shapes, &mut RowCounts),
    files: &mut Vec<OutputFile>,
) -> Result<(), Error> {
    while !rows.is_empty() && !files.is_empty() {
        let (shape, table, line) = take_row(&mut rows);
        counts.written += 1;
        let Some(file) = files.get_mut(table) else {
            warn_of_left_out(&tables.names, &files[0]);
            continue;
        };
        let header = match tables.format {
            Format::Csv => shapes.check_header(shape, table, file),
            Format::JsonLines | Format::Text => Ok(()),
        };
        (header.and_then(|()| file.write(line))).inspect_err(|_| files.clear())?;
    }
    Ok(())
}

/// The shape, table and line of the first of `rows`.
#[inline]
fn take_row<'a>(rows: &mut &'a [u8]) -> (u64, usize, &'a [u8]) {
    let [shape, extent] = [(); 2].map(|()| take_word(rows));
    let line = rows.split_off(..(extent >> TABLE_BITS) as usize);
    let table = usize::from(extent as u16);
    (shape, table, line.expect("a row is whole"))
}

fn add_json(record: &impl Serialize, row: &mut Vec<u8>) -> Result<(), String> {
    serde_json::to_writer(&mut *row, record).map_err(|cause| cause.to_string())?;
    row.push(b'\n');
    Ok(())
}

fn warn_of_left_out(names: &[String], only_file: &OutputFile) {
    only_file.warn_once(0, || {
        format!(
            "it takes only the table `{}`, so any rows of `{}` are left out\n  \
             --output DIR/ writes every table",
            names[0],
            names[1..].join("`, `")
        )
    });
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rank_0_learns_a_shape_though_a_meeting_came_before_its_first_row_was_final() {
        #[derive(Serialize)]
        struct Row {
            load: u8,
        }
        let scratch = tempfile::tempdir().unwrap();
        let path = scratch.path().join("rows.csv");
        let tables = Tables::new(&path, vec!["rows".into()]).unwrap();
        let [mut root, mut other] = [(); 2].map(|()| Records::new(Some(tables.clone()), 2));
        let mut files = vec![OutputFile::open("--output", &path).unwrap()];
        other.add(Key::init(5), "rows", &Row { load: 7 }).unwrap();
        for bound in [Key::init(5), Key::init(6)] {
            other.release(bound, &mut Vec::new()).unwrap();
            let (has_rows, dealt) = (other.released_bytes() > 0, other.deal(&[]));
            if has_rows {
                root.write_dealt(&dealt[0], &mut files).unwrap();
            }
        }
        file::close_all(&mut files).unwrap();
        assert_eq!(std::fs::read_to_string(path).unwrap(), "load\n7\n");
    }
}
