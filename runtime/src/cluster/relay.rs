//! A simulation as a relay of runs, each on a layout of its own: the earlier ones end, are stopped
//! or are killed, and the next goes on from the last checkpoint. The files are real.

use std::collections::BTreeMap;
use std::fs;
use std::path::PathBuf;

use tempfile::TempDir;

use super::dice::Dice;
use super::scenario::Scenario;
use super::tangle::Tangle;
use crate::Options;
use crate::checkpoint::folder::Folder;
use crate::checkpoint::manifest::Manifest;
use crate::data::time::TimeValue;
use crate::engine::Rank;
use crate::output::tables::Destination;

impl Scenario {
    /// Puts some runs before this one. None of them has a later end than the next.
    pub(super) fn add_earlier_runs(&mut self, dice: &mut Dice) {
        let span = (self.rules.spread + self.rules.lookahead) * (self.rules.fuel + 3) / 2;
        let mut end = self.options.end;
        for _ in 0..dice.within(1..=3) {
            let seed = dice.word();
            let mut run = Self::for_rules(seed, self.rules.clone(), &mut Dice::new(seed));
            let ticks = 300 * run.nodes.len() as u64;
            run.interrupt_at = None;
            match (dice.index(3), end) {
                (0, Some(TimeValue::Ticks(next))) => {
                    end = Some(TimeValue::Ticks(dice.within(0..=next)));
                }
                (0, _) => end = Some(TimeValue::Ticks(dice.within(0..=span))),
                (1, _) => {
                    run.interrupt_at = Some(dice.within(0..=2 * ticks));
                    run.hurry_after = dice.pick(&[None, Some(0), Some(ticks / 10)]);
                }
                _ => {
                    run.kill_at = Some(dice.within(0..=4 * ticks));
                    run.pause_odds = Some(dice.pick(&[ticks / 30, ticks / 3]));
                }
            }
            (run.options.end, run.options.checkpoint) = (end, Some(PathBuf::new()));
            self.earlier.insert(0, run);
        }
        self.options.checkpoint = dice.one_in(2).then(PathBuf::new);
    }

    /// Makes this run a branch of one that ends no later.
    pub(super) fn make_branch(&mut self, dice: &mut Dice) {
        let latest = match self.options.end {
            Some(TimeValue::Ticks(end)) => end,
            _ => (self.rules.spread + self.rules.lookahead) * (self.rules.fuel + 3) / 2,
        };
        let seed = dice.word();
        let mut trunk = Self::for_rules(seed, self.rules.clone(), &mut Dice::new(seed));
        trunk.options = trunk.options.end(dice.within(0..=latest)).checkpoint("");
        (trunk.interrupt_at, self.interrupt_at) = (None, None);
        (self.earlier, self.branch_seed) = (vec![trunk], Some(dice.word()));
        self.options.checkpoint = dice.one_in(3).then(PathBuf::new);
    }
}

/// How many restarts there were, and from what kinds of checkpoint.
#[derive(Clone, Copy, Default)]
pub(super) struct Restarts {
    pub(super) all: u64,
    /// Some events had committed that lie after pending ones.
    pub(super) ragged: u64,
    pub(super) with_rows: u64,
    pub(super) stopped: u64,
    /// Rows had been written after it.
    pub(super) cutting: u64,
}

/// The model's notes of its commits. `None` in a second attempt, whose notes may run ahead of it.
type Commits = Option<BTreeMap<u64, u64>>;

pub(super) struct Relay {
    scratch: TempDir,
    output: Option<PathBuf>,
    /// Those of `output`, by table.
    pub(super) files: Vec<PathBuf>,
    /// The commits as of the last complete checkpoint.
    pub(super) commits: Commits,
    /// The manifest before the checkpoint that was begun last, and the commits as of that checkpoint.
    begun: Option<(Option<Vec<u8>>, Commits)>,
    /// At a restart: each file's length before it, and whether rows have been found in the checkpoint.
    restart: Option<(Vec<u64>, bool)>,
    pub(super) restarts: Restarts,
}

impl Relay {
    pub(super) fn new(writes_output: bool, tables: &[String]) -> Self {
        // In memory if possible, where saving takes no time.
        let scratch = (tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir())).unwrap();
        let output = writes_output.then(|| scratch.path().join("{table}.jsonl"));
        Self {
            files: output
                .iter()
                .flat_map(|path| Destination::of(path).paths(tables))
                .collect(),
            scratch,
            output,
            commits: Some(BTreeMap::new()),
            begun: None,
            restart: None,
            restarts: Restarts::default(),
        }
    }

    fn folder(&self) -> Folder {
        Folder(self.scratch.path().join("checkpoint"))
    }

    pub(super) fn trace_file(&self) -> PathBuf {
        self.scratch.path().join("trace")
    }

    fn lengths(&self) -> Vec<u64> {
        (self.files.iter())
            .map(|file| file.metadata().map_or(0, |found| found.len()))
            .collect()
    }

    /// Finds out whether the checkpoint that was begun last has been completed.
    fn settle(&mut self) {
        if let Some((before, commits)) = self.begun.take()
            && fs::read(self.folder().manifest()).ok() != before
        {
            self.commits = commits;
        }
    }

    /// Gives the next run its files, and takes the model back to the checkpoint that it goes on from.
    pub(super) fn begin(&mut self, mut options: Options, model: &Tangle) -> Options {
        self.settle();
        *model.commits.lock() = self.commits.clone().unwrap_or_default();
        let folder = self.folder();
        let progress = Manifest::read(&folder)
            .ok()
            .map(|manifest| manifest.progress);
        self.restart = progress.as_ref().map(|_| (self.lengths(), false));
        if let Some(progress) = progress {
            self.restarts.all += 1;
            self.restarts.ragged +=
                u64::from(progress.frontier > progress.next_time.saturating_add(1));
            self.restarts.stopped += u64::from(progress.stop.is_some());
            options.restart = Some(folder.0.clone());
        }
        let own = if options.is_branch {
            self.scratch.path().join("branch")
        } else {
            folder.0
        };
        (options.checkpoint, options.output) =
            (options.checkpoint.map(|_| own), self.output.clone());
        options.trace_file = options.trace_file.map(|_| self.trace_file());
        options
    }

    /// Notes what a restart has brought the rank with this `number`.
    pub(super) fn note_first_step(&mut self, number: usize, rank: &mut Rank) {
        let lengths = if number == 0 {
            self.lengths()
        } else {
            Vec::new()
        };
        let Some((before, has_rows)) = &mut self.restart else {
            return;
        };
        let was_cut = (lengths.iter().zip(before)).any(|(now, before)| (1..*before).contains(now));
        self.restarts.cutting += u64::from(was_cut);
        if !*has_rows && !rank.records().saved_rows().is_empty() {
            (*has_rows, self.restarts.with_rows) = (true, self.restarts.with_rows + 1);
        }
    }

    pub(super) fn before_checkpoint(&mut self, model: &Tangle, attempt: u64) {
        self.settle();
        let is_known = attempt == 1 && self.commits.is_some();
        self.begun = Some((
            fs::read(self.folder().manifest()).ok(),
            is_known.then(|| model.commits.lock().clone()),
        ));
    }
}
