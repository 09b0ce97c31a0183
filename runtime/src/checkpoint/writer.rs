//! Writing checkpoints. Every rank writes its part, and rank 0 then commits them.
//!
//! Until the new manifest has taken the place of the old one, no file of the old checkpoint changes.

use std::fmt::Display;
use std::fs::{self, File};
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::folder::Folder;
use super::identity::Identity;
use super::manifest::{FORMAT, Manifest};
use super::part::{self, Part, cannot_write};
use super::tables::SavedTables;
use crate::engine::Plan;
use crate::engine::standing::{Packable, Standing};
use crate::output::samples::Series;
use crate::output::summary::Earlier;
use crate::records::tables::Tables;
use crate::{Error, SimTime};

/// What a rank has written.
#[derive(Serialize, Deserialize)]
pub(crate) struct Written(Part, Standing);

/// Rank 0's hold on the folder.
pub(crate) struct Claim {
    folder: Folder,
    _lock: File,
}

/// Each rank has one, and all are alike.
pub(crate) struct Writer {
    pub(crate) folder: Folder,
    identity: Identity,
    tables: Option<Tables>,
    /// Raw times, and how to show one.
    end: u64,
    never: u64,
    lookahead: u64,
    distance: fn(u64, u64) -> f64,
    /// That of the parts that were written last.
    generation: u64,
}

fn refusal(folder: &Path, cause: impl Display) -> Error {
    Error::usage(format!("--checkpoint {}: {cause}", folder.display()))
}

impl Claim {
    pub(crate) fn new(path: &Path) -> Result<Self, Error> {
        let folder = Folder(path.to_owned());
        let _lock = (folder.claim())
            .map_err(|cause| refusal(path, format_args!("cannot use the folder: {cause}")))?;
        Ok(Self { folder, _lock })
    }

    /// Clears away what a killed run has left half written. Returns the last generation that is
    /// there, and the simulated time of the checkpoint.
    pub(crate) fn tidy(&self) -> Result<(u64, Option<f64>), Error> {
        let folder = &self.folder;
        if let Ok(kept) = Manifest::read(folder) {
            folder.remove_parts(|generation| generation != kept.generation);
            return Ok((kept.generation, Some(kept.time)));
        }
        let manifest = folder.manifest();
        if fs::read(&manifest).is_ok_and(|bytes| !String::from_utf8_lossy(&bytes).contains(FORMAT))
        {
            let cause = format!(
                "{} is not a {FORMAT}, and would be overwritten\n  remove it, or give another folder",
                manifest.display()
            );
            return Err(refusal(&folder.0, cause));
        }
        Ok((folder.parts().map(|part| part.0).max().unwrap_or(0), None))
    }
}

impl Writer {
    /// `generation` is the last one in the folder.
    pub(crate) fn new<T: SimTime>(
        folder: &Path,
        generation: u64,
        identity: Identity,
        plan: &Plan<T>,
    ) -> Self {
        Self {
            folder: Folder(folder.to_owned()),
            identity,
            tables: plan.tables.clone(),
            end: plan.rules.end,
            never: T::NEVER,
            lookahead: plan.rules.lookahead.to_raw(),
            distance: T::distance,
            generation,
        }
    }

    /// Before the run, each rank makes an empty part.
    pub(crate) fn try_part(&self, rank: usize) -> Result<(), Error> {
        let path = self.folder.part(self.generation + 1, rank);
        let made = File::create(&path).map(drop);
        made.map_err(|cause| self.unshared(cannot_write(&path, &cause)))
    }

    /// Rank 0 then looks for all of those, and removes them.
    pub(crate) fn end_trial(&self, ranks: usize) -> Result<(), Error> {
        let next = self.generation + 1;
        let unseen = (0..ranks).find(|&rank| !self.folder.part(next, rank).exists());
        self.folder.remove_parts(|generation| generation == next);
        unseen.map_or(Ok(()), |rank| {
            Err(self.unshared(format_args!("rank 0 does not see the files of rank {rank}")))
        })
    }

    fn unshared(&self, cause: impl Display) -> Error {
        let advice = "all ranks must be able to write to it, on a file system that they share";
        refusal(&self.folder.0, format_args!("{cause}\n  {advice}"))
    }

    /// Comes before each checkpoint.
    pub(crate) fn turn_to_next(&mut self) {
        self.generation += 1;
    }

    pub(crate) fn write_part(
        &self,
        number: usize,
        rank: &mut dyn Packable,
    ) -> Result<Written, Error> {
        if number == 0 {
            rank.write_rows()?;
        }
        let part = part::write(self.folder.part(self.generation, number), rank)?;
        Ok(Written(part, rank.standing()))
    }

    /// Makes the parts of all ranks the folder's checkpoint, or removes them if any has failed.
    pub(crate) fn commit(
        &self,
        written: Vec<Result<Written, Error>>,
        root: &mut dyn Packable,
        earlier: Earlier,
        samples: &Series,
    ) -> Result<(), Error> {
        let unwritable = |cause| cannot_write(&self.folder.manifest(), &cause);
        (self.manifest(written, root, earlier, samples))
            .and_then(|manifest| {
                (self.folder.put_manifest(&manifest.to_text())).map_err(unwritable)
            })
            .inspect_err(|_| {
                (self.folder).remove_parts(|generation| generation == self.generation)
            })?;
        // After a crash the old manifest could else come back, without its parts.
        self.folder.sync().map_err(unwritable)?;
        (self.folder).remove_parts(|generation| generation != self.generation);
        Ok(())
    }

    fn manifest(
        &self,
        written: Vec<Result<Written, Error>>,
        root: &mut dyn Packable,
        earlier: Earlier,
        samples: &Series,
    ) -> Result<Manifest, Error> {
        let written = (written.into_iter()).map(|it| it.map(|Written(part, rest)| (part, rest)));
        let (parts, standings): (Vec<_>, Vec<_>) = written.collect::<Result<_, _>>()?;
        let standing = standings.into_iter().reduce(Standing::merge);
        let mut standing = standing.expect("there is a rank");
        standing.events += earlier.events;
        standing.digest = standing.digest.wrapping_add(earlier.digest);
        let time = match (standing.stop, standing.next_time.min(self.end)) {
            (Some(stop), _) => stop.time,
            (_, next) if next == self.never => standing.frontier,
            (_, next) => next,
        };
        Ok(Manifest {
            time: (self.distance)(0, time),
            identity: self.identity.clone(),
            end: self.end,
            lookahead: self.lookahead,
            standing,
            samples: samples.clone(),
            output: (self.tables.as_ref()).map(|tables| SavedTables::of(tables, root)),
            generation: self.generation,
            parts,
        })
    }
}
