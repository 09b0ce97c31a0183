//! What a handler asks of the kernel.

use super::{Effect, HaltCause, Kernel};
use crate::data::time::Raw;
use crate::event::key::Key;
use crate::event::store::{Body, Full};
use crate::{Context, Model, Rng};

/// A zero-delay chain this long is worth naming if it holds GVT back.
const LONG_CHAIN: u64 = 1000;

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
            Some(time) if kernel.has_link(ctx.index, ctx.lp, to, delay) => time,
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
                lp,
                index,
                key,
                revocable,
                ..
            } = *ctx;
            let ctx = Context {
                kernel,
                core: &mut *ctx.core,
                lp,
                index,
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
    fn has_link(&self, index: usize, from: u64, to: u64, delay: M::Time) -> bool {
        to < self.rules.lp_count
            && self
                .link_delay(index, from, to)
                .is_some_and(|least| delay >= least)
    }

    #[inline(always)]
    fn link_delay(&self, index: usize, from: u64, to: u64) -> Option<M::Time> {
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
            .needs_care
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
            Some(_) => match self.link_delay(self.router.placement().index_of(from), from, to) {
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
        let index = lp_index * (per_lp - 1) + stream - 1;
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
        self.needs_care |= self.records.is_backed_up();
    }

    /// The first failure of an event is the one reported, and any failure outranks a stop.
    #[cold]
    pub(crate) fn halt(&mut self, cause: HaltCause) {
        if matches!(self.halt.as_deref(), None | Some(HaltCause::Stop)) {
            self.halt = Some(Box::new(cause));
        }
    }
}
