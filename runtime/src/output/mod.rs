//! Carries a model's records to `--output`, in the order of their events.
//!
//! Each rank keeps its rows by event key. A rollback removes them, and each GVT round releases a
//! sorted run of committed ones. Rank 0 merges the other ranks' runs with its own and writes them.
//! That makes the output the same on every layout, but all of it passes through one rank.

mod csv_row;
pub(crate) mod file;
pub(crate) mod lock;
mod received;
pub(crate) mod saved;
pub(crate) mod shapes;
pub(crate) mod tables;
mod unwritten;

use serde::Serialize;

use self::file::OutputFile;
use self::received::Received;
use self::shapes::{Shapes, take_word};
use self::tables::{Format, Tables};
use self::unwritten::Unwritten;
use crate::Error;
use crate::event::key::Key;
use crate::route::wire::MOST_ROW_BYTES;

/// The unwritten output of all ranks together. A rank that has its share of this waits for GVT. The
/// next two constants bound that share.
const ALL_RANKS_BYTES: usize = 8 << 20;
const LEAST_SHARE: usize = 16 << 10;
const MOST_SHARE: usize = 1 << 20;
/// Rank 0 holds each rank's rows for this many rounds.
const ROUNDS_HELD: usize = 3;
/// The key under which a rank describes a shape of CSV row.
const SHAPE_KEY: Key = Key::NEVER;
/// The size of the frame before each line: one word for the id of its shape, and one for its length
/// and its table.
const FRAME_BYTES: usize = 16;
const TABLE_BITS: u32 = 16;

/// How many rows a rank has written, and how many pieces it has sent to rank 0 or got there.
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
    received: Received,
    shapes: Shapes,
    backed_up_above: usize,
    pub(crate) counts: RowCounts,
}

impl Records {
    pub(crate) fn new(tables: Option<Tables>, rank: usize, ranks: usize) -> Self {
        let share = (ALL_RANKS_BYTES / ranks).clamp(LEAST_SHARE, MOST_SHARE);
        Self {
            tables,
            backed_up_above: share
                * if rank == 0 {
                    1 + ROUNDS_HELD * (ranks - 1)
                } else {
                    1
                },
            rows: Unwritten::default(),
            received: Received::default(),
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
        self.rows.bytes() + self.received.bytes() > self.backed_up_above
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

    /// Takes a piece that another rank has shipped.
    pub(crate) fn accept(&mut self, key: Key, piece: &[u8]) {
        if key == SHAPE_KEY {
            return self.shapes.accept(piece);
        }
        self.counts.accepted += 1;
        self.received.add(key, piece);
    }

    /// Drops the rows of an event.
    pub(crate) fn forget(&mut self, key: &Key) {
        self.rows.remove(key);
    }

    /// Removes the rows below `bound` and passes them on in order, in pieces that fit a packet.
    pub(crate) fn ship(&mut self, bound: Key, mut send: impl FnMut(Key, &[u8])) {
        self.shapes.ship(|shape| send(SHAPE_KEY, shape));
        self.rows.drain_below(bound, |key, rows| {
            self.counts.shipped += 1;
            rows.chunks(MOST_ROW_BYTES)
                .for_each(|piece| send(key, piece));
        });
    }

    /// Removes the rows below `bound` and writes them. After an error, `files` is empty.
    pub(crate) fn write(&mut self, bound: Key, files: &mut Vec<OutputFile>) -> Result<(), Error> {
        let Some(tables) = &self.tables else {
            return Ok(());
        };
        let mut outcome = Ok(());
        let mut write = |_, mut rows: &[u8]| {
            while !rows.is_empty() && !files.is_empty() {
                let (shape, table, line) = take_row(&mut rows);
                self.counts.written += 1;
                let Some(file) = files.get_mut(table) else {
                    warn_of_left_out(&tables.names, &files[0]);
                    continue;
                };
                let header = match tables.format {
                    Format::Csv => self.shapes.check_header(shape, table, file),
                    Format::JsonLines | Format::Text => Ok(()),
                };
                if let Err(error) = header.and_then(|()| file.write(line)) {
                    outcome = Err(error);
                    files.clear();
                }
            }
        };
        while let Some((key, rows)) = self.received.take_below(&bound) {
            self.rows.drain_below(key, &mut write);
            write(key, rows);
        }
        self.rows.drain_below(bound, write);
        outcome
    }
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
