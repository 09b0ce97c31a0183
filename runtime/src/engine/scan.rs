//! A scan: a visit to each of a rank's LPs in order of id, for a sample or for the final rows.
//!
//! Each visit has a key, and the next one counts as pending. So GVT moves through the LP ids, and
//! the rows are merged and written as those of events are, in bounded memory.

use super::alarm::Batch;
use super::lps::ids::LpIds;
use crate::Tally;
use crate::event::key::Key;
use crate::kernel::Kernel;
use crate::kernel::halts::{Halt, HaltCause};
use crate::output::Records;

/// How many LPs one step visits at most.
pub(super) const BATCH: usize = 1 << 16;
/// In place of an LP, once a rank has visited all of its own.
const PAST_ALL: u64 = u64::MAX;

#[derive(Clone, Debug)]
pub(crate) struct LpScan {
    /// The key of the next visit. Its `sender` is the least LP id that may be left to visit.
    next: Key,
    /// The raw time that the model is told.
    time: u64,
    /// What the visits have added up. `None` for the final rows.
    tally: Option<Tally>,
    visited: usize,
    /// Whether a visit has shown that the model has no method for it.
    pub(super) is_needless: bool,
    /// The table indices of the living transient LPs in order of id, once the first visit is due.
    transients: Option<Vec<usize>>,
}

impl LpScan {
    /// The final rows start here, after all events and samples.
    pub(super) const FINAL: Key = Key {
        tie: 0,
        sender: 0,
        ..Key::NEVER
    };

    /// A sample starts here: after the events before `time`, and before the others.
    pub(super) fn start_of_sample(time: u64) -> Key {
        Key {
            time,
            ..Key::init(0)
        }
    }

    /// A sample that visits no LP.
    pub(super) fn skipped(mut self) -> Self {
        (self.next, self.transients, self.is_needless) = (self.end_key(), Some(Vec::new()), true);
        self
    }

    pub(super) fn for_sample(time: u64) -> Self {
        let (next, tally) = (Self::start_of_sample(time), Some(Tally::default()));
        Self {
            next,
            tally,
            ..Self::for_final_rows(time)
        }
    }

    pub(super) fn for_final_rows(time: u64) -> Self {
        Self {
            next: Self::FINAL,
            time,
            tally: None,
            visited: 0,
            is_needless: false,
            transients: None,
        }
    }

    /// What the rank reports as pending.
    pub(super) fn next_key(&self) -> Key {
        self.next
    }

    /// What GVT is once all ranks are through.
    pub(super) fn end_key(&self) -> Key {
        Key {
            sender: PAST_ALL,
            ..self.next
        }
    }

    pub(super) fn take_tally(&mut self) -> Tally {
        self.tally.take().unwrap_or_default()
    }

    /// Lists the living transient LPs, unless that has been done.
    pub(super) fn begin(&mut self, living_transients: impl FnOnce() -> Vec<usize>) {
        self.transients.get_or_insert_with(living_transients);
    }

    /// Visits a batch of LPs, and returns how many. `visit` gets an LP's index, its key, the time, and
    /// a sample's tally. A visit that fails halts the rank.
    #[inline(always)]
    pub(super) fn go_on(
        &mut self,
        ids: &LpIds,
        kernel: &mut Kernel,
        batch: Batch,
        mut visit: impl FnMut(usize, Key, u64, Option<&mut Tally>, &mut Records) -> Visit,
    ) -> usize {
        let (first, transients) = (self.visited, self.transients.as_deref().unwrap_or_default());
        while self.next.sender != PAST_ALL
            && let Some(index) = ids.nth_in_order(self.visited, transients)
        {
            self.next.sender = ids.id_at(index);
            if !batch.goes_on(self.visited - first) || kernel.records.is_backed_up() {
                return self.visited - first;
            }
            self.visited += 1;
            match visit(
                index,
                self.next,
                self.time,
                self.tally.as_mut(),
                &mut kernel.records,
            ) {
                Visit::Done => {}
                Visit::Needless => {
                    self.is_needless = true;
                    break;
                }
                Visit::Failed(fault) => {
                    self.fail(kernel, fault);
                    break;
                }
            }
        }
        self.next = self.end_key();
        self.visited - first
    }

    #[cold]
    fn fail(&self, kernel: &mut Kernel, fault: String) {
        let method = if self.tally.is_some() {
            "sample"
        } else {
            "final_rows"
        };
        let (key, cause) = (
            self.next,
            HaltCause::Fault(super::panics::within(&fault, method)),
        );
        kernel.records.forget(&key);
        kernel.halts.add(Halt {
            key,
            lp: key.sender,
            cause,
        });
    }
}

/// How a visit to one LP went.
pub(super) enum Visit {
    Done,
    /// The model has no `sample`, or no `final_rows`, so the other LPs need no visit.
    Needless,
    Failed(String),
}
