//! What stands behind a [`Context`]: it carries out what a handler asks, and logs how to undo it.

mod effects;
mod held;
mod in_place;
mod pending;
mod requests;

use std::cell::Cell;

use self::held::Held;
pub(super) use self::requests::Request;
use crate::data::time::Raw;
use crate::event::hold::Hold;
use crate::event::key::{Key, Stamp};
use crate::event::ring::Ring;
use crate::event::store::{Body, Event, Full, Store};
use crate::event::timers::Timers;
use crate::links::table::LinkTable;
use crate::output::Records;
use crate::random::Mark;
use crate::route::{Receipt, Router};
use crate::{Model, Order, Rng, Timer};

/// What is fixed for a run.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Rules<T> {
    pub(crate) lp_count: u64,
    /// Raw time.
    pub(crate) end: u64,
    /// Sends for this raw time or later are only counted. It is the end, unless the run has
    /// checkpoints: a restart may have a later one.
    pub(crate) dropped_from: u64,
    pub(crate) lookahead: T,
    /// Whether that is not the model's own, but the higher one of `--cons-lookahead`.
    pub(crate) is_lookahead_raised: bool,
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
    /// backed up, or a handler has halted. One test for all of these keeps the path of an event short.
    needs_care: bool,
    repeated_sends: u64,
    /// What all payloads so far were charged.
    payload_bytes_sent: u64,
    /// A send for an earlier raw time needs nothing but routing. It is `dropped_from`, or else 0.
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
    /// Whether a handler has asked for the end time, which a restart may change.
    pub(crate) has_told_end: Cell<bool>,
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
            timers: Timers::new(rules.dropped_from),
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
                rules.dropped_from
            },
            is_muted: false,
            effects: Ring::new(),
            streams: Vec::new(),
            halt: None,
            sent_beyond_end: 0,
            chain_lp: None,
            has_told_end: Cell::new(false),
        }
    }

    /// For another placement.
    pub(crate) fn set_links(&mut self, links: Option<LinkTable>, rank_lookahead: M::Time) {
        (self.links, self.rank_lookahead) = (links, rank_lookahead);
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

    /// Exchanges the streams of two LPs.
    pub(crate) fn swap_streams(&mut self, index: usize, other: usize) {
        let extra = self.rules.streams_per_lp - 1;
        (0..extra).for_each(|at| self.streams.swap(index * extra + at, other * extra + at));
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
        // Its slot may have left the cache by now, and is read only if need be.
        if !self.timers.is_empty() && event.is_timer() {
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

    /// See [`Router::promise`]. Nothing will arrive, or be undone, below `horizon`.
    pub(crate) fn promise(&mut self, horizon: Stamp) {
        let next = self.earliest().stamp().min(horizon);
        self.router.promise(&mut self.store, next);
    }

    /// See [`Router::receive`].
    pub(crate) fn receive(&mut self) -> Result<(), Full> {
        let accept = |key, rows: &[u8]| self.records.accept(key, rows);
        self.router
            .receive(&mut self.store, accept)
            .and(self.timers.check())
    }

    /// See [`Router::flush`].
    pub(crate) fn flush(&mut self, all: bool, hold: Hold) -> bool {
        self.router.flush(&mut self.store, all, hold)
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
