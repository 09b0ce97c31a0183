//! The modes that test a model's rollback on one rank. States are compared by their `Debug` text.

use super::alarm::Batch;
use super::difference::first_difference;
use super::failure::{Failure, Fallible};
use super::lps::{Limits, Lps};
use crate::data::undo::describe;
use crate::event::key::{Key, Stamp};
use crate::model::kernel::{HaltCause, Kernel};
use crate::{Error, Model, Saving, Synch};

/// `optimistic-debug` turns back when it holds this much, if the limit allows as much.
const MOST_DEBUG_BYTES: usize = 256 << 20;

enum Stage {
    /// `rollback-check`: each event runs forwards, backwards and forwards again.
    EachEvent,
    /// `optimistic-debug` on its way out, with each LP's state as `init` left it.
    RunningAhead(Vec<String>),
    /// `optimistic-debug` after it has turned back, or met an error.
    Finished,
}

pub(super) struct Checker {
    stage: Stage,
    memory_limit: usize,
    checked: u64,
}

impl Checker {
    /// `None` in the other modes.
    pub(super) fn new(synch: Synch, memory_limit: usize) -> Option<Self> {
        let stage = match synch {
            Synch::RollbackCheck => Stage::EachEvent,
            Synch::OptimisticDebug => Stage::RunningAhead(Vec::new()),
            _ => return None,
        };
        Some(Self {
            stage,
            memory_limit,
            checked: 0,
        })
    }

    /// Whether nothing may commit.
    pub(super) fn holds_gvt(&self) -> bool {
        matches!(self.stage, Stage::RunningAhead(_))
    }

    /// How many events were undone correctly.
    pub(super) fn checked(&self) -> u64 {
        self.checked
    }

    /// Checks a batch of events below `cutoff`.
    pub(super) fn run<M: Model>(
        &mut self,
        lps: &mut Lps<M>,
        kernel: &mut Kernel<M>,
        batch: Batch,
        cutoff: Stamp,
    ) -> Fallible {
        for _ in (0..).take_while(|&done| batch.goes_on(done)) {
            let went_on = match self.stage {
                _ if lps.halt().is_some() => false,
                Stage::EachEvent => self.check_next_event(lps, kernel, cutoff)?,
                Stage::RunningAhead(_) => self.run_ahead(lps, kernel, cutoff)?,
                Stage::Finished => false,
            };
            if !went_on {
                break;
            }
        }
        Ok(())
    }

    fn check_next_event<M: Model>(
        &mut self,
        lps: &mut Lps<M>,
        kernel: &mut Kernel<M>,
        cutoff: Stamp,
    ) -> Fallible<bool> {
        let next = kernel.peek(|next| (next.key, next.lp, next.message));
        let Some((key, lp, message)) = next.filter(|(key, ..)| key.stamp() < cutoff) else {
            return Ok(false);
        };
        if lps.summon(kernel, lp).is_err() {
            return run_one_revocably(lps, kernel);
        }
        let saving = match lps.model().has_transient_lps() {
            true => Saving::Copy,
            false => lps.model().saving(&lps.get(lp).state, &message),
        };
        let undone_by = match saving {
            Saving::Copy => "restoring its copy",
            Saving::Reverse => "`reverse`",
        };
        let fault = |fault: String| {
            let what = format!("handled {message:?}, which {fault}");
            Err(Failure::of_event::<M::Time>(lp, key, &what))
        };
        let before = describe(&lps.get(lp).state);
        let coasted = lps.last_logged(lp).filter(|_| saving == Saving::Copy);
        let first_run = run_and_describe(lps, kernel, lp)?;
        if lps.halt().is_some() {
            return Ok(false);
        }
        lps.roll_back_from(kernel, key)?;
        lps.apply_cancels(kernel)?;
        let restored = describe(&lps.get(lp).state);
        if let Some(difference) = first_difference(&before, &restored, "state") {
            if let Some((time, earlier)) = coasted {
                let what = format!(
                    "handled {earlier:?}, which does not repeat itself: run again from a copy of the \
                     state, to undo {message:?}, it leaves another: {difference}\n  \
                     a handler must depend only on its arguments, and a clone share nothing that changes"
                );
                return Err(Failure::of_event::<M::Time>(lp, Key { time, ..key }, &what));
            }
            return fault(format!("is not undone by {undone_by}: {difference}"));
        }
        // So the LP's next event is undone by running just this one again.
        lps.forget_copies_of(lp);
        let second_run = run_and_describe(lps, kernel, lp)?;
        let difference = (first_run.iter().zip(&second_run).zip(["state", "event"]))
            .find_map(|((first, second), root)| first_difference(first, second, root));
        if let Some(difference) = difference {
            return fault(format!("does not do the same when run again: {difference}"));
        }
        if lps.halt().is_some() {
            return Ok(false);
        }
        self.checked += 1;
        lps.commit_below(kernel, Key::NEVER)?;
        kernel.sweep(kernel.bytes() > self.memory_limit);
        Ok(kernel.bytes() <= self.memory_limit)
    }

