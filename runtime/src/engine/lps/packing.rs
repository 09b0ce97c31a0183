//! The steps of packing LPs as bytes that need the model's types. No LP has history meanwhile.

use super::Lps;
use super::ids::LpIds;
use crate::engine::packing::read_back::ReadBack;
use crate::event::message::{AnyMessage, RawMessage};
use crate::hosted::Host;
use crate::kernel::lp::{Lp, LpCore};
use crate::model::packing::Tracer;
use crate::placement::mapping::Placement;
use crate::{Error, Model, Packing};

/// Set-up refuses checkpoints and migration for a model without [`Packing`], so these methods are then
/// never called, and compile to nothing. A `String` error says why a value cannot be read.
pub(crate) trait Pack {
    fn pack_state<'r>(&self, index: usize, states: &'r mut ReadBack) -> Result<&'r [u8], Error>;

    /// Packs a message that is addressed to `lp`.
    fn pack_message<'r>(
        &self,
        lp: u64,
        message: RawMessage,
        messages: &'r mut ReadBack,
    ) -> Result<&'r [u8], Error>;

    /// Adds an LP at the end of the table.
    fn unpack_lp(&mut self, core: LpCore, state: &[u8], tracer: &mut Tracer) -> Result<(), String>;

    fn unpack_message(
        &self,
        bytes: &[u8],
        tracer: &mut Tracer,
        take: &mut dyn FnMut(RawMessage),
    ) -> Result<(), String>;

    /// Frees all snapshots, as LPs are about to change places. Until [`set_ids`](Self::set_ids), no LP
    /// can be found.
    fn begin_moving(&mut self);

    fn swap(&mut self, index: usize, other: usize);

    /// Drops an LP. The last one takes its place.
    fn swap_remove(&mut self, index: usize);

    /// The table now has the fixed LPs of `placement`, and then the `transients`, none of them blank.
    fn set_ids(&mut self, placement: Placement, transients: Vec<u64>);

    /// The LPs are from a checkpoint, whose events lie below the raw time `frontier`.
    fn go_on_from(&mut self, frontier: u64);
}

impl<M: Model, H: Host<M>> Pack for Lps<'_, M, H> {
    fn pack_state<'r>(&self, index: usize, states: &'r mut ReadBack) -> Result<&'r [u8], Error> {
        if Packing::<M>::IS_OFFERED {
            return states.pack(
                &Packing::<M>::codecs().state,
                self.ids.id_at(index),
                &self.table[index].state,
            );
        }
        unreachable!()
    }

    fn pack_message<'r>(
        &self,
        lp: u64,
        message: RawMessage,
        messages: &'r mut ReadBack,
    ) -> Result<&'r [u8], Error> {
        if Packing::<M>::IS_OFFERED {
            // SAFETY: a rank's kernel, which has its messages, and its LPs are built from the same model.
            return messages.pack(&Packing::<M>::codecs().message, lp, &unsafe {
                message.read()
            });
        }
        unreachable!()
    }

    fn unpack_lp(&mut self, core: LpCore, state: &[u8], tracer: &mut Tracer) -> Result<(), String> {
        if Packing::<M>::IS_OFFERED {
            let state = (Packing::<M>::codecs().state.read)(state, tracer)?;
            self.table.push(Lp { core, state });
        }
        Ok(())
    }

    fn unpack_message(
        &self,
        bytes: &[u8],
        tracer: &mut Tracer,
        take: &mut dyn FnMut(RawMessage),
    ) -> Result<(), String> {
        if Packing::<M>::IS_OFFERED {
            take((Packing::<M>::codecs().message.read)(bytes, tracer)?.as_raw());
        }
        Ok(())
    }

    fn begin_moving(&mut self) {
        debug_assert!(self.history.len() == 0);
        self.saver.reset();
        self.retirements.maybe_blank.clear();
    }

    fn swap(&mut self, index: usize, other: usize) {
        if Packing::<M>::IS_OFFERED {
            self.table.swap(index, other);
        }
    }

    fn swap_remove(&mut self, index: usize) {
        if Packing::<M>::IS_OFFERED {
            self.table.swap_remove(index);
        }
    }

    fn set_ids(&mut self, placement: Placement, transients: Vec<u64>) {
        self.ids = LpIds::with_transients(placement, transients);
    }

    fn go_on_from(&mut self, frontier: u64) {
        if Packing::<M>::IS_OFFERED {
            self.work.frontier = frontier;
            for (repeated, lp) in self.repeated_commits.iter_mut().flatten().zip(&self.table) {
                *repeated = repeated.saturating_sub(lp.core.handled);
            }
        }
    }
}
