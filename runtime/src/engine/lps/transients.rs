//! Transient LPs, which are made by their first event and go when they retire.
//!
//! One that has handled no event is *blank*: it is just as the model makes it, so it does not matter
//! whether it is in the table, and making it needs no undoing. Retiring makes an LP blank again. A
//! blank LP leaves the table as soon as it has no history.

use std::collections::VecDeque;
use std::mem;

use super::Lps;
use super::saving::Snapshots;
use crate::clock::Clock;
use crate::data::time::Raw;
use crate::engine::failure::{Failure, Fallible};
use crate::engine::panics;
use crate::event::key::{Key, mix};
use crate::event::order::COUNT_BITS;
use crate::event::store::Event;
use crate::hosted::Host;
use crate::kernel::Kernel;
use crate::kernel::halts::{Halt, HaltCause};
use crate::kernel::lp::{Lp, LpCore};
use crate::placement::mapping::unsteady_mapping;
use crate::random::clcg4::Lanes;
use crate::random::{Mark, lanes_from};
use crate::tuning::saving::of_warm_copy;
use crate::{Model, Rng, Tally};

/// The table is shrunk only if it has more spare places than this. Tests use a small value, so that
/// their tables shrink too.
const SPARE_PLACES: usize = if cfg!(test) { 2 } else { 256 };
/// A retired LP is kept until its last event commits. A rank stops speculating while such LPs may take
/// more memory than this.
const MOST_RETIRED_BYTES: f32 = (6 << 20) as f32;
/// Each has its last state, a copy that was saved before that event, and the blank state in the table.
const STATES_PER_RETIRED: f32 = 3.0;
/// Only the time of a copy shows the size of a state. A fast core copies so many bytes in a nanosecond
/// within its cache, and on a slower one the bound is only tighter.
const FASTEST_COPY: f32 = 128.0;
const MOST_RETIRED_NANOS: f32 = MOST_RETIRED_BYTES / STATES_PER_RETIRED / FASTEST_COPY;
/// The copy of one retired state in so many is timed.
const RETIREMENTS_PER_SAMPLE: u32 = 19;
/// The estimate is the longest time sampled, and decays by this factor with each new sample.
const FADING: f32 = 0.8;

/// Why an event's LP is not in the table.
pub(super) enum Absence {
    /// With the panic of the model's `make`.
    Unmade(String),
    /// The mapping has sent the event to a rank that, by its other answers, does not have the LP.
    Misrouted,
}

impl Absence {
    /// If the model could not make the LP, there is nothing to roll back. So the event waits until it
    /// `is_final`, and then halts the rank.
    #[cold]
    pub(super) fn handle(self, kernel: &mut Kernel, is_final: bool, event: Event) -> Fallible {
        let (key, lp) = (event.key, event.lp);
        match self {
            Self::Unmade(panic) if is_final => {
                let cause = HaltCause::Fault(panic);
                kernel.halts.add(Halt { key, lp, cause });
                kernel.free(event, true);
            }
            Self::Unmade(_) => kernel.store.unpop(event),
            Self::Misrouted => {
                kernel.store.unpop(event);
                return Err(Failure::everywhere(unsteady_mapping(Some(lp))));
            }
        }
        Ok(())
    }
}

/// An LP as its last event left it. Its first stream is left out: undoing that event rewinds it.
struct Retired<M: Model> {
    /// The history index of that event, and its key.
    position: u64,
    key: Key,
    id: u64,
    state: M::State,
    streams: Vec<Mark>,
    sent: u64,
    handled: u64,
    snapshots: Snapshots<M>,
}

pub(super) struct Retirements<M: Model> {
    /// Those that may yet be undone, in order of position.
    retired: VecDeque<Retired<M>>,
    /// The time that a copy of one of their states takes, and the retirements until it is measured.
    copy_nanos: f32,
    until_sample: u32,
    clock: Clock,
    seed: u64,
    /// The ids of the LPs that were made, or rolled back to blank, since the last GVT round.
    pub(super) maybe_blank: Vec<u64>,
    /// What `finish` has added for those that are gone for good.
    pub(super) tally: Tally,
}

