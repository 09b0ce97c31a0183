//! The folder of a checkpoint. Only the files that are named here are ever touched in it.

use std::fmt;
use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::output::file::{close, sync};
use crate::output::lock::lock;

const MANIFEST: &str = "checkpoint.json";
const DRAFT: &str = "checkpoint.json.new";
const LOCK: &str = "checkpoint.lock";
/// How long to wait for the lock. The ranks of a job that was just killed may take this long to
/// exit.
const WAIT_FOR_LOCK: Duration = Duration::from_secs(3);

/// Which checkpoint a file belongs to. No two checkpoints share a name, so none overwrites the one
/// before, and no node looks for a name that its NFS client remembers as missing.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Generation {
    /// The number of this checkpoint among those written to the folder.
    #[serde(rename = "generation")]
    pub(super) number: u64,
    /// A random number that identifies the run that wrote it. Format 1 has none.
    #[serde(default)]
    pub(super) run: Option<u32>,
}

impl Generation {
    fn name(self, kind: &str, index: usize) -> String {
        let run = (self.run).map_or_else(String::new, |run| format!("-{run:08x}"));
        format!("{kind}-{}-{index}{run}", self.number)
    }

    /// The generation of the file with this name, if it is a checkpoint's.
    fn of_file(name: &str) -> Option<Self> {
        let name = name.strip_suffix(".new").unwrap_or(name);
        let mut words = name.split('-');
        let kind = words
            .next()
            .filter(|kind| ["part", "kept"].contains(kind))?;
        let number = words.next()?.parse::<u32>().ok()?.into();
        let index = words.next()?.parse().ok()?;
        let run = (words.next()).and_then(|run| u32::from_str_radix(run, 16).ok());
        Some(Self { number, run }).filter(|found| found.name(kind, index) == name)
    }
}

#[derive(Clone)]
pub(crate) struct Folder(pub(crate) PathBuf);

impl Folder {
    pub(crate) fn manifest(&self) -> PathBuf {
        self.0.join(MANIFEST)
    }

    pub(super) fn part(&self, generation: Generation, rank: usize) -> PathBuf {
        self.0.join(generation.name("part", rank))
    }

    /// Where the rows of a table are kept while another run overwrites their file.
    pub(super) fn kept_rows(&self, generation: Generation, table: usize) -> PathBuf {
        self.0.join(generation.name("kept", table))
    }

    /// The files of checkpoints that are there, each with its generation.
    pub(super) fn files(&self) -> impl Iterator<Item = (Generation, PathBuf)> {
        let entries = fs::read_dir(&self.0).into_iter().flatten().flatten();
        entries.filter_map(|entry| {
            Some((
                Generation::of_file(entry.file_name().to_str()?)?,
                entry.path(),
            ))
        })
    }

    /// Removes the files of unwanted generations. Errors are ignored, as a file that stays only
    /// takes room.
    pub(super) fn remove_files(&self, is_unwanted: impl Fn(Generation) -> bool) {
        for (_, path) in self.files().filter(|file| is_unwanted(file.0)) {
            let _ = fs::remove_file(path);
        }
    }

    /// Makes the folder, and keeps other runs from writing to it while the result lives.
    pub(super) fn lock(&self) -> io::Result<FolderLock> {
        fs::create_dir_all(&self.0)?;
        let path = self.0.join(LOCK);
        loop {
            let file = File::options().create(true).append(true).open(&path)?;
            if !lock(&file, WAIT_FOR_LOCK, self) {
                return Err(io::Error::other("another run is writing checkpoints there"));
            }
            // The run that held the lock may have removed the file meanwhile. If so, try again.
            let locked = file.metadata()?.ino();
            if fs::metadata(&path).is_ok_and(|named| named.ino() == locked) {
                return Ok(FolderLock { path, _file: file });
            }
        }
    }

    /// Replaces the manifest in one step, after all that is in the folder has been saved.
    pub(super) fn put_manifest(&self, text: &str) -> io::Result<()> {
        let write = |file: &mut File| file.write_all(text.as_bytes());
        self.put(&self.0.join(DRAFT), &self.manifest(), write)
    }

    /// Fills the file `draft`, saves it, and only then gives it the name `path`.
    pub(super) fn put(
        &self,
        draft: &Path,
        path: &Path,
        fill: impl FnOnce(&mut File) -> io::Result<()>,
    ) -> io::Result<()> {
        let save = |mut file| {
            fill(&mut file)
                .and_then(|()| sync(&file))
                .and_then(|()| close(file))
        };
        (File::create(draft)
            .and_then(save)
            .and_then(|()| self.sync()))
        .and_then(|()| fs::rename(draft, path))
        .inspect_err(|_| _ = fs::remove_file(draft))
    }

    pub(super) fn sync(&self) -> io::Result<()> {
        sync(&File::open(&self.0)?)
    }
}

impl fmt::Display for Folder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "--checkpoint {}", self.0.display())
    }
}

pub(super) struct FolderLock {
    path: PathBuf,
    _file: File,
}

impl Drop for FolderLock {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
    }
}
