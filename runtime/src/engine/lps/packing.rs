//! LPs that leave the table as bytes, and that join it. No LP has history meanwhile.

use super::Lps;
use crate::engine::packed::{self, Bytes, Item, Packer};
use crate::engine::read_back::{Findings, ReadBack};
use crate::model::kernel::Kernel;
use crate::model::lp::{Lp, LpCore};
use crate::model::packing::Tracer;
use crate::placement::mapping::Placement;
use crate::{Error, Model, Packing};

impl<M: Model> Lps<'_, M> {
    pub(in crate::engine) fn pack(
        &self,
        kernel: &Kernel<M>,
        packer: &mut Packer,
    ) -> Result<Findings, Error> {
        debug_assert!(!self.has_history());
        let codec = Packing::<M>::codecs().state;
        let (mut streams, mut states) = (Vec::new(), ReadBack::of_states());
        for index in (0..self.table.len()).filter(|&index| !self.is_blank(index)) {
            let (id, lp) = (self.id_at(index), &self.table[index]);
            let Some(lot) = packer.sink.lot_of(id) else {
                continue;
            };
            streams.clear();
            for stream in [&lp.core.rng].into_iter().chain(kernel.streams_of(index)) {
                packed::put_stream(stream, &mut streams);
            }
            let item = Item::Lp {
                id,
                sent: lp.core.sent,
                handled: lp.core.handled,
                streams: Bytes(&streams),
                state: Bytes(states.pack(&codec, id, &lp.state)?),
            };
            packer.add(lot, &item)?;
        }
        Ok(states.finish())
    }

    /// Drops the LPs that `leave` and the blank ones, and all copies of states. Returns the ids of
    /// the others, by index: until they are [arranged](Self::arrange), no LP can be found.
    pub(in crate::engine) fn make_room(
        &mut self,
        kernel: &mut Kernel<M>,
        leaves: &dyn Fn(u64) -> bool,
        placement: &Placement,
    ) -> Vec<u64> {
        debug_assert!(!self.has_history());
        let mut ids = Vec::from_iter((0..self.table.len()).map(|index| self.id_at(index)));
        for index in (0..ids.len()).rev() {
            self.saver.detach(index);
            if self.is_blank(index) || leaves(ids[index]) {
                self.table.swap_remove(index);
                kernel.swap_remove_streams(index);
                ids.swap_remove(index);
            }
        }
        (self.placement, self.waiting_for) = (placement.clone(), None);
        self.transients.set_ids(placement.len(), Vec::new());
        let more = placement.len().saturating_sub(ids.len());
        self.table.reserve_exact(more);
        kernel.reserve_streams(more);
        ids.reserve_exact(more);
        ids
    }

    /// Puts the LP of `item` at the end of the table.
    pub(in crate::engine) fn unpack(
        &mut self,
        kernel: &mut Kernel<M>,
        item: &Item,
        tracer: &mut Tracer,
    ) -> Result<(), Error> {
        let &Item::Lp {
            id,
            sent,
            handled,
            streams: Bytes(streams),
            state: Bytes(state),
        } = item
        else {
            unreachable!("it is an LP");
        };
        let refuse = |cause: &str| packed::refusal("the state", id, "unpacked", cause);
        let state = (Packing::<M>::codecs().state.read)(state, tracer);
        let state = state.map_err(|cause| refuse(&cause))?;
        let mut streams = packed::streams(streams);
        let first = (streams.next())
            .filter(|_| streams.len() + 1 == kernel.rules.streams_per_lp)
            .ok_or_else(|| refuse("it has another number of streams"))?;
        kernel.add_streams(streams);
        let core = LpCore {
            sent,
            handled,
            ..LpCore::new(first)
        };
        self.table.push(Lp { core, state });
        Ok(())
    }

    /// Puts each LP where the placement has it. `ids` says which is where now.
    pub(in crate::engine) fn arrange(
        &mut self,
        kernel: &mut Kernel<M>,
        ids: Vec<u64>,
    ) -> Result<(), Error> {
        let transients = sort(&self.placement, ids, &mut |index, other| {
            self.table.swap(index, other);
            kernel.swap_streams(index, other);
        })?;
        self.transients.set_ids(self.placement.len(), transients);
        Ok(())
    }

    /// The LPs are from a checkpoint, whose events lie below the raw time `frontier`.
    pub(in crate::engine) fn go_on_from(&mut self, frontier: u64) {
        self.work.frontier = frontier;
        for (repeated, lp) in self.repeated_commits.iter_mut().zip(&self.table) {
            *repeated = repeated.saturating_sub(lp.core.handled);
        }
    }

    /// How many of its living LPs are `chosen`.
    pub(in crate::engine) fn count_of(&self, chosen: &dyn Fn(u64) -> bool) -> u64 {
        let living = (0..self.table.len()).filter(|&index| !self.is_blank(index));
        living.filter(|&index| chosen(self.id_at(index))).count() as u64
    }

    pub(in crate::engine) fn clear(&mut self) {
        self.table.clear();
    }
}

/// Sorts a table of LPs with `ids` by calls of `swap`, and returns the ids after the fixed ones.
fn sort(
    placement: &Placement,
    mut ids: Vec<u64>,
    swap: &mut dyn FnMut(usize, usize),
) -> Result<Vec<u64>, Error> {
    let is_fixed = |id: u64| id < placement.fixed_lps();
    let (found, wanted) = (
        ids.iter().filter(|&&id| is_fixed(id)).count(),
        placement.len(),
    );
    if found != wanted {
        return Err(Error::failed(format!(
            "a rank has got {found} LPs, and should have {wanted}"
        )));
    }
    for index in 0..ids.len() {
        while is_fixed(ids[index])
            && let home = placement.index_of(ids[index])
            && home != index
        {
            if ids[home] == ids[index] {
                return Err(Error::failed(format!("LP {} is there twice", ids[home])));
            }
            ids.swap(index, home);
            swap(index, home);
        }
    }
    Ok(ids[wanted..].to_vec())
}
