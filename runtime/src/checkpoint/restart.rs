//! Restarts a run from a checkpoint, on any layout.
//!
//! Each rank reads, block by block, every part that holds any of its LPs. Ranks need not talk to
//! each other, but on a new layout several may read the same part.

use std::fmt::Display;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::folder::Folder;
use super::identity::Identity;
use super::manifest::Manifest;
use super::part::PartReader;
use crate::Error;
use crate::data::time::TimeValue;
use crate::engine::packing::items::Source;
use crate::engine::{Plan, Rank};
use crate::output::file::OutputFile;
use crate::placement::mapping::Placement;
use crate::report::summary::BeforeRestart;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Restart {
    /// This is not sent between ranks, as each has it from its own options.
    #[serde(skip)]
    pub(crate) folder: PathBuf,
    pub(crate) manifest: Manifest,
}

fn refusal(folder: &Path, cause: impl Display) -> Error {
    Error::usage(format!("--restart {}: {cause}", folder.display()))
}

/// The copy of a table's rows, if a later run has overwritten their file.
fn kept_rows(folder: &Path, manifest: &Manifest, table: usize) -> Option<PathBuf> {
    let path = Folder(folder.to_owned()).kept_rows(manifest.generation, table);
    path.exists().then_some(path)
}

impl Restart {
    /// Refuses a checkpoint that the run cannot go on from. It changes no file.
    pub(crate) fn open(
        folder: &Path,
        identity: &Identity,
        plan: &Plan,
        output: Option<&Path>,
    ) -> Result<Self, Error> {
        let read = || {
            let mut manifest = Manifest::read(&Folder(folder.to_owned()))?;
            identity.check(&manifest.identity)?;
            if plan.rules.end < manifest.progress.frontier {
                let [last, end] = [manifest.progress.frontier - 1, plan.rules.end]
                    .map(|raw| plan.rules.time.value(raw));
                return Err(format!(
                    "it has got to time {last}, and this run would end at {end}\n  give a later --end"
                ));
            }
            match (plan.tables.as_ref().zip(output), &manifest.output) {
                (Some((tables, output)), Some(saved)) => {
                    saved.check(tables, output, |table| kept_rows(folder, &manifest, table))?
                }
                (Some(_), None) => {
                    return Err(
                        "its run had no --output, so the rows before it are missing\n  \
                                leave --output out, or run from the start"
                            .into(),
                    );
                }
                (None, _) => manifest.output = None,
            }
            Ok(manifest)
        };
        Ok(Self {
            manifest: read().map_err(|cause: String| refusal(folder, cause))?,
            folder: folder.to_owned(),
        })
    }

    /// Raises the plan's lookahead to that of the checkpoint's run, if some LPs had run ahead of
    /// others. They relied on that lookahead.
    pub(crate) fn keep_lookahead(&self, plan: &mut Plan) {
        let (progress, then) = (&self.manifest.progress, self.manifest.lookahead);
        if progress.frontier > progress.next_time && then > plan.rules.lookahead {
            plan.rules.lookahead = then;
        }
    }

    /// The end time of the checkpoint's run, if the model read it and `plan` has a different one.
    pub(crate) fn other_end_told(&self, plan: &Plan) -> Option<TimeValue> {
        let Manifest { progress, end, .. } = &self.manifest;
        (progress.has_told_end && *end != plan.rules.end).then(|| plan.rules.time.value(*end))
    }

    pub(crate) fn earlier(&self) -> BeforeRestart {
        BeforeRestart {
            events: self.manifest.progress.events,
            digest: self.manifest.progress.digest,
        }
    }

    /// How many bytes of a table's file were written before the checkpoint.
    pub(crate) fn bytes_of(&self, table: usize) -> u64 {
        let saved = self.manifest.output.as_ref();
        (saved.and_then(|saved| saved.files.get(table))).map_or(0, |file| file.bytes)
    }

    /// Gives the tables' `files` exactly the rows from before the checkpoint.
    pub(crate) fn restore_files(&self, files: &[OutputFile]) -> Result<(), Error> {
        (files.iter().enumerate()).try_for_each(|(table, file)| {
            match kept_rows(&self.folder, &self.manifest, table) {
                Some(kept) => file.refill_from(&kept),
                None => file.cut_back(),
            }
        })
    }

    /// Fills the rank with this `number`, of `ranks`. It changes no file.
    pub(crate) fn load(
        &self,
        (number, ranks): (usize, usize),
        rank: &mut Rank,
    ) -> Result<(), Error> {
        let mut blocks = Blocks {
            restart: self,
            placement: rank.placement().clone(),
            // Each rank starts at a different part, so that they do not all wait for one file.
            first: number * self.manifest.parts.len() / ranks,
            tried: 0,
            reader: None,
            block: Vec::new(),
        };
        let shape = (self.manifest.packing.as_ref()).map(|findings| &findings.shape);
        let restored = rank.restore(&self.manifest.progress, number == 0, &mut blocks, shape);
        restored.map_err(|cause| refusal(&self.folder, cause))?;
        for part in (number..self.manifest.parts.len()).step_by(ranks) {
            let rows = self.open_part(part).and_then(PartReader::rows);
            let rows = rows.map_err(|cause| refusal(&self.folder, cause))?;
            if self.manifest.output.is_some() {
                rank.records().restore_rows(rows);
            }
        }
        let files = self.manifest.output.iter().flat_map(|saved| &saved.files);
        for (table, file) in files.enumerate().filter(|_| number == 0) {
            (rank.records()).restore_first_shape(table, file.first_row.clone());
        }
        Ok(())
    }

    fn open_part(&self, part: usize) -> Result<PartReader<'_>, String> {
        let path = Folder(self.folder.clone()).part(self.manifest.generation, part);
        PartReader::open(path, &self.manifest.parts[part])
    }
}

/// The LPs' blocks of all parts that a rank needs.
struct Blocks<'r> {
    restart: &'r Restart,
    placement: Placement,
    first: usize,
    tried: usize,
    reader: Option<PartReader<'r>>,
    block: Vec<u8>,
}

impl Blocks<'_> {
    /// Whether the rank may have an id from `least` to `greatest`.
    fn may_have(&self, (least, greatest): (u64, u64)) -> bool {
        let own = &self.placement;
        greatest >= own.fixed_lps()
            || own.len() > 0 && own.id_at(0) <= greatest && least <= own.id_at(own.len() - 1)
    }

    /// Reads the next block. Returns `false` if there is none left.
    fn read_next(&mut self) -> Result<bool, String> {
        let parts = &self.restart.manifest.parts;
        loop {
            if let Some(reader) = &mut self.reader
                && reader.offset < reader.part.rows_at
            {
                return reader.read_block(&mut self.block).map(|()| true);
            }
            if self.tried == parts.len() {
                return Ok(false);
            }
            let part = (self.first + self.tried) % parts.len();
            self.tried += 1;
            if parts[part].ids.is_some_and(|ids| self.may_have(ids)) {
                let mut reader = self.restart.open_part(part)?;
                let is_own = |id| self.placement.other_rank_of_any(id).is_none();
                self.reader = reader.has_any(is_own)?.then_some(reader);
            }
        }
    }
}

impl Source for Blocks<'_> {
    fn next_block(&mut self) -> Result<Option<&[u8]>, Error> {
        let has_more = self.read_next().map_err(Error::usage)?;
        Ok(has_more.then_some(&self.block))
    }
}
