//! Bounds the heap memory that undo records own, such as a `Vec` in a model's `Undo`.
//!
//! The runtime cannot see that memory. But a handler can fill only so many bytes in a nanosecond, so
//! it bounds the time that the uncommitted events took. That is cautious: slow handlers with small
//! records get a smaller window than they need, if the memory limit is low.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::Duration;

use super::saving::COPIED_BYTES_PER_NANO;
use super::window::{GREATEST_LEAD, LEAST_WINDOW};

pub(crate) struct UndoTime {
    /// The time in which records could fill half of the memory limit. All times are nanoseconds.
    allowed: f64,
    /// For each batch with entries in the history: where those end, and the time that they took.
    batches: VecDeque<(u64, f64)>,
    total: f64,
    /// Where the entries of the last batch end, and what one of them took.
    end: u64,
    per_event: f64,
}

impl UndoTime {
    pub(crate) fn new(memory_limit: usize, history_end: u64) -> Self {
        Self {
            allowed: memory_limit as f64 / 2.0 / f64::from(COPIED_BYTES_PER_NANO),
            batches: VecDeque::new(),
            total: 0.0,
            end: history_end,
            per_event: f64::INFINITY,
        }
    }

    /// A batch of `events` took the time `spent`, and left the history with these `entries`.
    pub(crate) fn note_batch(&mut self, events: usize, spent: Duration, entries: Range<u64>) {
        if entries.end > self.end {
            self.per_event = spent.as_nanos().max(1) as f64 / events.max(1) as f64;
            let nanos = self.per_event * (entries.end - self.end) as f64;
            self.batches.push_back((entries.end, nanos));
            (self.total, self.end) = (self.total + nanos, entries.end);
        }
        while let Some((_, nanos)) = self.batches.pop_front_if(|(end, _)| *end <= entries.start) {
            self.total -= nanos;
        }
    }

    /// How long a history may get that has `len` entries now.
    pub(crate) fn window(&self, len: usize) -> usize {
        let within =
            |nanos: f64| len.saturating_add(((nanos - self.total) / self.per_event) as usize);
        let by_lead = within(GREATEST_LEAD.as_nanos() as f64).max(LEAST_WINDOW as usize);
        within(self.allowed).max(1).min(by_lead)
    }
}
