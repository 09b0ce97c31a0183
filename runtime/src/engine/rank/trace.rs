//! `--trace`: runs a rank's events one at a time, and writes a line for each of the chosen ones.
//!
//! A line waits in the kernel until its event is final, and a rollback removes it. Runs without a trace never come
//! here, so the event loop itself knows nothing of this.

use std::fmt::Write;

use super::Rank;
use crate::data::undo::describe;
use crate::engine::alarm::Batch;
use crate::engine::checks::Subject;
use crate::engine::checks::difference::changes;
use crate::engine::failure::Fallible;
use crate::engine::lps::Limits;
use crate::engine::panics;
use crate::event::key::Key;
use crate::kernel::Kernel;
use crate::kernel::sends::Noted;

impl Rank<'_> {
    /// Does what [`run`](crate::engine::lps::AnyLps) does with a batch.
    pub(super) fn run_traced(&mut self, limits: Limits) -> Fallible {
        let (alarm, halt) = (self.alarm.clone(), self.kernel.halts.first_key());
        for _ in (0..).take_while(|&done| alarm.batch().goes_on(done)) {
            // The event loop would do these two itself, after which another event may be next, or its state another.
            self.lps
                .cancel_lazy_sends(&mut self.kernel, Kernel::next_key)?;
            let index = self.lps.prepare_next(&mut self.kernel)?;
            let Some(event) = self.kernel.pop() else {
                break;
            };
            let is_chosen = self
                .traced
                .as_ref()
                .is_some_and(|traced| traced.has(event.lp, event.key.time));
            let chosen = index
                .filter(|_| is_chosen)
                .map(|index| (Subject::of(&self.kernel, &event), self.text_of_state(index)));
            self.kernel.store.unpop(event);

            self.kernel.sends.noted = Some(Noted {
                keys: Vec::new(),
                texts: is_chosen.then(Vec::new),
            });
            let processed = self.lps.work().processed;
            self.lps.run(&mut self.kernel, Batch::ONE, limits)?;
            if self.lps.work().processed == processed {
                break;
            }
            if let Some((subject, before)) = chosen {
                self.add_line(&subject, &before);
            }
            if self.kernel.halts.first_key() < halt || self.kernel.records.is_backed_up() {
                break;
            }
        }
        Ok(())
    }

    fn text_of_state(&self, index: usize) -> String {
        panics::catch(|| describe(self.lps.state(index))).unwrap_or_else(|_| "?".into())
    }

    /// The event has just run, from the state `before`. One that has failed gets no line, as the error describes it.
    fn add_line(&mut self, Subject { key, lp, message }: &Subject, before: &str) {
        if (self.kernel.halts.first())
            .is_some_and(|halt| halt.key == *key && halt.cause.is_failure())
        {
            return;
        }
        let (kind, sender) = (self.kernel.rules.time, key.sender);
        let mut line = format!(
            "time {}, LP {lp} from LP {sender}: {message}",
            kind.value(key.time)
        );
        let Noted { keys, texts } = self
            .kernel
            .sends
            .noted
            .replace(Noted::default())
            .unwrap_or_default();
        for (key, (to, message)) in keys.iter().zip(texts.into_iter().flatten()) {
            let time = kind.value(key.time);
            let _ = match to {
                Some(to) => write!(line, "; sends {message} to LP {to} for {time}"),
                None => write!(line, "; sets timer {message} for {time}"),
            };
        }
        let living = self
            .index_of(*lp)
            .filter(|&index| !self.lps.is_blank(index));
        let changes = living.map(|index| changes(before, &self.text_of_state(index), "state"));
        for change in changes.unwrap_or_else(|| vec!["retires".into()]) {
            line = line + "; " + &change;
        }
        self.kernel.trace.insert(*key, line.replace('\n', "\\n"));
    }

    fn trace_final_below(&self) -> Key {
        self.lifecycle.rows_final_below(self.bounds.gvt())
    }

    pub(super) fn has_final_trace(&self) -> bool {
        (self.kernel.trace.first_key_value())
            .is_some_and(|(&key, _)| key < self.trace_final_below())
    }

    /// Removes the lines that are final. All ranks have the same bound for that.
    pub(crate) fn take_trace(&mut self) -> Vec<(Key, String)> {
        let bound = self.trace_final_below();
        self.kernel.trace.extract_if(..bound, |_, _| true).collect()
    }
}
