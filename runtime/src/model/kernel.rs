//! What stands behind a [`Context`]: it carries out what a handler asks, and logs how to undo it.

use std::ops::Range;
use std::time::Duration;

use super::held::Held;
use super::lp::LpCore;
use crate::event::key::{Key, Stamp};
use crate::event::ring::Ring;
use crate::event::store::{Body, Full, Store};
use crate::links::table::LinkTable;
use crate::model::time::Raw;
use crate::output::records::Records;
use crate::random::Mark;
use crate::route::{Receipt, Router};
use crate::{Context, Model, Rng};

/// A zero-delay chain this long is worth naming if it holds GVT back.
const LONG_CHAIN: u64 = 1000;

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
    /// It took one of the extra streams, which stood at `mark`.
    Stream {
        index: usize,
        mark: Mark,
    },
    Emitted,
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
    /// Whether sends may be standing, or anti-messages for them not yet carried out.
    is_holding: bool,
    repeated_sends: u64,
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

/// What handlers ask for.
impl<M: Model> Kernel<M> {
    #[inline(always)]
    pub(crate) fn send(
        ctx: &mut Context<M>,
        to: u64,
        delay: M::Time,
        priority: i16,
        message: M::Message,
    ) {
        let kernel = &mut *ctx.kernel;
        let allowed =
            (to < kernel.rules.lp_count) & ((delay >= kernel.plain_delay) | (to == ctx.lp));
        let time = match delay.add_to(ctx.key.time) {
            Some(time) if allowed => time,
            Some(time) if kernel.has_link(ctx.lp, to, delay) => time,
            _ => match kernel.judge_send(ctx.key, ctx.lp, to, delay) {
                Some(time) => time,
                None => return,
            },
        };
        let seed = kernel.rules.tie_seed;
        let key = ctx.key.child(time, priority, ctx.lp, ctx.core.sent, seed);
        if key.depth() > LONG_CHAIN {
            kernel.chain_lp = Some(ctx.lp);
        }
        let effect = if time < kernel.plain_below {
            match kernel
                .router
                .send(&mut kernel.store, Body::new(key, to, message))
            {
                Ok(receipt) => Effect::Sent(receipt),
                Err(Full) => return kernel.run_out_of_memory(),
            }
        } else if time >= kernel.rules.end || kernel.is_muted {
            kernel.sent_beyond_end += 1;
            Effect::SentBeyondEnd
        } else {
            // Neither the context nor the key goes itself, so that both can stay in registers.
            let Context {
                lp, key, revocable, ..
            } = *ctx;
            let ctx = Context {
                kernel,
                core: &mut *ctx.core,
                lp,
                key,
                revocable,
            };
            return Self::send_lazily(ctx, to, time, priority, message);
        };
        ctx.core.sent += 1;
        if ctx.revocable {
            kernel.effects.push(effect);
        }
    }

    #[inline(never)]
    fn has_link(&self, from: u64, to: u64, delay: M::Time) -> bool {
        to < self.rules.lp_count
            && self
                .link_delay(from, to)
                .is_some_and(|least| delay >= least)
    }

    #[inline(always)]
    fn link_delay(&self, from: u64, to: u64) -> Option<M::Time> {
        let index = self.router.placement().index_of(from);
        let least = self.links.as_ref()?.least_delay(index, from, to)?;
        Some(M::Time::from_raw(least))
    }

    /// Takes over the standing event that this send repeats, or else makes a new one.
    #[inline(never)]
    fn send_lazily(ctx: Context<M>, to: u64, time: u64, priority: i16, message: M::Message) {
        let kernel = ctx.kernel;
        let key = (ctx.key).child(time, priority, ctx.lp, ctx.core.sent, kernel.rules.tie_seed);
        let body = Body::new(key, to, message);
        let receipt = match kernel
            .is_holding
            .then(|| kernel.held.take_twin(&key))
            .flatten()
        {
            Some((_, twin)) if twin.is_repeated_by(&body) => {
                kernel.repeated_sends += 1;
                twin.receipt
            }
            twin => {
                // It may have the same key, so it must go before the new one comes.
                if let Some((parent, twin)) = twin {
                    kernel.cancel(&parent, twin.receipt);
                }
                match kernel.router.send(&mut kernel.store, body) {
                    Ok(receipt) => receipt,
                    Err(Full) => return kernel.run_out_of_memory(),
                }
            }
        };
        ctx.core.sent += 1;
        if ctx.revocable {
            let index = kernel
                .held
                .keep(kernel.effects.end(), receipt, key, to, message);
            kernel.effects.push(Effect::Kept(index));
        }
    }

    fn cancel(&mut self, parent: &Key, receipt: Receipt<M::Message>) {
        let floor = parent.stamp().after(self.rank_lookahead);
        self.router.cancel(&mut self.store, receipt, floor);
    }

