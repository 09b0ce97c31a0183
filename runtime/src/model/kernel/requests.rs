//! What a handler asks of the kernel.

use serde::Serialize;

use super::{Effect, HaltCause, Kernel, Rules};
use crate::data::time::Raw;
use crate::event::key::Key;
use crate::event::order::chain_length;
use crate::event::store::payloads::payload_cost;
use crate::event::store::{Body, Full};
use crate::route::Receipt;
use crate::{Context, Model, Rng, Timer};

/// A zero-delay chain this long is worth naming if it holds GVT back.
const LONG_CHAIN: u64 = 1000;
/// Transient LPs have ids below this.
const ID_SPACE: u64 = 1 << 60;

/// A send, for a call out of line. Given the message itself, that would keep it out of registers.
pub(crate) struct Request<M: Model> {
    pub(crate) to: u64,
    pub(crate) delay: M::Time,
    pub(crate) priority: i16,
    pub(crate) message: M::Message,
}

impl<M: Model> Kernel<M> {
    #[inline(always)]
    pub(crate) fn send(
        ctx: &mut Context<M>,
        to: u64,
        delay: M::Time,
        priority: i16,
        message: M::Message,
    ) {
        let request = move || Request {
            to,
            delay,
            priority,
            message,
        };
        let kernel = &mut *ctx.kernel;
        let allowed =
            (to < kernel.rules.lp_count) & ((delay >= kernel.plain_delay) | (to == ctx.lp));
        let time = match delay.add_to(ctx.key.time) {
            Some(time) if allowed || kernel.has_link(ctx.index, ctx.lp, to, delay) => time,
            _ => return Self::send_with_care(ctx.reborrow(), request(), &[]),
        };
        let effect = if time < kernel.plain_below {
            let key = (ctx.key).child(time, priority, ctx.lp, ctx.core.sent, kernel.rules.tie_seed);
            if key.depth() > LONG_CHAIN {
                kernel.chain_lp = Some(ctx.lp);
            }
            let rank = kernel.router.placement().other_rank(to);
            match (kernel.router).send(&mut kernel.store, rank, Body::new(key, to, message)) {
                Ok(receipt) => Effect::Sent(receipt),
                Err(Full) => return kernel.run_out_of_memory(),
            }
        } else if time >= kernel.rules.dropped_from {
            kernel.sent_beyond_end += 1;
            Effect::SentBeyondEnd
        } else {
            return Self::send_with_care(ctx.reborrow(), request(), &[]);
        };
        ctx.core.sent += 1;
        if ctx.revocable {
            kernel.effects.push(effect);
        }
    }

    /// Starts to fetch what the sends of the LPs with these indices are checked against.
    #[inline(always)]
    pub(crate) fn prefetch_links<const N: usize>(&self, indices: [usize; N]) {
        if let Some(links) = &self.links {
            indices.into_iter().for_each(|index| links.prefetch(index));
        }
    }

    #[inline(never)]
    fn has_link(&self, index: usize, from: u64, to: u64, delay: M::Time) -> bool {
        let least = || self.link_delay(index, from, to);
        from.max(to) < self.rules.lp_count && least().is_some_and(|least| delay >= least)
    }

    #[inline(always)]
    fn link_delay(&self, index: usize, from: u64, to: u64) -> Option<M::Time> {
        let least = self.links.as_ref()?.least_delay(index, from, to)?;
        Some(M::Time::from_raw(least))
    }

    /// Any send at all, allowed or not. `send` is the short way for the usual ones.
    #[inline(never)]
    pub(crate) fn send_with_care(mut ctx: Context<M>, request: Request<M>, payload: &[u8]) {
        let Request {
            to,
            delay,
            priority,
            message,
        } = request;
        if payload.len() > M::MAX_PAYLOAD {
            return ctx.kernel.refuse_payload(payload.len());
        }
        let Some(key) = Self::key_of_send(&mut ctx, to, delay, priority) else {
            return;
        };
        let kernel = ctx.kernel;
        let effect = if key.time >= kernel.rules.dropped_from || kernel.is_muted {
            kernel.sent_beyond_end += 1;
            Effect::SentBeyondEnd
        } else {
            match kernel.post(Body::new(key, to, message), payload) {
                Ok(receipt) if kernel.rules.is_lazy && ctx.revocable => Effect::Kept(
                    (kernel.held).keep(kernel.effects.end(), receipt, key, to, message, payload),
                ),
                Ok(receipt) => Effect::Sent(receipt),
                Err(Full) => return kernel.run_out_of_memory(),
            }
        };
        ctx.core.sent += 1;
        if ctx.revocable {
            kernel.effects.push(effect);
        }
    }

