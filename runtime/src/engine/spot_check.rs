//! Tests the rollback of a few speculative events in every parallel run, and warns if it is wrong.
//!
//! A clone that shares memory, or a wrong `reverse`, spoils a run's results and leaves its digest
//! right. So a rank checks its first speculative events for about a millisecond, and a few more each
//! time that its count of events doubles. States are compared by their `Debug` text. The check never
//! fails a run or changes its result: where `reverse` is wrong, a copy puts the state right.

use super::alarm::Batch;
use super::difference::{Excerpt, excerpt};
use super::failure::Fallible;
use super::lps::{Limits, Lps};
use super::{Plan, Stopwatch, panics};
use crate::data::time::Raw;
use crate::model::kernel::Kernel;
use crate::{Model, Saving};

/// In nanoseconds: the time for the first checks, and what each doubling of the count adds.
const FIRST_CREDIT: i64 = 1_000_000;
const CREDIT_PER_DOUBLING: i64 = 100_000;
const FIRST_DOUBLING: u64 = 1 << 12;
/// No check of a small state counts for more, as the rank may have lost its core during it.
const MOST_PER_CHECK: i64 = FIRST_CREDIT / 8;

pub(super) struct SpotCheck {
    credit: i64,
    /// The count of events at which it gets more.
    next_doubling: u64,
    stopwatch: Stopwatch,
}

/// What came of trying to check the next event.
pub(super) enum Checked {
    /// It is not one that would run speculatively now, and it has not run.
    Nothing,
    Passed,
    Failed {
        warning: String,
    },
}

impl SpotCheck {
    /// `None` if the run never undoes an event.
    pub(super) fn new<T>(plan: &Plan<T>) -> Option<Self> {
        let may_undo = plan.ranks > 1 && (!plan.synch.is_conservative() || plan.rules.may_stop);
        may_undo.then_some(Self {
            credit: FIRST_CREDIT,
            next_doubling: FIRST_DOUBLING,
            stopwatch: plan.stopwatch,
        })
    }

    /// Whether there is time for a check, now that the rank has `processed` so many events.
    #[inline]
    pub(super) fn is_due(&mut self, processed: u64) -> bool {
        if processed >= self.next_doubling {
            self.credit += CREDIT_PER_DOUBLING;
            self.next_doubling *= 2;
        }
        self.credit > 0
    }

    /// Runs and checks the next event, if the `limits` make it speculative.
    pub(super) fn check_next<M: Model>(
        &mut self,
        lps: &mut Lps<M>,
        kernel: &mut Kernel<M>,
        limits: Limits,
    ) -> Fallible<Checked> {
        let next = kernel.peek(|next| (next.key, next.lp, next.message));
        let Some((key, lp, message)) =
            next.filter(|next| lps.would_speculate(kernel, next.0, next.1, &limits))
        else {
            return Ok(Checked::Nothing);
        };
        let mut is_large = false;
        let (fault, nanos) = self.stopwatch.time(|| -> Fallible<_> {
            let state = &lps.get(lp).state;
            let copy = panics::catch(|| Box::new(state.clone())).ok();
            let Some((before, copy)) = excerpt(state).zip(copy) else {
                return Ok(None);
            };
            is_large = before.is_cut;
            let changes =
                |state: &M::State| Excerpt::difference(&before, &excerpt(state)?, "state");
            let halt = lps.halt_key();
            lps.run(kernel, Batch::ONE, limits)?;
            match lps.saving_of_latest(lp, key) {
                Some(Saving::Copy) => return Ok(changes(&copy).map(|what| shared_clone(&what))),
                Some(Saving::Reverse) if lps.halt_key() == halt => {}
                _ => return Ok(None),
            }
            let reversed = lps.undo_for_check(kernel, lp)?;
            let fault = reversed.err().or_else(|| changes(&lps.get(lp).state));
            if fault.is_some() {
                lps.set_state(lp, copy);
            }
            lps.run(kernel, Batch::ONE, limits)?;
            Ok(fault.map(|fault| wrong_reverse(&fault)))
        });
        self.credit -= (nanos as i64).min(if is_large { i64::MAX } else { MOST_PER_CHECK });
        Ok(fault?.map_or(Checked::Passed, |fault| {
            let time = M::Time::from_raw(key.time);
            Checked::Failed {
                warning: format!(
                    "LP {lp} at time {time} handled {message:?}, {fault}\n  \
                 so this run's results may be wrong; --synch=rollback-check tests every event"
                ),
            }
        }))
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
