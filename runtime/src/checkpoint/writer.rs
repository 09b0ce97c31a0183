//! Writing checkpoints. Every rank writes its part, and rank 0 then commits them.
//!
//! Until the new manifest has taken the place of the old one, no file of the old checkpoint changes.

use std::fmt::Display;
use std::fs::{self, File};
use std::hash::{BuildHasher, RandomState};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::folder::{Folder, FolderLock, Generation};
use super::identity::Identity;
use super::manifest::{FORMAT, Manifest};
use super::part::{self, Part, cannot_write};
use super::tables::SavedTables;
use crate::Error;
use crate::data::time::TimeKind;
use crate::engine::packing::progress::RunProgress;
use crate::engine::packing::read_back::Findings;
use crate::engine::{Plan, Rank};
use crate::output::tables::Tables;
use crate::report::samples::Series;
use crate::report::summary::BeforeRestart;

/// What a rank has written.
#[derive(Serialize, Deserialize)]
pub(crate) struct Written(Part, RunProgress, Findings);

/// Rank 0's lock on the folder.
pub(crate) struct Claim {
    folder: Folder,
    _lock: FolderLock,
}

/// The checkpoint that a run finds in its folder, and will replace.
pub(crate) enum Existing {
    None,
    Whole(Box<Manifest>),
    /// It cannot be read, for this reason.
    Unreadable(String),
}

/// Writes a run's checkpoints. Each rank has an identical one.
pub(crate) struct Writer {
    pub(crate) folder: Folder,
    identity: Identity,
    tables: Option<Tables>,
    /// `end` and `lookahead` are raw times, of the kind `time`.
    end: u64,
    lookahead: u64,
    tie_seed: u64,
    time: TimeKind,
    /// The generation of the parts that were written last.
    generation: Generation,
}

fn refusal(folder: &Path, cause: impl Display) -> Error {
    Error::usage(format!("--checkpoint {}: {cause}", folder.display()))
}

impl Claim {
    pub(crate) fn new(path: &Path) -> Result<Self, Error> {
        let folder = Folder(path.to_owned());
        let _lock = (folder.lock())
            .map_err(|cause| refusal(path, format_args!("cannot use the folder: {cause}")))?;
        Ok(Self { folder, _lock })
    }

    /// Removes what a killed run has left half written. Returns the generation that this run's
    /// checkpoints will follow, and the checkpoint that is in the folder.
    pub(crate) fn remove_leftovers(&self) -> Result<(Generation, Existing), Error> {
        let folder = &self.folder;
        let after = |number| Generation {
            number,
            run: Some(RandomState::new().hash_one(number) as u32),
        };
        let cause = match Manifest::read(folder) {
            Ok(kept) => {
                folder.remove_files(|generation| generation != kept.generation);
                return Ok((after(kept.generation.number), Existing::Whole(kept.into())));
            }
            Err(cause) => cause,
        };
        let manifest = folder.manifest();
        if fs::read(&manifest).is_ok_and(|bytes| !String::from_utf8_lossy(&bytes).contains(FORMAT))
        {
            let cause = format!(
                "{} is not a {FORMAT}, and would be overwritten\n  remove it, or give another folder",
                manifest.display()
            );
            return Err(refusal(&folder.0, cause));
        }
        let last = folder.files().map(|file| file.0.number).max();
        let existing = match manifest.exists() {
            true => Existing::Unreadable(cause),
            false => Existing::None,
        };
        Ok((after(last.unwrap_or(0)), existing))
    }

    /// Copies into the folder the output rows that the `existing` checkpoint relies on, as this run
    /// is about to overwrite the files at `paths`. The copies are removed when that checkpoint is
    /// replaced.
    pub(crate) fn keep_rows(&self, existing: &Manifest, paths: &[PathBuf]) -> Result<(), Error> {
        let mut saved = existing.output.iter();
        (saved.try_for_each(|saved| saved.keep(&self.folder, existing.generation, paths))).map_err(
            |cause| {
                let advice =
                    "make room there, or remove the folder if its checkpoint is not needed";
                let what = "cannot keep the rows of the checkpoint that is there";
                refusal(&self.folder.0, format_args!("{what}: {cause}\n  {advice}"))
            },
        )
    }
}

