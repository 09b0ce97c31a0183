//! Short runs that together keep within a time budget.

use std::convert::identity;
use std::num::NonZeroU32;
use std::time::{Duration, Instant};

use super::verdict::FEWEST_RUNS;
use crate::command::CommandLine;
use crate::error::Result;
use crate::launcher::Launcher;
use crate::process::{Failure, Runner};
use crate::progress::Progress;
use crate::race;
use crate::summary::Summary;

/// Runs of each setting, if the budget allows. Five beat five others by luck once in 252 times.
const ROUNDS: usize = 5;
const SHORTEST_RUN: Duration = Duration::from_millis(50);
const LONGEST_RUN: Duration = Duration::from_secs(10);

/// A setting goes by its name, and is dropped if a run fails.
pub(super) type Candidate = race::Candidate<String, Failure>;

pub(super) struct Trials<'a> {
    runner: Runner,
    launcher: &'a Launcher,
    ranks: NonZeroU32,
    deadline: Instant,
    /// What a run costs beyond simulating: launch, set-up and tear-down.
    overhead: Duration,
}

impl<'a> Trials<'a> {
    pub(super) fn new(launcher: &'a Launcher, ranks: NonZeroU32, budget: Duration) -> Result<Self> {
        let deadline = Instant::now() + budget;
        Ok(Self {
            runner: Runner::new()?,
            launcher,
            ranks,
            deadline,
            overhead: Duration::ZERO,
        })
    }

    /// The first probe, which also finds what a run costs.
    pub(super) fn calibrate(&mut self, command: &CommandLine) -> Result<Result<Summary, Failure>> {
        let start = Instant::now();
        let outcome = self.run(command, SHORTEST_RUN, self.time_left())?;
        self.overhead = start.elapsed().saturating_sub(SHORTEST_RUN);
        Ok(outcome)
    }

    /// A run just long enough to give a summary.
    pub(super) fn probe(&self, command: &CommandLine) -> Result<Result<Summary, Failure>> {
        self.run(
            command,
            SHORTEST_RUN,
            self.patience(SHORTEST_RUN).min(self.time_left()),
        )
    }

    /// Runs the candidates in turn, leaving their share of the budget to `later` others. Gives
    /// the length of a run.
    pub(super) fn race(&self, candidates: &mut [Candidate], later: usize) -> Result<Duration> {
        let each = self.time_left() / (candidates.len() + later) as u32;
        // A tenth is held back, because runs overshoot their limit by a GVT round.
        let length = each
            .mul_f64(0.9 / ROUNDS as f64)
            .saturating_sub(self.overhead);
        let length = length.clamp(SHORTEST_RUN, LONGEST_RUN);
        // One decision made well is worth more than three that are all too close to call.
        let affordable = each.div_duration_f64(length + self.overhead) as usize;
        let rounds = affordable.clamp(FEWEST_RUNS, ROUNDS);

        let progress = Progress::new(rounds * candidates.len());
        let turn = |candidate: &mut Candidate| self.take_turn(candidate, length);
        for _ in 0..rounds {
            if !self.has_time_for(length) || !race::round(candidates, &progress, identity, turn)? {
                break;
            }
        }
        Ok(length)
    }

    /// Runs a candidate once, and says how that went. `None` if the budget has run out.
    fn take_turn(&self, candidate: &mut Candidate, length: Duration) -> Result<Option<String>> {
        if !self.has_time_for(length) {
            return Ok(None);
        }
        let (left, patience) = (self.time_left(), self.patience(length));
        Ok(
            match self.run(&candidate.command, length, patience.min(left))? {
                Ok(summary) => Some(candidate.record(&summary)),
                Err(Failure::TimedOut(_)) if left < patience => None,
                Err(failure) => Some(candidate.dropped.insert(failure).to_string()),
            },
        )
    }

    fn has_time_for(&self, length: Duration) -> bool {
        self.time_left() >= length + self.overhead
    }

    fn run(
        &self,
        command: &CommandLine,
        length: Duration,
        limit: Duration,
    ) -> Result<Result<Summary, Failure>> {
        let command = command.clone().without_files();
        let command = command.with_option("wall-limit", format!("{:.3}s", length.as_secs_f64()));
        let command = self
            .launcher
            .launch(self.ranks, command.with_flag("--json"));
        self.runner.simulate(&command, Some(limit))
    }

    /// After this long a run has hung, and must not use up the others' time.
    fn patience(&self, length: Duration) -> Duration {
        3 * (length + self.overhead) + Duration::from_secs(5)
    }

    fn time_left(&self) -> Duration {
        self.deadline.saturating_duration_since(Instant::now())
    }
}
