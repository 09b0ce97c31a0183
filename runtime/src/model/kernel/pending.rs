//! A rank's pending events and timers, as they go and come with their LPs. Nothing is revocable.

use super::Kernel;
use crate::Model;
use crate::event::key::Key;
use crate::event::store::{Body, Full};

impl<M: Model> Kernel<M> {
    /// The key and message of each timer. Its LP is the key's sender.
    pub(crate) fn timers(&mut self) -> impl Iterator<Item = (Key, M::Message)> {
        self.timers.all()
    }

    /// Drops the events and timers of the LPs that `leave`.
    pub(crate) fn remove_pending(&mut self, leaves: &dyn Fn(u64) -> bool) {
        self.store.sweep(true);
        self.timers.remove_of(&mut self.store, leaves);
        self.store.discard(|body| leaves(body.lp));
    }

    pub(crate) fn add_event(&mut self, body: Body<M::Message>, payload: &[u8]) -> Result<(), Full> {
        if body.key.time >= self.rules.dropped_from {
            self.note_beyond_end();
            return Ok(());
        }
        self.store.accept_with(body, payload)
    }

    pub(crate) fn add_timer(&mut self, key: &Key, message: M::Message) -> Result<(), Full> {
        self.timers.set(&mut self.store, key, message);
        self.timers.check()
    }

    pub(crate) fn has_dropped_sends(&self) -> bool {
        self.sent_beyond_end > 0
    }

    /// Counts a send beyond the end, of which there is no event any more.
    pub(crate) fn note_beyond_end(&mut self) {
        self.sent_beyond_end += 1;
    }
}
