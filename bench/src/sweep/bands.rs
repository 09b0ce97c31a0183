//! Draws the samples over simulated time, each as its mean over the seeds with a band for the confidence interval.

use std::collections::BTreeSet;

use nodewarp_page::{Chart, Page};

use super::answers::Answers;
use super::lines::LINES_PER_CHART;
use super::samples::{Samples, Series};
use crate::interval::Interval;

const MOST_CHARTS: usize = 24;
/// The other figures of a statistic are only in `samples.jsonl`.
const UNCHARTED: [&str; 5] = [".variance", ".min", ".p50", ".p90", ".max"];

/// One run's samples, and whether it ran out of events.
type Replication<'a> = (&'a Series, bool);

/// The intervals of one figure, at the times of the run that has it for longest.
fn intervals(runs: &[Replication], name: &str) -> Vec<(f64, Interval)> {
    let all = Vec::from_iter(
        runs.iter()
            .filter_map(|&(series, has_drained)| Some((series.get(name)?, has_drained))),
    );
    let last_sample =
        |points: &[(f64, f64)]| points.iter().rev().nth(1).map_or(0.0, |point| point.0);
    let longest = all
        .iter()
        .map(|run| &run.0[..])
        .max_by(|a, b| last_sample(a).total_cmp(&last_sample(b)));
    let at = |time: f64, &(points, has_drained): &(&Vec<(f64, f64)>, bool)| {
        let found = points
            .binary_search_by(|point| point.0.total_cmp(&time))
            .ok();
        // A run takes no samples once it has no events left. Its levels then stay as its last row has them.
        let stays = has_drained && name.ends_with(".level") && time > last_sample(points);
        Some(
            found
                .map(|place| &points[place])
                .or(points.last().filter(|_| stays))?
                .1,
        )
    };
    let interval = |&(time, _): &(f64, f64)| {
        Some((
            time,
            Interval::of(&Vec::from_iter(all.iter().filter_map(|run| at(time, run))))?,
        ))
    };
    longest.into_iter().flatten().filter_map(interval).collect()
}

pub(super) fn add_to(page: &mut Page, answers: &Answers, samples: &Samples) {
    let plan = answers.plan;
    let settings = Vec::from_iter(answers.settings.iter().take(LINES_PER_CHART).map(
        |(&first, runs)| {
            let runs = runs.values().filter_map(|(point, run)| {
                Some((samples.by_point.get(point)?, run.stop_reason == "drained"))
            });
            (
                plan.partial_label(first, |axis| answers.axes.contains(&axis)),
                Vec::from_iter(runs),
            )
        },
    ));
    let all = BTreeSet::from_iter(
        settings
            .iter()
            .flat_map(|(_, runs)| runs)
            .flat_map(|(series, _)| series.keys()),
    );
    let is_charted = |name: &&&String| {
        let is_mean_level = name
            .strip_suffix(".mean")
            .is_some_and(|level| all.contains(&format!("{level}.level")));
        !is_mean_level && !UNCHARTED.iter().any(|end| name.ends_with(end))
    };
    if all.is_empty() {
        return;
    }
    page.heading("Samples").paragraph(
        "Each line is the mean over the seeds that have a sample at that time, and its band is the 95% confidence \
         interval of that mean. A run that has no events left keeps its last levels. A sample covers the time since the \
         one before, so a count is 0 during a warm-up, and lower at an end that comes sooner than the next sample.",
    );
    for name in all.iter().filter(is_charted).take(MOST_CHARTS) {
        let blank = Chart::bands(&plan.title(name), "simulated time (model units)", name);
        page.chart(&settings.iter().fold(blank, |chart, (label, runs)| {
            let intervals = intervals(runs, name);
            let counts = || intervals.iter().map(|(_, interval)| interval.count);
            let seeds = match (counts().min().unwrap_or(0), counts().max().unwrap_or(0)) {
                (_, 1) => "1 seed".to_owned(),
                (fewest, most) if fewest == most => format!("{most} seeds"),
                (fewest, most) => format!("{fewest} to {most} seeds"),
            };
            let legend = if label.is_empty() {
                seeds
            } else {
                format!("{label}, {seeds}")
            };
            chart.series(
                &legend,
                intervals
                    .iter()
                    .map(|&(time, interval)| interval.point(time)),
            )
        }));
    }
    if answers.settings.len() > LINES_PER_CHART
        || all.iter().filter(is_charted).count() > MOST_CHARTS
    {
        page.paragraph("The other settings and figures are only in samples.jsonl.");
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_run_that_has_drained_keeps_its_levels_and_no_other_figure() {
        let run = |points: &[(f64, f64)]| {
            Series::from(["ill.level", "wait.mean"].map(|name| (name.into(), points.to_vec())))
        };
        let long = run(&[(0.0, 1.0), (1.0, 4.0), (2.0, 8.0), (3.0, 6.0), (9.0, 2.0)]);
        let short = run(&[(0.0, 1.0), (1.0, 2.0), (9.0, 0.0)]);
        let means = |has_drained, name| {
            let found = intervals(&[(&short, has_drained), (&long, false)], name);
            Vec::from_iter(
                found
                    .into_iter()
                    .map(|(_, interval)| (interval.mean, interval.count)),
            )
        };
        assert_eq!(
            means(true, "ill.level"),
            [(1.0, 2), (3.0, 2), (4.0, 2), (3.0, 2), (1.0, 2)]
        );
        assert_eq!(means(true, "wait.mean")[2], (8.0, 1));
        assert_eq!(means(false, "ill.level")[2], (8.0, 1));
    }
}
