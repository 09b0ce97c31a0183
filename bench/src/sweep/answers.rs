//! What the model found at each setting, over seeds: the first part of the report.

use std::collections::{BTreeMap, HashMap};

use nodewarp_page::{Chart, Page};

use super::findings::Findings;
use super::lines::{LINES_PER_CHART, lines};
use super::numbers;
use super::plan::Plan;
use super::run::Run;
use crate::interval::{Interval, short};
use crate::table::{Table, csv_text};

/// The other results are only in the table.
const MOST_CHARTED: usize = 24;
const MOST_CHARTS_OF_ONE: usize = 4;

pub(super) struct Answers<'a> {
    pub(super) plan: &'a Plan,
    /// The axis whose values are independent runs of one setting.
    seeds: Option<usize>,
    /// The other axes that can change a result.
    pub(super) axes: Vec<usize>,
    /// By the first point of each setting, a run for each seed, with its own point. Repeats would add nothing.
    pub(super) settings: BTreeMap<usize, BTreeMap<usize, (usize, &'a Run)>>,
    names: Vec<&'a str>,
    /// Finished runs whose rows have no results.
    without: usize,
}

impl<'a> Answers<'a> {
    pub(super) fn new(findings: &Findings<'a>) -> Self {
        let plan = findings.plan;
        let finished = || {
            let by_point = findings.runs.iter().enumerate();
            let runs = by_point.flat_map(|(at, runs)| runs.values().map(move |run| (at, run)));
            runs.filter(|(_, run)| run.ran_to_the_end())
        };
        // With LPs given per rank, another rank count is another model.
        let changes_size = |axis: usize| {
            let mut sizes = HashMap::new();
            finished().any(|(point, run)| {
                let first = point - plan.step(point, axis) * plan.stride(axis);
                *sizes.entry(first).or_insert(run.lps) != run.lps
            })
        };
        let matters = |&axis: &usize| findings.shapes_result[axis] || changes_size(axis);
        let mut axes = Vec::from_iter((0..plan.axes.len()).filter(matters));
        // Runs that share a seed of any kind are not independent, so only one axis can count.
        let seeds = (axes
            .iter()
            .copied()
            .filter(|&axis| plan.axes[axis].is_seed()))
        .min_by_key(|&axis| plan.axes[axis].name != "seed");
        axes.retain(|&axis| Some(axis) != seeds);

        let (mut settings, mut names) = (BTreeMap::<_, BTreeMap<_, _>>::new(), Vec::new());
        for (point, run) in finished() {
            let first = (axes.iter()).map(|&axis| plan.step(point, axis) * plan.stride(axis));
            let seed = seeds.map_or(0, |axis| plan.step(point, axis));
            let runs = settings.entry(first.sum()).or_default();
            runs.entry(seed).or_insert((point, run));
            for (name, _) in &run.numbers {
                if !names.contains(&name.as_str()) {
                    names.push(name);
                }
            }
        }
        Self {
            plan,
            seeds,
            axes,
            settings,
            names,
            without: finished().filter(|(_, run)| run.numbers.is_empty()).count(),
        }
    }

    fn values(&self, point: usize, name: &str) -> Vec<f64> {
        let runs = self
            .settings
            .get(&point)
            .into_iter()
            .flat_map(BTreeMap::values);
        let numbers = runs.filter_map(|(_, run)| run.numbers.iter().find(|(its, _)| its == name));
        numbers.filter_map(|(_, number)| number.as_f64()).collect()
    }

    pub(super) fn has_intervals(&self) -> bool {
        self.seeds.is_some() && !self.names.is_empty()
    }

    /// A row for each setting and result that `is_shown`, with numbers as `text` gives them.
    fn rows(&self, is_shown: fn(&str) -> bool, text: fn(f64) -> String) -> Table {
        let options = self.axes.iter().map(|&axis| &*self.plan.axes[axis].name);
        let mut table = Table::new(options.chain(["result", "seeds", "mean", "low", "high"]));
        for &point in self.settings.keys() {
            for &name in self.names.iter().filter(|name| is_shown(name)) {
                let Some(found) = Interval::of(&self.values(point, name)) else {
                    continue;
                };
                let setting = self
                    .axes
                    .iter()
                    .map(|&axis| self.plan.points[point].values[axis].clone());
                let bounds = found
                    .bounds()
                    .map(|bounds| bounds.map(text))
                    .unwrap_or_default();
                let figures = [name.to_owned(), found.count.to_string(), text(found.mean)];
                table
                    .rows
                    .push(setting.chain(figures).chain(bounds).collect());
            }
        }
        table
    }

    /// For the terminal.
    pub(super) fn table(&self) -> String {
        let table = self.rows(|name| !numbers::is_later_item(name), short);
        format!(
            "Means over the seeds that have each result, with 95% confidence intervals:\n{table}"
        )
    }

