//! `sweep`: runs a simulation at every combination of some options.

mod answers;
mod axis;
mod bands;
mod findings;
mod lines;
mod numbers;
mod options;
mod overwriting;
mod plan;
mod report;
mod results;
mod run;
mod samples;

use std::fs;
use std::sync::Mutex;

use self::answers::Answers;
use self::findings::Findings;
pub(crate) use self::options::Options;
use self::plan::Plan;
use self::results::Results;
use self::run::{Run, Status};
use self::samples::Samples;
use crate::command::CommandLine;
use crate::error::{Error, Result};
use crate::file;
use crate::process::Runner;
use crate::progress::{Progress, note};
use crate::race::rate_text;
use crate::table::print;

/// With seeds, the speeds of more points than this are only on the page.
const MOST_SEEDED_ROWS: usize = 24;

pub(crate) fn run(options: &Options) -> Result<()> {
    let runner = Runner::new()?;
    let plan = Plan::new(options, &runner)?;
    let simulation = CommandLine::new(&options.command);
    if plan.target.is_none() {
        options.launcher.check(&simulation)?;
    }
    fs::create_dir_all(&options.out).map_err(Error::bad_output(&options.out))?;
    let mut results = Results::open(&options.out.join("results.csv"), &plan)?;

    let mut samples = Samples::open(&options.out.join("samples.jsonl"), &plan)?;
    overwriting::warn(&plan);

    // Whatever stops the sweep, what it has found so far is reported.
    let finished = run_missing(options, &plan, &runner, (&mut results, &mut samples));
    let findings = Findings::new(&plan, results.runs(), &options.same_digest);
    let report = options.out.join("report.html");
    let answers = Answers::new(&findings);
    file::save(
        &report,
        report::html(&findings, (&answers, &samples), &simulation),
    )?;
    file::save(&options.out.join("summary.csv"), answers.csv())?;
    for (name, svg) in answers.svgs() {
        file::save(&options.out.join(name), svg)?;
    }
    for (index, axis) in plan.axes.iter().enumerate() {
        for (name, svg) in report::svgs(&findings, index) {
            file::save(&options.out.join(format!("{name}-{}.svg", axis.name)), svg)?;
        }
    }

    let (failures, mismatches) = (findings.failures(), findings.mismatches());
    if plan.points.len() <= MOST_SEEDED_ROWS || !answers.has_intervals() {
        plan.notice().into_iter().try_for_each(print)?;
        print(findings.table())?;
    }
    if answers.has_intervals() {
        print(format_args!("\n{}", answers.table()))?;
    }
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
    (results, samples): (&mut Results, &mut Samples),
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
    let jobs = plan.jobs.min(missing.len() as u32);
    let shared = Mutex::new((missing.into_iter(), results, samples));
    let lock = || shared.lock().expect("a job does not panic");
    let run_one = |runner: &Runner, (repeat, point): (u32, usize)| {
        let label = format!("{}, repeat {repeat}", plan.label(point));
        progress.start(&label);
        let outcome = runner.simulate(&plan.points[point].command, options.timeout)?;
        let (_, results, samples) = &mut *lock();
        let told = match &outcome {
            Ok(summary) => samples
                .append(point, summary)
                .map(|()| rate_text(summary))?,
            Err(failure) => failure.to_string(),
        };
        results.append(point, Run::new(repeat, outcome))?;
        progress.start(&label);
        progress.finish(told);
        Ok(())
    };
    runner.side_by_side(jobs, |runner| {
        let mut runs = std::iter::from_fn(|| lock().0.next());
        // An error leaves no more runs for the other jobs.
        (runs.try_for_each(|run| run_one(runner, run))).inspect_err(|_| runs.for_each(drop))
    })
}
