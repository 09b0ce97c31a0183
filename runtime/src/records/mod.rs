//! A model's records on their way to `--output`.
//!
//! Each rank keeps its rows by event key, so that rollback removes them and GVT splits off a sorted
//! run of committed ones. Rank 0 merges the other ranks' runs into its own.

mod csv_row;
pub(crate) mod file;
mod shapes;
mod unwritten;

use std::path::Path;

use serde::Serialize;

use self::file::OutputFile;
use self::shapes::Shapes;
use self::unwritten::Unwritten;
use crate::Error;
use crate::event::key::Key;
use crate::route::wire::MOST_ROW_BYTES;

/// With its share of this much unwritten output, a rank waits for GVT. The share has bounds.
const ALL_RANKS_BYTES: usize = 8 << 20;
const LEAST_SHARE: usize = 16 << 10;
const MOST_SHARE: usize = 1 << 20;
/// Rank 0 holds each rank's rows for this many rounds.
const ROUNDS_HELD: usize = 3;
/// The key under which a rank describes a shape of CSV row.
const SHAPE_KEY: Key = Key::NEVER;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Format {
    Csv,
    JsonLines,
}

impl Format {
    pub(crate) fn of(path: &Path) -> Result<Self, Error> {
        let extension = path.extension().unwrap_or_default().to_ascii_lowercase();
        match extension.to_str() {
            Some("csv") => Ok(Self::Csv),
            Some("jsonl" | "ndjson" | "json") => Ok(Self::JsonLines),
            _ => Err(Error::usage(format!(
                "--output {}: the name must end in .csv or .jsonl",
                path.display()
            ))),
        }
    }
}

pub(crate) struct Records {
    /// `None` if there is no output.
    format: Option<Format>,
    rows: Unwritten,
    shapes: Shapes,
    backed_up_above: usize,
}

impl Records {
    pub(crate) fn new(format: Option<Format>, rank: usize, ranks: usize) -> Self {
        let share = (ALL_RANKS_BYTES / ranks).clamp(LEAST_SHARE, MOST_SHARE);
        Self {
            format,
            backed_up_above: share
                * if rank == 0 {
                    1 + ROUNDS_HELD * (ranks - 1)
                } else {
                    1
                },
            rows: Unwritten::default(),
            shapes: Shapes::default(),
        }
    }

    #[inline]
    pub(crate) fn is_wanted(&self) -> bool {
        self.format.is_some()
    }

    pub(crate) fn is_backed_up(&self) -> bool {
        self.rows.bytes() > self.backed_up_above
    }

    pub(crate) fn add(&mut self, key: Key, record: &impl Serialize) -> Result<(), String> {
        let mut row = self.rows.buffer();
        if self.format == Some(Format::Csv) {
            self.shapes.add(record, &mut row)?;
        } else {
            serde_json::to_writer(&mut row, record).map_err(|cause| cause.to_string())?;
            row.push(b'\n');
        }
        self.rows.append(key, row);
        Ok(())
    }

    /// Takes a piece that another rank has shipped.
    pub(crate) fn accept(&mut self, key: Key, piece: &[u8]) {
        if key == SHAPE_KEY {
            return self.shapes.accept(piece);
        }
        let mut rows = self.rows.buffer();
        rows.extend_from_slice(piece);
        self.rows.append(key, rows);
    }

    /// Drops the rows of an event.
    pub(crate) fn forget(&mut self, key: &Key) {
        self.rows.remove(key);
    }

    /// Removes the rows below `bound` and passes them on in order, in pieces that fit a packet.
    pub(crate) fn ship(&mut self, bound: Key, mut send: impl FnMut(Key, &[u8])) {
        self.shapes.ship(|shape| send(SHAPE_KEY, shape));
        self.rows.drain_below(bound, |key, rows| {
            rows.chunks(MOST_ROW_BYTES)
                .for_each(|piece| send(key, piece));
        });
    }

    /// Removes the rows below `bound` and writes them. After an error, `file` is gone.
    pub(crate) fn write(&mut self, bound: Key, file: &mut Option<OutputFile>) -> Result<(), Error> {
        let mut outcome = Ok(());
        self.rows.drain_below(bound, |_, rows| {
            let written = file.as_mut().map(|file| match self.format {
                Some(Format::Csv) => self.shapes.write(rows, file),
                _ => file.write(rows),
            });
            if let Some(Err(error)) = written {
                (outcome, *file) = (Err(error), None);
            }
        });
        outcome
    }
}
