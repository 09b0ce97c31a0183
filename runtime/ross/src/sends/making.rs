//! `tw_event_new`: where a new event's memory comes from, and what its fields start as.

use std::ptr;

use nodewarp::__hosted::{Host, Room};
use nodewarp::Context;

use super::faults::{no_such_lp, refuse, refuse_values};
use super::watch::WATCH;
use super::{Draft, Made, OUTBOX, Phase, Running, scratch};
use crate::c::{self, tw_event, tw_lp};
use crate::events::LEAST_MESSAGE_ROOM;
use crate::model::Ross;
use crate::process::{self, global};
use crate::{order, queue};

#[unsafe(no_mangle)]
unsafe extern "C" fn tw_event_new(to: u64, delay: f64, sender: *mut tw_lp) -> *mut tw_event {
    // SAFETY: ROSS's contract.
    unsafe { new_event(to, delay, sender, 1.0) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn tw_event_new_user_prio(
    to: u64,
    delay: f64,
    sender: *mut tw_lp,
    priority: f64,
) -> *mut tw_event {
    // SAFETY: ROSS's contract.
    unsafe { new_event(to, delay, sender, priority + 0.0) }
}

/// The arguments of `tw_event_new_user_prio`, with the sender's time.
#[derive(Clone, Copy)]
struct Request {
    to: u64,
    now: f64,
    delay: f64,
    sender: *mut tw_lp,
    priority: f64,
}

/// # Safety
///
/// `sender` must be an LP.
#[inline(always)]
unsafe fn new_event(to: u64, delay: f64, sender: *mut tw_lp, priority: f64) -> *mut tw_event {
    // SAFETY: the caller's promise.
    let request @ Request { now, .. } = unsafe { Request::new(to, delay, sender, priority) };
    let Running { model, mut ctx, lp } = OUTBOX.running.get();
    // SAFETY: the caller's promise. The rest is used only in the phase in which it is valid.
    unsafe {
        let is_usual = OUTBOX.phase.get() == Phase::Forward
            && sender == lp
            && delay >= OUTBOX.usual_delay.get()
            && now < now + delay
            && now + delay < global!(g_tw_ts_end)
            && order::is_plain(priority)
            && OUTBOX.latest().is_none()
            && model.as_ref().ids.is_dense(to);
        if !is_usual {
            return new_unusual_event(to, delay, sender, priority);
        }
        // This way calls nothing, and so has no registers to save.
        match Ross::reserve_at_hand(ctx.as_mut(), to, model.as_ref().room_bytes) {
            Some(room) => request.make_usual(room),
            None => new_routed_event(to, delay, sender, priority),
        }
    }
}

/// # Safety
///
/// As for [`new_event`], and the event must be usual.
#[inline(never)]
unsafe extern "C" fn new_routed_event(
    to: u64,
    delay: f64,
    sender: *mut tw_lp,
    priority: f64,
) -> *mut tw_event {
    let Running { model, mut ctx, .. } = OUTBOX.running.get();
    // SAFETY: the caller's promise.
    unsafe {
        let Some(room) = Ross::reserve(ctx.as_mut(), to, model.as_ref().room_bytes) else {
            refuse(None);
            return scratch();
        };
        Request::new(to, delay, sender, priority).make_usual(room)
    }
}

/// What a model leaves unset must not depend on the layout. Returns `event`.
///
/// # Safety
///
/// It must be as long as a room.
#[inline(always)]
unsafe fn clear_message(event: *mut tw_event) -> *mut tw_event {
    #[inline(never)]
    unsafe extern "C" fn clear_long(event: *mut tw_event) -> *mut tw_event {
        // SAFETY: the caller's promise.
        unsafe {
            event
                .add(1)
                .cast::<u8>()
                .write_bytes(0, global!(g_tw_msg_sz))
        };
        std::hint::black_box(event)
    }
    // SAFETY: the caller's promise.
    unsafe {
        if global!(g_tw_msg_sz) > LEAST_MESSAGE_ROOM {
            return clear_long(event);
        }
        event.add(1).cast::<u8>().write_bytes(0, LEAST_MESSAGE_ROOM);
    }
    event
}

/// # Safety
///
/// As for [`new_event`].
#[inline(never)]
unsafe extern "C" fn new_unusual_event(
    to: u64,
    delay: f64,
    sender: *mut tw_lp,
    priority: f64,
) -> *mut tw_event {
    // SAFETY: the caller's promise.
    let (request, from) = unsafe { (Request::new(to, delay, sender, priority), (*sender).gid) };
    let is_valid = delay >= 0.0 && order::is_plain(priority);
    // As in ROSS, only a conservative run keeps this.
    if is_valid && global!(g_tw_synchronization_protocol) == c::CONSERVATIVE {
        // SAFETY: only this thread touches it.
        unsafe { c::g_tw_min_detected_offset = delay.min(c::g_tw_min_detected_offset) };
    }
    let handler = match OUTBOX.phase.get() {
        Phase::Reverse => "a reverse handler",
        Phase::Commit => "a commit handler",
        _ => "",
    };
    // SAFETY: the caller's promise. Each kind of memory has room for an event and its message.
    unsafe {
        match OUTBOX.phase.get() {
            _ if !is_valid => request.fill(refuse_values(from, delay, priority), 0, 0),
            _ if request.now + delay >= global!(g_tw_ts_end) => request.fill(scratch(), 0, 0),
            Phase::Over => request.fill(scratch(), 0, 0),
            Phase::Forward => draft(request),
            Phase::SetUp | Phase::Hook => {
                let (tie, id) = count_event(sender);
                let event = request.fill(queue::allocate(), tie, id);
                queue::note_new(event, tie, delay);
                event
            }
            Phase::Reverse | Phase::Commit => process::abort(format_args!(
                "LP {from} made an event in {handler}, which is not supported by nodewarp's ROSS layer"
            )),
        }
    }
}

/// The tie and the `event_id` of the LP's next event.
///
/// # Safety
///
/// `lp` must be an LP.
#[inline(always)]
unsafe fn count_event(lp: *mut tw_lp) -> (u64, u32) {
    // SAFETY: the caller's promise.
    let (gid, count) = unsafe {
        (*lp).nw.made += 1;
        ((*lp).gid, (*lp).nw.made)
    };
    let id = count
        .wrapping_mul(global!(g_tw_total_lps))
        .wrapping_add(gid);
    (order::tie(gid, count, OUTBOX.tie_seed.get()), id as u32)
}

impl Request {
    /// # Safety
    ///
    /// `sender` must be an LP.
    #[inline(always)]
    unsafe fn new(to: u64, delay: f64, sender: *mut tw_lp, priority: f64) -> Self {
        // SAFETY: the caller's promise.
        let now = unsafe { (*(*sender).kp).last_sig.recv_ts };
        Self {
            to,
            now,
            delay,
            sender,
            priority,
        }
    }

    /// # Safety
    ///
    /// The event must be usual.
    #[inline(always)]
    unsafe fn make_usual(self, room: Room) -> *mut tw_event {
        // SAFETY: the caller's promise.
        unsafe {
            let (event, (tie, id)) = (room.address().cast().as_ptr(), count_event(self.sender));
            let (gid, time) = (self.to, self.now + self.delay);
            OUTBOX.latest.set(Some(Made {
                room,
                gid,
                time,
                tie,
            }));
            clear_message(self.fill(event, tie, id))
        }
    }

    /// Writes the fields that every event needs, and returns `event`.
    ///
    /// # Safety
    ///
    /// It must be valid, and so must the sender.
    #[inline(always)]
    unsafe fn fill(self, event: *mut tw_event, tie: u64, id: u32) -> *mut tw_event {
        let time = self.now + self.delay;
        // SAFETY: the caller's promise.
        unsafe {
            ((*event).send_pe, (*event).event_id) = (process::rank() as u32, id);
            (*event).critical_path = (*self.sender).critical_path.wrapping_add(1);
            let sig = &raw mut (*event).sig;
            ((*sig).recv_ts, (*sig).priority, (*sig).tie_lineage_length) = (time, self.priority, 1);
            (*sig).event_tiebreaker[0] = order::tie_breaker(tie);
            ((*event).recv_ts, (*event).send_ts) = (time, self.now);
            ((*event).dest_lpid, (*event).send_lp) = (self.to, (*self.sender).gid);
            (*event).dest_lp = ptr::without_provenance_mut(self.to as usize);
            (*event).src_lp = self.sender;
        }
        event
    }
}

/// # Safety
///
/// The phase must be `Forward`, and the sender an LP.
unsafe fn draft(request: Request) -> *mut tw_event {
    let Running { model, mut ctx, lp } = OUTBOX.running.get();
    // SAFETY: the phase's promise.
    let (model, ctx) = unsafe { (model.as_ref(), ctx.as_mut()) };
    let Some(room) = reserve(model, ctx, request.to) else {
        return scratch();
    };
    // SAFETY: the phase's promise. The memory is as long as a room.
    unsafe {
        let is_watched = WATCH.counts(request.to != (*lp).gid);
        let event = match is_watched && !room.is_local() {
            true => WATCH.memory(model),
            false => room.address().cast().as_ptr(),
        };
        let ((tie, id), gid, time) = (count_event(lp), request.to, request.now + request.delay);
        let (made, is_sent) = (
            Made {
                room,
                gid,
                time,
                tie,
            },
            false,
        );
        OUTBOX.add(Draft {
            made,
            event,
            is_watched,
            is_sent,
        });
        OUTBOX.choose_usual_delay(model);
        request.fill(event, tie, id);
        if time == request.now {
            order::inherit(&raw mut (*event).sig, &raw const (*(*lp).kp).last_sig);
        }
        clear_message(event)
    }
}

/// If there is no room, the event is refused.
pub(super) fn reserve(model: &Ross, ctx: &mut Context<Ross>, gid: u64) -> Option<Room> {
    let Some(id) = model.ids.of(gid) else {
        refuse(Some(no_such_lp(gid)));
        return None;
    };
    let room = Ross::reserve(ctx, id, model.room_bytes);
    if room.is_none() {
        refuse(None);
    }
    room
}