impl<M: Model> Retirements<M> {
    pub(super) fn new(seeds: Lanes, clock: Clock) -> Self {
        Self {
            retired: VecDeque::new(),
            copy_nanos: 0.0,
            until_sample: 0,
            clock,
            seed: folded(seeds),
            maybe_blank: Vec::new(),
            tally: Tally::default(),
        }
    }

    #[inline]
    pub(super) fn are_too_many(&self) -> bool {
        self.retired.len() as f32 * self.copy_nanos > MOST_RETIRED_NANOS
    }

    fn sample_size(&mut self, state: &M::State) {
        if self.until_sample == 0 {
            // Twice, as one copy may be interrupted.
            let time = || of_warm_copy(state, &self.clock);
            self.copy_nanos = time().min(time()).max(self.copy_nanos * FADING);
            self.until_sample = RETIREMENTS_PER_SAMPLE;
        }
        self.until_sample -= 1;
    }

    /// Takes the LP that the event at this `position` of the history has retired, if it has.
    #[inline(always)]
    fn take(&mut self, position: u64) -> Option<Retired<M>> {
        let (first, last) = (
            self.retired.front()?.position,
            self.retired.back()?.position,
        );
        (first..=last)
            .contains(&position)
            .then(|| self.search(position))?
    }

    #[inline(never)]
    fn search(&mut self, position: u64) -> Option<Retired<M>> {
        let place = match self.retired[0].position == position {
            true => 0,
            false => self
                .retired
                .partition_point(|retired| retired.position < position),
        };
        (self.retired[place].position == position).then(|| self.retired.remove(place))?
    }
}

/// The initial count of sends of a transient LP whose first event has `key`. It is not 0, because this
/// LP's events must not share a key with those of an earlier LP that had the same id.
#[inline]
pub(crate) fn first_count(key: &Key) -> u64 {
    mix(mix(key.tie ^ key.time) ^ key.sender) >> (u64::BITS - COUNT_BITS + 1)
}

/// A random stream of a transient LP. It depends on the `time` of the LP's first event, so that a later
/// LP with the same id gets other numbers.
#[inline]
pub(crate) fn stream(seed: u64, lp: u64, time: u64, stream: usize) -> Rng {
    Rng::new(lanes_from(fold(seed, [lp, time, stream as u64])))
}

/// The run's `seeds` as one word, for [`stream`].
pub(crate) fn folded(seeds: Lanes) -> u64 {
    fold(0, seeds.map(u64::from))
}

#[inline(always)]
fn fold<const N: usize>(first: u64, words: [u64; N]) -> u64 {
    words.into_iter().fold(first, |all, word| mix(all ^ word))
}

