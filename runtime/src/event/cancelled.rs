//! Pending events that were cancelled. They stay in the calendar until they are popped or swept.

use rustc_hash::FxHashSet;

use super::store::{Body, Serial};

/// Cancelled events are swept out early only if there are at least this many.
const FEWEST_TO_SWEEP: usize = 1024;

#[derive(Default)]
pub(super) struct Cancelled {
    /// Those that came through the transport. The others are marked in their slots.
    serials: FxHashSet<Serial>,
    /// Pending, or still on their way.
    count: usize,
}

impl Cancelled {
    pub(super) fn add<P>(&mut self, body: &Body<P>) {
        body.mark_cancelled();
        self.count += 1;
    }

    pub(super) fn add_serial(&mut self, serial: Serial) {
        self.serials.insert(serial);
        self.count += 1;
    }

    /// Whether the event was cancelled. If so, the caller must free it.
    #[inline(always)]
    pub(super) fn remove<P>(&mut self, body: &Body<P>) -> bool {
        let listed = !self.serials.is_empty()
            && (body.serial()).is_some_and(|serial| self.serials.remove(&serial));
        if !listed && !body.is_cancelled() {
            return false;
        }
        self.count -= 1;
        true
    }

    pub(super) fn shrink(&mut self) {
        self.serials
            .shrink_to(FEWEST_TO_SWEEP.max(2 * self.serials.len()));
    }

    pub(super) fn is_empty(&self) -> bool {
        self.count == 0
    }

    /// Whether they repay a pass over `pending` events.
    pub(super) fn are_many(&self, pending: usize) -> bool {
        self.count > FEWEST_TO_SWEEP.max(pending / 2)
    }
}
