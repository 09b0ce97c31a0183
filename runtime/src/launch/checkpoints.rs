//! Coordinates the ranks as they write a checkpoint or restart from one.
//!
//! The files themselves are the business of [`crate::checkpoint`]. A checkpoint that cannot be
//! written causes only a warning, unless it is the run's last.

use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::{Duration, Instant};

use super::watch::Watch;
use super::world::World;
use crate::checkpoint::folder::Folder;
use crate::checkpoint::identity::Identity;
use crate::checkpoint::manifest::Manifest;
use crate::checkpoint::restart::Restart;
use crate::checkpoint::writer::{Claim, Existing, Writer};
use crate::console::{print_line, print_warning};
use crate::engine::lifecycle::pause::Pause;
use crate::engine::{Plan, Rank};
use crate::gvt::report::Flag;
use crate::output::file::OutputFile;
use crate::report::monitor::Stage;
use crate::report::paths::Outputs;
use crate::report::samples::Series;
use crate::report::summary::BeforeRestart;
use crate::{Error, Options, Summary};

#[derive(Default)]
pub(super) struct Checkpoints {
    identity: Option<Identity>,
    /// The checkpoint that this attempt starts from.
    restart: Option<Restart>,
    writer: Option<Writer>,
    /// Only rank 0 has `claim`, `replaced` and `period`.
    claim: Option<Claim>,
    /// Another run's checkpoint, which this run will replace. It is kept here until the output rows
    /// that it relies on have been saved.
    replaced: Option<Box<Manifest>>,
    period: Option<Duration>,
    /// When the wait for the next checkpoint began.
    since: Option<Instant>,
    written: u64,
    spent: Duration,
    /// The outcome of the checkpoint that is written when the run ends.
    last: Option<Result<(), Error>>,
    has_warned_of_loss: bool,
}

impl Checkpoints {
    /// Refuses a run that could not write its checkpoints, or go on from the one that it names.
    pub(super) fn prepare(
        model: String,
        options: &Options,
        plan: &mut Plan,
        world: &dyn World,
    ) -> Result<Self, Error> {
        let mut this = Self::default();
        if options.checkpoint.is_none() && options.restart.is_none() {
            return Ok(this);
        }
        if let Some((to, from)) = options.checkpoint.as_ref().zip(options.restart.as_ref())
            && world.decide(|| options.is_branch && from.exists() && is_same_folder(from, to))
        {
            return Err(Error::usage(format!(
                "--checkpoint {} would replace the checkpoint of --branch\n  give it another folder",
                to.display()
            )));
        }
        let identity = Identity::new(model, options, plan);
        this.identity = Some(identity.clone());
        let is_root = world.rank() == 0;
        // Lock the folder before reading it, or another run could replace what was read.
        let claim = options.checkpoint.as_deref().filter(|_| is_root);
        this.claim = world.agree(claim.map(Claim::new).transpose())?;
        world.agree(protect(options, plan))?;
        if let Some(folder) = &options.restart {
            let restart = this.go_on_from((folder, options.is_branch), options, plan, world)?;
            restart.keep_rules(plan);
            if restart.manifest.samples.ledger.is_void && is_root {
                print_line("note: the checkpoint has no statistics, so this run has none either");
            }
            if restart.shares_observations(plan) && is_root {
                let time = restart.manifest.time;
                print_warning(format_args!(
                    "this branch's statistics include its checkpoint's, which other seeds share\n  --warm-up={time} leaves those out"
                ));
            }
            if let Some(end) = restart.other_end_told(plan).filter(|_| is_root) {
                print_warning(format_args!(
                    "the model reads the end time, which was {end} before the restart\n  \
                     so the result may differ from that of one straight run to the new end"
                ));
            }
            let loss = (restart.manifest.packing.as_ref()).and_then(|found| found.loss.clone());
            this.warn_of_loss(options.restart_flag(), folder, loss.filter(|_| is_root));
        }
        let Some(folder) = &options.checkpoint else {
            return Ok(this);
        };
        let found = world.agree(this.claim.as_ref().map(Claim::remove_leftovers).transpose())?;
        let generation = world.decide(|| found.as_ref().map(|(generation, _)| *generation));
        let generation = generation.expect("rank 0 has the claim");
        let writer = Writer::new(folder, generation, identity, plan);
        let tried = world.agree(writer.try_part(world.rank()));
        tried.and(world.decide(|| writer.end_trial(world.size())))?;
        let goes_on = (options.restart.as_ref()).is_some_and(|from| is_same_folder(from, folder));
        if let Some((_, existing)) = found.filter(|_| !goes_on) {
            this.replaced = warn_of_replacing(folder, existing);
        }
        (this.writer, this.period) = (Some(writer), options.checkpoint_every.filter(|_| is_root));
        Ok(this)
    }

