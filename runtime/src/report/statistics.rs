//! Keeps a run's statistics from sample to sample, on rank 0, and gives their figures as JSON and as rows.

use std::collections::BTreeSet;

use parking_lot::Mutex;
use serde::ser::SerializeStruct;
use serde::{Deserialize, Serialize, Serializer};
use serde_json::{Map, Value};

use crate::Observed;
use crate::data::statistics::{Accrued, Span};
use crate::data::time::TimeKind;

/// Checkpoints hold this, so a change here needs a new version of their format. Times are raw.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Ledger {
    /// All that was observed before the last sample, whose time is `since`. It is empty before the first.
    pub(crate) total: Vec<Accrued>,
    since: u64,
    pub(crate) warm_up: u64,
    /// Whether the run goes back to a checkpoint that has no statistics, so that it has none either.
    pub(crate) is_void: bool,
}

/// The figures of all statistics at one raw time.
pub(crate) struct Row {
    pub(crate) kind: TimeKind,
    pub(crate) time: u64,
    pub(crate) figures: Vec<Observed>,
}

impl Ledger {
    pub(crate) fn new(warm_up: u64) -> Self {
        Self {
            warm_up,
            ..Self::default()
        }
    }

    fn span(&self, kind: TimeKind, from: u64, to: u64) -> Span {
        Span {
            kind,
            from: from.max(self.warm_up),
            to: to.max(self.warm_up),
        }
    }

    /// The rows for what has `accrued` from the last sample to `time`. The first sample brings that of time 0 with it.
    pub(crate) fn rows(&self, accrued: &[Accrued], kind: TimeKind, time: u64) -> Vec<Row> {
        if accrued.is_empty() || self.is_void {
            return Vec::new();
        }
        let row = |time, figures| Row {
            kind,
            time,
            figures,
        };
        let start = self
            .total
            .is_empty()
            .then(|| row(0, accrued.iter().map(Accrued::at_start).collect()));
        let span = self.span(kind, self.since, time);
        let figures = (accrued.iter().enumerate())
            .map(|(place, part)| part.observed(self.total.get(place), span));
        start
            .into_iter()
            .chain([row(time, figures.collect())])
            .collect()
    }

    /// The same at the end of a run. There is no row for an end at which nothing is new.
    pub(crate) fn last_rows(&self, accrued: &[Accrued], kind: TimeKind, end: u64) -> Vec<Row> {
        let is_new =
            end > self.since || self.total.is_empty() || !accrued.iter().all(Accrued::is_empty);
        self.rows(if is_new { accrued } else { &[] }, kind, end)
    }

    pub(crate) fn add(&mut self, accrued: &[Accrued], time: u64) {
        Accrued::merge_all(&mut self.total, accrued);
        self.since = time;
    }

    /// The figures of the whole run, given what has `accrued` since the last sample.
    pub(crate) fn whole(&self, accrued: &[Accrued], kind: TimeKind, end: u64) -> Vec<Observed> {
        let (mut all, span) = (self.total.clone(), self.span(kind, 0, end));
        Accrued::merge_all(&mut all, accrued);
        all.iter()
            .filter(|_| !self.is_void)
            .map(|all| all.observed(None, span))
            .collect()
    }
}

/// An object with each statistic's figures, under its name.
pub(crate) fn to_json(figures: &[Observed]) -> Map<String, Value> {
    figures
        .iter()
        .map(|observed| (observed.name.clone(), observed.to_json()))
        .collect()
}

/// Serde takes only names of fields that last for ever. Each is leaked once.
fn lasting(name: String) -> &'static str {
    static NAMES: Mutex<BTreeSet<&str>> = Mutex::new(BTreeSet::new());
    let mut names = NAMES.lock();
    names.get(&*name).copied().unwrap_or_else(|| {
        let name = name.leak();
        names.insert(name);
        name
    })
}

/// A flat row, with columns such as `wait.mean`.
impl Serialize for Row {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut cells = Vec::new();
        for (name, figures) in to_json(&self.figures) {
            let figures = figures.as_object().into_iter().flatten();
            cells.extend(figures.map(|(figure, value)| {
                (
                    lasting(format!("{name}.{figure}")),
                    value.as_number().cloned(),
                )
            }));
        }
        let mut row = serializer.serialize_struct("Statistics", 1 + cells.len())?;
        match self.kind {
            TimeKind::Real => row.serialize_field("time", &self.kind.to_f64(self.time))?,
            TimeKind::Ticks => row.serialize_field("time", &self.time)?,
        }
        cells
            .iter()
            .try_for_each(|(name, cell)| row.serialize_field(name, cell))?;
        row.end()
    }
}
