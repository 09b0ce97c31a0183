//! A rank's LPs and their history: all that calls the model.

mod commit;
mod history;
mod packing;
mod rollback;
mod run;
mod saving;
pub(crate) mod transients;
mod undo_time;

use std::time::Duration;

use self::history::History;
pub(super) use self::run::Limits;
pub(super) use self::saving::Effort;
use self::saving::Saver;
use self::transients::Transients;
use self::undo_time::UndoTime;
use super::alarm::Batch;
use super::failure::{Failure, Fallible};
use super::{Plan, panics};
use crate::event::hints::{HugeVec, PreferHuge};
use crate::event::key::Key;
use crate::model::kernel::{HaltCause, Kernel};
use crate::model::lp::{Lp, LpCore};
use crate::placement::mapping::Placement;
use crate::random::clcg4::StreamStarts;
use crate::{Context, Error, Model, Rng, Synch, Tally};

/// An event that stopped or failed the run, perhaps only speculatively. The rank runs no later
/// event until this one is rolled back.
pub(super) struct Halt {
    pub(super) key: Key,
    pub(super) lp: u64,
    pub(super) cause: HaltCause,
}

/// What the LPs have done so far.
#[derive(Clone, Copy, Default)]
pub(super) struct Work {
    pub(super) processed: u64,
    pub(super) rolled_back: u64,
    /// Times that an LP was rolled back, by any number of events.
    pub(super) rollbacks: u64,
    pub(super) digest: u64,
    /// The least raw time above every committed event.
    pub(super) frontier: u64,
}

pub(super) struct Lps<'m, M: Model> {
    model: &'m M,
    placement: Placement,
    table: HugeVec<Lp<M::State>>,
    /// Where the streams of the next LP to be made start.
    starts: StreamStarts,
    history: History<M>,
    transients: Transients<M>,
    saver: Saver<M>,
    /// Only for a model whose undo records may own memory.
    undo_time: UndoTime,
    /// The index of the LP for whose sake the last batch ended: see [`Saver::prefers_waiting`].
    waiting_for: Option<usize>,
    /// The last one has the least key.
    halts: Vec<Halt>,
    work: Work,
    /// Set in a second attempt: see [`Failure::Retry`].
    always_copy: bool,
    /// In a second attempt: for each LP, how many more commits the first attempt has made already.
    repeated_commits: Vec<u64>,
}

impl<'m, M: Model> Lps<'m, M> {
    pub(super) fn new(
        model: &'m M,
        plan: &Plan<M::Time>,
        placement: Placement,
        repeated_commits: Vec<u64>,
        memory_limit: usize,
    ) -> Self {
        let history = History::new();
        Self {
            model,
            saver: Saver::new(
                placement.len(),
                plan.stopwatch,
                plan.synch == Synch::RollbackCheck,
            ),
            transients: Transients::new(plan.seeds, plan.stopwatch),
            waiting_for: None,
            placement,
            table: HugeVec::new_in(PreferHuge),
            starts: StreamStarts::new(plan.seeds),
            undo_time: UndoTime::new(memory_limit, history.entries.end()),
            history,
            halts: Vec::new(),
            work: Work::default(),
            always_copy: plan.always_copy,
            repeated_commits,
        }
    }

    pub(super) fn are_all_made(&self) -> bool {
        self.table.len() >= self.placement.len()
    }

    /// The key of the next `init` to run. None runs after one has failed.
    pub(super) fn next_init(&self) -> Option<Key> {
        let goes_on = !self.are_all_made() && self.halts.is_empty();
        goes_on.then(|| Key::init(self.placement.id_at(self.table.len())))
    }

    /// Runs `init` for a batch of LPs. One that fails halts the rank, before every event.
    pub(super) fn init(&mut self, kernel: &mut Kernel<M>, batch: Batch) {
        let (first, per_lp) = (self.table.len(), kernel.rules.streams_per_lp);
        if first == 0 {
            self.table.reserve_exact(self.placement.len());
            kernel.reserve_streams(self.placement.len());
        }
        while let Some(key) = self.next_init()
            && batch.goes_on(self.table.len() - first)
            && !kernel.records.is_backed_up()
        {
            let lp = key.sender;
            let first_stream = u128::from(lp) * per_lp as u128;
            let mut rng = |stream| Rng::new(self.starts.advance_to(first_stream + stream as u128));
            let mut core = LpCore::new(rng(0));
            kernel.add_streams((1..per_lp).map(rng));

            let mut ctx = Context {
                kernel,
                core: &mut core,
                lp,
                index: self.table.len(),
                key: &key,
                payload: &[],
                revocable: false,
                is_reversed: false,
            };
            match panics::catch(|| self.model.init(&mut ctx)) {
                Ok(state) => self.table.push(Lp { core, state }),
                Err(panic) => kernel.halt(HaltCause::Fault(panic)),
            }
            if let Some(cause) = kernel.take_halt() {
                let cause = match cause {
                    HaltCause::Stop => HaltCause::Fault("asked to stop the run in `init`".into()),
                    cause => cause,
                };
                self.halts.push(Halt { key, lp, cause });
            }
        }
    }

