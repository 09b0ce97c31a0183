//! The saver's part in a rollback: bringing a state back from a copy, a snapshot or a chain.

use super::StateSaver;
use super::coasting::coast;
use crate::Model;
use crate::clock::Timed;
use crate::engine::failure::Fallible;
use crate::kernel::Kernel;
use crate::kernel::lp::Lp;

impl<M: Model> StateSaver<M> {
    pub(in crate::engine::lps) fn take_copy(&mut self, index: u64) -> M::State {
        (self.copies.place(index).take()).expect("a copy is restored once")
    }

    /// Forgets the LP's logged events from number `handled` on, which were rolled back.
    pub(in crate::engine::lps) fn forget_from(&mut self, index: usize, handled: u64) {
        self.with_periodic(index, |periodic, _| periodic.truncate(handled));
    }

    /// Restores the LP's state by coasting forward, after events with [`Coasting`](super::RestoreBy::Coasting) were
    /// undone. `place` is the LP's id and its index.
    pub(in crate::engine::lps) fn coast(
        &mut self,
        model: &M,
        kernel: &mut Kernel,
        place: (u64, usize),
        lp: &mut Lp<M::State>,
        next_entry: u64,
    ) -> Fallible {
        self.costs.usual.note_entry(next_entry);
        self.with_periodic(place.1, |periodic, costs| {
            periodic.restore(model, kernel, place, lp, costs)
        })
        .expect("an LP keeps its snapshots while its history needs them")
    }

    /// Restores the LP's state from before the event that had this history `entry`, and [`Chain`](super::RestoreBy::Chain).
    pub(in crate::engine::lps) fn coast_chain(
        &mut self,
        model: &M,
        kernel: &mut Kernel,
        place: (u64, usize),
        lp: &mut Lp<M::State>,
        entry: u64,
    ) -> Fallible {
        let ((start, events), clock) = (self.epochs.chain_before(entry), &self.costs.clock);
        let copy = self
            .copies
            .get(start.copy)
            .expect("a chain is undone from its end");
        let work = Timed::Events {
            lp: place.0,
            count: events.len() + 1,
        };
        let (outcome, nanos) = clock.time(work, || {
            lp.state.clone_from(copy);
            coast(model, kernel, place, lp, (&start.position, &events, &[]))
        });
        self.epochs.policy.note_restore(nanos);
        self.costs.effort.restoring += nanos;
        self.costs.effort.coasted += events.len() as u64;
        self.costs.effort.chains += 1;
        outcome
    }
}
