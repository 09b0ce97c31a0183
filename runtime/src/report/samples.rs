//! Keeps each sample's tally, thins the series of samples, and plots it.

use nodewarp_page::{Chart, Page};
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::{Map, Value, json};

use super::statistics::{self, Ledger, Row};
use crate::console::print_warning;
use crate::data::statistics::Accrued;
use crate::engine::Plan;
use crate::engine::any_model::AnyModel;
use crate::engine::panics;
use crate::{Error, Observed, Tally};

/// When this many samples are kept, every other one is dropped. Which remain depends only on their
/// count, so it is the same on every layout.
const MOST_KEPT: usize = 1024;
const MOST_CHARTS: usize = 24;

pub(crate) struct Samples<'m> {
    model: &'m dyn AnyModel,
    pub(crate) series: Series,
    is_sampled: bool,
    has_warned_of_overflow: bool,
}

/// One sample as JSON. As a tree of values, a histogram would take thirty times the memory.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct SampleText(pub(super) Box<str>);

impl From<&Row> for SampleText {
    fn from(row: &Row) -> Self {
        Self::new(row.kind.to_f64(row.time), json!({}), &row.figures)
    }
}

impl SampleText {
    fn new(time: f64, tally: Value, figures: &[Observed]) -> Self {
        let mut sample = json!({ "time": time, "tally": tally });
        if !figures.is_empty() {
            sample["statistics"] = statistics::to_json(figures).into();
        }
        Self(sample.to_string().into())
    }

    pub(crate) fn to_value(&self) -> Value {
        serde_json::from_str(&self.0).unwrap_or_default()
    }
}

/// Format 1 of checkpoints stores the sample as JSON, not as a string of JSON, so accept both.
impl<'de> Deserialize<'de> for SampleText {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Ok(Self(match Value::deserialize(deserializer)? {
            Value::String(text) => text.into(),
            sample => sample.to_string().into(),
        }))
    }
}

/// The samples so far. Checkpoints hold this, so a change here needs a new version of their format.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Series {
    /// How many samples have tallied something.
    count: u64,
    /// A sample is kept if its number is a multiple of this.
    stride: u64,
    kept: Vec<SampleText>,
    /// The latest sample, if it is not in `kept`.
    latest: Option<SampleText>,
    /// The statistics at time 0, and since. Format 1 has neither.
    #[serde(default)]
    start: Option<SampleText>,
    #[serde(default)]
    pub(crate) ledger: Ledger,
}

impl<'m> Samples<'m> {
    pub(crate) fn new(model: &'m dyn AnyModel, plan: &Plan) -> Self {
        let series = Series {
            count: 0,
            stride: 1,
            kept: Vec::new(),
            latest: None,
            start: None,
            ledger: Ledger::new(plan.warm_up),
        };
        Self {
            model,
            series,
            is_sampled: plan.sample_period.is_some(),
            has_warned_of_overflow: false,
        }
    }

    /// Takes a sample's tally, and fills in its statistics. Returns their rows, and whether the model ends the run there.
    pub(crate) fn add(
        &mut self,
        raw_time: u64,
        tally: &mut Tally,
    ) -> (Vec<Row>, Result<bool, Error>) {
        let kind = self.model.model_type().time;
        let time = kind.value(raw_time);
        if let Some(overflow) = tally.overflow().filter(|_| !self.has_warned_of_overflow) {
            self.has_warned_of_overflow = true;
            print_warning(format_args!("in the sample at time {time}, {overflow}"));
        }
        let accrued = std::mem::take(&mut tally.0.accrued);
        let rows = self.series.ledger.rows(&accrued, kind, raw_time);
        self.series.ledger.add(&accrued, raw_time);
        if let [start, _] = &rows[..] {
            self.series.start = Some(start.into());
        }
        tally.0.observed = rows
            .last()
            .map(|row| row.figures.clone())
            .unwrap_or_default();
        let figures = tally.to_json();
        if figures != json!({}) || !rows.is_empty() {
            (self.series).keep(SampleText::new(
                kind.to_f64(raw_time),
                figures,
                &tally.0.observed,
            ));
        }
        let stops = panics::catch(|| self.model.stops_at_sample(tally, raw_time));
        let fault = |panic: String| {
            Error::failed(format!(
                "the model at time {time} {}",
                panics::within(&panic, "stops_at_sample")
            ))
        };
        (rows, stops.map_err(fault))
    }

