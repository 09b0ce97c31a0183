//! What is said on standard error while runs go on.

use std::fmt::Display;
use std::io::{self, Write};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use crate::table::one_line;

/// A line for each finished run and, on a terminal, a bar. The bar is redrawn only between runs,
/// so it takes no time from them.
pub(crate) struct Progress {
    bar: ProgressBar,
    total: u64,
}

impl Progress {
    pub(crate) fn new(total: usize) -> Self {
        let style = ProgressStyle::with_template("{bar:24} {pos}/{len}, {eta} left: {wide_msg}");
        let bar = ProgressBar::new(total as u64)
            .with_style(style.expect("the template is valid"))
            .with_finish(ProgressFinish::AndClear);
        Self {
            bar,
            total: total as u64,
        }
    }

    pub(crate) fn start(&self, run: &str) {
        self.bar.set_message(one_line(run));
    }

    /// Ends the run that was started last.
    pub(crate) fn finish(&self, outcome: impl Display) {
        self.bar.inc(1);
        let (done, total, run) = (self.bar.position(), self.total, self.bar.message());
        self.bar
            .suspend(|| note(format_args!("[{done}/{total}] {run}: {outcome}")));
    }
}

/// Writes a line to standard error. A closed one is no reason to stop measuring.
pub(crate) fn note(text: impl Display) {
    let _ = writeln!(io::stderr(), "{text}");
}
