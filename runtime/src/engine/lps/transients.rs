//! LPs that come and go.
//!
//! They follow the fixed LPs in the table. One that has handled no event is *blank*: it is as the
//! model makes it, so it may be there or not, and making it needs no undoing. Retiring makes an LP
//! blank again. A blank LP leaves the table as soon as it has no history.

use std::collections::BTreeMap;
use std::mem;

use rustc_hash::FxHashMap;

use super::Lps;
use super::saving::{Detached, of_warm_copy};
use crate::data::time::Raw;
use crate::engine::failure::{Failure, Fallible};
use crate::engine::{Stopwatch, panics};
use crate::event::key::{Key, mix};
use crate::event::order::COUNT_BITS;
use crate::event::store::Body;
use crate::model::kernel::{HaltCause, Kernel};
use crate::model::lp::{Lp, LpCore};
use crate::random::clcg4::Lanes;
use crate::random::{Mark, lanes_from};
use crate::{Model, Rng, Tally};

/// The table keeps room for this many more LPs than it needs. The test cluster's shrink too.
const SPARE_PLACES: usize = if cfg!(test) { 2 } else { 256 };
/// The states of retired LPs wait for their last event to commit. A rank speculates no further
/// while copying those would take this many nanoseconds, which is about 2 MiB. Each also keeps the
/// copy from before its last event, and a blank state.
const MOST_RETIRED_NANOS: f32 = 50_000.0;
/// The copy of one retired state in so many is timed.
const RETIREMENTS_PER_SAMPLE: u32 = 19;
/// What is left of the longest time so far, at each sample.
const FADING: f32 = 0.8;

/// Why an event's LP is not in the table.
pub(in crate::engine) enum Absence {
    /// With the panic of the model's `make`.
    Unmade(String),
    /// The mapping has sent the event to a rank that, by its other answers, does not have the LP.
    Misrouted,
}

/// An LP as its last event left it. Its first stream is left out: undoing that event rewinds it.
struct Retired<M: Model> {
    id: u64,
    key: Key,
    state: M::State,
    streams: Vec<Mark>,
    sent: u64,
    handled: u64,
    copies: Detached<M>,
}

pub(super) struct Transients<M: Model> {
    /// By id, the index in the table; and the reverse, from the end of the fixed LPs.
    indices: FxHashMap<u64, usize>,
    ids: Vec<u64>,
    /// By the history index of the event that retired them.
    retired: BTreeMap<u64, Retired<M>>,
    /// The time that a copy of one of their states takes, and the retirements until it is measured.
    retired_nanos: f32,
    until_sample: u32,
    stopwatch: Stopwatch,
    /// The ids of those that were made or rolled back to blank since the last sweep.
    maybe_blank: Vec<u64>,
    seeds: Lanes,
    /// What `finish` has added for those that are gone for good.
    tally: Tally,
}

impl<M: Model> Transients<M> {
    pub(super) fn new(seeds: Lanes, stopwatch: Stopwatch) -> Self {
        Self {
            indices: FxHashMap::default(),
            ids: Vec::new(),
            retired: BTreeMap::new(),
            retired_nanos: 0.0,
            until_sample: 0,
            stopwatch,
            maybe_blank: Vec::new(),
            seeds,
            tally: Tally::default(),
        }
    }

    /// The LPs with `ids` are those in the table from index `first` on. None is blank.
    pub(super) fn set_ids(&mut self, first: usize, ids: Vec<u64>) {
        self.indices = ids.iter().copied().zip(first..).collect();
        (self.ids, self.maybe_blank) = (ids, Vec::new());
    }

    #[inline]
    pub(super) fn are_too_many_retired(&self) -> bool {
        self.retired.len() as f32 * self.retired_nanos > MOST_RETIRED_NANOS
    }

    fn sample_size(&mut self, state: &M::State) {
        if self.until_sample == 0 {
            // Twice, as one copy may be interrupted.
            let time = || of_warm_copy(state, self.stopwatch);
            self.retired_nanos = time().min(time()).max(self.retired_nanos * FADING);
            self.until_sample = RETIREMENTS_PER_SAMPLE;
        }
        self.until_sample -= 1;
    }

    pub(super) fn take_tally(&mut self) -> Tally {
        mem::take(&mut self.tally)
    }
}

