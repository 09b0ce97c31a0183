//! `sweep`: runs a simulation at every combination of some options.

mod answers;
mod axis;
mod findings;
mod lines;
mod numbers;
mod options;
mod overwriting;
mod plan;
mod report;
mod results;

use std::fs;

use self::answers::Answers;
use self::findings::Findings;
pub(crate) use self::options::Options;
use self::plan::Plan;
use self::results::{Results, Run, Status};
use crate::command::CommandLine;
use crate::error::{Error, Result};
use crate::file;
use crate::process::Runner;
use crate::progress::{Progress, note};
use crate::race::rate_text;
use crate::table::print;

pub(crate) fn run(options: &Options) -> Result<()> {
    let runner = Runner::new()?;
    let plan = Plan::new(options, &runner)?;
    let simulation = CommandLine::new(&options.command);
    if plan.target.is_none() {
        options.launcher.check(&simulation)?;
    }
    fs::create_dir_all(&options.out).map_err(Error::bad_output(&options.out))?;
    let mut results = Results::open(&options.out.join("results.csv"), &plan)?;

    overwriting::warn(&plan, &simulation);

    // Whatever stops the sweep, what it has found so far is reported.
    let finished = run_missing(options, &plan, &runner, &mut results);
    let findings = Findings::new(&plan, results.runs(), &options.same_digest);
    let report = options.out.join("report.html");
    let answers = Answers::new(&findings);
    file::save(&report, report::html(&findings, &answers, &simulation))?;
    for (name, svg) in answers.svgs() {
        file::save(&options.out.join(name), svg)?;
    }
    for (index, axis) in plan.axes.iter().enumerate() {
        for (name, svg) in report::svgs(&findings, index) {
            file::save(&options.out.join(format!("{name}-{}.svg", axis.name)), svg)?;
        }
    }

    let (failures, mismatches) = (findings.failures(), findings.mismatches());
    if let Some(target) = &plan.target {
        print(target.notice())?;
    }
    print(findings.table())?;
    if !failures.is_empty() {
        print(format_args!("\nFailed runs:\n  {}", failures.join("\n  ")))?;
    }
    for mismatch in &mismatches {
        print(format_args!("\n{mismatch}"))?;
    }
    print(format_args!("\nReport: {}", report.display()))?;

    finished.inspect_err(|_| note("Run the same command again to resume."))?;
    if !mismatches.is_empty() {
        Err(Error::Failed(
            "points that should have the same digest do not".to_owned(),
        ))
    } else if !failures.is_empty() {
        Err(Error::Failed(
            "some runs failed\n  --retry-failed runs them again".to_owned(),
        ))
    } else {
        Ok(())
    }
}

/// Every point runs once before any runs twice, so a machine's drift falls on all of them alike.
fn run_missing(
    options: &Options,
    plan: &Plan,
    runner: &Runner,
    results: &mut Results,
) -> Result<()> {
    let is_done = |&(repeat, point): &(u32, usize)| {
        let run = results.runs()[point].get(&repeat);
        run.is_some_and(|run| run.status == Status::Ok || !options.retry_failed)
    };
    let all =
        (1..=plan.repeats).flat_map(|repeat| (0..plan.points.len()).map(move |at| (repeat, at)));
    let (done, missing): (Vec<_>, Vec<_>) = all.partition(is_done);
    if !done.is_empty() {
        note(format_args!(
            "Resuming: {} runs are done, {} to go.",
            done.len(),
            missing.len()
        ));
    }

    let progress = Progress::new(missing.len());
    for (repeat, point) in missing {
        progress.start(&format!("{}, repeat {repeat}", plan.label(point)));
        let outcome = runner.simulate(&plan.points[point].command, options.timeout)?;
        let told = match &outcome {
            Ok(summary) => rate_text(summary),
            Err(failure) => failure.to_string(),
        };
        results.append(point, Run::new(repeat, outcome))?;
        progress.finish(told);
    }
    Ok(())
}
