//! Sending an event: the rules that a send must keep, its key, and its way into the router.
//!
//! [`Call::send`] is inlined into the handler, and deals with a plain send itself. Every other send,
//! allowed or not, goes to [`Call::send_checked`].

use std::panic::Location;

use super::effects::Effect;
use super::halts::HaltCause;
use super::rules::Rules;
use super::{Call, Kernel};
use crate::data::time::TimeValue;
use crate::event::key::Key;
use crate::event::message::{AnyMessage, RawMessage};
use crate::event::order::chain_length;
use crate::event::store::{Envelope, Full};
use crate::links::table::LinkTable;
use crate::{Order, SimTime};

/// The LP that extends a zero-delay chain beyond this length is noted, to be named if GVT stalls.
const LONG_CHAIN: u64 = 1000;

/// What sends are checked against. Times are raw.
pub(crate) struct SendRules {
    links: Option<LinkTable>,
    /// A send to another LP with this delay or more needs no look at the links.
    plain_delay: u64,
    /// A send for an earlier time needs nothing but routing. It is 0 if no send is that simple.
    plain_below: u64,
    /// The least delay of a send to another rank.
    pub(super) rank_lookahead: u64,
    /// Whether events are being run again for their changes of state alone, as in coasting.
    is_muted: bool,
    /// The sends for the end time or later, of which no event was made.
    pub(crate) beyond_end: u64,
    /// An LP that has extended a very long zero-delay chain since this was last taken.
    pub(crate) chain_lp: Option<u64>,
    /// A send for this time or later is only counted, and not even noted.
    skipped_from: u64,
    /// The new events and timers, if an observer or a trace wants them.
    pub(crate) noted: Option<Noted>,
}

/// The sends of the event that is running.
#[derive(Default)]
pub(crate) struct Noted {
    pub(crate) keys: Vec<Key>,
    /// If they are wanted: the receiver of each, or `None` for a timer, and the `Debug` text of its message.
    pub(crate) texts: Option<Vec<(Option<u64>, String)>>,
}

impl SendRules {
    pub(super) fn new(rules: &Rules, links: Option<LinkTable>, rank_lookahead: u64) -> Self {
        let is_plain = !rules.is_lazy && rules.order == Order::new();
        Self {
            plain_delay: if links.is_some() {
                rules.time.never()
            } else {
                rules.lookahead
            },
            plain_below: if is_plain { rules.dropped_from } else { 0 },
            links,
            rank_lookahead,
            is_muted: false,
            beyond_end: 0,
            chain_lp: None,
            skipped_from: rules.dropped_from,
            noted: None,
        }
    }

    pub(crate) fn start_noting(&mut self) {
        (self.noted, self.plain_below, self.skipped_from) = (Some(Noted::default()), 0, u64::MAX);
    }

    /// LPs have moved.
    pub(crate) fn set_links(&mut self, links: Option<LinkTable>, rank_lookahead: u64) {
        (self.links, self.rank_lookahead) = (links, rank_lookahead);
    }

    #[inline(always)]
    pub(super) fn is_muted(&self) -> bool {
        self.is_muted
    }

    /// Starts to fetch the links of the LPs with these indices.
    #[inline(always)]
    pub(crate) fn prefetch<const N: usize>(&self, indices: [usize; N]) {
        if let Some(links) = &self.links {
            indices.into_iter().for_each(|index| links.prefetch(index));
        }
    }

    #[inline(always)]
    fn link_delay(&self, index: usize, from: u64, to: u64) -> Option<u64> {
        self.links.as_ref()?.least_delay(index, from, to)
    }
}

/// The arguments of a send.
pub(crate) struct Send<T, A> {
    pub(crate) to: u64,
    pub(crate) delay: T,
    pub(crate) priority: i16,
    pub(crate) message: A,
    /// Where the model has made the call.
    pub(crate) place: &'static Location<'static>,
}

