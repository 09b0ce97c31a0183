//! `--predict`, which takes the place of a launcher: the simulation predicts its own speed.

use std::num::NonZeroU32;
use std::time::Duration;

use crate::command::CommandLine;
use crate::error::{Error, Result};
use crate::launcher;
use crate::process::{Failure, Runner};
use crate::summary::Summary;
use crate::table::one_line;

/// The machine that is predicted for, as the simulation describes it.
pub(crate) struct Target {
    /// A built-in name or a file.
    given: String,
    pub(crate) name: String,
    /// The rank count that was asked for, or else one node's cores.
    pub(crate) ranks: NonZeroU32,
}

impl Target {
    /// Makes the shortest of predictions, so that a bad machine is refused once and at once.
    pub(crate) fn ask(
        runner: &Runner,
        machine: &str,
        ranks: Option<NonZeroU32>,
        simulation: &CommandLine,
        limit: Option<Duration>,
    ) -> Result<(Self, Summary)> {
        launcher::check_options(simulation)?;
        simulation.check_program()?;
        let mut probe = shortest(simulation).with_option("predict", machine);
        if let Some(ranks) = ranks {
            probe = probe.with_option("ranks", ranks);
        }
        let summary = runner.simulate(&probe, limit)?.map_err(|failure| {
            let text = format!("cannot predict for {}: {failure}", one_line(machine));
            match failure {
                Failure::Exited { .. } if failure.is_usage() => Error::Usage(format!(
                    "{text}\n  the simulation's --help lists the built-in machines"
                )),
                _ => Error::Failed(text),
            }
        })?;
        let target = Self {
            given: machine.to_owned(),
            name: one_line(&summary.prediction().machine),
            ranks: NonZeroU32::new(summary.ranks as u32).unwrap_or(NonZeroU32::MIN),
        };
        Ok((target, summary))
    }

    /// The command that predicts `simulation` on `ranks` ranks.
    pub(crate) fn launch(&self, ranks: NonZeroU32, simulation: CommandLine) -> CommandLine {
        simulation
            .with_option("predict", &self.given)
            .with_option("ranks", ranks)
    }

    /// What stands above every table.
    pub(crate) fn notice(&self) -> String {
        format!("Predicted for {}, not measured.", self.name)
    }
}

/// `simulation`, just long enough to give a summary.
pub(crate) fn shortest(simulation: &CommandLine) -> CommandLine {
    let command = simulation.clone().without_files();
    command
        .with_option("wall-limit", "0.001s")
        .with_flag("--json")
}
