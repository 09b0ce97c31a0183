//! Writes and reads a part: one rank's file of a checkpoint. It is a sequence of blocks, each
//! preceded by its length and checksum.
//!
//! The LPs' blocks come first, then one with the unwritten rows, and last the *index*, which lists
//! the ids that the part has anything for.

use std::fs::File;
use std::hash::{BuildHasher, RandomState};
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::hash;
use crate::Error;
use crate::engine::Rank;
use crate::engine::packing::items::Sink;
use crate::engine::packing::read_back::Findings;
use crate::output::file::{close, start_saving, sync};
use crate::output::saved::SavedRow;

const HEADER_BYTES: u64 = 16;

/// What the manifest says of a part.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Part {
    pub(super) bytes: u64,
    /// Seeds each block's checksum, together with its offset, so that a misplaced block is noticed.
    salt: u64,
    pub(super) rows_at: u64,
    index_at: u64,
    /// The least and the greatest id in the index.
    pub(super) ids: Option<(u64, u64)>,
}

struct PartWriter {
    file: File,
    path: PathBuf,
    part: Part,
    fixed_lps: u64,
    /// Each id as its distance from the one before, which is `last_id`.
    index: Vec<u8>,
    last_id: u64,
}

/// Writes all of the rank's LPs and rows, and returns once they are on disk.
pub(super) fn write(path: PathBuf, rank: &mut Rank) -> Result<(Part, Findings), Error> {
    let placement = rank.placement().clone();
    let mut writer = PartWriter {
        file: File::create(&path).map_err(|cause| cannot_write(&path, &cause))?,
        part: Part {
            bytes: 0,
            salt: RandomState::new().hash_one(&path) >> 32,
            rows_at: 0,
            index_at: 0,
            ids: None,
        },
        path,
        fixed_lps: placement.fixed_lps(),
        index: Vec::new(),
        last_id: 0,
    };
    (0..placement.len()).for_each(|index| writer.list(placement.id_at(index)));
    let findings = rank.pack(&mut writer)?;
    writer.part.rows_at = writer.part.bytes;
    let rows = postcard::to_stdvec(&rank.records().saved_rows());
    writer.put(0, &rows.expect("rows are plain"))?;
    writer.part.index_at = writer.part.bytes;
    let index = std::mem::take(&mut writer.index);
    writer.put(0, &index)?;
    let saved = sync(&writer.file).and_then(|()| close(writer.file));
    saved.map_err(|cause| cannot_write(&writer.path, &cause))?;
    Ok((writer.part, findings))
}

pub(super) fn cannot_write(path: &std::path::Path, cause: &io::Error) -> Error {
    Error::failed(format!("cannot write {}: {cause}", path.display()))
}

impl PartWriter {
    fn list(&mut self, id: u64) {
        let (least, greatest) = self.part.ids.unwrap_or((id, id));
        self.part.ids = Some((least.min(id), greatest.max(id)));
        let step = id.wrapping_sub(std::mem::replace(&mut self.last_id, id)) as i64;
        postcard::to_io(&step, &mut self.index).expect("memory takes a number");
    }
}

impl Sink for PartWriter {
    fn destination_of(&mut self, lp: u64) -> Option<usize> {
        // An event may be for a transient LP that is yet to be made.
        if lp >= self.fixed_lps {
            self.list(lp);
        }
        Some(0)
    }

    fn put(&mut self, _: usize, block: &[u8]) -> Result<(), Error> {
        let (start, len) = (self.part.bytes, block.len() as u64);
        let header = [len, hash(block, self.part.salt ^ start)].map(u64::to_le_bytes);
        (self.file.write_all(header.as_flattened()))
            .and_then(|()| self.file.write_all(block))
            .map_err(|cause| cannot_write(&self.path, &cause))?;
        self.part.bytes += HEADER_BYTES + len;
        start_saving(&self.file, start..self.part.bytes);
        Ok(())
    }
}

/// Reads the blocks of a part. Its errors name the file.
pub(super) struct PartReader<'p> {
    file: File,
    path: PathBuf,
    pub(super) part: &'p Part,
    /// Where the next block starts.
    pub(super) offset: u64,
}

impl<'p> PartReader<'p> {
    pub(super) fn open(path: PathBuf, part: &'p Part) -> Result<Self, String> {
        let opened = File::open(&path).and_then(|file| Ok((file.metadata()?.len(), file)));
        let (shown, wanted) = (path.display(), part.bytes);
        match opened.map_err(|cause| format!("cannot read {shown}: {cause}"))? {
            (found, _) if found != wanted => {
                let fault = if found < wanted {
                    "truncated"
                } else {
                    "damaged"
                };
                Err(format!(
                    "{shown} is {fault}: it has {found} bytes, and should have {wanted}"
                ))
            }
            (_, file) => Ok(Self {
                file,
                path,
                part,
                offset: 0,
            }),
        }
    }

    pub(super) fn read_block(&mut self, block: &mut Vec<u8>) -> Result<(), String> {
        let read = |bytes: &mut [u8], at| {
            let outcome = self.file.read_exact_at(bytes, at);
            outcome.map_err(|cause| format!("cannot read {}: {cause}", self.path.display()))
        };
        let (mut header, start) = ([[0; 8]; 2], self.offset + HEADER_BYTES);
        read(header.as_flattened_mut(), self.offset)?;
        let [len, checksum] = header.map(u64::from_le_bytes);
        if len > self.part.bytes - start {
            return Err(self.damage());
        }
        // A damaged length may ask for more memory than there is.
        block.clear();
        block.try_reserve(len as usize).map_err(|_| self.damage())?;
        block.resize(len as usize, 0);
        read(block, start)?;
        if hash(block, self.part.salt ^ self.offset) != checksum {
            return Err(self.damage());
        }
        self.offset = start + len;
        Ok(())
    }

    fn damage(&self) -> String {
        let (path, offset) = (self.path.display(), self.offset);
        format!("{path} is damaged: the block at byte {offset} does not fit its checksum")
    }

    pub(super) fn rows(mut self) -> Result<Vec<SavedRow>, String> {
        let mut block = Vec::new();
        self.offset = self.part.rows_at;
        self.read_block(&mut block)?;
        postcard::from_bytes(&block).map_err(|_| self.damage())
    }

    /// Whether the index lists an id that `is_wanted`. Afterwards the reader is at the first block
    /// of LPs.
    pub(super) fn has_any(&mut self, is_wanted: impl Fn(u64) -> bool) -> Result<bool, String> {
        let mut block = Vec::new();
        self.offset = self.part.index_at;
        self.read_block(&mut block)?;
        self.offset = 0;
        let (mut id, mut rest) = (0u64, &block[..]);
        while let Ok((step, after)) = postcard::take_from_bytes(rest) {
            (id, rest) = (id.wrapping_add_signed(step), after);
            if is_wanted(id) {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