    /// Saves the output rows that a replaced checkpoint relies on. Call it after the run has locked
    /// its output `files`, and before it changes any.
    pub(super) fn keep_replaced_rows(&mut self, files: &[OutputFile]) -> Result<(), Error> {
        let paths = Vec::from_iter(
            files
                .iter()
                .filter_map(OutputFile::lasting_path)
                .map(Path::to_owned),
        );
        match (&self.claim, self.replaced.take()) {
            (Some(claim), Some(replaced)) => claim.keep_rows(&replaced, &paths),
            _ => Ok(()),
        }
    }

    fn warn_of_loss(&mut self, option: &str, folder: &Path, loss: Option<String>) {
        if let Some(loss) = loss.filter(|_| !self.has_warned_of_loss) {
            self.has_warned_of_loss = true;
            print_warning(format_args!(
                "{option} {}: {loss}\n  \
                 if the model depends on that, a restart does not give the result of one straight run",
                folder.display()
            ));
        }
    }

    fn go_on_from(
        &mut self,
        (folder, is_branch): (&Path, bool),
        options: &Options,
        plan: &Plan,
        world: &dyn World,
    ) -> Result<&Restart, Error> {
        let identity = self.identity.as_ref().expect("it is prepared");
        let open = || {
            Restart::open(
                (folder, is_branch),
                identity,
                plan,
                options.output.as_deref(),
            )
        };
        let restart = self.restart.insert(world.decide(open)?);
        restart.folder = folder.to_owned();
        Ok(restart)
    }

    /// Makes a second attempt start from the first one's last checkpoint. Starting any earlier
    /// would cut off output rows that this checkpoint relies on.
    pub(super) fn prepare_retry(
        &mut self,
        options: &Options,
        plan: &Plan,
        world: &dyn World,
    ) -> Result<(), Error> {
        (self.last, self.since) = (None, None);
        match options.checkpoint.as_deref().filter(|_| self.written > 0) {
            Some(folder) => self
                .go_on_from((folder, false), options, plan, world)
                .map(drop),
            None => Ok(()),
        }
    }

    pub(super) fn is_restart(&self) -> bool {
        self.restart.is_some()
    }

    /// The output files for an attempt. At a restart, none changes until the whole checkpoint is
    /// read.
    pub(super) fn output(&self, files: &[OutputFile]) -> Result<Vec<OutputFile>, Error> {
        let handle = |(table, file): (usize, &OutputFile)| match &self.restart {
            Some(restart) => file.continued_from(restart.bytes_of(table)),
            None => file.cleared(),
        };
        files.iter().enumerate().map(handle).collect()
    }

    /// Fills a new rank from the checkpoint, and returns the samples so far.
    pub(super) fn restore(
        &self,
        rank: &mut Rank,
        world: &dyn World,
        watch: &Watch,
    ) -> Result<Series, Error> {
        let restart = self.restart.as_ref().expect("it is a restart");
        if watch.is_reporter(world.rank()) {
            let mut monitor = watch.monitor();
            monitor.enter(Stage::Restoring);
            monitor.note_restart(restart.manifest.time, restart.earlier().events);
        }
        world.agree(restart.load((world.rank(), world.size()), rank))?;
        let files = (world.rank() == 0).then(|| restart.restore_files(&rank.files().lock()));
        world.agree(files.transpose())?;
        Ok(restart.manifest.samples.clone())
    }

    pub(super) fn earlier(&self) -> BeforeRestart {
        (self.restart.as_ref()).map_or_else(BeforeRestart::default, Restart::earlier)
    }

    /// Whether this rank should ask for a checkpoint now.
    #[inline]
    pub(super) fn is_due(&mut self, now: Instant) -> bool {
        (self.period).is_some_and(|period| now - *self.since.get_or_insert(now) >= period)
    }

