//! The two modes that test every rollback of a model, on one rank.
//!
//! `rollback-check` undoes each event at once, so it can name the one at fault. `optimistic-debug` runs
//! far ahead and then undoes everything, so it tests long rollbacks but can name only the LP.

use super::Subject;
use super::difference::first_difference;
use crate::data::undo::describe;
use crate::engine::alarm::Batch;
use crate::engine::failure::{Failure, Fallible};
use crate::engine::lps::{AnyLps, Limits};
use crate::event::key::{Key, Stamp};
use crate::kernel::Kernel;
use crate::kernel::halts::HaltCause;
use crate::{Error, Saving, Synch};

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

pub(in crate::engine) struct Checker {
    stage: Stage,
    memory_limit: usize,
    checked: u64,
}

impl Checker {
    /// `None` in the other modes.
    pub(in crate::engine) fn new(synch: Synch, memory_limit: usize) -> Option<Self> {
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

    /// Whether GVT must stay at the start, as every event is still to be undone.
    pub(in crate::engine) fn forbids_commits(&self) -> bool {
        matches!(self.stage, Stage::RunningAhead(_))
    }

    /// How many events were undone correctly.
    pub(in crate::engine) fn checked(&self) -> u64 {
        self.checked
    }

    /// Checks a batch of events below `cutoff`.
    pub(in crate::engine) fn run(
        &mut self,
        lps: &mut dyn AnyLps,
        kernel: &mut Kernel,
        batch: Batch,
        cutoff: Stamp,
    ) -> Fallible {
        for _ in (0..).take_while(|&done| batch.goes_on(done)) {
            let went_on = match self.stage {
                _ if kernel.halts.first().is_some() => false,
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

    fn check_next_event(
        &mut self,
        lps: &mut dyn AnyLps,
        kernel: &mut Kernel,
        cutoff: Stamp,
    ) -> Fallible<bool> {
        let Some(event) = kernel.pop() else {
            return Ok(false);
        };
        let Subject { key, lp, message } = Subject::of(kernel, &event);
        let is_due = key.stamp() < cutoff;
        let index = is_due.then(|| lps.index_for(kernel, &event)).flatten();
        let saving = index.map(|index| lps.saving_for(index, &event));
        kernel.store.unpop(event);
        let Some((index, saving)) = index.zip(saving) else {
            return Ok(is_due && speculate_once(lps, kernel)?);
        };
        let kind = kernel.rules.time;
        let undone_by = match saving {
            Saving::Copy => "restoring its copy",
            Saving::Reverse => "`reverse`",
        };
        let fault = |fault: String| {
            let what = format!("handled {message}, which {fault}");
            Err(Failure::of_event(kind, lp, key, &what))
        };
        let before = describe(lps.state(index));
        let coasted = lps.last_coasted(index).filter(|_| saving == Saving::Copy);
        let coasted = coasted.map(|(time, message)| (time, format!("{message:?}")));
        let first_run = run_and_describe(lps, kernel, index)?;
        if kernel.halts.first().is_some() {
            return Ok(false);
        }
        lps.roll_back_from(kernel, key)?;
        lps.apply_anti_messages(kernel)?;
        let restored = describe(lps.state(index));
        if let Some(difference) = first_difference(&before, &restored, "state") {
            if let Some((time, earlier)) = coasted {
                let what = format!(
                    "handled {earlier}, which does not repeat itself: run again from a copy of the \
                     state, to undo {message}, it leaves another: {difference}\n  \
                     a handler must depend only on its arguments, and a clone share nothing that changes"
                );
                return Err(Failure::of_event(kind, lp, Key { time, ..key }, &what));
            }
            return fault(format!("is not undone by {undone_by}: {difference}"));
        }
        // Start a new snapshot, so that undoing the LP's next event coasts over this one alone.
        lps.forget_snapshots(index);
        let second_run = run_and_describe(lps, kernel, index)?;
        let difference = (first_run.iter().zip(&second_run).zip(["state", "event"]))
            .find_map(|((first, second), root)| first_difference(first, second, root));
        if let Some(difference) = difference {
            return fault(format!("does not do the same when run again: {difference}"));
        }
        if kernel.halts.first().is_some() {
            return Ok(false);
        }
        self.checked += 1;
        lps.collect_fossils(kernel, Key::NEVER)?;
        kernel.sweep(kernel.bytes() > self.memory_limit);
        Ok(kernel.bytes() <= self.memory_limit)
    }

    fn run_ahead(
        &mut self,
        lps: &mut dyn AnyLps,
        kernel: &mut Kernel,
        cutoff: Stamp,
    ) -> Fallible<bool> {
        if lps.work().processed == 0 {
            let states = lps.in_order().map(|index| describe(lps.state(index)));
            self.stage = Stage::RunningAhead(states.collect());
        }
        let room = kernel.bytes() + lps.bytes() < MOST_DEBUG_BYTES.min(self.memory_limit / 2);
        if room
            && cutoff == Stamp::NEVER
            && (speculate_once(lps, kernel)? || kernel.halts.first().is_some())
        {
            match kernel.halts.first().map(|halt| &halt.cause) {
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
    fn turn_back(&mut self, lps: &mut dyn AnyLps, kernel: &mut Kernel) -> Fallible {
        let Stage::RunningAhead(initial) = std::mem::replace(&mut self.stage, Stage::Finished)
        else {
            return Ok(());
        };
        lps.roll_back_from(kernel, Key::least_at(Stamp::ZERO))?;
        kernel.drop_pending();
        self.checked = lps.work().rolled_back;
        for (initial, index) in initial.iter().zip(lps.in_order()) {
            let (lp, state) = (lps.ids().id_at(index), lps.state(index));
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
fn speculate_once(lps: &mut dyn AnyLps, kernel: &mut Kernel) -> Fallible<bool> {
    let before = lps.work().processed;
    lps.run(kernel, Batch::ONE, Limits::SPECULATE)?;
    Ok(lps.work().processed > before)
}

/// Runs the next event, which is for the LP at `index`, and describes the state, and what it sent and drew.
fn run_and_describe(
    lps: &mut dyn AnyLps,
    kernel: &mut Kernel,
    index: usize,
) -> Fallible<[String; 2]> {
    let first_effect = kernel.effects.end();
    speculate_once(lps, kernel)?;
    // SAFETY: the event ran just now, and nothing has been popped since.
    let sends = unsafe { kernel.describe_local_sends(first_effect) };
    Ok([
        describe(lps.state(index)),
        format!(
            "Effects {{ sends: [{sends}], rng: {:?} }}",
            lps.core(index).rng
        ),
    ])
}
