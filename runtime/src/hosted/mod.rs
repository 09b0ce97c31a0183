//! What the ROSS layer needs of the engine beyond a [`Model`]. None of this is API.
//!
//! ROSS handlers are written in C. They fill and change payloads in place, and no panic may unwind
//! through them. So these calls are unsafe where those of [`Context`] would check or copy.
//!
//! A host gives each event its [`Place`] in the order. A zero-delay event may then come before its
//! parent's peers, so it may share its parent's stamp, and only the event at GVT is safe without lookahead.

mod pending;

use std::ptr::NonNull;

pub use self::pending::{Parcel, Pending};
use crate::event::key::Key;
use crate::event::message::{AnyMessage, RawMessage};
use crate::event::store::payloads::{Home, Reserved};
use crate::event::store::{Envelope, Full};
use crate::kernel::effects::Effect;
use crate::kernel::halts::HaltCause;
use crate::kernel::{Call, Kernel};
use crate::{Context, Model, Sends};

/// An event's place in the order. No two events may have the same, and each position must be even.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place {
    /// A raw time.
    pub time: u64,
    /// At most `1 << 63`.
    pub class: u64,
    /// Ties sort fastest if its upper bits are a hash.
    pub position: u128,
}

/// Keeps every stamp above that of `init`.
const LEAST_ORDER: u64 = 1 << 32;

impl Place {
    #[inline(always)]
    pub(crate) fn key(self) -> Key {
        Key {
            time: self.time,
            order: self.class + LEAST_ORDER,
            tie: (self.position >> 64) as u64,
            sender: self.position as u64,
        }
    }

    #[inline(always)]
    pub(crate) fn of(key: Key) -> Self {
        Self {
            time: key.time,
            class: key.order.saturating_sub(LEAST_ORDER),
            position: u128::from(key.tie) << 64 | u128::from(key.sender),
        }
    }
}

/// How far this rank has got.
pub struct Progress {
    /// Every event of the rank before this raw time has committed.
    pub committed_below: u64,
    /// GVT rounds.
    pub rounds: u64,
    /// Events run, including those undone.
    pub processed: u64,
    /// Events undone.
    pub rolled_back: u64,
    /// Times that an LP was rolled back.
    pub rollbacks: u64,
    /// Events sent by handlers.
    pub sends: Sends,
}

/// How the run goes on after a pause. It must be the same on all ranks.
#[derive(Default)]
pub struct Resume {
    /// The place of the earliest event on any rank.
    pub first: Option<Place>,
    /// A place that no event has. The next pause comes once all events before it have run.
    pub barrier: Option<Place>,
    /// The raw end time.
    pub end: u64,
}

/// Memory for a payload, which lies where its receiver will need it. It must be sent or released.
#[must_use]
pub struct Room {
    payload: Reserved,
    to: u64,
    /// The rank of that LP, or `OWN_RANK`.
    rank: u32,
    is_direct: bool,
}

const OWN_RANK: u32 = u32::MAX;

impl Room {
    /// Its bytes, aligned to 16.
    #[inline(always)]
    pub fn address(&self) -> NonNull<u8> {
        self.payload.address()
    }

    /// Whether it is for an LP of this rank.
    #[inline(always)]
    pub fn is_local(&self) -> bool {
        self.rank == OWN_RANK
    }

    /// Whether sending makes no copy, so that the handler may still fill it afterwards.
    #[inline(always)]
    pub fn is_direct(&self) -> bool {
        self.is_direct
    }
}

/// The host of an ordinary model, which needs nothing.
pub(crate) struct NoHost;

impl<M: Model> Host<M> for NoHost {}

/// A layer that runs another simulator's models as the model `M`. It overrides the first six items,
/// which the engine calls, and calls the others from its handlers.
pub trait Host<M: Model> {
    /// Whether states and payloads are in the layer's hands. The engine then never moves a payload,
    /// and does not look into a state.
    const IS_FOREIGN: bool = false;

    /// The parts of a payload's block to fetch before its event runs. The payload starts at 16.
    const BUSY_OFFSETS: &[usize] = &[];

    /// Whether the LP's next event must wait until all before it are final.
    #[inline(always)]
    fn is_suspended(_state: &M::State) -> bool {
        false
    }

    /// The rank's LP with this index, in the order of `init`, will soon have an event.
    #[inline(always)]
    fn prefetch(_model: &M, _index: usize) {}

    /// A GVT round has ended. Returns whether the host wants a pause soon.
    fn note_round(_model: &M, _progress: &Progress) -> bool {
        false
    }

    /// Called on all ranks together: before the first event, and in each pause. The host must meet the
    /// other ranks in it. No event is uncommitted or in flight.
    fn at_pause(_model: &M, _pending: &mut Pending<M>) -> Resume {
        Resume::default()
    }

    /// This event's payload, to read and change until the event is freed.
    #[inline(always)]
    fn take_payload(ctx: &mut Context<M>) -> Option<NonNull<u8>> {
        let payload = std::mem::take(&mut ctx.call.payload);
        // The slice allows only reads, so the pointer takes the provenance that the heap has exposed.
        let address = std::ptr::with_exposed_provenance_mut(payload.as_ptr().addr());
        NonNull::new(address).filter(|_| !payload.is_empty())
    }