    /// Looks closely at a doubtful send. Returns its time if it is allowed after all.
    #[cold]
    fn judge_send(&mut self, parent: &Key, from: u64, to: u64, delay: M::Time) -> Option<u64> {
        let (lps, lookahead) = (self.rules.lp_count, self.rules.lookahead);
        let fault = match delay.add_to(parent.time) {
            _ if to >= lps => format!("sent an event to LP {to}, but the last LP is {}", lps - 1),
            None if delay > M::Time::default() => {
                format!("sent an event with delay {delay}, which overflows the time")
            }
            None => format!("sent an event with delay {delay}; a delay must be zero or more"),
            // No rank runs an event before all that `init` sent is accounted for.
            Some(time) if *parent == Key::init(from) => return Some(time),
            Some(_) if delay < lookahead => format!(
                "sent an event to LP {to} with delay {delay}, inside the lookahead of {lookahead}\n  \
                 lower the model's lookahead, or --cons-lookahead if it was given"
            ),
            Some(_) => match self.link_delay(from, to) {
                Some(least) => format!(
                    "sent an event to LP {to} with delay {delay}, below the {least} of its link\n  \
                     lower the link's delay in the model's `links`"
                ),
                None => format!(
                    "sent an event to LP {to}, but has no link to it\n  declare one in the model's `links`"
                ),
            },
        };
        self.halt(HaltCause::Fault(fault));
        None
    }

    /// Leaves the handler, which might otherwise go on sending for hours.
    #[cold]
    fn run_out_of_memory(&mut self) {
        self.halt(HaltCause::OutOfMemory);
        if cfg!(panic = "unwind") {
            std::panic::resume_unwind(Box::new(()));
        }
    }

    pub(crate) fn extra_stream(&mut self, lp: u64, stream: usize, revocable: bool) -> &mut Rng {
        let per_lp = self.rules.streams_per_lp;
        assert!(
            stream < per_lp,
            "there is no stream {stream}: `streams_per_lp` is {per_lp}"
        );
        let index = self.router.placement().index_of(lp) * (per_lp - 1) + stream - 1;
        if revocable {
            let mark = self.streams[index].mark();
            self.effects.push(Effect::Stream { index, mark });
        }
        &mut self.streams[index]
    }

    pub(crate) fn emit(&mut self, key: &Key, record: &M::Record, revocable: bool) {
        if self.is_muted {
            return;
        }
        if let Err(cause) = self.records.add(*key, record) {
            self.halt(HaltCause::Fault(format!(
                "emitted a record that cannot be written: {cause}"
            )));
        } else if revocable {
            self.effects.push(Effect::Emitted);
        }
    }

    /// The first failure of an event is the one reported, and any failure outranks a stop.
    #[cold]
    pub(crate) fn halt(&mut self, cause: HaltCause) {
        if matches!(self.halt.as_deref(), None | Some(HaltCause::Stop)) {
            self.halt = Some(Box::new(cause));
        }
    }
}

/// What the engine asks for.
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
            is_holding: false,
            repeated_sends: 0,
            plain_below: if rules.is_lazy { 0 } else { rules.end },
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
        ((self.plain_below, self.sent_beyond_end), self.is_muted) = (before, false);
        result
    }

    #[inline(always)]
    pub(crate) fn is_halted(&self) -> bool {
        self.halt.is_some()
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
    pub(crate) fn undo_effects(&mut self, effects: Range<u64>, key: &Key, core: &mut LpCore) {
        for effect in effects.rev() {
            match self.effects.place(effect).take() {
                Some(Effect::Sent(receipt)) => {
                    core.sent -= 1;
                    self.cancel(key, receipt);
                }
                Some(Effect::Kept(index)) => {
                    core.sent -= 1;
                    self.held.hold(index, *key);
                    self.is_holding = true;
                }
                Some(Effect::SentBeyondEnd) => {
                    core.sent -= 1;
                    self.sent_beyond_end -= 1;
                }
                Some(Effect::Stream { index, mark }) => self.streams[index].rewind(mark),
                Some(Effect::Emitted) => self.records.forget(key),
                None => unreachable!("an effect is undone once"),
            }
        }
    }

    /// Makes the effects before `index` final, or all of them.
    pub(crate) fn forget_effects_before(&mut self, index: Option<u64>) {
        self.effects.drop_before(index);
        self.held.forget_before(index);
    }

    /// The key of the next event to run, or of an earlier one whose sends still stand.
    pub(crate) fn earliest(&mut self) -> Key {
        self.store.earliest().min(self.held.earliest())
    }

    /// Whether `cancel_held_before` must be called before the next event.
    #[inline(always)]
    pub(crate) fn is_holding(&self) -> bool {
        self.is_holding
    }

    /// Sends anti-messages for the standing sends of events before `next`, and returns whether there
    /// were any. The caller must have carried out the earlier ones.
    pub(crate) fn cancel_held_before(&mut self, next: Key) -> bool {
        let mut any = false;
        while let Some((parent, send)) = self.held.take_before(next) {
            self.cancel(&parent, send.receipt);
            any = true;
        }
        self.is_holding = any || self.held.earliest() != Key::NEVER;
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
            let Some(Effect::Sent(Receipt::Local(target))) = self.effects.get(effect) else {
                return None;
            };
            // SAFETY: the caller's promise.
            let Body {
                key, lp, message, ..
            } = unsafe { target.body() };
            let time = M::Time::from_raw(key.time);
            Some(format!(
                "Send {{ to: {lp}, time: {time}, message: {message:?} }}"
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
        self.router.receive(&mut self.store, accept)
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
        self.store.slots_in_use() * Store::<M::Time, M::Message>::EVENT_BYTES
            + self.effects.bytes()
            + self.router.bytes()
            + self.held.bytes()
    }

    pub(crate) fn has_sent_beyond_end(&self) -> bool {
        self.sent_beyond_end > 0
    }

    /// An LP that has extended a very long zero-delay chain since the last call.
    pub(crate) fn take_chain_lp(&mut self) -> Option<u64> {
        self.chain_lp.take()
    }
}