    /// Makes a new event, unless this send repeats one that lazy cancellation has left standing.
    #[inline(always)]
    pub(super) fn post(
        &mut self,
        body: Body<M::Message>,
        payload: &[u8],
    ) -> Result<Receipt<M::Message>, Full> {
        self.payload_bytes_sent += payload_cost(payload.len()) as u64;
        if let Some((parent, twin)) = self
            .needs_care
            .then(|| self.held.take_twin(&body.key))
            .flatten()
        {
            if twin.is_repeated_by(&body, payload) {
                self.repeated_sends += 1;
                return Ok(twin.receipt);
            }
            // It may have the same key, so it must go before the new one comes.
            self.cancel(&parent, twin.receipt);
        }
        let rank = self.router.placement().other_rank_of_any(body.lp);
        match payload {
            [] => self.router.send(&mut self.store, rank, body),
            _ => (self.router).send_laden(&mut self.store, rank, body, payload),
        }
    }

    #[cold]
    fn refuse_payload(&mut self, len: usize) {
        self.halt(HaltCause::Fault(format!(
            "sent a payload of {len} bytes, above the limit of {}\n  \
             raise the model's `MAX_PAYLOAD`, which can be up to 1 GiB",
            M::MAX_PAYLOAD
        )));
    }

    /// The key of the LP's next send. If the send is not allowed, it fails the event instead.
    #[inline(always)]
    fn key_of_send(ctx: &mut Context<M>, to: u64, delay: M::Time, priority: i16) -> Option<Key> {
        let kernel = &mut *ctx.kernel;
        let Rules {
            lp_count,
            lookahead,
            has_transients,
            ..
        } = kernel.rules;
        let exists = to < lp_count || has_transients && to < ID_SPACE;
        let is_linked = kernel.links.is_some() && ctx.lp.max(to) < lp_count;
        let is_allowed = || match is_linked {
            _ if to == ctx.lp => true,
            // No rank runs an event before all that `init` sent is accounted for.
            _ if *ctx.key == Key::init(ctx.lp) => true,
            true => kernel.has_link(ctx.index, ctx.lp, to, delay),
            false => delay >= lookahead,
        };
        let Some(time) = delay
            .add_to(ctx.key.time)
            .filter(|_| exists && is_allowed())
        else {
            let link = (exists && is_linked).then(|| kernel.link_delay(ctx.index, ctx.lp, to));
            kernel.refuse_send(ctx.key.time, to, delay, exists, link.flatten());
            return None;
        };
        Some(Self::key_at(ctx, time, priority))
    }

    #[inline(always)]
    pub(super) fn key_at(ctx: &mut Context<M>, time: u64, priority: i16) -> Key {
        let Rules {
            tie_seed, order, ..
        } = ctx.kernel.rules;
        let key = (ctx.key).child(time, priority, ctx.lp, ctx.core.sent, tie_seed);
        if chain_length(key.depth()) > LONG_CHAIN {
            ctx.kernel.chain_lp = Some(ctx.lp);
        }
        order.adjust(key, ctx.core.sent, tie_seed)
    }

    #[cold]
    fn refuse_send(
        &mut self,
        now: u64,
        to: u64,
        delay: M::Time,
        exists: bool,
        link: Option<M::Time>,
    ) {
        let Rules {
            lp_count,
            lookahead,
            has_transients,
            ..
        } = self.rules;
        let last = if has_transients {
            ID_SPACE.max(lp_count)
        } else {
            lp_count
        } - 1;
        let fault = match (delay.add_to(now), link) {
            _ if !exists && has_transients => {
                format!("sent an event to LP {to}, but the last LP is {last}")
            }
            _ if !exists => format!(
                "sent an event to LP {to}, but the last LP is {last}\n  for LPs that come and go, see `Model::has_transient_lps`"
            ),
            (None, _) if delay > M::Time::default() => {
                format!("sent an event with delay {delay}, which overflows the time")
            }
            (None, _) => format!("sent an event with delay {delay}; a delay must be zero or more"),
            _ if delay < lookahead => format!(
                "sent an event to LP {to} with delay {delay}, inside the lookahead of {lookahead}\n  \
                 lower {}",
                match self.rules.is_lookahead_raised {
                    true => "--cons-lookahead",
                    false => "the model's lookahead",
                }
            ),
            (_, Some(least)) => format!(
                "sent an event to LP {to} with delay {delay}, below the {least} of its link\n  \
                 lower the link's delay in the model's `links`"
            ),
            (_, None) => format!(
                "sent an event to LP {to}, but has no link to it\n  declare one in the model's `links`"
            ),
        };
        self.halt(HaltCause::Fault(fault));
    }