    /// The place of this event.
    #[inline(always)]
    fn place(ctx: &Context<M>) -> Place {
        Place::of(*ctx.call.key)
    }

    /// As [`Context::fail`], without a place in the host's own code.
    fn fail(ctx: &mut Context<M>, fault: &str) {
        (ctx.call.kernel).halt(HaltCause::Fault(format!("failed: {fault}")));
    }

    /// All ranks pause right after this event, if it commits. Only with a lookahead can later ones have run.
    fn pause(ctx: &mut Context<M>) {
        ctx.call.kernel.halt(HaltCause::Pause);
    }

    /// Room for a payload of `len` bytes, from 1 to `MAX_PAYLOAD`, for the fixed LP `to`. If there is
    /// none, the event fails.
    #[inline(always)]
    fn reserve(ctx: &mut Context<M>, to: u64, len: usize) -> Option<Room> {
        let Kernel {
            router,
            store,
            rules,
            ..
        } = &mut *ctx.call.kernel;
        let other_rank = router.placement().other_rank(to);
        let home = router.home(other_rank);
        let Ok(payload) = store.reserve(home.unwrap_or(Home::Private), len) else {
            ctx.call.kernel.halt(HaltCause::OutOfMemory);
            return None;
        };
        let rank = other_rank.map_or(OWN_RANK, |rank| rank as u32);
        let is_direct = home.is_ok() && !rules.is_lazy;
        Some(Room {
            payload,
            to,
            rank,
            is_direct,
        })
    }

    /// As [`reserve`](Self::reserve), but it gives up unless the LP is plainly this rank's and memory is at hand.
    #[inline(always)]
    fn reserve_at_hand(ctx: &mut Context<M>, to: u64, len: usize) -> Option<Room> {
        let Kernel {
            router,
            store,
            rules,
            ..
        } = &mut *ctx.call.kernel;
        let payload = router
            .placement()
            .is_in_block(to)
            .then(|| store.reserve_at_hand(len))??;
        Some(Room {
            payload,
            to,
            rank: OWN_RANK,
            is_direct: !rules.is_lazy,
        })
    }

    /// Gives back room that is not sent.
    ///
    /// # Safety
    ///
    /// It must have been reserved in this run.
    unsafe fn release(ctx: &mut Context<M>, room: Room) {
        // SAFETY: the caller's promise.
        unsafe { ctx.call.kernel.store.release(room.payload) };
    }

    /// Counts a send for the end time or later.
    fn send_beyond_end(ctx: &mut Context<M>) {
        ctx.call.send_beyond_end();
    }

    /// Sends an event to the LP that the `room` is for. It never unwinds.
    ///
    /// # Safety
    ///
    /// The room must have been reserved in this run. The `place` must be after this event's, and
    /// outside the lookahead if it is for another LP. The model must always be rolled back by `reverse`.
    #[inline(always)]
    unsafe fn send(ctx: &mut Context<M>, room: Room, place: Place, message: M::Message) {
        let (call, rank) = (
            &mut ctx.call,
            (!room.is_local()).then_some(room.rank as usize),
        );
        let (kernel, envelope) = (&mut *call.kernel, Envelope::new(place.key(), room.to));
        if !room.is_direct {
            // SAFETY: the caller's promise.
            return unsafe {
                send_or_copy(
                    call.reborrow(),
                    envelope,
                    { message }.as_raw(),
                    room.payload,
                )
            };
        }
        let Kernel { router, store, .. } = kernel;
        router.count_payload(room.payload.bytes().len());
        // SAFETY: the caller's promise.
        let sent = unsafe {
            store.send_reserved(
                envelope,
                room.payload,
                #[inline(always)]
                |store, envelope| router.send(store, rank, envelope, message),
            )
        };
        match sent {
            Ok(receipt) => call.note_send(Effect::Sent(receipt)),
            Err(Full) => kernel.halt(HaltCause::OutOfMemory),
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
/// As for [`Host::send`].
#[inline(never)]
unsafe fn send_or_copy(mut call: Call, envelope: Envelope, message: RawMessage, payload: Reserved) {
    let (kernel, key, to) = (&mut *call.kernel, envelope.key, envelope.lp);
    let effect = if kernel.router.placement().other_rank(to).is_some() {
        let posted = kernel.post(envelope, message, payload.bytes(), call.is_speculative);
        // SAFETY: the caller's promise.
        unsafe { kernel.store.release(payload) };
        posted
    } else {
        // The sender may keep the address of a payload that stays on its rank, so lazy cancellation
        // must not reuse an older event in place of this one.
        kernel.reuse_lazy_send(&envelope, None);
        let Kernel { router, store, .. } = kernel;
        router.count_payload(payload.bytes().len());
        let send = |store: &mut _, envelope| router.send(store, None, envelope, message);
        // SAFETY: the caller's promise.
        unsafe { store.send_reserved(envelope, payload, send) }.map(|receipt| {
            match call.is_speculative {
                true => kernel.keep_lazy_send(receipt, &Envelope::new(key, to), message, &[]),
                false => Effect::Sent(receipt),
            }
        })
    };
    match effect {
        Ok(effect) => call.note_send(effect),
        Err(Full) => call.kernel.halt(HaltCause::OutOfMemory),
    }
}
