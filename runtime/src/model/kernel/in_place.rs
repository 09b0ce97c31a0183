//! For the ROSS layer, whose handlers are C: they fill and change payloads where those lie, and
//! nothing may unwind through them. None of this is API.

use std::ptr::NonNull;

use super::{Effect, HaltCause, Kernel};
use crate::data::time::Raw;
use crate::event::key::{Key, mix};
use crate::event::order::chain_length;
use crate::event::store::payloads::{Home, Reserved, payload_cost};
use crate::event::store::{Body, Full};
use crate::route::Receipt;
use crate::{Context, Model};

/// The bits of a tie that are left below the lower 24 of a 40-bit priority.
const COUNT_BITS: u32 = 40;

/// For one sender, never the same twice in 2^40 sends: each step is one to one in those bits.
#[inline(always)]
fn short_tie(sender: u64, count: u64, seed: u64) -> u64 {
    let low = |word: u64| word & ((1 << COUNT_BITS) - 1);
    let word = low((mix(sender ^ seed).wrapping_add(count)).wrapping_mul(0xbf58_476d_1ce4_e5b9));
    low((word ^ word >> (COUNT_BITS / 2)).wrapping_mul(0x94d0_49bb_1331_11eb))
}

#[doc(hidden)]
impl<M: Model> Context<'_, M> {
    /// This event's payload, to read and change until the event is freed. The model must pin it.
    #[inline(always)]
    pub fn __take_payload(&mut self) -> Option<NonNull<u8>> {
        let payload = std::mem::take(&mut self.payload);
        // The heap's provenance was exposed, and is not that of the slice, which is only to read.
        let address = std::ptr::with_exposed_provenance_mut(payload.as_ptr().addr());
        NonNull::new(address).filter(|_| !payload.is_empty())
    }

    /// How many zero-delay steps led to this event, and what orders it among its equals.
    #[inline(always)]
    pub fn __place_in_time(&self) -> (u64, u32) {
        (
            chain_length(self.key.depth()),
            (self.key.tie >> (COUNT_BITS - 32)) as u32,
        )
    }

    /// Room for a payload of `len` > 0 bytes for the fixed LP `to`. If there is none, the event fails.
    #[inline(always)]
    pub fn __reserve(&mut self, to: u64, len: usize) -> Option<Reserved> {
        let Kernel { router, store, .. } = &mut *self.kernel;
        let home = router.home(router.placement().other_rank(to));
        let is_allowed = (1..=M::MAX_PAYLOAD).contains(&len);
        let reserved = is_allowed
            .then(|| store.reserve(home.unwrap_or(Home::Private), len).ok())
            .flatten();
        if reserved.is_none() {
            self.kernel.halt(HaltCause::OutOfMemory);
        }
        reserved
    }

    /// # Safety
    ///
    /// It must have been reserved in this run.
    pub unsafe fn __release(&mut self, reserved: Reserved) {
        // SAFETY: the caller's promise.
        unsafe { self.kernel.store.release(reserved) };
    }

    /// Counts a send for the end time or later.
    pub fn __send_beyond_end(&mut self) {
        self.kernel.sent_beyond_end += 1;
        self.note_send(Effect::SentBeyondEnd);
    }

    /// Sends an event for `time`, with a `priority` of 40 bits, lowest first. It never unwinds.
    ///
    /// # Safety
    ///
    /// A `payload` must have been reserved for `to` in this run. `to` must be a fixed LP, and `time`
    /// before the end, not before now, and outside the lookahead if `to` is another LP. The model
    /// must always be rolled back by `reverse`.
    #[inline(always)]
    pub unsafe fn __send_in_place(
        &mut self,
        to: u64,
        time: M::Time,
        priority: u64,
        message: M::Message,
        payload: Option<Reserved>,
    ) {
        let coarse = ((priority >> (64 - COUNT_BITS)) as u16 ^ 0x8000) as i16;
        let key = Key {
            tie: priority << COUNT_BITS
                | short_tie(self.lp, self.core.sent, self.kernel.rules.tie_seed),
            ..Kernel::key_at(self, time.to_raw(), coarse)
        };
        let (kernel, body) = (&mut *self.kernel, Body::new(key, to, message));
        let Kernel { router, store, .. } = kernel;
        let rank = router.placement().other_rank(to);
        let effect = match payload {
            Some(payload) if !kernel.rules.is_lazy && router.home(rank).is_ok() => {
                kernel.payload_bytes_sent += payload_cost(payload.bytes().len()) as u64;
                let send = |store: &mut _, body| router.send(store, rank, body);
                // SAFETY: the caller's promise.
                unsafe { store.send_reserved(body, payload, send) }.map(Effect::Sent)
            }
            // SAFETY: the caller's promise.
            payload => unsafe { kernel.send_or_copy(body, payload, self.revocable) },
        };
        match effect {
            Ok(effect) => self.note_send(effect),
            Err(Full) => self.kernel.halt(HaltCause::OutOfMemory),
        }
    }

    #[inline(always)]
    fn note_send(&mut self, effect: Effect<M::Message>) {
        self.core.sent += 1;
        if self.revocable {
            self.kernel.effects.push(effect);
        }
    }

    /// Writes `text` as it is if this event commits. Returns `false` if the run's output is not text.
    pub fn __print(&mut self, text: &[u8]) -> bool {
        let kernel = &mut *self.kernel;
        let is_taken = kernel.records.add_text(*self.key, text);
        if is_taken && self.revocable {
            kernel.effects.push(Effect::Emitted);
        }
        kernel.needs_care |= kernel.records.is_backed_up();
        is_taken
    }
}

impl<M: Model> Kernel<M> {
    /// The sends that are not simply handed over: into a packet, or under lazy cancellation.
    ///
    /// # Safety
    ///
    /// As for [`Context::__send_in_place`].
    #[inline(never)]
    unsafe fn send_or_copy(
        &mut self,
        body: Body<M::Message>,
        payload: Option<Reserved>,
        revocable: bool,
    ) -> Result<Effect<M::Message>, Full> {
        let (key, to, message) = (body.key, body.lp, body.message);
        let effect = |this: &mut Self, receipt: Receipt<_>, bytes: &[u8]| {
            if !(this.rules.is_lazy && revocable) {
                return Effect::Sent(receipt);
            }
            Effect::Kept((this.held).keep(this.effects.end(), receipt, key, to, message, bytes))
        };
        match payload {
            // An LP may keep the address of what it sends to itself, so no older event stands for it.
            Some(payload) if to == key.sender => {
                if let Some((parent, twin)) = self.held.take_twin(&key) {
                    self.cancel(&parent, twin.receipt);
                }
                self.payload_bytes_sent += payload_cost(payload.bytes().len()) as u64;
                let Self { router, store, .. } = self;
                let send = |store: &mut _, body| router.send(store, None, body);
                // SAFETY: the caller's promise.
                let receipt = unsafe { store.send_reserved(body, payload, send) }?;
                Ok(effect(self, receipt, &[]))
            }
            payload => {
                let bytes = payload.as_ref().map_or(&[][..], Reserved::bytes);
                let posted = (self.post(body, bytes)).map(|receipt| effect(self, receipt, bytes));
                if let Some(payload) = payload {
                    // SAFETY: the caller's promise.
                    unsafe { self.store.release(payload) };
                }
                posted
            }
        }
    }
}