    /// The rows of statistics for what has `accrued` from the last sample to the `end`.
    pub(crate) fn last_rows(&self, accrued: &[Accrued], end: u64) -> Vec<Row> {
        let accrued = if self.is_sampled { accrued } else { &[] };
        (self.series.ledger).last_rows(accrued, self.model.model_type().time, end)
    }

    /// Fills in the statistics of the final `tally`.
    pub(crate) fn complete(&self, tally: &mut Tally, end: u64) {
        tally.0.observed =
            (self.series.ledger).whole(&tally.0.accrued, self.model.model_type().time, end);
    }

    /// All samples, once the run has come to its `end` with this final `tally`.
    pub(crate) fn into_texts(self, tally: Option<&Tally>, end: u64) -> Vec<SampleText> {
        let last = tally.map_or_else(Vec::new, |tally| self.last_rows(&tally.0.accrued, end));
        let Series {
            start,
            kept,
            latest,
            ..
        } = self.series;
        (start.into_iter().chain(kept).chain(latest))
            .chain(last.iter().map(Into::into))
            .collect()
    }
}

impl Series {
    /// Leaves the samples so far only what those of a warm-up have: their tallies and levels.
    pub(crate) fn count_as_warm_up(&mut self) {
        for text in self.kept.iter_mut().chain(&mut self.latest) {
            let mut sample = text.to_value();
            let all = sample
                .get_mut("statistics")
                .and_then(Value::as_object_mut)
                .into_iter()
                .flatten();
            for (name, figure) in all
                .filter_map(|(_, figures)| figures.as_object_mut())
                .flatten()
            {
                match name.as_str() {
                    "level" => {}
                    "count" => *figure = 0.into(),
                    _ => *figure = Value::Null,
                }
            }
            *text = SampleText(sample.to_string().into());
        }
    }

    fn keep(&mut self, sample: SampleText) {
        self.count += 1;
        if self.kept.len() == MOST_KEPT {
            self.kept = self.kept.drain(..).skip(1).step_by(2).collect();
            self.stride *= 2;
        }
        self.latest = Some(sample);
        if self.count.is_multiple_of(self.stride) {
            self.kept.extend(self.latest.take());
        }
    }
}

/// Adds a chart for each figure that is a number.
pub(super) fn plot(samples: &[SampleText], page: &mut Page) {
    let only_numbers = |mut sample: Value| {
        for (name, figures) in sample["statistics"]
            .take()
            .as_object()
            .into_iter()
            .flatten()
        {
            let shown: &[_] = if figures.get("level").is_some() {
                &["level"]
            } else {
                &["mean", "p99", "count"]
            };
            for figure in shown {
                sample["tally"][format!("{name}.{figure}")] = figures[figure].clone();
            }
        }
        let tally = sample["tally"].as_object_mut().into_iter();
        tally.for_each(|tally| tally.retain(|_, value| value.is_number()));
        sample
    };
    let samples = Vec::from_iter(samples.iter().map(SampleText::to_value).map(only_numbers));
    let tallies = samples
        .iter()
        .filter_map(|sample| sample["tally"].as_object());
    let mut names = Vec::new();
    for name in tallies.flat_map(Map::keys) {
        if names.len() <= MOST_CHARTS && !names.contains(&name) {
            names.push(name);
        }
    }
    if !names.is_empty() {
        page.heading("Samples");
    }
    for &name in names.iter().take(MOST_CHARTS) {
        let point = |sample: &Value| sample["time"].as_f64().zip(sample["tally"][name].as_f64());
        let chart = Chart::lines(name, "simulated time (model units)", name);
        page.chart(&chart.series("", samples.iter().filter_map(point)));
    }
    if names.len() > MOST_CHARTS {
        page.paragraph("The samples have more figures, which --json prints.");
    }
}