impl Call<'_> {
    #[inline(always)]
    pub(crate) fn send<T: SimTime, A: AnyMessage>(&mut self, send: Send<T, A>) {
        let Send {
            to,
            delay,
            priority,
            message,
            place,
        } = send;
        let check = move |call: Call| {
            call.send_checked(
                Send {
                    to,
                    delay,
                    priority,
                    message,
                    place,
                },
                &[],
            )
        };
        let kernel = &mut *self.kernel;
        let is_allowed = (to < kernel.rules.lp_count)
            & ((delay >= T::from_raw(kernel.sends.plain_delay)) | (to == self.lp));
        let time = match delay.add_to(self.key.time) {
            Some(time)
                if is_allowed || kernel.has_link(self.index, self.lp, to, delay.to_raw()) =>
            {
                time
            }
            _ => return check(self.reborrow()),
        };
        if time < kernel.sends.plain_below {
            let key = (self.key).child(
                time,
                priority,
                self.lp,
                self.core.sent,
                kernel.rules.tie_seed,
            );
            if key.depth() > LONG_CHAIN {
                kernel.sends.chain_lp = Some(self.lp);
            }
            let rank = kernel.router.placement().other_rank(to);
            let sent =
                (kernel.router).send(&mut kernel.store, rank, Envelope::new(key, to), message);
            match sent {
                Ok(receipt) => self.note_send(Effect::Sent(receipt)),
                Err(Full) => kernel.run_out_of_memory(),
            }
        } else if time >= kernel.sends.skipped_from {
            self.send_beyond_end();
        } else {
            check(self.reborrow());
        }
    }

    /// Any send at all. If it is not allowed, it fails the event.
    #[inline(never)]
    pub(crate) fn send_checked(
        mut self,
        send: Send<impl SimTime, impl AnyMessage>,
        payload: &[u8],
    ) {
        let Send {
            to,
            delay,
            priority,
            message,
            place,
        } = send;
        if payload.len() > self.kernel.rules.max_payload {
            return self.refuse_payload(payload.len(), place);
        }
        let time = delay.add_to(self.key.time);
        let Some(time) = time.filter(|_| self.may_send(to, delay.to_raw())) else {
            return self.refuse_send(to, delay.to_value(), place);
        };
        let envelope = Envelope::new(self.child_key(time, priority), to);
        let kernel = &mut *self.kernel;
        if kernel.sends.noted.is_some() {
            kernel.note(envelope.key, Some(to), { message }.as_raw());
        }
        if time >= kernel.rules.dropped_from || kernel.sends.is_muted {
            return self.send_beyond_end();
        }
        let posted = if kernel.rules.is_lazy || !payload.is_empty() {
            kernel.post(envelope, message.as_raw(), payload, self.is_speculative)
        } else {
            let rank = kernel.router.placement().other_rank_of_any(to);
            (kernel
                .router
                .send(&mut kernel.store, rank, envelope, message))
            .map(Effect::Sent)
        };
        match posted {
            Ok(effect) => self.note_send(effect),
            Err(Full) => kernel.run_out_of_memory(),
        }
    }

    #[inline(always)]
    pub(crate) fn note_send(&mut self, effect: Effect) {
        self.core.sent += 1;
        self.log(effect);
    }

    /// Counts a send for which no event is made.
    #[inline(always)]
    pub(crate) fn send_beyond_end(&mut self) {
        self.kernel.sends.beyond_end += 1;
        self.note_send(Effect::SentBeyondEnd);
    }

    /// The key of the LP's next send or timer.
    #[inline(always)]
    pub(crate) fn child_key(&mut self, time: u64, priority: i16) -> Key {
        let Rules {
            tie_seed, order, ..
        } = self.kernel.rules;
        let key = (self.key).child(time, priority, self.lp, self.core.sent, tie_seed);
        if chain_length(key.depth()) > LONG_CHAIN {
            self.kernel.sends.chain_lp = Some(self.lp);
        }
        order.adjust(key, self.core.sent, tie_seed)
    }

    /// Whether a send to `to` must follow a declared link. One to or from a transient LP need not.
    #[inline(always)]
    fn is_linked(&self, to: u64) -> bool {
        self.kernel.sends.links.is_some() && self.lp.max(to) < self.kernel.rules.lp_count
    }

    #[inline(always)]
    fn may_send(&self, to: u64, delay: u64) -> bool {
        self.kernel.rules.has_lp(to)
            && match self.is_linked(to) {
                _ if to == self.lp => true,
                // `init` may send with any delay, as no event runs until all those sends are accounted
                // for.
                _ if *self.key == Key::init(self.lp) => true,
                true => self.kernel.has_link(self.index, self.lp, to, delay),
                false => delay >= self.kernel.rules.lookahead,
            }
    }

    #[cold]
    fn refuse_payload(self, len: usize, place: &Location) {
        let limit = self.kernel.rules.max_payload;
        self.kernel.fail_at(
            place,
            format_args!(
                "sent a payload of {len} bytes, above the limit of {limit}\n  \
             raise the model's `MAX_PAYLOAD`, which can be up to 1 GiB"
            ),
        );
    }

    #[cold]
    pub(super) fn refuse_send(self, to: u64, delay: TimeValue, place: &Location) {
        let rules = &self.kernel.rules;
        let (kind, lookahead) = (rules.time, rules.time.value(rules.lookahead));
        let fault = match kind.raw(delay) {
            _ if !rules.has_lp(to) => format!("sent an event to {}", rules.missing_lp(to)),
            None => format!("sent an event with delay {delay}; a delay must be zero or more"),
            Some(raw) if kind.add(self.key.time, raw).is_none() => {
                format!("sent an event with delay {delay}, which overflows the time")
            }
            Some(raw) if raw < rules.lookahead => format!(
                "sent an event to LP {to} with delay {delay}, inside the lookahead of {lookahead}\n  \
                 lower {}",
                match rules.is_lookahead_raised {
                    true => "--cons-lookahead",
                    false => "the model's lookahead",
                }
            ),
            Some(_) => match self.kernel.sends.link_delay(self.index, self.lp, to) {
                Some(least) => format!(
                    "sent an event to LP {to} with delay {delay}, below the {} of its link\n  \
                     lower the link's delay in the model's `links`",
                    kind.value(least)
                ),
                None => format!(
                    "sent an event to LP {to}, but has no link to it\n  declare one in the model's `links`"
                ),
            },
        };
        self.kernel.fail_at(place, format_args!("{fault}"));
    }
}

