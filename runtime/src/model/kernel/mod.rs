//! What stands behind a [`Context`]: it carries out what a handler asks, and logs how to undo it.

mod held;
mod requests;

use std::hash::BuildHasher;
use std::ops::Range;
use std::time::Duration;

use rustc_hash::FxBuildHasher;

use self::held::Held;
use super::lp::LpCore;
use crate::data::time::Raw;
use crate::event::key::{Key, Stamp};
use crate::event::ring::Ring;
use crate::event::store::{Body, Event, Full, Store};
use crate::event::timers::Timers;
use crate::links::table::LinkTable;
use crate::random::Mark;
use crate::records::Records;
use crate::route::{Receipt, Router};
use crate::{Model, Order, Rng, Timer};

/// What is fixed for a run.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Rules<T> {
    pub(crate) lp_count: u64,
    /// Raw time.
    pub(crate) end: u64,
    pub(crate) lookahead: T,
    pub(crate) tie_seed: u64,
    pub(crate) streams_per_lp: usize,
    pub(crate) may_stop: bool,
    pub(crate) order: Order,
    pub(crate) has_transients: bool,
    /// Whether cancellation is lazy.
    pub(crate) is_lazy: bool,
}

/// Why no event after some event may run.
#[derive(Debug)]
pub(crate) enum HaltCause {
    Stop,
    /// The rest of a sentence that starts with the LP and the time.
    Fault(String),
    OutOfMemory,
}

/// One thing that a revocable event did outside its LP's state.
enum Effect<P> {
    Sent(Receipt<P>),
    /// A send under lazy cancellation, by its index among those that are [kept](Held::keep).
    Kept(u64),
    /// A send at or after the end, which made no event.
    SentBeyondEnd,
    /// It took the LP's extra stream with this index, which stood at `mark`.
    Stream {
        index: usize,
        mark: Mark,
    },
    Emitted,
    TimerSet(Timer),
    /// With the index for [`Timers::restore`].
    TimerCancelled(u64),
}

pub(crate) struct Kernel<M: Model> {
    pub(crate) rules: Rules<M::Time>,
    pub(crate) store: Store<M::Time, M::Message>,
    pub(crate) router: Router<M::Message>,
    pub(crate) records: Records,
    links: Option<LinkTable>,
    /// A send to another LP with this delay or more needs no closer look.
    plain_delay: M::Time,
    /// The least delay of a send to another rank.
    rank_lookahead: M::Time,
    held: Held<M::Message>,
    timers: Timers<M::Message>,
    /// As many as fit where the store's events would.
    most_timers: usize,
    /// Whether the handler that is running has asked its LP to retire.
    retires: bool,
    /// Whether sends may be standing, or anti-messages for them not yet carried out, or the records
    /// backed up. One test for all of these keeps the path of an event short.
    needs_care: bool,
    repeated_sends: u64,
    /// What all payloads so far were charged.
    payload_bytes_sent: u64,
    /// A send for an earlier raw time needs nothing but routing. It is the end time, or else 0.
    plain_below: u64,
    /// Whether events are being run again, for their changes of state alone.
    is_muted: bool,
    effects: Ring<Effect<M::Message>>,
    /// Every LP's streams but its first.
    streams: Vec<Rng>,
    /// Set by the handler that is running.
    halt: Option<Box<HaltCause>>,
    sent_beyond_end: u64,
    chain_lp: Option<u64>,
}

impl<M: Model> Kernel<M> {
    pub(crate) fn new(
        rules: Rules<M::Time>,
        links: Option<LinkTable>,
        rank_lookahead: M::Time,
        store: Store<M::Time, M::Message>,
        router: Router<M::Message>,
        records: Records,
    ) -> Self {
        Self {
            rules,
            timers: Timers::new(rules.end),
            most_timers: store.capacity() * Store::<M::Time, M::Message>::EVENT_BYTES
                / Timers::<M::Message>::BYTES_EACH,
            retires: false,
            store,
            router,
            records,
            plain_delay: match links {
                Some(_) => M::Time::from_raw(M::Time::NEVER),
                None => rules.lookahead,
            },
            links,
            rank_lookahead,
            held: Held::new(),
            needs_care: false,
            repeated_sends: 0,
            payload_bytes_sent: 0,
            plain_below: if rules.is_lazy || rules.order != Order::new() {
                0
            } else {
                rules.end
            },
            is_muted: false,
            effects: Ring::new(),
            streams: Vec::new(),
            halt: None,
            sent_beyond_end: 0,
            chain_lp: None,
        }
    }

