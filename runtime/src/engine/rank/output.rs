//! A rank's part in the output: releasing rows as GVT passes them, and asking all ranks to write them.

use std::time::{Duration, Instant};

use super::Rank;
use crate::Error;
use crate::engine::failure::Failure;
use crate::event::key::Key;
use crate::gvt::report::{Flag, Report};
use crate::output::Records;
use crate::output::file::{OutputFile, SharedFiles};

/// A few rows wait at most this long to be written, and the second time more for each rank.
const LONGEST_WAIT: Duration = Duration::from_millis(1);
const WAIT_PER_RANK: Duration = Duration::from_micros(50);

pub(super) struct Output {
    pub(super) files: SharedFiles,
    ranks: usize,
    /// From then on, any released rows should be written.
    deadline: Option<Instant>,
    /// Whether the last round has called the ranks to write.
    pub(super) is_due: bool,
}

impl Output {
    pub(super) fn new(files: Vec<OutputFile>, ranks: usize) -> Self {
        Self {
            files: SharedFiles::new(files.into()),
            ranks,
            deadline: None,
            is_due: false,
        }
    }
}

impl Rank<'_> {
    /// Whether the rank's next report asks all to write.
    pub(super) fn wants_to_write(&self) -> bool {
        let (records, deadline) = (&self.kernel.records, self.output.deadline);
        records.is_run_full()
            || records.released_bytes() > 0
                && deadline.is_none_or(|deadline| self.clock.now() >= deadline)
    }

    /// Follows the lifecycle's own action on the `round`.
    pub(super) fn release_rows_after(&mut self, round: &Report) {
        // Rows beyond an unclean cut must stay out of the files while a checkpoint may follow, because a
        // restart will emit rows that belong between them.
        self.release_rows(match self.lifecycle.is_pausing() {
            true => self.lifecycle.rows_complete_below(self.bounds.gvt()),
            false => self.lifecycle.rows_final_below(self.bounds.gvt()),
        });
        let is_last_chance = self.done().is_some() || self.lifecycle.pause().is_some();
        self.output.is_due =
            self.output.ranks > 1 && (round.flags.has(Flag::Rows) || is_last_chance);
    }

    fn release_rows(&mut self, bound: Key) {
        let written = (self.kernel.records).release(bound, &mut self.output.files.lock());
        written.unwrap_or_else(|error| self.fail_to_write(error));
    }

    /// Whether all ranks must now write their released rows, before any other meeting.
    pub(crate) fn take_call_to_write(&mut self) -> bool {
        let output = &mut self.output;
        if output.is_due {
            output.deadline =
                Some(self.clock.now() + LONGEST_WAIT + WAIT_PER_RANK * output.ranks as u32);
        }
        std::mem::take(&mut output.is_due)
    }

    pub(crate) fn fail_to_write(&mut self, error: Error) {
        self.lifecycle.fail(Failure::everywhere(error));
    }

    /// Why the rank has failed, if it has.
    pub(crate) fn error(&self) -> Option<Error> {
        self.lifecycle.error().cloned()
    }

    pub(crate) fn records(&mut self) -> &mut Records {
        &mut self.kernel.records
    }

    /// Only the ranks that write have any.
    pub(crate) fn files(&self) -> SharedFiles {
        self.output.files.clone()
    }

    /// On rank 0, in a pause: returns once all that was written is on disk. An error also fails the run.
    pub(crate) fn save_rows(&mut self) -> Result<(), Error> {
        self.error().map_or(Ok(()), Err)?;
        let saved = self
            .output
            .files
            .lock()
            .iter_mut()
            .try_for_each(OutputFile::save);
        saved.inspect_err(|error| self.fail_to_write(error.clone()))
    }
}