    fn run_ahead<M: Model>(
        &mut self,
        lps: &mut Lps<M>,
        kernel: &mut Kernel<M>,
        cutoff: Stamp,
    ) -> Fallible<bool> {
        if lps.work().processed == 0 {
            let states = lps.states().map(|(_, state)| describe(state));
            self.stage = Stage::RunningAhead(states.collect());
        }
        let room = kernel.bytes() + lps.bytes() < MOST_DEBUG_BYTES.min(self.memory_limit / 2);
        if room
            && cutoff == Stamp::NEVER
            && (run_one_revocably(lps, kernel)? || lps.halt().is_some())
        {
            match lps.halt().map(|halt| &halt.cause) {
                None => return Ok(true),
                Some(HaltCause::Stop) => {}
                Some(_) => {
                    self.stage = Stage::Finished;
                    return Ok(false);
                }
            }
        }
        self.turn_back(lps, kernel).map(|()| false)
    }

    /// Undoes every event, and compares each LP with what `init` made.
    fn turn_back<M: Model>(&mut self, lps: &mut Lps<M>, kernel: &mut Kernel<M>) -> Fallible {
        let Stage::RunningAhead(initial) = std::mem::replace(&mut self.stage, Stage::Finished)
        else {
            return Ok(());
        };
        lps.roll_back_from(kernel, Key::least_at(Stamp::ZERO))?;
        kernel.drop_arrivals();
        self.checked = lps.work().rolled_back;
        for (initial, (lp, state)) in initial.iter().zip(lps.states()) {
            if let Some(difference) = first_difference(initial, &describe(state), "state") {
                return Err(Failure::everywhere(Error::failed(format!(
                    "LP {lp} is not as `init` left it, after all {} events were undone: \
                     {difference}\n  --synch=rollback-check names the event",
                    self.checked
                ))));
            }
        }
        Ok(())
    }
}

/// Runs the next event, if there is one, so that it can be rolled back.
fn run_one_revocably<M: Model>(lps: &mut Lps<M>, kernel: &mut Kernel<M>) -> Fallible<bool> {
    let before = lps.work().processed;
    let limits = Limits {
        commit_below: Stamp::ZERO,
        speculate_below: Stamp::NEVER,
        window: usize::MAX,
        must_run_below: Key::NEVER,
        sends: usize::MAX,
    };
    lps.run(kernel, Batch::ONE, limits)?;
    Ok(lps.work().processed > before)
}

/// Runs the next event, which is for `lp`, and describes the state, and what it sent and drew.
fn run_and_describe<M: Model>(
    lps: &mut Lps<M>,
    kernel: &mut Kernel<M>,
    lp: u64,
) -> Fallible<[String; 2]> {
    let first_effect = kernel.next_effect();
    run_one_revocably(lps, kernel)?;
    // SAFETY: the event ran just now, and nothing has been popped since.
    let sends = unsafe { kernel.describe_local_sends(first_effect) };
    let lp = lps.get(lp);
    Ok([
        describe(&lp.state),
        format!("Effects {{ sends: [{sends}], rng: {:?} }}", lp.core.rng),
    ])
}
