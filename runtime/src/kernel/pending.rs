//! A rank's pending events and timers as one set: what comes next, what arrives, and what leaves.
//!
//! Timers are kept apart from the calendar until they are nearly due, so each pop must test for their wake-up.

use super::Kernel;
use crate::event::key::{Key, Stamp};
use crate::event::message::RawMessage;
use crate::event::store::{Envelope, Event, Full};

impl Kernel {
    /// Takes the next event to run.
    #[inline(always)]
    pub(crate) fn pop(&mut self) -> Option<Event> {
        loop {
            let event = self.store.pop()?;
            if !event.is_wake_up() {
                return Some(event);
            }
            self.timers.wake(&mut self.store, event);
        }
    }

    /// Looks at the next event to run.
    pub(crate) fn peek<R>(&mut self, look: impl FnOnce(&Event) -> R) -> Option<R> {
        let event = self.pop()?;
        let seen = look(&event);
        self.store.unpop(event);
        Some(seen)
    }

    pub(crate) fn next_key(&mut self) -> Key {
        self.peek(|next| next.key).unwrap_or(Key::NEVER)
    }

    /// The key of the next event to run, or of an earlier one whose lazy sends are in doubt.
    pub(crate) fn earliest(&mut self) -> Key {
        self.next_key().min(self.lazy.earliest())
    }

    /// Frees an event that has committed.
    #[inline(always)]
    pub(crate) fn free(&mut self, event: Event, may_have_payload: bool) {
        // The slot may have left the cache by now, so it is read only if the rank has timers.
        if !self.timers.is_empty() && event.is_timer() {
            self.timers.forget(&event.key);
        }
        match may_have_payload {
            true => self.store.free(event),
            false => self.store.free_bare(event),
        }
    }

    /// Frees cancelled events and timers without waiting for their time: if `all`, or once they are many.
    pub(crate) fn sweep(&mut self, all: bool) {
        self.store.sweep(all);
        self.timers.shrink();
    }

    /// Files the events that have arrived. Anti-messages wait in the router.
    pub(crate) fn receive(&mut self) -> Result<(), Full> {
        (self.router.receive(&mut self.store)).and(self.timers.check())
    }

    /// Sends null messages. Nothing will arrive, or be undone, below `horizon`.
    pub(crate) fn send_null_messages(&mut self, horizon: Stamp) {
        let next = self.earliest().stamp().min(horizon);
        self.router
            .send_null_messages(&mut self.store, next, self.rules.time);
    }

    /// Frees all that is pending. Anti-messages for it are dropped unread, as its slots may be reused.
    pub(crate) fn drop_pending(&mut self) {
        while self.router.next_anti_message().is_some() {}
        while self.lazy.take_before(Key::NEVER).is_some() {}
        if self.store.pending() > 0 {
            self.store.discard(&mut |_| true);
        }
    }

    /// Drops the events and timers of the LPs that `leave`. No event may be speculative.
    pub(crate) fn drop_pending_of(&mut self, leaves: &dyn Fn(u64) -> bool) {
        self.store.sweep(true);
        self.timers.remove_of(&mut self.store, leaves);
        self.store.discard(&mut |event| leaves(event.lp));
    }

    /// Adds an event that has come with its LP, from a checkpoint or another rank.
    pub(crate) fn add_event(
        &mut self,
        envelope: Envelope,
        message: RawMessage,
        payload: &[u8],
    ) -> Result<(), Full> {
        if envelope.key.time >= self.rules.dropped_from {
            self.sends.beyond_end += 1;
            return Ok(());
        }
        self.store.accept_with(envelope, message, payload)
    }

    /// Like `add_event`. The timer's LP is the key's sender.
    pub(crate) fn add_timer(&mut self, key: &Key, message: RawMessage) -> Result<(), Full> {
        self.timers.set(&mut self.store, key, message);
        self.timers.check()
    }

    /// Whether any event or timer is for the end time or later.
    pub(crate) fn has_sent_beyond_end(&self) -> bool {
        self.sends.beyond_end > 0 || self.timers.any_beyond_end()
    }
}
