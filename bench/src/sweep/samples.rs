//! `samples.jsonl`: a line with the samples of each run that has any, so that a resumed sweep can still draw them.

use std::collections::{BTreeMap, HashMap};
use std::fs::{self, File};
use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::numbers;
use super::plan::Plan;
use crate::error::{Error, Result};
use crate::progress::note;
use crate::summary::Summary;

/// One run's samples: for each figure by name, its times and values in order.
pub(super) type Series = BTreeMap<String, Vec<(f64, f64)>>;

#[derive(Serialize, Deserialize)]
struct Line {
    command: String,
    series: Series,
}

pub(super) struct Samples<'a> {
    plan: &'a Plan,
    path: PathBuf,
    /// Whether the file ends in the middle of a line.
    is_torn: bool,
    pub(super) by_point: BTreeMap<usize, Series>,
}

impl<'a> Samples<'a> {
    /// The lock on `results.csv` covers this file too. A line that cannot be read costs only its part in the charts.
    pub(super) fn open(path: &Path, plan: &'a Plan) -> Result<Self> {
        let bytes = match fs::read(path) {
            Err(cause) if cause.kind() == ErrorKind::NotFound => Vec::new(),
            read => read.map_err(Error::io(format!("read {}", path.display())))?,
        };
        let text = String::from_utf8_lossy(&bytes);
        let points: HashMap<_, _> = (plan.points.iter().map(|point| point.command.to_string()))
            .zip(0..)
            .collect();
        let mut by_point = BTreeMap::new();
        for (number, line) in (1..)
            .zip(text.trim_start_matches('\u{feff}').lines())
            .filter(|(_, line)| !line.trim().is_empty())
        {
            match serde_json::from_str(line) {
                Ok(Line { command, series }) => {
                    by_point.extend(points.get(&command).map(|&point| (point, series)))
                }
                Err(cause) => note(format_args!(
                    "{}: line {number} is left out of the charts: {cause}",
                    path.display()
                )),
            }
        }
        Ok(Self {
            plan,
            path: path.to_owned(),
            is_torn: bytes.last().is_some_and(|&byte| byte != b'\n'),
            by_point,
        })
    }

    pub(super) fn append(&mut self, point: usize, summary: &Summary) -> Result<()> {
        let mut series = Series::new();
        for sample in &summary.samples {
            let mut tally = sample["tally"].as_object().cloned().unwrap_or_default();
            tally.retain(|_, figure| figure.is_number());
            for (name, value) in numbers::of(&tally.into(), &sample["statistics"]) {
                series
                    .entry(name)
                    .or_default()
                    .extend(sample["time"].as_f64().zip(value.as_f64()));
            }
        }
        if series.is_empty() || self.by_point.get(&point) == Some(&series) {
            return Ok(());
        }
        let line = Line {
            command: self.plan.points[point].command.to_string(),
            series,
        };
        let start = if std::mem::take(&mut self.is_torn) {
            "\n"
        } else {
            ""
        };
        let text = format!(
            "{start}{}\n",
            serde_json::to_string(&line).expect("its keys are text")
        );
        let file = File::options().append(true).create(true).open(&self.path);
        (file.and_then(|mut file| file.write_all(text.as_bytes())))
            .map_err(Error::writing(&self.path))?;
        self.by_point.insert(point, line.series);
        Ok(())
    }
}
