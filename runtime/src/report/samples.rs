//! Keeps each sample's tally, thins the series of samples, and plots it.

use nodewarp_page::{Chart, Page};
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::{Map, Value, json};

use crate::console::print_warning;
use crate::engine::any_model::AnyModel;
use crate::engine::panics;
use crate::{Error, Tally};

/// When this many samples are kept, every other one is dropped. Which remain depends only on their
/// count, so it is the same on every layout.
const MOST_KEPT: usize = 1024;
const MOST_CHARTS: usize = 24;

pub(crate) struct Samples<'m> {
    model: &'m dyn AnyModel,
    pub(crate) series: Series,
    has_warned_of_overflow: bool,
}

/// One sample as JSON. As a tree of values, a histogram would take thirty times the memory.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct SampleText(pub(super) Box<str>);

impl SampleText {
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
}

impl<'m> Samples<'m> {
    pub(crate) fn new(model: &'m dyn AnyModel) -> Self {
        let series = Series {
            count: 0,
            stride: 1,
            kept: Vec::new(),
            latest: None,
        };
        Self {
            model,
            series,
            has_warned_of_overflow: false,
        }
    }

    /// Takes a sample's tally, and returns whether the model ends the run there.
    pub(crate) fn add(&mut self, raw_time: u64, tally: Tally) -> Result<bool, Error> {
        let kind = self.model.model_type().time;
        let time = kind.value(raw_time);
        if let Some(overflow) = tally.overflow().filter(|_| !self.has_warned_of_overflow) {
            self.has_warned_of_overflow = true;
            print_warning(format_args!("in the sample at time {time}, {overflow}"));
        }
        let figures = tally.to_json();
        if figures != json!({}) {
            let sample = json!({ "time": kind.to_f64(raw_time), "tally": figures });
            self.series.keep(SampleText(sample.to_string().into()));
        }
        panics::catch(|| self.model.stops_at_sample(&tally, raw_time)).map_err(|panic| {
            Error::failed(format!(
                "the model at time {time} {panic} (in `stops_at_sample`)"
            ))
        })
    }

    pub(crate) fn into_texts(self) -> Vec<SampleText> {
        let Series { kept, latest, .. } = self.series;
        kept.into_iter().chain(latest).collect()
    }
}

impl Series {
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