    /// Runs `finish` for each LP, up to the first that fails.
    pub(super) fn finish(&mut self, end: M::Time, tally: &mut Tally) -> Fallible {
        *tally = self.transients.take_tally();
        self.states().try_for_each(|(lp, state)| {
            panics::catch(|| self.model.finish(lp, state, end, tally)).map_err(|panic| {
                let key = Key {
                    sender: lp,
                    ..Key::NEVER
                };
                let error = Error::failed(format!("LP {lp} {panic} (in `finish`)"));
                Box::new(Failure::Error { key, error })
            })
        })
    }

    pub(super) fn len(&self) -> usize {
        self.table.len()
    }

    pub(super) fn model(&self) -> &'m M {
        self.model
    }

    pub(super) fn get(&self, lp: u64) -> &Lp<M::State> {
        &self.table[self.index_of(lp)]
    }

    /// Each LP's id and state, in order of id.
    pub(super) fn states(&self) -> impl Iterator<Item = (u64, &M::State)> {
        let fixed = self.placement.len().min(self.table.len());
        let mut living =
            Vec::from_iter((fixed..self.table.len()).filter(|&index| !self.is_blank(index)));
        living.sort_unstable_by_key(|&index| self.id_at(index));
        (0..fixed)
            .chain(living)
            .map(|index| (self.id_at(index), &self.table[index].state))
    }

    /// Like `states`, for the ids from `first` on, in their order. No event may have run since
    /// `transients` came from [`living_transients`](Self::living_transients).
    pub(super) fn states_from<'a>(
        &'a self,
        first: u64,
        transients: &'a [u64],
    ) -> impl Iterator<Item = (u64, &'a M::State)> {
        let fixed = self.placement.len();
        let (mut start, mut end) = (0, fixed);
        while start < end {
            let middle = start.midpoint(end);
            match self.placement.id_at(middle) < first {
                true => start = middle + 1,
                false => end = middle,
            }
        }
        let transients = &transients[transients.partition_point(|&lp| lp < first)..];
        let fixed =
            (start..fixed).map(|index| (self.placement.id_at(index), &self.table[index].state));
        fixed.chain(transients.iter().map(|&lp| (lp, &self.get(lp).state)))
    }

    /// Halts the rank for a cause that is no event. All events before it must be final.
    pub(super) fn add_halt(&mut self, halt: Halt) {
        self.halts.push(halt);
    }

    /// Forgets the stop that has ended the run.
    pub(super) fn clear_halts(&mut self) {
        self.halts.clear();
    }

    pub(super) fn work(&self) -> Work {
        self.work
    }

    /// The LP that has handled the most events, and how many.
    pub(super) fn busiest(&self) -> (u64, u64) {
        let handled = self.table.iter().map(|lp| lp.core.handled).enumerate();
        let most = handled.max_by_key(|&(_, handled)| handled);
        most.map_or((0, 0), |(index, handled)| (self.id_at(index), handled))
    }

    /// For each LP, how many events were committed.
    pub(super) fn commits(&self) -> Vec<u64> {
        self.table.iter().map(|lp| lp.core.handled).collect()
    }

    /// The first event that has halted this rank.
    pub(super) fn halt(&self) -> Option<&Halt> {
        self.halts.last()
    }

    pub(super) fn halt_key(&self) -> Key {
        self.halt().map_or(Key::NEVER, |halt| halt.key)
    }

    pub(super) fn has_history(&self) -> bool {
        self.history.entries.len() > 0
    }

    /// What the history takes, without heap memory that copies of states own.
    pub(super) fn bytes(&self) -> usize {
        self.history.bytes() + self.saver.bytes()
    }

    pub(super) fn saving_effort(&self) -> Effort {
        self.saver.effort()
    }

    /// The last step ran so many `events`, and took this long.
    #[inline]
    pub(super) fn note_step(&mut self, events: usize, spent: Duration) {
        if std::mem::needs_drop::<M::Undo>() {
            let entries = self.history.entries.start()..self.history.entries.end();
            self.undo_time.note_batch(events, spent, entries);
        }
    }

    /// How many entries the history may have, given the heap memory that they own.
    #[inline]
    pub(super) fn greatest_window(&self) -> usize {
        let len = self.history.entries.len();
        if self.model.has_transient_lps() && self.transients.are_too_many_retired() {
            len.max(1)
        } else if std::mem::needs_drop::<M::Undo>() {
            self.undo_time.window(len)
        } else {
            usize::MAX
        }
    }

    /// Replaces the state of an LP that `reverse` has left wrong.
    #[expect(
        clippy::boxed_local,
        reason = "a state may be too large to pass on the stack"
    )]
    pub(super) fn set_state(&mut self, lp: u64, state: Box<M::State>) {
        let index = self.index_of(lp);
        self.table[index].state = *state;
    }

    /// The last step ran no event, and took this long.
    pub(super) fn note_idle(&mut self, spent: Duration) {
        if let Some(index) = self.waiting_for.take() {
            self.saver.note_wait(index, spent.as_nanos() as u64);
        }
    }

    /// Frees the copies that are kept only in case an LP speculates again.
    pub(super) fn shed_copies(&mut self) {
        self.saver.shed(self.history.entries.start());
    }

    /// Makes the LP, which must have no history, start from a new copy.
    pub(super) fn forget_copies_of(&mut self, lp: u64) {
        self.saver.drop_copies_of(self.index_of(lp));
    }

    /// The time and message of the last event that a rollback of the LP's next would run again.
    pub(super) fn last_logged(&self, lp: u64) -> Option<(u64, M::Message)> {
        self.saver.last_logged(self.index_of(lp), self.get(lp))
    }
}