    /// Writes a checkpoint if the pause is for one, and returns how long that took. After a failure
    /// the run goes on, as the next checkpoint may succeed.
    pub(super) fn serve(
        &mut self,
        pause: Pause,
        rank: &mut Rank,
        samples: &Series,
        (world, watch): (&dyn World, &Watch),
    ) -> Duration {
        let earlier = self.earlier();
        let is_wanted = pause.is_last || pause.flags.has(Flag::Checkpoint);
        let Some(writer) = self.writer.as_mut().filter(|_| is_wanted) else {
            return Duration::ZERO;
        };
        let monitor = || watch.is_reporter(world.rank()).then(|| watch.monitor());
        if let Some(mut monitor) = monitor() {
            monitor.enter(Stage::Checkpointing);
        }
        let clock = world.clock();
        let start = clock.now();
        writer.next_generation();
        let part = writer.write_part(world.rank(), rank);
        let outcome = world.confer(&part, |all| writer.commit(all, rank, earlier, samples));
        let folder = writer.folder.0.clone();
        let outcome = outcome.map(|loss| {
            self.written += 1;
            self.warn_of_loss("--checkpoint", &folder, loss.filter(|_| world.rank() == 0));
        });
        if let Some(mut monitor) = monitor() {
            monitor.note_checkpoints(self.written);
        }
        match outcome.map_err(|cause| self.unwritten(cause)) {
            outcome if pause.is_last => self.last = Some(outcome),
            Err(error) if world.rank() == 0 => print_warning(error),
            _ => {}
        }
        self.since = None;
        let spent = clock.now() - start;
        self.spent += spent;
        spent
    }

    fn unwritten(&self, cause: impl std::fmt::Display) -> Error {
        let folder = &self.writer.as_ref().expect("one was wanted").folder;
        let what_stands = match folder.manifest().exists() {
            true => "the last complete one stands",
            false => "there is none yet",
        };
        Error::failed(format!(
            "{folder}: {cause}\n  this checkpoint was not written; {what_stands}"
        ))
    }

    pub(super) fn count_in(&self, summary: &mut Summary) {
        summary.checkpoints = self.written;
        summary.checkpoint_seconds = self.spent.as_secs_f64();
    }

    /// Fails a run whose last checkpoint could not be written. Its summary is then in the error.
    pub(super) fn require_last_written(&self, summary: Summary) -> Result<Summary, Error> {
        match &self.last {
            Some(Err(error)) => {
                let summary = summary.to_string();
                Err(Error::failed(format!("{error}\n{}", summary.trim_end())))
            }
            None if self.writer.is_some() => {
                print_warning(self.unwritten(
                    "the run was stopped with LPs that cannot go on, such as during set-up",
                ));
                Ok(summary)
            }
            _ => Ok(summary),
        }
    }
}

fn is_same_folder(a: &Path, b: &Path) -> bool {
    let identify = |path: &Path| path.metadata().ok().map(|found| (found.dev(), found.ino()));
    identify(a) == identify(b)
}

/// Warns that the run will replace the checkpoint in `folder`. Returns its manifest, if it is
/// readable.
fn warn_of_replacing(folder: &Path, existing: Existing) -> Option<Box<Manifest>> {
    let folder = folder.display();
    match existing {
        Existing::None => None,
        Existing::Whole(manifest) => {
            print_warning(format_args!(
                "--checkpoint {folder}: this run does not go on from there, and will replace the \
                 checkpoint at time {} of the model {}\n  until then, --restart {folder} goes on from it",
                manifest.time,
                manifest.model(),
            ));
            Some(manifest)
        }
        Existing::Unreadable(cause) => {
            print_warning(format_args!(
                "--checkpoint {folder}: this run will replace a checkpoint that it cannot read: {cause}"
            ));
            None
        }
    }
}

/// Refuses an output that would take the place of a manifest.
fn protect(options: &Options, plan: &Plan) -> Result<(), Error> {
    let tables = plan.tables.as_ref().map_or(&[][..], |tables| &tables.names);
    let folders = options.checkpoint.iter().chain(&options.restart);
    let manifests = folders.map(|folder| Folder(folder.clone()).manifest());
    Outputs::of(options, tables).protect("the checkpoint's", manifests)
}
