//! All the programs' runs on one workload.

use std::time::Duration;

use super::options::Options;
use super::program::{Kind, Program};
use super::reading::Reading;
use super::ross;
use super::workload::Workload;
use crate::command::CommandLine;
use crate::error::{Error, Result};
use crate::process::{Conditions, Runner};
use crate::progress::Progress;
use crate::race::{self, Entrant};
use crate::spread::Spread;

/// How often one run of ROSS is tried again with more memory.
const MOST_RETRIES: usize = 4;

struct Timing {
    reading: Reading,
    wall: Duration,
}

impl Timing {
    fn seconds(&self) -> f64 {
        self.reading.run_seconds.unwrap_or(self.wall.as_secs_f64())
    }
}

/// One program on one workload.
pub(super) struct Entry<'a> {
    pub(super) program: &'a Program,
    /// `None` if the program cannot take this workload.
    pub(super) command: Option<CommandLine>,
    timings: Vec<Timing>,
    pub(super) peak_bytes: Option<u64>,
    /// After a failure the program is not run on this workload again.
    failure: Option<String>,
}

impl Entrant for Entry<'_> {
    fn name(&self) -> String {
        self.program.name.clone()
    }

    fn is_dropped(&self) -> bool {
        self.failure.is_some()
    }
}

impl Entry<'_> {
    /// The count that it reported first.
    pub(super) fn events(&self) -> Option<u64> {
        self.timings
            .iter()
            .find_map(|timing| timing.reading.events_committed)
    }

    /// The median time outside the run itself: launch, set-up and tear-down.
    pub(super) fn other_seconds(&self) -> Option<f64> {
        let other = |timing: &Timing| Some(timing.wall.as_secs_f64() - timing.reading.run_seconds?);
        Spread::of(self.timings.iter().filter_map(other)).map(|spread| spread.median)
    }

    pub(super) fn run_seconds(&self) -> Option<f64> {
        Spread::of(self.timings.iter().map(Timing::seconds)).map(|spread| spread.median)
    }

    /// Runs it once, and says how that went.
    fn run(&mut self, runner: &Runner, conditions: Conditions) -> Result<String> {
        let mut told = self.attempt(runner, conditions)?;
        for _ in 0..MOST_RETRIES {
            let Some(command) = self.retry_command() else {
                break;
            };
            (self.command, self.failure) = (Some(command), None);
            told = self.attempt(runner, conditions)? + ", after raising its memory";
        }
        Ok(told)
    }

    fn retry_command(&self) -> Option<CommandLine> {
        let command = self
            .command
            .as_ref()
            .filter(|_| self.program.kind == Kind::Ross)?;
        ross::with_more_memory(command, self.failure.as_ref()?)
    }

    fn attempt(&mut self, runner: &Runner, conditions: Conditions) -> Result<String> {
        let command = self
            .command
            .as_ref()
            .expect("an entry with no command has failed");
        // ROSS leaves a file wherever it runs.
        let scratch = (self.program.kind == Kind::Ross)
            .then(tempfile::tempdir)
            .transpose();
        let scratch = scratch.map_err(Error::io("create a temporary directory"))?;
        let directory = scratch.as_ref().map(tempfile::TempDir::path);

        let outcome = runner.run(
            command,
            Conditions {
                directory,
                ..conditions
            },
        )?;
        let outcome = outcome
            .map_err(|failure| failure.to_string())
            .and_then(|run| {
                let reading = self.program.read(&run.stdout)?;
                match reading.run_seconds {
                    Some(seconds) if seconds <= 0.0 => {
                        Err(format!("it reports a run of {seconds} s"))
                    }
                    _ => Ok((
                        Timing {
                            reading,
                            wall: run.wall,
                        },
                        run.peak_bytes,
                    )),
                }
            });
        Ok(match outcome {
            Err(failure) => self.failure.insert(failure).clone(),
            Ok((_, Some(bytes))) => {
                // A run that ends before the first sample has none.
                self.peak_bytes = Some(bytes).filter(|&bytes| bytes > 0);
                format!("{:.0} MB", bytes as f64 / 1e6)
            }
            Ok((timing, None)) => {
                let told = format!("{:.3} s", timing.seconds());
                self.timings.push(timing);
                told
            }
        })
    }
}

