//! LPs that come and go.
//!
//! They follow the fixed LPs in the table. One that has handled no event is *blank*: it is as the
//! model makes it, so it may be there or not, and making it needs no undoing. Retiring makes an LP
//! blank again. Blank LPs with no history are swept out.

use std::collections::BTreeMap;
use std::mem;

use rustc_hash::FxHashMap;

use super::Lps;
use super::saving::Detached;
use crate::data::time::Raw;
use crate::engine::failure::{Failure, Fallible};
use crate::engine::panics;
use crate::event::key::{Key, mix};
use crate::event::order::COUNT_BITS;
use crate::event::store::Body;
use crate::model::kernel::{HaltCause, Kernel};
use crate::model::lp::{Lp, LpCore};
use crate::random::clcg4::Lanes;
use crate::random::{Mark, lanes_from};
use crate::{Model, Rng, Tally};

/// A sweep waits until this many LPs may be blank. The test cluster's small runs sweep too.
const FEWEST_TO_SWEEP: usize = if cfg!(test) { 2 } else { 256 };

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
    maybe_blank: usize,
    seeds: Lanes,
    /// What `finish` has added for those that are gone for good.
    tally: Tally,
}

impl<M: Model> Transients<M> {
    pub(super) fn new(seeds: Lanes) -> Self {
        Self {
            indices: FxHashMap::default(),
            ids: Vec::new(),
            retired: BTreeMap::new(),
            maybe_blank: 0,
            seeds,
            tally: Tally::default(),
        }
    }

    /// The LPs with `ids` are those in the table from index `first` on. None is blank.
    pub(super) fn set_ids(&mut self, first: usize, ids: Vec<u64>) {
        self.indices = ids.iter().copied().zip(first..).collect();
        (self.ids, self.maybe_blank) = (ids, 0);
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
            false => Some(self.placement.index_of(lp)),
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

    /// Where the LP is in the table, after making it if need be. An error is the model's panic.
    #[inline(always)]
    pub(in crate::engine) fn summon(
        &mut self,
        kernel: &mut Kernel<M>,
        lp: u64,
    ) -> Result<usize, String> {
        self.find(lp).map_or_else(|| self.add_blank(kernel, lp), Ok)
    }

    #[inline(never)]
    fn add_blank(&mut self, kernel: &mut Kernel<M>, lp: u64) -> Result<usize, String> {
        let state = self.make(lp)?;
        let unseeded = || Rng::new(self.transients.seeds);
        kernel.add_streams((1..kernel.rules.streams_per_lp).map(|_| unseeded()));
        self.table.push(Lp {
            core: LpCore::new(unseeded()),
            state,
        });
        self.transients.indices.insert(lp, self.table.len() - 1);
        self.transients.ids.push(lp);
        self.transients.maybe_blank += 1;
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
    ) {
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
    pub(super) fn finish_retired(&mut self, entry: u64) -> Fallible {
        let retired = self
            .model
            .has_transient_lps()
            .then(|| self.transients.retired.remove(&entry));
        let Some(Retired { id, key, state, .. }) = retired.flatten() else {
            return Ok(());
        };
        self.transients.maybe_blank += 1;
        let (time, tally) = (M::Time::from_raw(key.time), &mut self.transients.tally);
        panics::catch(|| self.model.finish(id, &state, time, tally)).map_err(|panic| {
            Failure::of_event::<M::Time>(id, key, &format!("{panic} (in `finish`)"))
        })
    }

    /// Removes blank LPs, once enough may be to pay for the pass. That moves others in the table.
    pub(in crate::engine) fn sweep_blanks(&mut self, kernel: &mut Kernel<M>) {
        let (fixed, count) = (self.placement.len(), self.transients.ids.len());
        if self.transients.maybe_blank <= FEWEST_TO_SWEEP.max(count / 4) {
            return;
        }
        (self.transients.maybe_blank, self.waiting_for) = (0, None);
        for index in (fixed..fixed + count).rev() {
            if self.is_blank(index) && !self.history.has_entries_of(&self.table[index].core) {
                self.table.swap_remove(index);
                kernel.swap_remove_streams(index);
                self.saver.detach(index);
                let last = self.saver.detach(self.table.len());
                self.saver.attach(index, last);
                let Transients { indices, ids, .. } = &mut self.transients;
                indices.remove(&ids.swap_remove(index - fixed));
                indices.extend(ids.get(index - fixed).map(|&moved| (moved, index)));
            }
        }
        if self.table.capacity() > 4 * self.table.len() + FEWEST_TO_SWEEP {
            self.table.shrink_to_fit();
            self.transients.indices.shrink_to_fit();
            self.transients.ids.shrink_to_fit();
        }
    }
}
