//! A simulation as a relay of runs, each on a layout of its own: the earlier ones end, are stopped
//! or are killed, and the next goes on from the last checkpoint. The files are real.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use tempfile::TempDir;

use super::dice::Dice;
use super::scenario::Scenario;
use super::tangle::Tangle;
use crate::checkpoint::folder::Folder;
use crate::checkpoint::identity::Identity;
use crate::checkpoint::restart::Restart;
use crate::checkpoint::writer::{Claim, Writer};
use crate::data::time::TimeValue;
use crate::engine::{Plan, Rank};
use crate::output::file::OutputFile;
use crate::report::samples::Samples;
use crate::report::summary::Earlier;

impl Scenario {
    /// Puts some runs before this one. None of them has a later end than the next.
    pub(super) fn add_earlier_runs(&mut self, dice: &mut Dice) {
        let span = (self.rules.spread + self.rules.lookahead) * (self.rules.fuel + 3) / 2;
        let mut end = self.options.end;
        for _ in 0..dice.within(1..=3) {
            let seed = dice.word();
            let mut run = Self::for_rules(seed, self.rules.clone(), &mut Dice::new(seed));
            let ticks = 300 * run.nodes.len() as u64;
            (run.interrupt_at, run.tie_seed) = (None, self.tie_seed);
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

pub(super) struct Relay {
    folder: TempDir,
    writer: Option<Writer>,
    restart: Option<Restart>,
    /// The model's notes of its commits, as of the last checkpoint.
    pub(super) commits: BTreeMap<u64, u64>,
    has_rows: bool,
    pub(super) restarts: Restarts,
}

/// In memory if possible, where saving takes no time.
pub(super) fn scratch() -> TempDir {
    (tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir())).unwrap()
}

impl Relay {
    pub(super) fn new() -> Self {
        Self {
            folder: scratch(),
            writer: None,
            restart: None,
            commits: BTreeMap::new(),
            has_rows: false,
            restarts: Restarts::default(),
        }
    }

    /// Starts a run or a second attempt, and opens its `files`.
    pub(super) fn begin(
        &mut self,
        scenario: &Scenario,
        plan: &Plan<u64>,
        (output, files): (Option<&Path>, &[PathBuf]),
    ) -> Vec<OutputFile> {
        let folder = self.folder.path();
        let identity = Identity::new("tangle".into(), &scenario.options, plan);
        self.restart = (Folder(folder.into()).manifest().exists())
            .then(|| Restart::open(folder, &identity, plan, output).unwrap());
        self.writer = (plan.has_checkpoints).then(|| {
            Writer::new(
                folder,
                Claim::new(folder).unwrap().tidy().unwrap().0,
                identity,
                plan,
            )
        });
        let open = |(table, path): (usize, &PathBuf)| {
            let bytes = (self.restart.as_ref()).map_or(0, |restart| restart.bytes_of(table));
            let file = OutputFile::open("--output", path).unwrap();
            self.restarts.cutting += u64::from(bytes > 0 && bytes < path.metadata().unwrap().len());
            let file = file.continued_from(bytes).unwrap();
            file.cut_back().unwrap();
            file
        };
        files.iter().enumerate().map(open).collect()
    }

    pub(super) fn restore(&mut self, ranks: &mut [Rank<Tangle>], samples: &mut Samples<Tangle>) {
        let Some(restart) = &self.restart else {
            return;
        };
        let count = ranks.len();
        for (number, rank) in ranks.iter_mut().enumerate() {
            restart.load((number, count), rank.packable()).unwrap();
        }
        samples.series = restart.manifest.samples.clone();
        let standing = &restart.manifest.standing;
        self.restarts.all += 1;
        self.restarts.ragged += u64::from(standing.frontier > standing.next_time.saturating_add(1));
        self.restarts.with_rows += u64::from(self.has_rows);
        self.restarts.stopped += u64::from(standing.stop.is_some());
    }

    pub(super) fn earlier(&self) -> Earlier {
        (self.restart.as_ref()).map_or_else(Earlier::default, Restart::earlier)
    }

    pub(super) fn at_pause(
        &mut self,
        model: &Tangle,
        ranks: &mut [Rank<Tangle>],
        samples: &Samples<Tangle>,
    ) {
        let earlier = self.earlier();
        let Some(writer) = &mut self.writer else {
            return;
        };
        writer.turn_to_next();
        let write =
            |(number, rank): (usize, &mut Rank<_>)| writer.write_part(number, rank.packable());
        let parts = ranks.iter_mut().enumerate().map(write).collect();
        (writer.commit(parts, ranks[0].packable(), earlier, &samples.series)).unwrap();
        self.commits = model.commits.lock().clone();
        self.has_rows =
            (ranks.iter_mut()).any(|rank| !rank.packable().records().saved_rows().is_empty());
    }
}
