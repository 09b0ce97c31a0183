//! The folder of a checkpoint. Only the files that are named here are ever touched in it.

use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use crate::records::file::{close, sync};

const MANIFEST: &str = "checkpoint.json";
const DRAFT: &str = "checkpoint.json.new";
/// The ranks of a job that was just killed may take this long to go.
const WAIT_FOR_LOCK: Duration = Duration::from_secs(3);

#[derive(Clone)]
pub(crate) struct Folder(pub(crate) PathBuf);

impl Folder {
    pub(crate) fn manifest(&self) -> PathBuf {
        self.0.join(MANIFEST)
    }

    /// Each checkpoint in a folder is of a later *generation*, so none overwrites the one before.
    pub(super) fn part(&self, generation: u64, rank: usize) -> PathBuf {
        self.0.join(format!("part-{generation}-{rank}"))
    }

    /// The parts that are there, each with its generation.
    pub(super) fn parts(&self) -> impl Iterator<Item = (u64, PathBuf)> {
        let entries = fs::read_dir(&self.0).into_iter().flatten().flatten();
        entries.filter_map(|entry| {
            let name = entry.file_name();
            let (generation, rank) = name.to_str()?.strip_prefix("part-")?.split_once('-')?;
            let generation = u64::from(generation.parse::<u32>().ok()?);
            let path = self.part(generation, rank.parse().ok()?);
            (path == entry.path()).then_some((generation, path))
        })
    }

    /// One that stays only takes room, so errors do not matter.
    pub(super) fn remove_parts(&self, is_unwanted: impl Fn(u64) -> bool) {
        for (_, path) in self.parts().filter(|part| is_unwanted(part.0)) {
            let _ = fs::remove_file(path);
        }
    }

    /// Makes the folder, and keeps other runs from writing to it while the result lives. That needs
    /// a file system with locks.
    pub(super) fn claim(&self) -> io::Result<File> {
        fs::create_dir_all(&self.0)?;
        let (folder, start) = (File::open(&self.0)?, Instant::now());
        while let Err(TryLockError::WouldBlock) = folder.try_lock() {
            if start.elapsed() > WAIT_FOR_LOCK {
                return Err(io::Error::other("another run is writing checkpoints there"));
            }
            std::thread::sleep(Duration::from_millis(20));
        }
        Ok(folder)
    }

    /// Replaces the manifest in one step, after all that is in the folder has been saved.
    pub(super) fn put_manifest(&self, text: &str) -> io::Result<()> {
        let draft = self.0.join(DRAFT);
        (save(&draft, text).and_then(|()| self.sync()))
            .and_then(|()| fs::rename(&draft, self.manifest()))
            .inspect_err(|_| _ = fs::remove_file(&draft))
    }

    pub(super) fn sync(&self) -> io::Result<()> {
        sync(&File::open(&self.0)?)
    }
}

fn save(path: &Path, text: &str) -> io::Result<()> {
    let mut file = File::create(path)?;
    file.write_all(text.as_bytes())?;
    sync(&file).and_then(|()| close(file))
}
