//! Progress on standard error: a bar on a terminal, and elsewhere a line now and then.

use std::io::{self, IsTerminal};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};

use crate::console::print_line;

const BAR_STEPS: u64 = 1000;
const BAR_INTERVAL: Duration = Duration::from_millis(200);
const LINE_INTERVAL: Duration = Duration::from_secs(10);
/// A set-up shorter than this shows no progress, so what a model prints in it has the terminal to
/// itself.
const FIRST_BAR_OF_SETUP: Duration = Duration::from_secs(1);
const FIRST_LINE_OF_SETUP: Duration = Duration::from_secs(3);

/// The display of progress. Its times are counted from the launch.
pub(super) struct Progress {
    on_terminal: bool,
    bar: Option<ProgressBar>,
    /// When to show something next. `None` if never.
    due: Option<Duration>,
}

impl Progress {
    pub(super) fn new(wanted: bool) -> Self {
        let on_terminal = wanted && io::stderr().is_terminal();
        let first = match on_terminal {
            true => FIRST_BAR_OF_SETUP,
            false => FIRST_LINE_OF_SETUP,
        };
        Self {
            on_terminal,
            bar: None,
            due: wanted.then_some(first),
        }
    }

    pub(super) fn is_due(&self, now: Duration) -> bool {
        self.due.is_some_and(|due| now >= due)
    }

    /// Starts a new interval.
    pub(super) fn postpone(&mut self, now: Duration) {
        let interval = match self.on_terminal {
            true => BAR_INTERVAL,
            false => LINE_INTERVAL,
        };
        self.due = self.due.map(|_| now + interval);
    }

    /// `done` is the share of the work that is done, if that is known.
    pub(super) fn show(&mut self, now: Duration, done: Option<f64>, text: String) {
        self.postpone(now);
        if !self.on_terminal {
            return print_line(text);
        }
        let template = match done {
            Some(_) => "{bar:24} {wide_msg}",
            None => "{spinner} {wide_msg}",
        };
        let bar = self.bar.get_or_insert_with(|| ProgressBar::new(BAR_STEPS));
        bar.set_style(ProgressStyle::with_template(template).expect("the template is valid"));
        bar.set_message(text);
        bar.set_position((done.unwrap_or(0.0) * BAR_STEPS as f64) as u64);
    }

    /// Takes the bar off the terminal, until the next `show`.
    pub(super) fn clear(&mut self) {
        if let Some(bar) = self.bar.take() {
            bar.finish_and_clear();
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.clear();
    }
}
