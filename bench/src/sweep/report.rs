//! `report.html`: a sweep's charts, table, machine and commands.

use std::collections::BTreeSet;

use nodewarp_page::{Chart, Page};

use super::answers::Answers;
use super::bands;
use super::findings::Findings;
use super::lines::{LINES_PER_CHART, Line, all_lines};
use super::samples::Samples;
use crate::command::CommandLine;
use crate::machine;

/// Beyond this many charts of one kind, only the table is of any use.
const MOST_CHARTS: usize = 8;

#[derive(Clone, Copy)]
enum Figure {
    Rate,
    Efficiency,
    Speedup,
}

pub(super) fn html(
    findings: &Findings,
    (answers, samples): (&Answers, &Samples),
    simulation: &CommandLine,
) -> String {
    let plan = findings.plan;
    let names: Vec<_> = plan.axes.iter().map(|axis| axis.name.as_str()).collect();
    let mut page = Page::new(plan.title(&match names[..] {
        [] => "Repeated runs".to_owned(),
        _ => format!("Sweep of {}", names.join(", ")),
    }));
    if let Some(target) = &plan.target {
        page.paragraph(format!("{} That holds for every speed and efficiency here. The model's results are the true ones.", target.notice()));
    }
    page.preformatted(simulation.to_string());
    let done = findings
        .runs
        .iter()
        .map(|runs| runs.range(..=plan.repeats).count());
    page.paragraph(format!(
        "{} of {} runs are done.",
        done.sum::<usize>(),
        plan.points.len() * plan.repeats as usize,
    ));

    let problems = [
        ("Digests that differ", findings.mismatches()),
        ("Failed runs", findings.failures()),
    ];
    for (heading, lines) in problems.iter().filter(|(_, lines)| !lines.is_empty()) {
        page.heading(heading).preformatted(lines.join("\n"));
    }
    answers.add_to(&mut page);
    bands::add_to(&mut page, answers, samples);
    page.heading("The simulator's speed");
    match plan.notice().filter(|_| plan.jobs > 1) {
        Some(not_comparable) => _ = page.paragraph(not_comparable),
        None => add_speeds(&mut page, findings),
    }
    let table = findings.table();
    page.heading("Every point").table(table.header, table.rows);
    add_provenance(&mut page, findings);
    page.to_html()
}

fn add_speeds(page: &mut Page, findings: &Findings) {
    page.paragraph(if findings.plan.target.is_some() {
        "A speed-up is over the sequential run, and its whisker is the range that the uncertain costs \
         allow. A rate is the speed-up times the median sequential rate of the points with the same \
         model. Efficiency is the share of processed events that were not rolled back."
    } else {
        "Each mark is the median of a point's runs, and its whisker goes from the least to the \
         greatest. The rate counts committed events and leaves out set-up. Efficiency is the share \
         of processed events that were not rolled back."
    });
    for axis in 0..findings.plan.axes.len() {
        add_charts(page, findings, axis);
    }
}

fn add_charts(page: &mut Page, findings: &Findings, axis: usize) {
    let lines = all_lines(findings.plan, axis);
    page.heading(format!("Speed against {}", findings.plan.axes[axis].name));
    for lines in lines.chunks(LINES_PER_CHART).take(MOST_CHARTS) {
        if findings.plan.target.is_some() {
            page.chart(&chart(findings, axis, lines, Figure::Speedup));
        }
        page.chart(&chart(findings, axis, lines, Figure::Rate));
        page.chart(&chart(findings, axis, lines, Figure::Efficiency));
    }
    if lines.len() > LINES_PER_CHART * MOST_CHARTS {
        page.paragraph("The other combinations are only in the table.");
    }
}

/// The page's first charts of the speed against an axis, by name, to put in a document.
pub(super) fn svgs(findings: &Findings, axis: usize) -> Vec<(&'static str, String)> {
    let mut lines = all_lines(findings.plan, axis);
    lines.truncate(LINES_PER_CHART);
    let svg = |figure| chart(findings, axis, &lines, figure).to_svg();
    let mut svgs = vec![("rate", svg(Figure::Rate))];
    if findings.plan.target.is_some() {
        svgs.push(("speedup", svg(Figure::Speedup)));
    }
    svgs
}

fn chart(findings: &Findings, axis: usize, lines: &[Line], figure: Figure) -> Chart {
    let axis = &findings.plan.axes[axis];
    let x_label = match axis.name.as_str() {
        _ if axis.is_rank_count() => "np (ranks)",
        "remote" => "remote (share of events sent to a random LP)",
        "group-size" => "group-size (ranks per sharing group)",
        "batch" => "batch (events per step)",
        other => other,
    };
    let (title, y_label) = match figure {
        Figure::Rate => ("Rate", "rate (million events/s)"),
        Figure::Efficiency => ("Efficiency", "efficiency (%)"),
        Figure::Speedup => ("Speed-up", "speed-up (times sequential)"),
    };
    let mark = |&(x, point): &(f64, usize)| match figure {
        Figure::Rate => Some(findings.rate(point)?.point(x, 1e6)),
        Figure::Efficiency => Some(findings.efficiency(point)?.point(x, 0.01)),
        Figure::Speedup => Some(findings.speedup(point)?.point(x, 1.0)),
    };

    let title = findings
        .plan
        .title(&format!("{title} against {}", axis.name));
    let chart = Chart::lines(&title, x_label, y_label);
    lines.iter().fold(axis.named_on(chart), |chart, line| {
        chart.series(&line.name, line.points.iter().filter_map(mark))
    })
}

fn add_provenance(page: &mut Page, findings: &Findings) {
    let host = machine::host();
    let heading = match findings.plan.target {
        Some(_) => "The machine that made the predictions",
        None => "Machine",
    };
    page.heading(heading)
        .paragraph(format!("{host}: {}.", machine::describe()));
    let runs = findings.runs.iter().flat_map(|runs| runs.values());
    let others: BTreeSet<_> = runs
        .map(|run| run.host.as_str())
        .filter(|&at| at != host)
        .collect();
    if !others.is_empty() {
        let others = Vec::from_iter(others).join(", ");
        page.paragraph(format!(
            "Some runs were started on another machine: {others}."
        ));
    }

    let arguments = std::env::args_os().map(|word| word.to_string_lossy().into_owned());
    let commands: Vec<_> = findings
        .plan
        .points
        .iter()
        .map(|point| point.command.to_string())
        .collect();
    page.heading("Commands").paragraph("The sweep:");
    page.preformatted(CommandLine::new(arguments).to_string());
    page.paragraph("Its points, in the table's order:")
        .preformatted(commands.join("\n"));
}