pub(super) struct Heat<'a> {
    pub(super) workload: &'a Workload,
    /// nodewarp's is first.
    pub(super) entries: Vec<Entry<'a>>,
}

impl<'a> Heat<'a> {
    pub(super) fn new(workload: &'a Workload, programs: &'a [Program], options: &Options) -> Self {
        let entry = |program: &'a Program| {
            let command = program.command(workload, &options.launcher);
            let failure = command.as_ref().err().cloned();
            Entry {
                program,
                command: command.ok(),
                timings: Vec::new(),
                peak_bytes: None,
                failure,
            }
        };
        Self {
            workload,
            entries: programs.iter().map(entry).collect(),
        }
    }

    /// Runs the programs in turn, `--repeat` times over, then once more for their memory.
    pub(super) fn run(
        &mut self,
        options: &Options,
        runner: &Runner,
        progress: &Progress,
    ) -> Result<()> {
        for round in 0..options.rounds() {
            let sample_memory = round == options.repeat.get() as usize;
            let conditions = Conditions {
                limit: Some(options.timeout),
                directory: None,
                sample_memory,
            };
            let purpose = if sample_memory { ", for memory" } else { "" };
            let label = |program| format!("{}, {program}{purpose}", self.workload.name);
            race::round(&mut self.entries, progress, label, |entry| {
                entry.run(runner, conditions).map(Some)
            })?;
        }
        Ok(())
    }

    /// Events per second. A peer that reports no count is credited with the others'.
    pub(super) fn rates(&self, entry: &Entry) -> Option<Spread> {
        let common = self
            .first(|reading| reading.events_committed)
            .map(|(events, _)| events);
        Spread::of(entry.timings.iter().filter_map(|timing| {
            Some(timing.reading.events_committed.or(common)? as f64 / timing.seconds())
        }))
    }

    /// How many times as fast nodewarp is.
    pub(super) fn ratio(&self, entry: &Entry) -> Option<f64> {
        let ratio = self.rates(&self.entries[0])?.median / self.rates(entry)?.median;
        ratio.is_finite().then_some(ratio)
    }

    /// What is wrong with an entry: a failure, or a result that differs from the first one.
    pub(super) fn problem(&self, entry: &Entry) -> Option<String> {
        let count = || self.disagreement(entry, "COUNT", |reading| reading.events_committed);
        let digest = || self.disagreement(entry, "DIGEST", |reading| reading.digest.clone());
        entry.failure.clone().or_else(count).or_else(digest)
    }

    /// The problem, or else what to bear in mind about the entry's rate.
    pub(super) fn note(&self, entry: &Entry) -> String {
        let lacks = |has: fn(&Reading) -> bool| entry.timings.iter().any(|run| !has(&run.reading));
        let caveats = [
            lacks(|reading| reading.events_committed.is_some()).then_some("count assumed"),
            lacks(|reading| reading.run_seconds.is_some()).then_some("time includes set-up"),
        ];
        let caveats: Vec<_> = caveats.into_iter().flatten().collect();
        self.problem(entry).unwrap_or_else(|| caveats.join(", "))
    }

    fn disagreement<T: PartialEq + std::fmt::Display>(
        &self,
        entry: &Entry,
        what: &str,
        pick: fn(&Reading) -> Option<T>,
    ) -> Option<String> {
        let (expected, source) = self.first(pick)?;
        let mut own = entry
            .timings
            .iter()
            .filter_map(|timing| pick(&timing.reading));
        own.find_map(|found| race::difference(what, &found, source, &expected))
    }

    /// The first value that any program reported, and that program's name.
    fn first<T>(&self, pick: fn(&Reading) -> Option<T>) -> Option<(T, &str)> {
        self.entries.iter().find_map(|entry| {
            let value = entry
                .timings
                .iter()
                .find_map(|timing| pick(&timing.reading))?;
            Some((value, entry.program.name.as_str()))
        })
    }
}
