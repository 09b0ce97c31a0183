//! Pending events that were cancelled. They stay in the calendar until they are popped or swept.
//!
//! So cancelling needs no search of the calendar, and a cancelled event keeps its memory for a while.

use rustc_hash::FxHashSet;

use super::slot::{Envelope, Serial};

/// Cancelled events are swept out early only if there are at least this many.
const FEWEST_TO_SWEEP: usize = 1024;
/// Payloads count as one more event for each so many bytes.
const BYTES_PER_EVENT: usize = 256;

#[derive(Default)]
pub(super) struct Cancelled {
    /// Those that came through the transport. The others are marked in their slots.
    serials: FxHashSet<Serial>,
    /// How many cancelled events are pending, or still on their way.
    count: usize,
    /// The payload bytes of the events that are marked in their slots.
    payload_bytes: usize,
}

impl Cancelled {
    #[inline]
    pub(super) fn add(&mut self, envelope: &Envelope) {
        envelope.mark_cancelled();
        self.payload_bytes += envelope.payload().len();
        self.count += 1;
    }

    pub(super) fn add_serial(&mut self, serial: Serial) {
        self.serials.insert(serial);
        self.count += 1;
    }

    /// Whether the event was cancelled. If so, the caller must free it.
    #[inline(always)]
    pub(super) fn remove(&mut self, envelope: &Envelope) -> bool {
        let listed = !self.serials.is_empty()
            && (envelope.serial()).is_some_and(|serial| self.serials.remove(&serial));
        if !listed && !envelope.is_cancelled() {
            return false;
        }
        self.count -= 1;
        if !listed {
            self.payload_bytes -= envelope.payload().len();
        }
        true
    }

    pub(super) fn shrink(&mut self) {
        self.serials
            .shrink_to(FEWEST_TO_SWEEP.max(2 * self.serials.len()));
    }

    pub(super) fn is_empty(&self) -> bool {
        self.count == 0
    }

    /// Whether enough is cancelled to be worth a pass over `pending` events. A serial does not tell the
    /// size of its event's payload, so that is taken to be the average of the rank's `payload_bytes`.
    pub(super) fn are_many(&self, pending: usize, payload_bytes: usize) -> bool {
        let bytes = self.payload_bytes + payload_bytes / pending.max(1) * self.serials.len();
        self.count + bytes / BYTES_PER_EVENT > FEWEST_TO_SWEEP.max(pending / 2)
    }
}
