//! Runs several commands in turn, so that a machine's drift falls on all of them alike.

use std::fmt::Display;

use crate::command::CommandLine;
use crate::error::Result;
use crate::progress::Progress;
use crate::spread::{Spread, millions};
use crate::summary::Summary;

/// What is said of a turn in which nothing is run.
pub(crate) const SKIPPED: &str = "skipped";

/// Something that takes turns.
pub(crate) trait Entrant {
    fn name(&self) -> String;

    /// Whether it is not to be run again.
    fn is_dropped(&self) -> bool;
}

/// Gives each entrant one turn, which `label` names in the progress. `run` says how the turn went,
/// or gives `None` to end the race. Returns whether the race goes on.
pub(crate) fn round<E: Entrant>(
    entrants: &mut [E],
    progress: &Progress,
    label: impl Fn(String) -> String,
    mut run: impl FnMut(&mut E) -> Result<Option<String>>,
) -> Result<bool> {
    for entrant in entrants {
        progress.start(&label(entrant.name()));
        if entrant.is_dropped() {
            progress.finish(SKIPPED);
        } else if let Some(outcome) = run(entrant)? {
            progress.finish(outcome);
        } else {
            return Ok(false);
        }
    }
    Ok(true)
}

/// One setting of a simulation, and the rates that its runs gave.
pub(crate) struct Candidate<Setting, Why> {
    pub(crate) setting: Setting,
    pub(crate) command: CommandLine,
    rates: Vec<f64>,
    /// Why it is not run again.
    pub(crate) dropped: Option<Why>,
}

impl<Setting, Why> Candidate<Setting, Why> {
    pub(crate) fn new(setting: Setting, command: CommandLine) -> Self {
        Self {
            setting,
            command,
            rates: Vec::new(),
            dropped: None,
        }
    }

    /// Keeps the rate of a run, and says what it was.
    pub(crate) fn record(&mut self, summary: &Summary) -> String {
        self.rates.push(summary.event_rate);
        rate_text(summary)
    }

    /// `None` if it was dropped: such a setting is never the one to use.
    pub(crate) fn rates(&self) -> Option<Spread> {
        self.rates_so_far().filter(|_| self.dropped.is_none())
    }

    /// The rates even if it was dropped.
    pub(crate) fn rates_so_far(&self) -> Option<Spread> {
        Spread::of(self.rates.iter().copied())
    }
}

impl<Setting: Display, Why> Entrant for Candidate<Setting, Why> {
    fn name(&self) -> String {
        self.setting.to_string()
    }

    fn is_dropped(&self) -> bool {
        self.dropped.is_some()
    }
}

/// What the progress says of a run that went well.
pub(crate) fn rate_text(summary: &Summary) -> String {
    match &summary.predicted {
        Some(predicted) => format!("predicted {:.2} times sequential", predicted.speedup),
        None => format!("{} M events/s", millions(summary.event_rate)),
    }
}

/// Says so if `found` is not the value of `what` that `source` gave.
pub(crate) fn difference<T: PartialEq + Display>(
    what: &str,
    found: &T,
    source: &str,
    expected: &T,
) -> Option<String> {
    (found != expected).then(|| format!("{what} DIFFERS: {found}, but {source} gave {expected}"))
}