    /// The text of `summary.csv`.
    pub(super) fn csv(&self) -> String {
        let (table, mut writer) = (
            self.rows(|_| true, |number| number.to_string()),
            csv::Writer::from_writer(Vec::new()),
        );
        for row in [&table.header].into_iter().chain(&table.rows) {
            (writer.write_record(row.iter().map(|cell| csv_text(cell)))).expect("memory takes it");
        }
        String::from_utf8(writer.into_inner().expect("memory takes it")).expect("cells are text")
    }

    /// The results that differ between runs. A list is shown by its first item.
    fn charted(&self) -> impl Iterator<Item = &'a str> {
        let varies = |name: &&str| {
            let mut values = (self.settings.keys()).flat_map(|&point| self.values(point, name));
            let first = values.next();
            values.any(|value| Some(value) != first)
        };
        let names = self.names.iter().copied();
        (names
            .filter(|name| !numbers::is_later_item(name))
            .filter(varies))
        .take(MOST_CHARTED)
    }

    fn charts(&self, name: &str, axis: usize) -> Vec<Chart> {
        let option = &self.plan.axes[axis];
        let lines = lines(self.plan, axis, &self.axes);
        let mark = |&(x, point): &_| Some(Interval::of(&self.values(point, name))?.point(x));
        let title = self.plan.title(&format!("{name} against {}", option.name));
        let blank = option.named_on(Chart::lines(&title, &option.name, name));
        let charts = lines.chunks(LINES_PER_CHART).map(|lines| {
            lines.iter().fold(blank.clone(), |chart, line| {
                chart.series(&line.name, line.points.iter().filter_map(mark))
            })
        });
        charts.take(MOST_CHARTS_OF_ONE).collect()
    }

    /// The first chart of each result against each option, with a name for its file.
    pub(super) fn svgs(&self) -> Vec<(String, String)> {
        let is_plain = |c: char| c.is_ascii_alphanumeric() || "-_.".contains(c);
        let svg = |name: &str, axis: usize| {
            let plain = name.replace(|c| !is_plain(c), "_");
            let file = format!("result-{plain:.100}-{}.svg", self.plan.axes[axis].name);
            (file, self.charts(name, axis)[0].to_svg())
        };
        let svgs =
            (self.charted()).flat_map(|name| self.axes.iter().map(move |&axis| (name, axis)));
        svgs.map(|(name, axis)| svg(name, axis)).collect()
    }

    pub(super) fn add_to(&self, page: &mut Page) {
        if self.names.is_empty() {
            return;
        }
        page.heading("The model's results");
        page.paragraph(match self.seeds {
            Some(axis) => format!(
                "Each figure is the mean over the values of {}, with its 95% confidence interval. \
                 One that only some of those runs have says how many. \
                 Runs that stopped early are left out.",
                self.plan.axes[axis].name
            ),
            None => "Each figure is from one seed. For confidence intervals, add \
                     --vary seed=1..20."
                .to_owned(),
        });
        if self.without > 0 {
            let runs = self.without;
            page.paragraph(format!(
                "{runs} of the runs have no results in results.csv. Delete their rows to run them again."
            ));
        }
        let options = self.axes.iter().map(|&axis| &*self.plan.axes[axis].name);
        let row = |(&point, runs): (&usize, &BTreeMap<_, _>)| {
            let values = &self.plan.points[point].values;
            let cell = |name: &&str| {
                Interval::of(&self.values(point, name)).map(|found| {
                    match found.count == runs.len() {
                        true => found.cell(),
                        false => format!("{} ({} seeds)", found.cell(), found.count),
                    }
                })
            };
            (self.axes.iter().map(|&axis| values[axis].clone()))
                .chain([runs.len().to_string()])
                .chain(self.names.iter().map(|name| cell(name).unwrap_or_default()))
                .collect::<Vec<_>>()
        };
        let header = options.chain(["seeds"]).chain(self.names.iter().copied());
        match Vec::from_iter(self.settings.iter().map(row)) {
            // A single row would have to be scrolled.
            rows if rows.len() == 1 => page.table(
                ["result", "figure"],
                header.zip(&rows[0]).map(|(name, cell)| [name, cell]),
            ),
            rows => page.table(header, rows),
        };
        // The option with the most values is likely the one in question.
        let mut axes = self.axes.clone();
        axes.sort_by_key(|&axis| std::cmp::Reverse(self.plan.axes[axis].values.len()));
        for axis in axes {
            page.heading(format!("Results against {}", self.plan.axes[axis].name));
            for chart in self.charted().flat_map(|name| self.charts(name, axis)) {
                page.chart(&chart);
            }
        }
    }
}
