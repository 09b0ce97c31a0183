//! Which LP is at which index of a rank's table.
//!
//! The index of a fixed LP comes from the placement. Only transient LPs pay for a hash map.

use rustc_hash::FxHashMap;

use crate::placement::mapping::Placement;

pub(crate) struct LpIds {
    /// Gives the indices of the fixed LPs, which come first in the table.
    pub(in crate::engine) placement: Placement,
    /// The index of each transient LP, and their ids in order of index.
    indices: FxHashMap<u64, usize>,
    transients: Vec<u64>,
}

impl LpIds {
    pub(super) fn new(placement: Placement) -> Self {
        Self::with_transients(placement, Vec::new())
    }

    /// The `transients` follow the fixed LPs, in this order.
    pub(in crate::engine) fn with_transients(placement: Placement, transients: Vec<u64>) -> Self {
        let indices = transients.iter().copied().zip(placement.len()..).collect();
        Self {
            placement,
            indices,
            transients,
        }
    }

    /// How many fixed LPs the rank has, once all are made.
    #[inline(always)]
    pub(in crate::engine) fn fixed(&self) -> usize {
        self.placement.len()
    }

    #[inline]
    pub(in crate::engine) fn id_at(&self, index: usize) -> u64 {
        match index.checked_sub(self.fixed()) {
            Some(place) => self.transients[place],
            None => self.placement.id_at(index),
        }
    }

    /// The index of the `nth` LP in order of id, given those of the `transients` in that order.
    #[inline]
    pub(in crate::engine) fn nth_in_order(
        &self,
        nth: usize,
        transients: &[usize],
    ) -> Option<usize> {
        match nth.checked_sub(self.fixed()) {
            Some(place) => transients.get(place).copied(),
            None => Some(nth),
        }
    }

    #[inline]
    pub(in crate::engine) fn index_of_transient(&self, lp: u64) -> Option<usize> {
        self.indices.get(&lp).copied()
    }

    /// Gives `lp` the next index.
    pub(super) fn push_transient(&mut self, lp: u64) {
        self.indices
            .insert(lp, self.fixed() + self.transients.len());
        self.transients.push(lp);
    }

    /// Removes the transient LP at `index`. The last one takes its place.
    pub(super) fn swap_remove(&mut self, index: usize) {
        let place = index - self.fixed();
        self.indices.remove(&self.transients.swap_remove(place));
        if let Some(&moved) = self.transients.get(place) {
            self.indices.insert(moved, index);
        }
    }

    pub(super) fn shrink(&mut self) {
        self.indices.shrink_to(2 * self.transients.len());
        self.transients.shrink_to(2 * self.transients.len());
    }
}
