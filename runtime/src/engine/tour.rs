//! A tour: a visit to each of a rank's LPs in order of id, for a sample or for the final rows.
//!
//! Each visit has a key, and the next one counts as pending. So GVT moves through the LP ids, and
//! the rows are merged and written as those of events are, in bounded memory.

use super::alarm::Alarm;
use super::lps::{Halt, Lps};
use super::panics;
use crate::data::time::Raw;
use crate::event::key::Key;
use crate::model::kernel::HaltCause;
use crate::output::Records;
use crate::{Model, Rows, Tally};

/// How many LPs one step visits at most.
const BATCH: usize = 1 << 16;
/// In place of an LP, once a rank has visited all of its own.
const PAST_ALL: u64 = u64::MAX;

#[derive(Clone, Debug)]
pub(super) struct Tour {
    /// Its sender is the least id that may be left to visit.
    next: Key,
    /// The raw time that the model is told.
    time: u64,
    /// Only a sample has one.
    tally: Option<Tally>,
    /// The living LPs that are not fixed, once the first visit is due.
    transients: Option<Vec<u64>>,
}

impl Tour {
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

    pub(super) fn for_sample(time: u64) -> Self {
        let (next, tally) = (Self::start_of_sample(time), Some(Tally::default()));
        Self {
            next,
            time,
            tally,
            transients: None,
        }
    }

    pub(super) fn for_final_rows(time: u64) -> Self {
        let (next, tally) = (Self::FINAL, None);
        Self {
            next,
            time,
            tally,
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

    /// Visits a batch of LPs, and returns how many. One that fails halts the rank.
    pub(super) fn go_on<M: Model>(
        &mut self,
        lps: &mut Lps<M>,
        records: &mut Records,
        alarm: &Alarm,
    ) -> usize {
        let (model, time, batch) = (
            lps.model(),
            M::Time::from_raw(self.time),
            alarm.start(BATCH),
        );
        let (mut visited, mut halt) = (0, None);
        let transients = (self.transients).get_or_insert_with(|| lps.living_transients());
        for (lp, state) in lps.states_from(self.next.sender, transients) {
            self.next.sender = lp;
            if !batch.goes_on(visited) || records.is_backed_up() {
                return visited;
            }
            visited += 1;
            let mut rows = Rows::new(records, self.next);
            let panic = panics::catch(|| match &mut self.tally {
                Some(tally) => model.sample(lp, state, time, tally, &mut rows),
                None => model.final_rows(lp, state, time, &mut rows),
            });
            if let Some(fault) = rows.fault.or(panic.err()) {
                records.forget(&self.next);
                halt = Some(fault);
                break;
            }
            if rows.is_unused && self.tally.is_none() {
                break;
            }
        }
        if let Some(fault) = halt {
            lps.add_halt(self.halt(&fault));
        }
        self.next = self.end_key();
        visited
    }

    fn halt(&self, fault: &str) -> Halt {
        let method = match self.tally {
            Some(_) => "sample",
            None => "final_rows",
        };
        Halt {
            key: self.next,
            lp: self.next.sender,
            cause: HaltCause::Fault(format!("{fault} (in `{method}`)")),
        }
    }
}
