//! `tune`: chooses the group size, then the batch, then the GVT interval.
//!
//! Each choice is made with the earlier ones in place, and a default stays unless something
//! clearly beats it.

mod groups;
mod predicted;
mod trials;
mod verdict;

use std::num::NonZeroU32;
use std::time::Duration;

use clap::builder::ArgPredicate;

use self::trials::{Candidate, Trials};
use self::verdict::Verdict;
use crate::command::CommandLine;
use crate::error::{Error, Result};
use crate::launcher::Launcher;
use crate::process::Failure;
use crate::spread::Spread;
use crate::summary::Summary;
use crate::table::{Table, print};
use crate::{machine, values};

const BATCHES: [u32; 4] = [4, 16, 64, 256];
const GVT_INTERVALS: [u32; 4] = [1, 4, 16, 64];

#[derive(clap::Args)]
pub(crate) struct Options {
    /// The rank count [default: the usable cores; with --predict, it is chosen]
    #[arg(long, value_name = "N")]
    np: Option<NonZeroU32>,

    #[command(flatten)]
    launcher: Launcher,

    /// Choose the rank count and group size for this machine, by prediction: a built-in name or a file
    #[arg(long, value_name = "MACHINE", conflicts_with_all = ["launcher", "threads"])]
    predict: Option<String>,

    /// The time to spend on all runs together, such as 90s or 10m; 4m with --predict
    #[arg(long, value_name = "TIME", default_value = "2m", value_parser = values::duration)]
    #[arg(default_value_if("predict", ArgPredicate::IsPresent, "4m"))]
    budget: Duration,

    /// The simulation and its options; a --group-size, --batch or --gvt-interval here is kept
    #[arg(last = true, required = true)]
    command: Vec<String>,
}

/// An option, and the values to try against its default.
struct Stage {
    option: &'static str,
    values: Vec<String>,
    remarks: Vec<String>,
}

impl Stage {
    /// How many settings it runs, the default included.
    fn candidates(&self) -> usize {
        if self.values.is_empty() {
            0
        } else {
            self.values.len() + 1
        }
    }
}

pub(crate) fn run(options: &Options) -> Result<()> {
    if let Some(machine) = &options.predict {
        return predicted::run(options, machine);
    }
    let mut command = CommandLine::new(&options.command);
    options.launcher.check(&command)?;
    let ranks = options.np.unwrap_or_else(machine::cores);
    let mut trials = Trials::new(&options.launcher, ranks, options.budget)?;
    let default = trials
        .calibrate(&command)?
        .map_err(|failure| match failure {
            Failure::TimedOut(_) => {
                Error::Usage("--budget is too short for even one run".to_owned())
            }
            _ if failure.is_usage() => Error::Usage(format!("the simulation says: {failure}")),
            _ => Error::Failed(format!("the simulation fails before any tuning: {failure}")),
        })?;

    let stages = stages(&trials, &command, &default)?;
    print(format_args!("{ranks} ranks on {}", machine::describe()))?;
    for (index, stage) in stages.iter().enumerate() {
        let later = stages[index + 1..].iter().map(Stage::candidates).sum();
        command = decide(&trials, stage, command, later)?;
    }
    print(format_args!(
        "\nRun it as:\n{}",
        options.launcher.launch(ranks, command)
    ))
}

fn stages(trials: &Trials, command: &CommandLine, default: &Summary) -> Result<Vec<Stage>> {
    let numbers = |numbers: [u32; 4]| (numbers.map(|n| n.to_string()).to_vec(), Vec::new());
    let stage = |option| {
        let (values, remarks) = match (command.option(option), option) {
            (Some(value), _) => (Vec::new(), vec![format!("Kept at {value}, as given.")]),
            (None, "batch") => numbers(BATCHES),
            (None, "gvt-interval") => numbers(GVT_INTERVALS),
            (None, _) => {
                let found = groups::discover(trials, command, default)?;
                (found.sizes, found.remarks)
            }
        };
        Ok(Stage {
            option,
            values,
            remarks,
        })
    };
    ["group-size", "batch", "gvt-interval"]
        .into_iter()
        .map(stage)
        .collect()
}

/// Runs one stage and prints its evidence. Gives the command to go on with.
fn decide(
    trials: &Trials,
    stage: &Stage,
    command: CommandLine,
    later: usize,
) -> Result<CommandLine> {
    let option = stage.option;
    let remarks: String = stage
        .remarks
        .iter()
        .map(|remark| format!("\n{remark}"))
        .collect();
    if stage.values.is_empty() {
        print(format_args!("\n--{option}{remarks}"))?;
        return Ok(command);
    }

    let with = |value| command.clone().with_option(option, value);
    let names: Vec<_> = stage
        .values
        .iter()
        .map(|value| format!("--{option}={value}"))
        .collect();
    let mut candidates = vec![Candidate::new("default".to_owned(), command.clone())];
    let challengers = names.iter().zip(&stage.values);
    candidates.extend(challengers.map(|(name, value)| Candidate::new(name.clone(), with(value))));
    let length = trials.race(&mut candidates, later)?.as_secs_f64();

    let rates: Vec<_> = candidates.iter().map(Candidate::rates).collect();
    let verdict = Verdict::new(rates[0], &rates[1..]);
    print(format_args!(
        "\n--{option}, in runs of up to {length:.2} s{remarks}"
    ))?;
    print(evidence(&candidates))?;
    if let Some(failure) = &candidates[0].dropped {
        return Err(Error::Failed(format!(
            "the simulation fails with no --{option}: {failure}"
        )));
    }
    print(verdict.explain(&names))?;
    Ok(match verdict {
        Verdict::Change { challenger, .. } => with(&stage.values[challenger]),
        _ => command,
    })
}

fn evidence(candidates: &[Candidate]) -> Table {
    let figures = Spread::RATE_HEADINGS
        .into_iter()
        .chain(["against default", ""]);
    let mut table = Table::new(["setting"].into_iter().chain(figures));
    let default = candidates[0].rates().filter(|rates| rates.median > 0.0);
    for candidate in candidates {
        let mut row = vec![candidate.setting.clone()];
        row.extend(Spread::rate_cells(candidate.rates()));
        let ratio = candidate
            .rates()
            .zip(default)
            .map(|(own, default)| own.median / default.median);
        row.push(ratio.map(|ratio| format!("{ratio:.2}")).unwrap_or_default());
        row.push(
            candidate
                .dropped
                .as_ref()
                .map(Failure::to_string)
                .unwrap_or_default(),
        );
        table.rows.push(row);
    }
    table
}