/// Where the count of sends of an LP starts that the event with `key` brings about. Its earlier
/// lives are forgotten, and their events must not share a key with this one's.
pub(crate) fn first_count(key: &Key) -> u64 {
    mix(mix(key.tie ^ key.time) ^ key.sender) >> (u64::BITS - COUNT_BITS + 1)
}

/// One of its streams. It depends on the time, so that no life repeats the draws of the one before.
pub(crate) fn stream(seeds: Lanes, lp: u64, time: u64, stream: usize) -> Rng {
    let words = seeds
        .map(u64::from)
        .into_iter()
        .chain([lp, time, stream as u64]);
    Rng::new(lanes_from(words.fold(0, |all, word| mix(all ^ word))))
}

impl<M: Model> Lps<'_, M> {
    /// For a model that has none, the compiler drops the test and all that depends on it.
    #[inline(always)]
    pub(super) fn is_transient(&self, lp: u64) -> bool {
        self.model.has_transient_lps() && lp >= self.placement.fixed_lps()
    }

    /// Where the LP is in the table, if it is.
    #[inline(always)]
    pub(super) fn find(&self, lp: u64) -> Option<usize> {
        match self.is_transient(lp) {
            true => self.transients.indices.get(&lp).copied(),
            // Without transient LPs, this test stands in for that of the table's bounds.
            false => Some(self.placement.index_of(lp)).filter(|&index| {
                index < self.table.len()
                    && (!self.model.has_transient_lps() || index < self.placement.len())
            }),
        }
    }

    pub(super) fn index_of(&self, lp: u64) -> usize {
        self.find(lp).expect("an LP stays while it has history")
    }

    pub(super) fn id_at(&self, index: usize) -> u64 {
        match index.checked_sub(self.placement.len()) {
            Some(place) => self.transients.ids[place],
            None => self.placement.id_at(index),
        }
    }

    pub(super) fn is_blank(&self, index: usize) -> bool {
        index >= self.placement.len() && self.table[index].core.handled == 0
    }

    /// What `finish` has added for those that are gone for good.
    pub(in crate::engine) fn retired_tally(&mut self) -> &mut Tally {
        &mut self.transients.tally
    }

    /// Their ids, in order.
    pub(in crate::engine) fn living_transients(&self) -> Vec<u64> {
        let living =
            (self.placement.len()..self.table.len()).filter(|&index| !self.is_blank(index));
        let mut ids = Vec::from_iter(living.map(|index| self.id_at(index)));
        ids.sort_unstable();
        ids
    }

    /// Where the LP is in the table, after making it if need be.
    #[inline(always)]
    pub(in crate::engine) fn summon(
        &mut self,
        kernel: &mut Kernel<M>,
        lp: u64,
    ) -> Result<usize, Absence> {
        self.find(lp).map_or_else(|| self.add_blank(kernel, lp), Ok)
    }

    #[inline(never)]
    fn add_blank(&mut self, kernel: &mut Kernel<M>, lp: u64) -> Result<usize, Absence> {
        if !self.is_transient(lp) || self.placement.other_rank_of_any(lp).is_some() {
            return Err(Absence::Misrouted);
        }
        let state = self.make(lp).map_err(Absence::Unmade)?;
        let unseeded = || Rng::new(self.transients.seeds);
        kernel.add_streams((1..kernel.rules.streams_per_lp).map(|_| unseeded()));
        self.table.push(Lp {
            core: LpCore::new(unseeded()),
            state,
        });
        self.transients.indices.insert(lp, self.table.len() - 1);
        self.transients.ids.push(lp);
        self.transients.maybe_blank.push(lp);
        Ok(self.table.len() - 1)
    }

    fn make(&self, lp: u64) -> Result<M::State, String> {
        panics::catch(|| self.model.make(lp)).map_err(|panic| format!("{panic} (in `make`)"))
    }

    /// If the LP is blank, starts its life with `event`, which is about to run.
    #[inline(always)]
    pub(super) fn awaken(
        &mut self,
        kernel: &mut Kernel<M>,
        index: usize,
        event: &Body<M::Message>,
    ) {
        if self.model.has_transient_lps() && self.is_blank(index) {
            let stream = |number| stream(self.transients.seeds, event.lp, event.key.time, number);
            let core = &mut self.table[index].core;
            (core.rng, core.sent) = (stream(0), first_count(&event.key));
            (1..)
                .zip(kernel.streams_of_mut(index))
                .for_each(|(number, rng)| *rng = stream(number));
            self.saver.detach(index);
        }
    }

    /// Makes the LP blank, as its handler has just asked. What it was is kept until that commits.
    #[inline(never)]
    pub(super) fn retire(
        &mut self,
        kernel: &mut Kernel<M>,
        index: usize,
        event: &Body<M::Message>,
        is_revocable: bool,
    ) {
        if is_revocable {
            self.transients.sample_size(&self.table[index].state);
        }
        let blank = match self.make(event.lp) {
            Ok(blank) => blank,
            Err(panic) => return kernel.halt(HaltCause::Fault(panic)),
        };
        let lp = &mut self.table[index];
        let retired = Retired {
            id: event.lp,
            key: event.key,
            state: mem::replace(&mut lp.state, blank),
            streams: kernel.streams_of(index).iter().map(Rng::mark).collect(),
            sent: lp.core.sent,
            handled: mem::take(&mut lp.core.handled),
            copies: self.saver.detach(index),
        };
        self.transients
            .retired
            .insert(self.history.entries.end(), retired);
    }

    /// If the event with history index `entry` retired the LP, puts it back as that event left it.
    #[inline(always)]
    pub(super) fn unretire(&mut self, kernel: &mut Kernel<M>, index: usize, entry: u64) {
        if self.model.has_transient_lps()
            && let Some(retired) = self.transients.retired.remove(&entry)
        {
            let lp = &mut self.table[index];
            (lp.state, lp.core.sent, lp.core.handled) =
                (retired.state, retired.sent, retired.handled);
            kernel.rewind_streams(index, &retired.streams);
            self.saver.attach(index, retired.copies);
        }
    }

    /// If the event that has just committed retired its LP, calls `finish`. `entry` is its history
    /// index, or the history's end if it had none.
    #[inline(always)]
    pub(super) fn finish_retired(&mut self, kernel: &mut Kernel<M>, entry: u64) -> Fallible {
        let retired = self
            .model
            .has_transient_lps()
            .then(|| self.transients.retired.remove(&entry));
        let Some(Retired { id, key, state, .. }) = retired.flatten() else {
            return Ok(());
        };
        self.remove_if_blank(kernel, id);
        let (time, tally) = (M::Time::from_raw(key.time), &mut self.transients.tally);
        panics::catch(|| self.model.finish(id, &state, time, tally)).map_err(|panic| {
            Failure::of_event::<M::Time>(id, key, &format!("{panic} (in `finish`)"))
        })
    }

    /// Comes after a rollback of the LP.
    #[inline(always)]
    pub(super) fn note_if_blank(&mut self, index: usize) {
        if self.model.has_transient_lps() && self.is_blank(index) {
            self.transients.maybe_blank.push(self.id_at(index));
        }
    }

    /// Removes the LPs that were made for events which did not run, or were undone.
    pub(in crate::engine) fn sweep_blanks(&mut self, kernel: &mut Kernel<M>) {
        while self.model.has_transient_lps()
            && let Some(lp) = self.transients.maybe_blank.pop()
        {
            self.remove_if_blank(kernel, lp);
        }
    }

    /// The last LP of the table takes its place.
    fn remove_if_blank(&mut self, kernel: &mut Kernel<M>, lp: u64) {
        let is_unneeded = |&index: &usize| {
            self.is_blank(index) && !self.history.has_entries_of(&self.table[index].core)
        };
        let Some(index) = self.find(lp).filter(is_unneeded) else {
            return;
        };
        self.waiting_for = None;
        self.table.swap_remove(index);
        kernel.swap_remove_streams(index);
        self.saver.detach(index);
        let last = self.saver.detach(self.table.len());
        self.saver.attach(index, last);
        let (place, Transients { indices, ids, .. }) =
            (index - self.placement.len(), &mut self.transients);
        indices.remove(&ids.swap_remove(place));
        indices.extend(ids.get(place).map(|&moved| (moved, index)));
        if self.table.capacity() > 4 * self.table.len() + SPARE_PLACES {
            self.table.shrink_to(2 * self.table.len());
            indices.shrink_to(2 * ids.len());
            ids.shrink_to(2 * ids.len());
        }
    }
}