impl Writer {
    /// `generation` is from [`Claim::remove_leftovers`].
    pub(crate) fn new(
        folder: &Path,
        generation: Generation,
        identity: Identity,
        plan: &Plan,
    ) -> Self {
        Self {
            folder: Folder(folder.to_owned()),
            identity,
            tables: plan.tables.clone(),
            end: plan.rules.end,
            lookahead: plan.rules.lookahead,
            tie_seed: plan.rules.tie_seed,
            time: plan.rules.time,
            generation,
        }
    }

    /// Tests before the run that this rank can write to the folder. It makes an empty part, under a
    /// name that no real part gets.
    pub(crate) fn try_part(&self, rank: usize) -> Result<(), Error> {
        let path = self.folder.part(self.generation, rank);
        let made = File::create(&path).map(drop);
        made.map_err(|cause| self.unshared(cannot_write(&path, &cause)))
    }

    /// On rank 0: checks that it sees every rank's empty part, and removes them.
    pub(crate) fn end_trial(&self, ranks: usize) -> Result<(), Error> {
        let unseen = (0..ranks).find(|&rank| !self.folder.part(self.generation, rank).exists());
        self.folder
            .remove_files(|generation| generation == self.generation);
        unseen.map_or(Ok(()), |rank| {
            Err(self.unshared(format_args!("rank 0 does not see the files of rank {rank}")))
        })
    }

    fn unshared(&self, cause: impl Display) -> Error {
        let advice = "all ranks must be able to write to it, on a file system that they share";
        refusal(&self.folder.0, format_args!("{cause}\n  {advice}"))
    }

    /// Call this before each checkpoint.
    pub(crate) fn next_generation(&mut self) {
        self.generation.number += 1;
    }

    pub(crate) fn write_part(&self, number: usize, rank: &mut Rank) -> Result<Written, Error> {
        if number == 0 {
            rank.save_rows()?;
        }
        let (part, findings) = part::write(self.folder.part(self.generation, number), rank)?;
        Ok(Written(part, rank.progress(), findings))
    }

    /// Makes the parts of all ranks the folder's checkpoint, or removes them if any has failed.
    /// Returns a description of any data that was found to be lost in packing.
    pub(crate) fn commit(
        &self,
        written: Vec<Result<Written, Error>>,
        root: &mut Rank,
        earlier: BeforeRestart,
        samples: &Series,
    ) -> Result<Option<String>, Error> {
        let path = self.folder.manifest();
        let unwritable = |cause| cannot_write(&path, &cause);
        let put = |manifest: Manifest| {
            let text = manifest.to_checked_text();
            let text =
                text.map_err(|cause| Error::failed(format!("{} {cause}", path.display())))?;
            self.folder.put_manifest(&text).map_err(unwritable)?;
            Ok(manifest.packing.and_then(|findings| findings.loss))
        };
        let loss =
            (self.manifest(written, root, earlier, samples).and_then(put)).inspect_err(|_| {
                (self.folder).remove_files(|generation| generation == self.generation)
            })?;
        // Sync before removing the old parts, or a crash could bring back the old manifest without
        // them.
        self.folder.sync().map_err(unwritable)?;
        (self.folder).remove_files(|generation| generation != self.generation);
        Ok(loss)
    }

    fn manifest(
        &self,
        written: Vec<Result<Written, Error>>,
        root: &mut Rank,
        earlier: BeforeRestart,
        samples: &Series,
    ) -> Result<Manifest, Error> {
        let written = (written.into_iter()).map(|it| it.map(|Written(a, b, c)| (a, b, c)));
        let (parts, progresses, findings): (Vec<_>, Vec<_>, Vec<_>) =
            written.collect::<Result<_, _>>()?;
        let progress = progresses.into_iter().reduce(RunProgress::merge);
        let mut progress = progress.expect("there is a rank");
        progress.events += earlier.events;
        progress.digest = progress.digest.wrapping_add(earlier.digest);
        let time = match (progress.stop, progress.next_time.min(self.end)) {
            (Some(stop), _) => stop.time,
            (_, next) if next == self.time.never() => progress.frontier,
            (_, next) => next,
        };
        Ok(Manifest {
            time: self.time.to_f64(time),
            identity: self.identity.clone(),
            end: self.end,
            lookahead: self.lookahead,
            tie_seed: Some(self.tie_seed),
            progress,
            samples: samples.clone(),
            output: (self.tables.as_ref()).map(|tables| SavedTables::of(tables, root)),
            packing: findings.into_iter().reduce(Findings::merge),
            generation: self.generation,
            parts,
        })
    }
}
