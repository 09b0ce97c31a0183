//! What speculative events did outside their states, and how it is taken back.
//!
//! The effects of all of a rank's events are in one log, in the order in which they happened, so an
//! event needs no list of its own. An event that commits as it runs logs nothing. Undoing a send makes
//! its anti-message: see [`Kernel::send_anti_message`].

use std::hash::BuildHasher;
use std::ops::Range;
use std::time::Duration;

use rustc_hash::FxBuildHasher;

use super::Kernel;
use super::lp::LpCore;
use crate::Timer;
use crate::data::statistics::Observation;
use crate::event::key::Key;
use crate::random::Mark;
use crate::route::Receipt;

pub(crate) enum Effect {
    Sent(Receipt),
    /// A send under lazy cancellation, by its index in [`LazySends`](super::lazy::LazySends).
    SentLazily(u64),
    /// A send for the end time or later, which made no event.
    SentBeyondEnd,
    /// The handler took its LP's extra stream with this index, whose position was then `mark`.
    Stream {
        index: usize,
        mark: Mark,
    },
    Emitted,
    Observed(Observation),
    TimerSet(Timer),
    /// With the index for [`Timers::restore`](crate::event::timers::Timers::restore).
    TimerCancelled(u64),
}

impl Kernel {
    /// Takes back the `effects` of the event with `key`. It is the latest of the LP with `core`.
    pub(crate) fn undo_effects(
        &mut self,
        effects: Range<u64>,
        key: &Key,
        lp_index: usize,
        core: &mut LpCore,
    ) {
        if !self.trace.is_empty() {
            self.trace.remove(key);
        }
        for index in effects.rev() {
            let effect = self.effects.place(index).take();
            match effect.expect("an effect is undone once") {
                Effect::Sent(receipt) => {
                    core.sent -= 1;
                    self.send_anti_message(key, receipt);
                }
                Effect::SentLazily(index) => {
                    core.sent -= 1;
                    self.lazy.leave_in_doubt(index, *key);
                    self.needs_attention = true;
                }
                Effect::SentBeyondEnd => {
                    core.sent -= 1;
                    self.sends.beyond_end -= 1;
                }
                Effect::Stream { index, mark } => self.streams.of_mut(lp_index)[index].rewind(mark),
                Effect::TimerSet(timer) => {
                    core.sent -= 1;
                    self.timers.unset(&mut self.store, timer);
                }
                Effect::TimerCancelled(index) => self.timers.restore(&mut self.store, index),
                Effect::Observed(_) => {}
                Effect::Emitted => self.records.forget(key),
            }
        }
    }

    /// Sends the anti-message for a send of the event with the key `parent`. The receiving rank applies
    /// it in `engine/lps/rollback.rs`.
    pub(super) fn send_anti_message(&mut self, parent: &Key, receipt: Receipt) {
        let floor = (self.rules).least_sent(parent.stamp(), self.sends.rank_lookahead);
        self.router
            .send_anti_message(&mut self.store, receipt, floor);
    }

    /// Forgets the effects before `index`, or all of them, as their events have committed.
    pub(crate) fn forget_effects_before(&mut self, index: Option<u64>) {
        if self.statistics.is_used() {
            self.commit_observations(index.unwrap_or(self.effects.end()));
        }
        self.effects.drop_before(index);
        self.lazy.forget_before(index);
        self.timers.forget_before(index);
    }

    /// The sends within this rank from effect `first` on, as `Debug` would list them.
    ///
    /// # Safety
    ///
    /// No event may have been popped since those sends.
    pub(crate) unsafe fn describe_local_sends(&self, first: u64) -> String {
        let (kind, message_type) = (self.rules.time, &self.store.message_type);
        let sends =
            (first..self.effects.end()).filter_map(|effect| match self.effects.get(effect)? {
                Effect::Sent(Receipt::Local(target)) => {
                    // SAFETY: the caller's promise.
                    let event = unsafe { target.event() };
                    let payload = match event.payload() {
                        [] => String::new(),
                        bytes => {
                            let (len, hash) = (bytes.len(), FxBuildHasher.hash_one(bytes));
                            format!(", payload_len: {len}, payload_hash: {hash}")
                        }
                    };
                    let (lp, time) = (event.lp, kind.value(event.key.time));
                    let message = message_type.describe(event.raw_message(message_type));
                    Some(format!(
                        "Send {{ to: {lp}, time: {time}, message: {message}{payload} }}"
                    ))
                }
                Effect::TimerSet(timer) => {
                    let (time, message) = self.timers.get(*timer)?;
                    let (time, message) = (kind.value(time), message_type.describe(message));
                    Some(format!("SetTimer {{ time: {time}, message: {message} }}"))
                }
                Effect::Observed(Observation { place, word, .. }) => {
                    Some(format!("Observe {{ statistic: {place}, bits: {word} }}"))
                }
                Effect::TimerCancelled(_) => Some("CancelTimer".into()),
                _ => None,
            });
        sends.collect::<Vec<_>>().join(", ")
    }

    /// Returns spare memory to the system, if it is time to. The last step took the time `spent`.
    pub(crate) fn trim(&mut self, spent: Duration, was_idle: bool, moves_payloads: bool) {
        if !self.router.has_anti_messages() && self.store.wants_trim(spent, was_idle) {
            let effects = self.effects.start()..self.effects.end();
            let targets = effects.filter_map(|effect| match self.effects.get(effect) {
                Some(Effect::Sent(Receipt::Local(target))) => Some(target),
                _ => None,
            });
            let follow = &mut |event: &_, place| self.timers.follow(event, place);
            // SAFETY: with no anti-message waiting, every target is in an effect, a lazy send or a timer.
            unsafe {
                (self.store).trim(targets.chain(self.lazy.targets()), follow, moves_payloads)
            };
        }
    }
}