    pub(crate) fn reserve_streams(&mut self, lps: usize) {
        self.streams
            .reserve_exact(lps * (self.rules.streams_per_lp - 1));
    }

    /// Adds the next LP's streams but its first.
    pub(crate) fn add_streams(&mut self, streams: impl Iterator<Item = Rng>) {
        self.streams.extend(streams);
    }

    /// The streams but the first of the LP with this index.
    pub(crate) fn streams_of(&self, index: usize) -> &[Rng] {
        let extra = self.rules.streams_per_lp - 1;
        &self.streams[index * extra..][..extra]
    }

    pub(crate) fn streams_of_mut(&mut self, index: usize) -> &mut [Rng] {
        let extra = self.rules.streams_per_lp - 1;
        &mut self.streams[index * extra..][..extra]
    }

    /// Puts the last LP's streams in the place of this one's.
    pub(crate) fn swap_remove_streams(&mut self, index: usize) {
        let extra = self.rules.streams_per_lp - 1;
        for stream in (index * extra..(index + 1) * extra).rev() {
            self.streams.swap_remove(stream);
        }
    }

    pub(crate) fn rewind_streams(&mut self, index: usize, marks: &[Mark]) {
        let streams = self.streams[index * marks.len()..].iter_mut();
        streams
            .zip(marks)
            .for_each(|(stream, &mark)| stream.rewind(mark));
    }

    /// While `work` runs handlers, what they send and emit goes nowhere.
    pub(crate) fn muted<R>(&mut self, work: impl FnOnce(&mut Self) -> R) -> R {
        let before = (self.plain_below, self.sent_beyond_end);
        (self.plain_below, self.is_muted) = (0, true);
        let result = work(self);
        self.retires = false;
        ((self.plain_below, self.sent_beyond_end), self.is_muted) = (before, false);
        result
    }

    #[inline(always)]
    pub(crate) fn is_halted(&self) -> bool {
        self.halt.is_some()
    }

    /// Whether the handler that has just run asked its LP to retire, and did not fail.
    #[inline(always)]
    pub(crate) fn take_retirement(&mut self) -> bool {
        std::mem::take(&mut self.retires)
            && matches!(self.halt.as_deref(), None | Some(HaltCause::Stop))
    }

    pub(crate) fn take_halt(&mut self) -> Option<HaltCause> {
        self.halt.take().map(|cause| *cause)
    }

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

    fn cancel(&mut self, parent: &Key, receipt: Receipt<M::Message>) {
        let floor = parent.stamp().after(self.rank_lookahead);
        self.router.cancel(&mut self.store, receipt, floor);
    }

    /// Makes the effects before `index` final, or all of them.
    pub(crate) fn forget_effects_before(&mut self, index: Option<u64>) {
        self.effects.drop_before(index);
        self.held.forget_before(index);
        self.timers.forget_before(index);
    }

    /// The key of the next event to run, or of an earlier one whose sends still stand.
    pub(crate) fn earliest(&mut self) -> Key {
        self.next_key().min(self.held.earliest())
    }

    /// Takes the next event to run.
    #[inline(always)]
    pub(crate) fn pop(&mut self) -> Option<Event<M::Message>> {
        loop {
            let event = self.store.pop()?;
            if !event.is_timer() {
                return Some(event);
            }
            if let Some(event) = self.timers.admit(&mut self.store, event) {
                return Some(event);
            }
        }
    }

