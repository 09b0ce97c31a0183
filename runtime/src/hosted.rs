//! What the ROSS layer needs of the engine beyond a [`Model`]. None of this is API.
//!
//! ROSS handlers are written in C. They fill and change payloads in place, and no panic may unwind
//! through them. So these calls are unsafe where those of [`Context`] would check or copy.

use std::ptr::NonNull;

use crate::data::time::Raw;
use crate::event::key::{Key, mix};
use crate::event::message::{AnyMessage, RawMessage};
use crate::event::order::chain_length;
use crate::event::store::payloads::{Home, Reserved};
use crate::event::store::{Envelope, Full};
use crate::kernel::Kernel;
use crate::kernel::effects::Effect;
use crate::kernel::halts::HaltCause;
use crate::{Context, Model};

/// A 40-bit priority has its upper 16 bits in a key's `order`, and its lower 24 at the top of the key's
/// `tie`. This many bits of the tie are left for [`short_tie`].
const COUNT_BITS: u32 = 40;

/// A tie-break that does not repeat within 2^40 sends of one sender, as each step is one to one.
#[inline(always)]
fn short_tie(sender: u64, count: u64, seed: u64) -> u64 {
    let low = |word: u64| word & ((1 << COUNT_BITS) - 1);
    let word = low((mix(sender ^ seed).wrapping_add(count)).wrapping_mul(0xbf58_476d_1ce4_e5b9));
    low((word ^ word >> (COUNT_BITS / 2)).wrapping_mul(0x94d0_49bb_1331_11eb))
}

/// The host of an ordinary model, which needs nothing.
pub(crate) struct NoHost;

impl<M: Model> Host<M> for NoHost {}

/// A layer that runs another simulator's models as the model `M`. It overrides the first four items,
/// which the engine calls, and calls the others from its handlers.
pub trait Host<M: Model> {
    /// Whether states and payloads are in the layer's hands. The engine then never moves a payload,
    /// and does not look into a state.
    const IS_FOREIGN: bool = false;

    /// Whether the LP's next event must wait until all before it are final.
    #[inline(always)]
    fn is_suspended(_state: &M::State) -> bool {
        false
    }

    /// The rank's LP with this index, in the order of `init`, will soon have an event.
    #[inline(always)]
    fn prefetch(_model: &M, _index: usize) {}

    /// Called on every rank after a sample, while no event runs. It may give the time of the next
    /// sample, which must be later and the same on all ranks.
    fn after_sample(_model: &M, _time: M::Time) -> Option<M::Time> {
        None
    }

    /// This event's payload, to read and change until the event is freed.
    #[inline(always)]
    fn take_payload(ctx: &mut Context<M>) -> Option<NonNull<u8>> {
        let payload = std::mem::take(&mut ctx.call.payload);
        // The slice allows only reads, so the pointer takes the provenance that the heap has exposed.
        let address = std::ptr::with_exposed_provenance_mut(payload.as_ptr().addr());
        NonNull::new(address).filter(|_| !payload.is_empty())
    }

    /// How many zero-delay steps led to this event, and what orders it among its equals.
    #[inline(always)]
    fn place_in_time(ctx: &Context<M>) -> (u64, u32) {
        let key = ctx.call.key;
        (
            chain_length(key.depth()),
            (key.tie >> (COUNT_BITS - 32)) as u32,
        )
    }

    /// Room for a payload of `len` > 0 bytes for the fixed LP `to`. If there is none, the event fails.
    #[inline(always)]
    fn reserve(ctx: &mut Context<M>, to: u64, len: usize) -> Option<Reserved> {
        let Kernel { router, store, .. } = &mut *ctx.call.kernel;
        let home = router.home(router.placement().other_rank(to));
        let is_allowed = (1..=M::MAX_PAYLOAD).contains(&len);
        let reserved = is_allowed
            .then(|| store.reserve(home.unwrap_or(Home::Private), len).ok())
            .flatten();
        if reserved.is_none() {
            ctx.call.kernel.halt(HaltCause::OutOfMemory);
        }
        reserved
    }