    #[inline(always)]
    pub(crate) fn set_timer(ctx: &mut Context<M>, delay: M::Time, message: M::Message) -> Timer {
        let Some(time) = delay.add_to(ctx.key.time) else {
            ctx.kernel
                .refuse_send(ctx.key.time, ctx.lp, delay, true, None);
            return Timer::default();
        };
        let key = Self::key_at(ctx, time, 0);
        let (kernel, timer) = (
            &mut *ctx.kernel,
            Timer {
                lp: ctx.lp,
                tie: key.tie,
            },
        );
        if kernel.timers.len() >= kernel.most_timers && !kernel.is_muted {
            kernel.run_out_of_memory();
            return Timer::default();
        }
        ctx.core.sent += 1;
        if !kernel.is_muted {
            kernel.router.count_local_send();
            kernel.timers.set(&mut kernel.store, &key, message);
            if ctx.revocable {
                kernel.effects.push(Effect::TimerSet(timer));
            }
        }
        timer
    }

    #[inline(always)]
    pub(crate) fn cancel_timer(ctx: &mut Context<M>, timer: Timer) {
        let kernel = &mut *ctx.kernel;
        if timer.lp != ctx.lp {
            return kernel.refuse_cancel(timer);
        }
        let effect = ctx.revocable.then(|| kernel.effects.end());
        if !kernel.is_muted
            && let Some(index) = kernel.timers.cancel(timer, ctx.key, effect)
        {
            kernel.effects.push(Effect::TimerCancelled(index));
        }
    }

    #[cold]
    fn refuse_cancel(&mut self, timer: Timer) {
        if timer != Timer::default() {
            self.halt(HaltCause::Fault(format!(
                "cancelled a timer of LP {}\n  an LP can cancel only its own timers",
                timer.lp
            )));
        }
    }

    pub(crate) fn retire(&mut self, lp: u64) {
        self.retires = lp >= self.rules.lp_count;
        if !self.retires {
            self.halt(HaltCause::Fault(format!(
                "asked to retire, but the first {} LPs are fixed\n  only those that `has_transient_lps` adds can",
                self.rules.lp_count
            )));
        }
    }

    /// Leaves the handler, which might otherwise go on sending for hours.
    #[cold]
    fn run_out_of_memory(&mut self) {
        self.halt(HaltCause::OutOfMemory);
        if cfg!(panic = "unwind") {
            std::panic::resume_unwind(Box::new(()));
        }
    }

    pub(crate) fn extra_stream(
        &mut self,
        lp_index: usize,
        stream: usize,
        revocable: bool,
    ) -> &mut Rng {
        let per_lp = self.rules.streams_per_lp;
        assert!(
            stream < per_lp,
            "there is no stream {stream}: `streams_per_lp` is {per_lp}"
        );
        let index = stream - 1;
        if revocable {
            let mark = self.streams_of(lp_index)[index].mark();
            self.effects.push(Effect::Stream { index, mark });
        }
        &mut self.streams_of_mut(lp_index)[index]
    }

    pub(crate) fn emit(
        &mut self,
        key: &Key,
        table: &str,
        record: &impl Serialize,
        revocable: bool,
    ) {
        if self.is_muted {
            return;
        }
        if let Err(fault) = self.records.add(*key, table, record) {
            self.halt(HaltCause::Fault(fault));
        } else if revocable {
            self.effects.push(Effect::Emitted);
        }
        self.needs_care |= self.records.is_backed_up();
    }

    /// The first failure of an event is the one reported, and any failure outranks a stop.
    #[cold]
    pub(crate) fn halt(&mut self, cause: HaltCause) {
        if matches!(self.halt.as_deref(), None | Some(HaltCause::Stop)) {
            self.halt = Some(Box::new(cause));
        }
        self.needs_care = true;
    }
}