    /// Looks at the next event to run.
    pub(crate) fn peek<R>(&mut self, look: impl FnOnce(&Body<M::Message>) -> R) -> Option<R> {
        let event = self.pop()?;
        let seen = look(&event);
        self.store.unpop(event);
        Some(seen)
    }

    pub(crate) fn next_key(&mut self) -> Key {
        self.peek(|next| next.key).unwrap_or(Key::NEVER)
    }

    /// Frees an event that has committed.
    #[inline(always)]
    pub(crate) fn free(&mut self, event: Event<M::Message>) {
        if event.is_timer() {
            self.timers.forget(&event.key);
        }
        match M::MAX_PAYLOAD {
            0 => self.store.free_bare(event),
            _ => self.store.free(event),
        }
    }

    /// Unlike [`Body::payload`], this leaves no code in a model that has none.
    #[inline(always)]
    pub(crate) fn payload_of(event: &Body<M::Message>) -> &[u8] {
        match M::MAX_PAYLOAD {
            0 => &[],
            _ => event.payload(),
        }
    }

    /// The sends so far, with each payload counted as the events that would take its memory.
    #[inline(always)]
    pub(crate) fn weight_sent(&self) -> u64 {
        let bytes = if M::MAX_PAYLOAD > 0 {
            self.payload_bytes_sent
        } else {
            0
        };
        self.router.sends().total() + bytes / Store::<M::Time, M::Message>::EVENT_BYTES as u64
    }

    /// Frees cancelled events and timers without waiting for their time: if `all`, or once many.
    pub(crate) fn sweep(&mut self, all: bool) {
        self.store.sweep(all);
        self.timers.sweep(&mut self.store, all);
    }

    /// Whether, before the next event, `cancel_held_before` must be called and the records checked.
    #[inline(always)]
    pub(crate) fn needs_care(&self) -> bool {
        self.needs_care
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

    /// See [`Router::promise`]. Nothing will arrive below `horizon`.
    pub(crate) fn promise(&mut self, horizon: Stamp) {
        let next = self.earliest().stamp().min(horizon);
        self.router.promise(&mut self.store, next);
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
    pub(crate) fn trim(&mut self, spent: Duration) {
        if !self.router.has_cancels() && self.store.wants_trim(spent) {
            let effects = self.effects.start()..self.effects.end();
            let targets = effects.filter_map(|effect| match self.effects.get(effect) {
                Some(Effect::Sent(Receipt::Local(target))) => Some(target),
                _ => None,
            });
            // SAFETY: with no anti-message waiting, every target is in one of the effects, or held.
            unsafe { self.store.trim(targets.chain(self.held.targets())) };
        }
    }

    /// See [`Router::receive`].
    pub(crate) fn receive(&mut self) -> Result<(), Full> {
        let accept = |key, rows: &[u8]| self.records.accept(key, rows);
        self.router
            .receive(&mut self.store, accept)
            .and(self.timers.check())
    }

    /// See [`Router::flush`].
    pub(crate) fn flush(&mut self, all: bool) -> bool {
        self.router.flush(&mut self.store, all)
    }

    /// Frees what is pending. Anti-messages for it are dropped unread, as its slots may be reused.
    pub(crate) fn drop_arrivals(&mut self) {
        while self.router.next_cancel().is_some() {}
        while self.held.take_before(Key::NEVER).is_some() {}
        if self.store.pending() > 0 {
            self.store.discard(|_| true);
        }
    }

    /// What its events and their effects take.
    pub(crate) fn bytes(&self) -> usize {
        self.store.bytes()
            + self.effects.bytes()
            + self.router.bytes()
            + self.held.bytes()
            + self.timers.bytes()
    }

    pub(crate) fn has_sent_beyond_end(&self) -> bool {
        self.sent_beyond_end > 0 || self.timers.any_beyond_end()
    }

    /// An LP that has extended a very long zero-delay chain since the last call.
    pub(crate) fn take_chain_lp(&mut self) -> Option<u64> {
        self.chain_lp.take()
    }
}