    /// Gives back room that is not sent.
    ///
    /// # Safety
    ///
    /// It must have been reserved in this run.
    unsafe fn release(ctx: &mut Context<M>, reserved: Reserved) {
        // SAFETY: the caller's promise.
        unsafe { ctx.call.kernel.store.release(reserved) };
    }

    /// Counts a send for the end time or later.
    fn send_beyond_end(ctx: &mut Context<M>) {
        ctx.call.send_beyond_end();
    }

    /// Sends an event for `time`, with a `priority` of 40 bits, lowest first. It never unwinds.
    ///
    /// # Safety
    ///
    /// A `payload` must have been reserved for `to` in this run. `to` must be a fixed LP, and `time`
    /// before the end, not before now, and outside the lookahead if `to` is another LP. The model
    /// must always be rolled back by `reverse`.
    #[inline(always)]
    unsafe fn send_in_place(
        ctx: &mut Context<M>,
        to: u64,
        time: M::Time,
        priority: u64,
        message: M::Message,
        payload: Option<Reserved>,
    ) {
        let call = &mut ctx.call;
        let coarse = ((priority >> (64 - COUNT_BITS)) as u16 ^ 0x8000) as i16;
        let key = Key {
            tie: priority << COUNT_BITS
                | short_tie(call.lp, call.core.sent, call.kernel.rules.tie_seed),
            ..call.child_key(time.to_raw(), coarse)
        };
        let (kernel, envelope) = (&mut *call.kernel, Envelope::new(key, to));
        let Kernel { router, store, .. } = kernel;
        let rank = router.placement().other_rank(to);
        let effect = match payload {
            Some(payload) if !kernel.rules.is_lazy && router.home(rank).is_ok() => {
                router.count_payload(payload.bytes().len());
                let send = |store: &mut _, envelope| router.send(store, rank, envelope, message);
                // SAFETY: the caller's promise.
                unsafe { store.send_reserved(envelope, payload, send) }.map(Effect::Sent)
            }
            // SAFETY: the caller's promise.
            payload => unsafe {
                send_or_copy(
                    kernel,
                    envelope,
                    { message }.as_raw(),
                    payload,
                    call.is_speculative,
                )
            },
        };
        match effect {
            Ok(effect) => call.note_send(effect),
            Err(Full) => call.kernel.halt(HaltCause::OutOfMemory),
        }
    }

    /// Writes `text` as it is if this event commits. Returns `false` if the run's output is not text.
    fn print(ctx: &mut Context<M>, text: &[u8]) -> bool {
        let is_taken = ctx.call.kernel.records.add_text(*ctx.call.key, text);
        if is_taken {
            ctx.call.note_row(Ok(()));
        }
        is_taken
    }
}

/// The sends that are not simply handed over: into a packet, or under lazy cancellation.
///
/// # Safety
///
/// As for [`Host::send_in_place`].
unsafe fn send_or_copy(
    kernel: &mut Kernel,
    envelope: Envelope,
    message: RawMessage,
    payload: Option<Reserved>,
    is_speculative: bool,
) -> Result<Effect, Full> {
    let (key, to) = (envelope.key, envelope.lp);
    match payload {
        // An LP may keep the address of a payload that it sends to itself, so lazy cancellation must
        // not reuse an older event in place of this one.
        Some(payload) if to == key.sender => {
            kernel.reuse_lazy_send(&envelope, None);
            let Kernel { router, store, .. } = kernel;
            router.count_payload(payload.bytes().len());
            let send = |store: &mut _, envelope| router.send(store, None, envelope, message);
            // SAFETY: the caller's promise.
            let receipt = unsafe { store.send_reserved(envelope, payload, send) }?;
            Ok(match kernel.rules.is_lazy && is_speculative {
                true => kernel.keep_lazy_send(receipt, &Envelope::new(key, to), message, &[]),
                false => Effect::Sent(receipt),
            })
        }
        payload => {
            let bytes = payload.as_ref().map_or(&[][..], Reserved::bytes);
            let posted = kernel.post(envelope, message, bytes, is_speculative);
            if let Some(payload) = payload {
                // SAFETY: the caller's promise.
                unsafe { kernel.store.release(payload) };
            }
            posted
        }
    }
}
