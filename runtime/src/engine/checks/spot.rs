//! Tests the rollback of a few speculative events in every parallel run, and warns if it is wrong.
//!
//! A clone that shares memory, or a wrong `reverse`, spoils a run's results and leaves its digest
//! right. So a rank checks its first speculative events for about a millisecond, and a few more each
//! time that its count of events doubles. States are compared by their `Debug` text. The check never
//! fails a run or changes its result: where `reverse` is wrong, a copy puts the state right.

use super::Subject;
use super::difference::{Excerpt, excerpt};
use crate::Saving;
use crate::clock::Clock;
use crate::engine::Plan;
use crate::engine::alarm::Batch;
use crate::engine::failure::Fallible;
use crate::engine::lps::{AnyLps, Limits};
use crate::kernel::Kernel;

/// In nanoseconds: the time for the first checks, and what each doubling of the count adds.
const FIRST_CREDIT: i64 = 1_000_000;
const CREDIT_PER_DOUBLING: i64 = 100_000;
const FIRST_DOUBLING: u64 = 1 << 12;
/// The most that one check of a small state is charged. A longer time probably means that the rank lost
/// its core during the check.
const MOST_PER_CHECK: i64 = FIRST_CREDIT / 8;

pub(in crate::engine) struct SpotCheck {
    credit: i64,
    /// The count of events at which the credit next grows.
    next_doubling: u64,
    clock: Clock,
}

/// What came of trying to check the next event.
pub(in crate::engine) enum Checked {
    /// It is not one that would run speculatively now, and it has not run.
    Nothing,
    Passed,
    Failed {
        warning: String,
    },
}

impl SpotCheck {
    /// `None` if the run never undoes an event, or if there is no state to look into.
    pub(in crate::engine) fn new(plan: &Plan, clock: &Clock) -> Option<Self> {
        let may_undo = plan.ranks > 1 && (!plan.synch.is_conservative() || plan.rules.may_stop);
        let has_states = plan.model.state_bytes > 0 && !plan.model.is_foreign;
        (may_undo && has_states).then(|| Self {
            credit: FIRST_CREDIT,
            next_doubling: FIRST_DOUBLING,
            clock: clock.clone(),
        })
    }

    /// Whether there is time for a check, now that the rank has `processed` so many events.
    #[inline]
    pub(in crate::engine) fn is_due(&mut self, processed: u64) -> bool {
        if processed >= self.next_doubling {
            self.credit += CREDIT_PER_DOUBLING;
            self.next_doubling *= 2;
        }
        self.credit > 0
    }

    /// Runs and checks the next event, if the `limits` make it speculative.
    pub(in crate::engine) fn check_next(
        &mut self,
        lps: &mut dyn AnyLps,
        kernel: &mut Kernel,
        limits: Limits,
    ) -> Fallible<Checked> {
        let Some(event) = kernel.pop() else {
            return Ok(Checked::Nothing);
        };
        let is_in_reach = event.key.stamp() < limits.speculate_below;
        let index = (is_in_reach.then(|| lps.index_for(kernel, &event)).flatten())
            .filter(|&index| lps.would_speculate(index, &event, &limits));
        let start = self.clock.now();
        let subject = index.map(|index| (index, Subject::of(kernel, &event)));
        kernel.store.unpop(event);
        let Some((index, subject)) = subject else {
            return Ok(Checked::Nothing);
        };
        let before = excerpt(lps.state(index));
        let is_large = before.as_ref().is_some_and(|before| before.is_cut);
        lps.make_spare_state(index);
        let fault = match before.filter(|_| lps.spare_state().is_some()) {
            Some(before) => run_and_compare(lps, kernel, limits, (index, &subject), &before),
            None => Ok(None),
        };
        lps.end_spare_state(None);
        let nanos = (self.clock.now() - start).as_nanos() as i64;
        self.credit -= if is_large {
            nanos
        } else {
            nanos.min(MOST_PER_CHECK)
        };
        Ok(fault?.map_or(Checked::Passed, |fault| {
            let Subject { key, lp, message } = subject;
            let time = kernel.rules.time.value(key.time);
            Checked::Failed {
                warning: format!(
                    "LP {lp} at time {time} handled {message}, {fault}\n  \
                     so this run's results may be wrong; --synch=rollback-check tests every event"
                ),
            }
        }))
    }
}

/// Runs the next event, whose LP has a spare copy of its state from `before`. Returns what is wrong
/// with its rollback, if anything.
fn run_and_compare(
    lps: &mut dyn AnyLps,
    kernel: &mut Kernel,
    limits: Limits,
    (index, subject): (usize, &Subject),
    before: &Excerpt,
) -> Fallible<Option<String>> {
    let changes =
        |state: &dyn std::fmt::Debug| Excerpt::difference(before, &excerpt(state)?, "state");
    let halt = kernel.halts.first_key();
    lps.run(kernel, Batch::ONE, limits)?;
    match lps.saving_of_latest(subject.lp, subject.key) {
        Some(Saving::Copy) => Ok(lps
            .spare_state()
            .and_then(changes)
            .map(|what| shared_clone(&what))),
        Some(Saving::Reverse) if kernel.halts.first_key() == halt => {
            let reversed = lps.undo_last_event(kernel, index)?;
            let fault = reversed.err().or_else(|| changes(lps.state(index)));
            lps.end_spare_state(fault.is_some().then_some(index));
            lps.run(kernel, Batch::ONE, limits)?;
            Ok(fault.map(|fault| wrong_reverse(&fault)))
        }
        _ => Ok(None),
    }
}

fn shared_clone(difference: &str) -> String {
    format!(
        "which a clone of its state does not undo: {difference}\n  \
         a clone must copy every field, and share nothing that changes, as `Rc<RefCell<_>>` does"
    )
}

fn wrong_reverse(fault: &str) -> String {
    format!("which `reverse` does not undo: {fault}")
}
