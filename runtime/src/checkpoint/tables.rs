//! Records how far the output files had got at a checkpoint. A restart cuts them back to there, so
//! that no row appears twice.

use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::folder::{Folder, Generation};
use super::hash;
use crate::engine::Rank;
use crate::output::shapes::Shape;
use crate::output::tables::{Destination, Format, Tables};

/// A restart recognises a file by the hash of this many bytes before the checkpoint's position.
const TAIL_BYTES: u64 = 64 << 10;

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct SavedTables {
    /// The format, and the names of the tables that have a file.
    kind: String,
    pub(super) files: Vec<SavedFile>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct SavedFile {
    pub(super) bytes: u64,
    /// The hash of its end, unless the rows went to a pipe.
    tail: Option<u64>,
    pub(super) first_row: Option<Shape>,
}

fn kind_of(tables: &Tables) -> String {
    let format = match tables.format {
        Format::Csv => "CSV",
        Format::JsonLines => "JSON Lines",
        Format::Text => "text",
    };
    format!("{format} of {}", tables.names[..tables.written].join(", "))
}

fn tail_of(path: &Path, bytes: u64) -> io::Result<u64> {
    let mut tail = vec![0; bytes.min(TAIL_BYTES) as usize];
    let start = bytes - tail.len() as u64;
    File::open(path)?.read_exact_at(&mut tail, start)?;
    Ok(hash(&tail, 0))
}

impl SavedTables {
    /// `root` must be rank 0, and must have written its rows to disk.
    pub(super) fn of(tables: &Tables, root: &mut Rank) -> Self {
        let mut files = Vec::new();
        for (table, file) in root.files().lock().iter().enumerate() {
            let bytes = file.position();
            files.push(SavedFile {
                bytes,
                tail: (file.lasting_path()).and_then(|path| tail_of(path, bytes).ok()),
                first_row: root.records().first_shape(table),
            });
        }
        let kind = kind_of(tables);
        Self { kind, files }
    }

    /// Copies into `folder` the rows of each table whose file is among `paths`, unless it has a
    /// copy already.
    pub(super) fn keep(
        &self,
        folder: &Folder,
        generation: Generation,
        paths: &[PathBuf],
    ) -> io::Result<()> {
        for (table, saved) in self.files.iter().enumerate() {
            let kept = folder.kept_rows(generation, table);
            let has_rows = |path: &&PathBuf| path.is_file() && saved.check(path).is_ok();
            if saved.bytes > 0
                && saved.tail.is_some()
                && !kept.exists()
                && let Some(path) = paths.iter().find(has_rows)
            {
                let mut rows = File::open(path)?.take(saved.bytes);
                let copy = |file: &mut File| io::copy(&mut rows, file).map(drop);
                folder.put(&kept.with_extension("new"), &kept, copy)?;
                folder.sync()?;
            }
        }
        Ok(())
    }

    /// Checks that a restart can continue the files of `output`. `kept` gives the folder's copy of
    /// a table's rows, if there is one.
    pub(super) fn check(
        &self,
        tables: &Tables,
        output: &Path,
        kept: impl Fn(usize) -> Option<PathBuf>,
    ) -> Result<(), String> {
        let (then, now) = (&self.kind, kind_of(tables));
        if *then != now {
            return Err(format!("its output is {then}, and this run's is {now}"));
        }
        let paths = match Destination::of(output) {
            Destination::Stdout => Vec::new(),
            files => files.paths(&tables.names),
        };
        for (table, (path, saved)) in paths.into_iter().zip(&self.files).enumerate() {
            let path = kept(table).unwrap_or(path);
            saved.check(&path).map_err(|cause| {
                format!(
                    "it goes on after {} bytes of output, but {} {cause}\n  \
                     give --output the file that its run wrote, or a copy; or leave --output out",
                    saved.bytes,
                    path.display()
                )
            })?;
        }
        Ok(())
    }
}

impl SavedFile {
    fn check(&self, path: &Path) -> Result<(), String> {
        let unreadable = |cause| format!("cannot be read: {cause}");
        match (fs::metadata(path), self.tail) {
            _ if self.bytes == 0 => Ok(()),
            (Err(cause), _) => Err(unreadable(cause)),
            (Ok(found), _) if !found.is_file() => Ok(()),
            (Ok(found), _) if found.len() < self.bytes => Err(format!("has only {}", found.len())),
            (_, Some(tail)) if tail_of(path, self.bytes).map_err(unreadable)? != tail => {
                Err("has other rows".into())
            }
            _ => Ok(()),
        }
    }
}
