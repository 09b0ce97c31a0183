//! What revocable events did outside their states, and how it is taken back.

use super::{Effect, Kernel};
use crate::Model;
use crate::data::time::Raw;
use crate::event::key::Key;
use crate::event::store::Body;
use crate::model::lp::LpCore;
use crate::route::Receipt;
use rustc_hash::FxBuildHasher;
use std::hash::BuildHasher;
use std::ops::Range;
use std::time::Duration;

impl<M: Model> Kernel<M> {
    /// The index that the next effect of a revocable event gets.
    #[inline(always)]
    pub(crate) fn next_effect(&self) -> u64 {
        self.effects.end()
    }

    /// Takes back the effects of the event with `key`, the latest of the LP with `core`.
    pub(crate) fn undo_effects(
        &mut self,
        effects: Range<u64>,
        key: &Key,
        lp_index: usize,
        core: &mut LpCore,
    ) {
        for effect in effects.rev() {
            match self.effects.place(effect).take() {
                Some(Effect::Sent(receipt)) => {
                    core.sent -= 1;
                    self.cancel(key, receipt);
                }
                Some(Effect::Kept(index)) => {
                    core.sent -= 1;
                    self.held.hold(index, *key);
                    self.needs_care = true;
                }
                Some(Effect::SentBeyondEnd) => {
                    core.sent -= 1;
                    self.sent_beyond_end -= 1;
                }
                Some(Effect::Stream { index, mark }) => {
                    self.streams_of_mut(lp_index)[index].rewind(mark)
                }
                Some(Effect::TimerSet(timer)) => {
                    core.sent -= 1;
                    self.timers.unset(timer);
                }
                Some(Effect::TimerCancelled(index)) => self.timers.restore(&mut self.store, index),
                Some(Effect::Emitted) => self.records.forget(key),
                None => unreachable!("an effect is undone once"),
            }
        }
    }

    pub(super) fn cancel(&mut self, parent: &Key, receipt: Receipt<M::Message>) {
        let floor = parent.stamp().after(self.rank_lookahead);
        self.router.cancel(&mut self.store, receipt, floor);
    }

    /// Makes the effects before `index` final, or all of them.
    pub(crate) fn forget_effects_before(&mut self, index: Option<u64>) {
        self.effects.drop_before(index);
        self.held.forget_before(index);
        self.timers.forget_before(index);
    }

    /// Sends anti-messages for the standing sends of events before `next`, and returns whether there
    /// were any. The caller must have carried out the earlier ones.
    pub(crate) fn cancel_held_before(&mut self, next: Key) -> bool {
        let mut any = false;
        while let Some((parent, send)) = self.held.take_before(next) {
            self.cancel(&parent, send.receipt);
            any = true;
        }
        self.needs_care = any || self.held.earliest() != Key::NEVER;
        any
    }

    pub(crate) fn repeated_sends(&self) -> u64 {
        self.repeated_sends
    }

    /// The sends within this rank from effect `first` on, as `Debug` would list them.
    ///
    /// # Safety
    ///
    /// No event may have been popped since those sends.
    pub(crate) unsafe fn describe_local_sends(&self, first: u64) -> String {
        let sends = (first..self.effects.end()).filter_map(|effect| {
            let target = match self.effects.get(effect)? {
                Effect::Sent(Receipt::Local(target)) => target,
                Effect::TimerSet(timer) => return self.timers.describe::<M::Time>(*timer),
                Effect::TimerCancelled(_) => return Some("CancelTimer".into()),
                _ => return None,
            };
            // SAFETY: the caller's promise.
            let body @ Body {
                key, lp, message, ..
            } = unsafe { target.body() };
            let payload = match Self::payload_of(body) {
                [] => String::new(),
                bytes => {
                    let (len, hash) = (bytes.len(), FxBuildHasher.hash_one(bytes));
                    format!(", payload_len: {len}, payload_hash: {hash}")
                }
            };
            let time = M::Time::from_raw(key.time);
            Some(format!(
                "Send {{ to: {lp}, time: {time}, message: {message:?}{payload} }}"
            ))
        });
        sends.collect::<Vec<_>>().join(", ")
    }

    /// Returns spare memory to the system, if it is time to. See [`Store::wants_trim`].
    #[inline]
    pub(crate) fn trim(&mut self, spent: Duration, was_idle: bool) {
        if !self.router.has_cancels() && self.store.wants_trim(spent, was_idle) {
            let effects = self.effects.start()..self.effects.end();
            let targets = effects.filter_map(|effect| match self.effects.get(effect) {
                Some(Effect::Sent(Receipt::Local(target))) => Some(target),
                _ => None,
            });
            // SAFETY: with no anti-message waiting, every target is in one of the effects, or held.
            unsafe { (self.store).trim(targets.chain(self.held.targets()), !M::__PINS_PAYLOADS) };
        }
    }
}
