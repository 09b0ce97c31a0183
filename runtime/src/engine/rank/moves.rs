//! What load balancing asks of a rank.

use super::Rank;
use crate::data::time::Raw;
use crate::engine::failure::Fallible;
use crate::engine::gauge::Load;
use crate::engine::movable::{Movable, Placed};
use crate::model::lp::Lp;
use crate::placement::mapping::Placement;
use crate::{Error, Model, Packing};

/// A review: all ranks compare their loads, each just after the same round.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Review {
    None,
    Wanted,
    Due,
}

impl<M: Model> Rank<'_, M> {
    /// The model must offer [`Packing`]. If it does not, none of the code behind this is built.
    pub(crate) fn movable(&mut self) -> &mut dyn Movable {
        if Packing::<M>::IS_OFFERED {
            return self;
        }
        unreachable!("set-up has refused the run")
    }

    pub(crate) fn ask_for_review(&mut self) {
        self.review = Review::Wanted;
    }

    /// Whether the last round has called a review. All ranks may then block on one another.
    pub(crate) fn take_review(&mut self) -> bool {
        let is_due = self.review == Review::Due;
        if is_due {
            self.review = Review::None;
        }
        is_due
    }

    pub(crate) fn is_crowded(&self) -> bool {
        self.memory.is_crowded(self.event_bytes())
    }

    /// Runs one event, and tells the gauge.
    #[inline(never)]
    pub(super) fn probe(&mut self) -> Fallible {
        let (next, before) = (self.kernel.peek(|next| next.lp), self.lps.work().processed);
        let (outcome, nanos) = self.stopwatch.time(|| self.run_batch(1));
        if let Some(lp) = next.filter(|_| self.lps.work().processed > before) {
            self.gauge.note_probe(lp, nanos, before + 1);
        }
        outcome
    }
}

impl<M: Model> Movable for Rank<'_, M> {
    fn take_load(&mut self) -> Load {
        Load {
            bytes: (self.event_bytes() + self.lps.len() * size_of::<Lp<M::State>>()) as u64,
            limit: self.memory.limit() as u64,
            ..self.gauge.take_load(self.lps.work())
        }
    }

    fn set_probing(&mut self, is_probing: bool) {
        self.gauge.set_probing(is_probing, self.lps.work());
    }

    fn probes(&self) -> &[(u64, f64)] {
        self.gauge.probes()
    }

    fn bytes_to_host(&self, placement: &Placement, items: u64, bytes: u64) -> u64 {
        let lps = placement.len().saturating_sub(self.lps.len()) * size_of::<Lp<M::State>>();
        // The bytes are there twice for a moment: packed, and as payloads and the heap of states.
        (self.event_bytes() + lps) as u64 + items * Self::EVENT_BYTES as u64 + 2 * bytes
    }

    fn settle(&mut self, placed: Placed, blocks: &[Vec<u8>]) -> Result<u64, Error> {
        let Placed {
            placement,
            links,
            channels,
        } = placed;
        let leaves = |lp| placement.other_rank_of_any(lp).is_some();
        let left = self.lps.count_of(&leaves);
        let lookahead = M::Time::from_raw(channels.lookahead.unwrap_or(M::Time::NEVER));
        self.kernel.set_links(links, lookahead);
        self.kernel.router.set_channels(&channels);
        self.bounds.start_afresh(lookahead);
        let has_lps = placement.len() > 0 || self.kernel.rules.has_transients;
        self.throttle.start_afresh(channels.lookahead, has_lps);
        self.rehouse(&leaves, &placement, &mut blocks.iter(), None)?;
        Ok(left)
    }
}