impl Kernel {
    #[inline(never)]
    fn has_link(&self, index: usize, from: u64, to: u64, delay: u64) -> bool {
        let allows = |links: &LinkTable| links.allows(index, from, to, delay);
        from.max(to) < self.rules.lp_count && self.sends.links.as_ref().is_some_and(allows)
    }

    /// Makes an event that may have a payload, unless it repeats a send that lazy cancellation has
    /// left in place. Returns how to undo that.
    pub(crate) fn post(
        &mut self,
        envelope: Envelope,
        message: RawMessage,
        payload: &[u8],
        is_speculative: bool,
    ) -> Result<Effect, Full> {
        let (key, to) = (envelope.key, envelope.lp);
        let rank = self.router.placement().other_rank_of_any(to);
        let receipt = match self.reuse_lazy_send(&envelope, Some((message, payload))) {
            Some(receipt) => receipt,
            None if payload.is_empty() => {
                self.router.send(&mut self.store, rank, envelope, message)?
            }
            None => (self.router).send_with_payload(
                &mut self.store,
                rank,
                (envelope, message),
                payload,
            )?,
        };
        Ok(match self.rules.is_lazy && is_speculative {
            true => self.keep_lazy_send(receipt, &Envelope::new(key, to), message, payload),
            false => Effect::Sent(receipt),
        })
    }

    #[cold]
    pub(super) fn note(&mut self, key: Key, to: Option<u64>, message: RawMessage) {
        let noted = self.sends.noted.as_mut().expect("sends are noted");
        noted.keys.push(key);
        if let Some(texts) = &mut noted.texts {
            texts.push((to, self.store.message_type.describe(message)));
        }
    }

    /// While `work` runs handlers, what they send and emit goes nowhere.
    pub(crate) fn muted<R>(&mut self, work: impl FnOnce(&mut Self) -> R) -> R {
        let before = (self.sends.plain_below, self.sends.beyond_end);
        (self.sends.plain_below, self.sends.is_muted) = (0, true);
        let result = work(self);
        (self.sends.plain_below, self.sends.beyond_end) = before;
        (self.sends.is_muted, self.retires) = (false, false);
        result
    }

    /// Fails the event and unwinds out of its handler, which might otherwise go on sending for hours.
    #[cold]
    pub(super) fn run_out_of_memory(&mut self) {
        self.halt(HaltCause::OutOfMemory);
        if cfg!(panic = "unwind") {
            std::panic::resume_unwind(Box::new(()));
        }
    }
}
