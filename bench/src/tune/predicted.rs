//! `tune --predict`: chooses the rank count and the group size for another machine.
//!
//! The best group size depends on the rank count, so every pair is tried. Predictions nearly repeat,
//! so each is made once. They are compared by speed-up, as a rate has the noise of its sequential run.

use std::num::NonZeroU32;
use std::time::Instant;

use super::{Options, groups};
use crate::command::CommandLine;
use crate::error::{Error, Result};
use crate::launcher::Launcher;
use crate::predict::{self, Target};
use crate::process::Runner;
use crate::progress::Progress;
use crate::race::rate_text;
use crate::summary::{Predicted, Summary};
use crate::table::{Table, print};

/// A smaller gain is not worth more ranks, or an option on the command line.
const LEAST_GAIN: f64 = 1.05;
/// The budget over the length of a sequential run. There are about 20 predictions, and each takes
/// up to about 25 times as long as its sequential run.
const BUDGET_PER_RUN: f64 = 500.0;
/// One slow prediction may take the budget over this, and no more.
const BUDGET_PER_TIMEOUT: u32 = 4;

struct Layout {
    ranks: NonZeroU32,
    /// `None` leaves the command as it is.
    group_size: Option<String>,
    outcome: Result<Summary, String>,
}

pub(super) fn run(options: &Options, machine: &str) -> Result<()> {
    let (runner, command) = (Runner::new()?, CommandLine::new(&options.command));
    let deadline = Instant::now() + options.budget;
    let limit = || {
        let left = deadline.saturating_duration_since(Instant::now());
        left.min(options.budget / BUDGET_PER_TIMEOUT)
    };
    let (target, default) = Target::ask(&runner, machine, options.np, &command, Some(limit()))?;

    // For each size beside the default, how many ranks a group has.
    let mut widths = vec![("1", 1)];
    let mut found = groups::GroupSizes::default();
    match command.option("group-size") {
        Some(size) => (found.remarks).push(format!("--group-size is kept at {size}, as given.")),
        None => {
            found = groups::choose(default.ranks, default.nodes, default.groups, |boundary| {
                let probe = predict::shortest(&command).with_option("group-size", boundary);
                let outcome =
                    runner.simulate(&target.launch(target.ranks, probe), Some(limit()))?;
                let groups = outcome.map(|summary| summary.groups.max(1));
                widths.extend((groups.iter()).map(|&n| (boundary, default.ranks.div_ceil(n))));
                Ok(groups.map_err(|failure| failure.to_string()))
            })?;
        }
    }
    let mut layouts = layouts(target.ranks, options.np.is_none(), &found.sizes, &widths);

    let mut trial = command.clone().without_files().with_flag("--json");
    if trial.option("wall-limit").is_none() {
        let length = (options.budget.as_secs_f64() / BUDGET_PER_RUN).max(0.001);
        trial = trial.with_option("wall-limit", format!("{length:.3}s"));
    }
    let progress = Progress::new(layouts.len());
    // From the most ranks down, which matter most if the budget runs out.
    for layout in layouts.iter_mut().rev().take_while(|_| !limit().is_zero()) {
        progress.start(&layout.options());
        let trial = target.launch(layout.ranks, layout.applied_to(trial.clone()));
        let outcome = runner.simulate(&trial, Some(limit()))?;
        layout.outcome = outcome.map_err(|failure| failure.to_string());
        progress.finish((layout.outcome.as_ref()).map_or_else(String::clone, rate_text));
    }
    drop(progress);

    print(format_args!(
        "{}\nSpeed-ups are over a sequential run of up to {}.",
        target.notice(),
        trial.option("wall-limit").unwrap_or_default()
    ))?;
    let mut summaries = layouts.iter().flat_map(|layout| &layout.outcome);
    if summaries.any(|summary| summary.lps != default.lps) {
        let remark =
            "The model grows with the rank count. For one of a fixed size, give its LPs in all.";
        found.remarks.push(remark.to_owned());
    }
    found.remarks.iter().try_for_each(print)?;
    print(format_args!("\n{}", evidence(&layouts)))?;
    recommend(&layouts, &target, command)
}

/// In order of preference: the fewest ranks first, and for each count the default group size first.
fn layouts(most: NonZeroU32, halve: bool, sizes: &[String], widths: &[(&str, u64)]) -> Vec<Layout> {
    let half = |ranks: &NonZeroU32| NonZeroU32::new(ranks.get() / 2).filter(|_| halve);
    let counts = Vec::from_iter(std::iter::successors(Some(most), half));
    let mut layouts = Vec::new();
    for &ranks in counts.iter().rev() {
        // A group that holds every rank is the default again.
        let divides = |size: &&String| {
            !(widths.iter()).any(|&(name, width)| name == *size && width >= ranks.get().into())
        };
        let sizes = sizes.iter().filter(divides).cloned().map(Some);
        layouts.extend([None].into_iter().chain(sizes).map(|group_size| Layout {
            ranks,
            group_size,
            outcome: Err("not tried: raise --budget".to_owned()),
        }));
    }
    layouts
}

impl Layout {
    fn options(&self) -> String {
        match &self.group_size {
            Some(size) => format!("--np {} --group-size={size}", self.ranks),
            None => format!("--np {}", self.ranks),
        }
    }

    fn applied_to(&self, command: CommandLine) -> CommandLine {
        (self.group_size.iter()).fold(command, |command, size| {
            command.with_option("group-size", size)
        })
    }

    fn prediction(&self) -> Option<&Predicted> {
        self.outcome.as_ref().ok().map(Summary::prediction)
    }
}

fn evidence(layouts: &[Layout]) -> Table {
    let header = [
        "ranks",
        "group-size",
        "predicted speed-up",
        "low",
        "high",
        "",
    ];
    let mut table = Table::new(header);
    for layout in layouts {
        let size = layout.group_size.as_deref().unwrap_or("default");
        let mut row = vec![layout.ranks.to_string(), size.to_owned()];
        let figures = (layout.prediction()).map(|it| [it.speedup, it.low, it.high]);
        row.extend(figures.map_or_else(Default::default, |all| all.map(|x| format!("{x:.2}"))));
        row.push(layout.outcome.as_ref().err().cloned().unwrap_or_default());
        table.rows.push(row);
    }
    table
}

/// Prints the first layout that is nearly as fast as any.
fn recommend(layouts: &[Layout], target: &Target, command: CommandLine) -> Result<()> {
    let predicted = || (layouts.iter()).filter_map(|layout| Some((layout, layout.prediction()?)));
    let best = predicted().map(|(_, it)| it.speedup).fold(0.0, f64::max);
    let (layout, prediction) = predicted()
        .find(|(_, it)| it.speedup * LEAST_GAIN >= best)
        .ok_or_else(|| Error::Failed("no prediction succeeded".to_owned()))?;
    let Predicted {
        speedup, low, high, ..
    } = prediction;
    let command = layout.applied_to(command);
    let groups = match command.option("group-size") {
        Some(size) => format!("--group-size={size}"),
        None => "the default --group-size=node".to_owned(),
    };
    print(format_args!(
        "\nUse a rank count of {}, with {groups}: predicted {speedup:.1} times sequential, from {low:.1} to {high:.1}.\n\
         No other that was tried is over {:.0}% faster.\n\nOn {}, run it as:\n{}",
        layout.ranks,
        100.0 * (LEAST_GAIN - 1.0),
        target.name,
        Launcher::default().launch(layout.ranks, command)
    ))
}
