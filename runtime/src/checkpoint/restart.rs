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
use crate::engine::rank::Branch;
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
    branch: Option<Branch>,
}

fn refusal(folder: &Path, is_branch: bool, cause: impl Display) -> Error {
    let flag = if is_branch { "--branch" } else { "--restart" };
    Error::usage(format!("{flag} {}: {cause}", folder.display()))
}

/// The copy of a table's rows, if a later run has overwritten their file.
fn kept_rows(folder: &Path, manifest: &Manifest, table: usize) -> Option<PathBuf> {
    let path = Folder(folder.to_owned()).kept_rows(manifest.generation, table);
    path.exists().then_some(path)
}

/// A branch may change the links and the lookahead, on which LPs have relied if they are ahead of others.
fn require_one_time(manifest: &Manifest, plan: &Plan) -> Result<(), String> {
    let progress = &manifest.progress;
    if progress.frontier <= progress.next_time.saturating_add(1) {
        return Ok(());
    }
    let latest = plan.rules.time.value(progress.frontier - 1);
    Err(format!(
        "it was written while its run went on, so its LPs are at different times, up to {latest}\n  \
         bring them to one time first, with --restart, a later --end and --checkpoint"
    ))
}

/// Requires the same statistics, and applies a new warm-up to those so far.
fn carry_over_statistics(manifest: &mut Manifest, plan: &Plan) -> Result<(), String> {
    let (progress, ledger) = (&mut manifest.progress, &mut manifest.samples.ledger);
    // A build may have gained statistics since, or lost them all.
    if progress.accrued.is_empty() || plan.statistics.is_empty() {
        (progress.accrued, *ledger) = Default::default();
        ledger.warm_up = plan.warm_up;
        ledger.is_void = !plan.statistics.is_empty();
        return Ok(());
    }
    let are_same = progress.accrued.len() == plan.statistics.len()
        && (progress.accrued.iter().zip(&plan.statistics)).all(|(then, &now)| then.is_of(now));
    if !are_same {
        return Err("its model has other `statistics`, or has them in another order\n  use the build that wrote it".into());
    }
    if plan.warm_up != ledger.warm_up {
        // A run that has stopped at a sample has observed nothing at that time.
        let at_sample = progress.stop.filter(|stop| stop.sender == u64::MAX);
        if plan.warm_up < at_sample.map_or(progress.frontier, |stop| stop.time) {
            let [then, now] =
                [ledger.warm_up, plan.warm_up].map(|time| plan.rules.time.value(time));
            return Err(format!(
                "it was written with --warm-up={then}, and this run has {now}\n  give the same, or one after all of its events"
            ));
        }
        ledger.warm_up = plan.warm_up;
        for accrued in ledger.total.iter_mut().chain(&mut progress.accrued) {
            accrued.count_as_warm_up(plan.rules.time, plan.warm_up);
        }
        manifest.samples.count_as_warm_up();
    }
    Ok(())
}

impl Restart {
    /// Refuses a checkpoint that the run cannot go on from. It changes no file.
    pub(crate) fn open(
        (folder, is_branch): (&Path, bool),
        identity: &Identity,
        plan: &Plan,
        output: Option<&Path>,
    ) -> Result<Self, Error> {
        let read = || {
            let mut manifest = Manifest::read(&Folder(folder.to_owned()))?;
            identity.check(&manifest.identity, is_branch)?;
            if plan.rules.end < manifest.progress.frontier {
                let [last, end] = [manifest.progress.frontier - 1, plan.rules.end]
                    .map(|raw| plan.rules.time.value(raw));
                return Err(format!(
                    "it has got to time {last}, and this run would end at {end}\n  give a later --end"
                ));
            }
            if is_branch {
                require_one_time(&manifest, plan)?;
            }
            carry_over_statistics(&mut manifest, plan)?;
            match (
                plan.tables.as_ref().zip(output.filter(|_| !is_branch)),
                &manifest.output,
            ) {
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
        let manifest = read().map_err(|cause: String| refusal(folder, is_branch, cause))?;
        let new_seeds = (!identity.has_seed_of(&manifest.identity)).then_some(plan.seeds);
        Ok(Self {
            manifest,
            branch: is_branch.then_some(Branch { new_seeds }),
            folder: folder.to_owned(),
        })
    }

    /// Keeps the rules that the checkpoint's events rely on. LPs that had run ahead of others relied on the lookahead.
    /// Under [`Order::fifo`](crate::Order::fifo), pending events keep their order with new ones only by the seed of ties.
    pub(crate) fn keep_rules(&self, plan: &mut Plan) {
        if let Some(seed) = self.manifest.tie_seed.or(self.manifest.identity.tie_seed())
            && plan.rules.order == plan.rules.order.fifo()
        {
            plan.rules.tie_seed = seed;
        }
        let (progress, then) = (&self.manifest.progress, self.manifest.lookahead);
        // No LP is ahead of an event that has stopped the run.
        if progress.stop.is_none()
            && progress.frontier > progress.next_time
            && then > plan.rules.lookahead
        {
            plan.rules.lookahead = then;
        }
    }

    /// Whether it is a branch with a seed of its own, whose statistics start before the checkpoint.
    pub(crate) fn shares_observations(&self, plan: &Plan) -> bool {
        let is_replication = self.branch.is_some_and(|branch| branch.new_seeds.is_some());
        is_replication
            && !self.manifest.progress.accrued.is_empty()
            && plan.warm_up.saturating_add(1) < self.manifest.progress.frontier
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
            match kept_rows(&self.folder, &self.manifest, table).filter(|_| self.branch.is_none()) {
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
        let restored = rank.restore(
            &self.manifest.progress,
            (number == 0, self.branch),
            &mut blocks,
            shape,
        );
        restored.map_err(|cause| refusal(&self.folder, self.branch.is_some(), cause))?;
        for part in (number..self.manifest.parts.len()).step_by(ranks) {
            let rows = self.open_part(part).and_then(PartReader::rows);
            let rows = rows.map_err(|cause| refusal(&self.folder, self.branch.is_some(), cause))?;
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
