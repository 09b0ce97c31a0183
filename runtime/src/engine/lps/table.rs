//! The table of LPs, and the calls of the model other than events: `init`, samples and `finish`.
//!
//! The states lie in one array, each beside its [`LpCore`], so that an event touches few cache lines.

use nodewarp_shmpool::__private::prefetch;

use super::ids::LpIds;
use super::{AnyLps, Lps, Work};
use crate::data::time::Raw;
use crate::engine::alarm::Batch;
use crate::engine::panics;
use crate::engine::scan::{LpScan, Visit};
use crate::event::key::Key;
use crate::hosted::Host;
use crate::kernel::halts::HaltCause;
use crate::kernel::lp::{Lp, LpCore};
use crate::kernel::{Call, Kernel};
use crate::{Context, Model, Rows, Tally};

/// A scan starts to fetch a state so many visits before it is needed.
const VISITS_AHEAD: usize = 16;

/// Its methods take an LP's index in the table, and raw times.
pub(crate) trait Table {
    fn len(&self) -> usize;
    fn ids(&self) -> &LpIds;
    fn core(&self, index: usize) -> &LpCore;
    fn core_mut(&mut self, index: usize) -> &mut LpCore;
    fn work(&self) -> Work;

    /// Makes room for so many more LPs.
    fn reserve(&mut self, more: usize);

    /// Runs `init` for the LP with this `key` and `core`, and adds it. A failure raises a halt.
    fn init(&mut self, kernel: &mut Kernel, key: &Key, core: LpCore);

    /// Goes on with the `scan` for a batch of LPs, and returns how many it visited.
    fn visit(&self, scan: &mut LpScan, kernel: &mut Kernel, batch: Batch) -> usize;

    /// Runs `finish`. An error is its panic.
    fn finish(&self, index: usize, end: u64, tally: &mut Tally) -> Result<(), String>;

    /// What `finish` has added for the transient LPs that are gone for good.
    fn retired_tally(&mut self) -> &mut Tally;
}

impl<M: Model, H: Host<M>> Table for Lps<'_, M, H> {
    fn len(&self) -> usize {
        self.table.len()
    }

    fn ids(&self) -> &LpIds {
        &self.ids
    }

    fn core(&self, index: usize) -> &LpCore {
        &self.table[index].core
    }

    fn core_mut(&mut self, index: usize) -> &mut LpCore {
        &mut self.table[index].core
    }

    fn work(&self) -> Work {
        self.work
    }

    fn reserve(&mut self, more: usize) {
        self.table.reserve_exact(more);
    }

    fn init(&mut self, kernel: &mut Kernel, key: &Key, mut core: LpCore) {
        let mut ctx = Context::new(Call::new(
            kernel,
            &mut core,
            key.sender,
            self.table.len(),
            key,
        ));
        match panics::catch(|| self.model.init(&mut ctx)) {
            Ok(state) => self.table.push(Lp { core, state }),
            Err(panic) => kernel.halt(HaltCause::Fault(panic)),
        }
    }

    fn visit(&self, scan: &mut LpScan, kernel: &mut Kernel, batch: Batch) -> usize {
        scan.go_on(
            &self.ids,
            kernel,
            batch,
            |index, key, time, tally, records| {
                let (lp, state, time) = (
                    key.sender,
                    &self.table[index].state,
                    M::Time::from_raw(time),
                );
                prefetch(
                    std::ptr::from_ref(state)
                        .wrapping_byte_add(VISITS_AHEAD * size_of::<Lp<M::State>>()),
                );
                let (mut rows, is_final) = (Rows::new(records, key), tally.is_none());
                let returned = panics::catch(|| match tally {
                    Some(tally) => self.model.sample(lp, state, time, tally, &mut rows),
                    None => self.model.final_rows(lp, state, time, &mut rows),
                });
                let is_needless = if is_final {
                    rows.has_no_final_rows
                } else {
                    rows.has_no_sample
                };
                match (rows.fault, returned) {
                    (Some(fault), _) | (_, Err(fault)) => Visit::Failed(fault),
                    _ if is_needless => Visit::Needless,
                    _ => Visit::Done,
                }
            },
        )
    }

    fn finish(&self, index: usize, end: u64, tally: &mut Tally) -> Result<(), String> {
        let (lp, state) = (self.ids.id_at(index), &self.table[index].state);
        panics::catch(|| self.model.finish(lp, state, M::Time::from_raw(end), tally))
    }

    fn retired_tally(&mut self) -> &mut Tally {
        &mut self.retirements.tally
    }
}

impl<M: Model, H> Lps<'_, M, H> {
    /// In a model without transient LPs, the compiler drops this test and all that depends on it.
    #[inline(always)]
    pub(super) fn is_transient(&self, lp: u64) -> bool {
        self.model.has_transient_lps() && lp >= self.ids.placement.fixed_lps()
    }

    /// Where the LP is in the table, if it is.
    #[inline(always)]
    pub(super) fn find(&self, lp: u64) -> Option<usize> {
        match self.is_transient(lp) {
            true => self.ids.index_of_transient(lp),
            // Without transient LPs this test is free, as it lets the compiler drop the later bounds
            // check.
            false => Some(self.ids.placement.index_of(lp)).filter(|&index| {
                index < self.table.len()
                    && (!self.model.has_transient_lps() || index < self.ids.fixed())
            }),
        }
    }

    pub(super) fn index_of(&self, lp: u64) -> usize {
        self.find(lp).expect("an LP stays while it has history")
    }
}

impl dyn AnyLps + '_ {
    pub(in crate::engine) fn are_all_made(&self) -> bool {
        self.len() >= self.ids().fixed()
    }

    /// Whether it is a transient LP that has handled no event, and so does not count as living.
    pub(in crate::engine) fn is_blank(&self, index: usize) -> bool {
        index >= self.ids().fixed() && self.core(index).handled == 0
    }

    /// The indices of the living transient LPs, in order of id.
    pub(in crate::engine) fn living_transients(&self) -> Vec<usize> {
        let ids = self.ids();
        let living = (ids.fixed()..self.len()).filter(|&index| !self.is_blank(index));
        let mut indices = Vec::from_iter(living);
        indices.sort_unstable_by_key(|&index| ids.id_at(index));
        indices
    }

    /// The indices of all living LPs, in order of id.
    pub(in crate::engine) fn in_order(&self) -> impl Iterator<Item = usize> + use<> {
        (0..self.ids().fixed().min(self.len())).chain(self.living_transients())
    }
}
