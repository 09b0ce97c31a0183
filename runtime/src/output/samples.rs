//! The tallies of a run's samples: merged, thinned, and plotted.

use nodewarp_page::{Chart, Page};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use crate::data::tally::Figures;
use crate::data::time::Raw;
use crate::engine::panics;
use crate::{Error, Model, Tally};

/// With more than this, every other one goes. That depends only on their count, so on no layout.
const MOST_KEPT: usize = 1024;
const MOST_CHARTS: usize = 24;

pub(crate) struct Samples<'m, M> {
    model: &'m M,
    pub(crate) series: Series,
}

/// Checkpoints hold one, so a change here needs a new version of their format.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Series {
    /// Of those that tallied something.
    count: u64,
    /// Those whose number is a multiple of this are `kept`.
    stride: u64,
    kept: Vec<Value>,
    /// The latest, if it is not among those.
    latest: Option<Value>,
}

impl<'m, M: Model> Samples<'m, M> {
    pub(crate) fn new(model: &'m M) -> Self {
        let series = Series {
            count: 0,
            stride: 1,
            kept: Vec::new(),
            latest: None,
        };
        Self { model, series }
    }

    /// Takes each rank's part of a sample, and returns whether the model ends the run there.
    pub(crate) fn add(&mut self, time: M::Time, parts: &[Figures]) -> Result<bool, Error> {
        let mut tally = Tally::default();
        parts.iter().for_each(|part| tally.merge(part));
        let figures = tally.to_json();
        if figures != json!({}) {
            self.series
                .keep(json!({ "time": M::Time::distance(0, time.to_raw()), "tally": figures }));
        }
        panics::catch(|| self.model.stops_at_sample(&tally, time)).map_err(|panic| {
            Error::failed(format!(
                "the model at time {time} {panic} (in `stops_at_sample`)"
            ))
        })
    }

    pub(crate) fn into_json(self) -> Vec<Value> {
        let Series { kept, latest, .. } = self.series;
        kept.into_iter().chain(latest).collect()
    }
}

impl Series {
    fn keep(&mut self, sample: Value) {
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
pub(super) fn plot(samples: &[Value], page: &mut Page) {
    let tallies = samples
        .iter()
        .filter_map(|sample| sample["tally"].as_object());
    let mut names = Vec::new();
    for (name, value) in tallies.flat_map(Map::iter) {
        if value.is_number() && names.len() <= MOST_CHARTS && !names.contains(&name) {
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