impl<M: Model, H: Host<M>> Lps<'_, M, H> {
    #[inline(always)]
    pub(super) fn is_blank(&self, index: usize) -> bool {
        self.model.has_transient_lps()
            && index >= self.ids.fixed()
            && self.table[index].core.handled == 0
    }

    /// Where the LP is in the table, after making it if need be.
    #[inline(always)]
    pub(super) fn find_or_create(
        &mut self,
        kernel: &mut Kernel,
        lp: u64,
    ) -> Result<usize, Absence> {
        match self.find(lp) {
            Some(index) => Ok(index),
            None if self.is_transient(lp) => self.create(kernel, lp),
            None => Err(Absence::Misrouted),
        }
    }

    #[inline(never)]
    fn create(&mut self, kernel: &mut Kernel, lp: u64) -> Result<usize, Absence> {
        if self.ids.placement.other_rank_of_any(lp).is_some() {
            return Err(Absence::Misrouted);
        }
        let state = self.make(lp).map_err(Absence::Unmade)?;
        kernel.streams.push(&mut |_| Rng::UNSEEDED);
        self.table.push(Lp {
            core: LpCore::new(Rng::UNSEEDED),
            state,
        });
        self.ids.push_transient(lp);
        self.retirements.maybe_blank.push(lp);
        Ok(self.table.len() - 1)
    }

    fn make(&self, lp: u64) -> Result<M::State, String> {
        panics::catch(|| self.model.make(lp)).map_err(|panic| panics::within(&panic, "make"))
    }

    /// If the LP is blank, gives it the streams and the count of sends that follow from its first `event`.
    #[inline(always)]
    pub(super) fn seed_if_new(&mut self, kernel: &mut Kernel, index: usize, event: &Event) {
        if self.is_blank(index) {
            let stream = |number| stream(self.retirements.seed, event.lp, event.key.time, number);
            let core = &mut self.table[index].core;
            (core.rng, core.sent) = (stream(0), first_count(&event.key));
            for (number, rng) in (1..).zip(kernel.streams.of_mut(index)) {
                *rng = stream(number);
            }
            self.saver.detach(index);
        }
    }

    /// Makes the LP blank, as its handler has just asked. What it was is kept until `event` commits.
    #[inline(never)]
    pub(super) fn retire(
        &mut self,
        kernel: &mut Kernel,
        index: usize,
        event: &Event,
        is_speculative: bool,
    ) {
        if is_speculative {
            self.retirements.sample_size(&self.table[index].state);
        }
        let blank = match self.make(event.lp) {
            Ok(blank) => blank,
            Err(panic) => return kernel.halt(HaltCause::Fault(panic)),
        };
        let lp = &mut self.table[index];
        self.retirements.retired.push_back(Retired {
            position: self.history.end(),
            key: event.key,
            id: event.lp,
            state: mem::replace(&mut lp.state, blank),
            streams: kernel.streams.marks(index),
            sent: lp.core.sent,
            handled: mem::take(&mut lp.core.handled),
            snapshots: self.saver.detach(index),
        });
    }

    /// If the event at this `position` of the history retired the LP, puts it back as that event left it.
    #[inline(always)]
    pub(super) fn undo_retirement(&mut self, kernel: &mut Kernel, index: usize, position: u64) {
        if self.model.has_transient_lps()
            && let Some(retired) = self.retirements.take(position)
        {
            let lp = &mut self.table[index];
            (lp.state, lp.core.sent, lp.core.handled) =
                (retired.state, retired.sent, retired.handled);
            kernel.streams.rewind(index, &retired.streams);
            self.saver.attach(index, retired.snapshots);
        }
    }

    /// Calls `finish` if the event at this `position`, which has just committed, retired its LP.
    #[inline(always)]
    pub(super) fn finish_if_retired(&mut self, kernel: &mut Kernel, position: u64) -> Fallible {
        if self.model.has_transient_lps()
            && let Some(Retired { id, key, state, .. }) = self.retirements.take(position)
        {
            self.remove_if_blank(kernel, id);
            let (time, tally) = (M::Time::from_raw(key.time), &mut self.retirements.tally);
            panics::catch(|| self.model.finish(id, &state, time, tally))
                .map_err(|panic| Failure::of_panic(M::Time::KIND, id, key, panic, "finish"))?;
        }
        Ok(())
    }

    /// Notes an LP that a rollback has left blank, so that the next GVT round can remove it.
    #[inline(always)]
    pub(super) fn note_if_blank(&mut self, index: usize) {
        if self.is_blank(index) {
            self.retirements.maybe_blank.push(self.ids.id_at(index));
        }
    }

    /// Removes the LP if it is blank and has no history. The last LP of the table takes its place.
    pub(super) fn remove_if_blank(&mut self, kernel: &mut Kernel, lp: u64) {
        let is_unneeded = |&index: &usize| {
            self.is_blank(index) && !self.history.has_entries_of(&self.table[index].core)
        };
        let Some(index) = self.find(lp).filter(is_unneeded) else {
            return;
        };
        self.table.swap_remove(index);
        kernel.streams.swap_remove(index);
        self.ids.swap_remove(index);
        self.saver.swap_remove(index, self.table.len());
        if self.table.capacity() > 4 * self.table.len() + SPARE_PLACES {
            self.table.shrink_to(2 * self.table.len());
            self.ids.shrink();
        }
    }
}
