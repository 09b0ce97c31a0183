//! What a handler sends and prints.
//!
//! A model may still fill a message after sending it, as in ROSS. So only a *usual* event goes to the
//! engine at once: one with a delay, which is filled where it will run. Any other is a *draft* until its
//! handler has returned.

mod delivery;
mod faults;
pub(crate) mod watch;

use std::cell::{Cell, RefCell};
use std::ffi::{CStr, c_char};
use std::ptr::{self, NonNull};

use nodewarp::__hosted::{Host, Room};
use nodewarp::Context;

use self::faults::{misuse, refuse_values};
pub(crate) use self::faults::{no_such_lp, refuse};
use self::watch::WATCH;
use crate::c::{self, tw_event, tw_lp};
use crate::events::LEAST_MESSAGE_ROOM;
use crate::model::{Ross, Start};
use crate::order::{self, Child};
use crate::process::{self, Local, global};
use crate::queue;

/// Which of the model's functions may be running.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Phase {
    /// Those up to `pre_run`.
    SetUp,
    /// The outbox's `running` is valid, and nothing else uses its context, until the phase changes.
    Forward,
    Reverse,
    /// Commit handlers: the engine is running, and no other is.
    Commit,
    Hook,
    /// `final`, and what follows.
    Over,
}

/// The forward handler that is running.
#[derive(Clone, Copy)]
pub(crate) struct Running {
    pub(crate) model: NonNull<Ross>,
    pub(crate) ctx: NonNull<Context<'static, Ross>>,
    pub(crate) lp: *mut tw_lp,
}

/// An event that the running handler has made.
struct Made {
    room: Room,
    /// The LP and the time that it was made for. The model may change both.
    gid: u64,
    time: f64,
    tie: u64,
}

impl Made {
    #[inline(always)]
    fn address(&self) -> *mut tw_event {
        self.room.address().cast().as_ptr()
    }
}

struct Draft {
    made: Made,
    /// It lies in the room, unless it is [watched](watch).
    event: *mut tw_event,
    is_watched: bool,
    is_sent: bool,
}

pub(crate) struct Outbox {
    pub(crate) phase: Cell<Phase>,
    pub(crate) running: Cell<Running>,
    pub(crate) tie_seed: Cell<u64>,
    /// An event with a shorter delay is not usual. See [`Outbox::choose_usual_delay`].
    usual_delay: Cell<f64>,
    /// The usual event that has been made and not yet sent. There is at most one.
    latest: Cell<Option<Made>>,
    drafts: RefCell<Vec<Draft>>,
    has_drafts: Cell<bool>,
    /// The place among the drafts of the one that was sent last.
    last_sent: Cell<usize>,
    children: RefCell<Vec<Child<Room>>>,
    /// Whether the handler has done more than change its state and send events.
    pub(crate) is_unusual: Cell<bool>,
    /// The running handler's sends for the end or later, and those that were refused.
    beyond_end: Cell<u64>,
    refused: Cell<u64>,
    /// The line of the `tw_error` that has ended the handler.
    pub(crate) last_words: RefCell<Option<String>>,
    /// Why the running event fails.
    fault: RefCell<Option<String>>,
    text: RefCell<Vec<u8>>,
}

pub(crate) static OUTBOX: Local<Outbox> = Local(Outbox {
    phase: Cell::new(Phase::SetUp),
    running: Cell::new(Running {
        model: NonNull::dangling(),
        ctx: NonNull::dangling(),
        lp: ptr::null_mut(),
    }),
    tie_seed: Cell::new(0),
    usual_delay: Cell::new(f64::INFINITY),
    latest: Cell::new(None),
    has_drafts: Cell::new(false),
    drafts: RefCell::new(Vec::new()),
    last_sent: Cell::new(0),
    children: RefCell::new(Vec::new()),
    is_unusual: Cell::new(false),
    beyond_end: Cell::new(0),
    refused: Cell::new(0),
    last_words: RefCell::new(None),
    fault: RefCell::new(None),
    text: RefCell::new(Vec::new()),
});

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
            Some(room) => request.make_usual(room, lp),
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
    let Running { model, mut ctx, lp } = OUTBOX.running.get();
    // SAFETY: the caller's promise.
    unsafe {
        let Some(room) = Ross::reserve(ctx.as_mut(), to, model.as_ref().room_bytes) else {
            refuse(None);
            return scratch();
        };
        Request::new(to, delay, sender, priority).make_usual(room, lp)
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

impl Outbox {
    #[inline(always)]
    fn latest(&self) -> Option<&Made> {
        // SAFETY: no caller sets the cell while it has the result.
        unsafe { (*self.latest.as_ptr()).as_ref() }
    }

    /// Makes a draft of the usual event, if there is one.
    fn draft_latest(&self) {
        if let Some(made) = self.latest.take() {
            let (event, is_watched, is_sent) = (made.address(), false, false);
            self.add(Draft {
                made,
                event,
                is_watched,
                is_sent,
            });
        }
    }

    fn add(&self, draft: Draft) {
        self.drafts.borrow_mut().push(draft);
        self.has_drafts.set(true);
    }

    /// No event is usual while sends are watched or checked. In a conservative run, none is that may be
    /// inside the lookahead, or lower `g_tw_min_detected_offset`.
    pub(crate) fn choose_usual_delay(&self, model: &Ross) {
        self.usual_delay.set(match model.lookahead {
            _ if model.checks || WATCH.is_on() => f64::INFINITY,
            0.0 => 0.0,
            lookahead => lookahead.max(global!(g_tw_min_detected_offset)),
        });
    }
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
    /// The event must be usual, and `lp` the one that is running.
    #[inline(always)]
    unsafe fn make_usual(self, room: Room, lp: *mut tw_lp) -> *mut tw_event {
        // SAFETY: the caller's promise.
        unsafe {
            let (event, (tie, id)) = (room.address().cast().as_ptr(), count_event(lp));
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

/// What stands in for an event that will not be sent.
fn scratch() -> *mut tw_event {
    // SAFETY: events come after `tw_define_lps`, which has made it.
    unsafe { (*c::g_tw_pe).abort_event }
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
fn reserve(model: &Ross, ctx: &mut Context<Ross>, gid: u64) -> Option<Room> {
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

#[unsafe(no_mangle)]
extern "C" fn tw_event_send(event: *mut tw_event) {
    // The event is not read before it is found, as it may be one that was freed long ago.
    let is_usual = |made: &Made| {
        // SAFETY: it lies in its room.
        let (header, time) = (unsafe { &*event }, made.time.to_bits());
        made.room.is_direct()
            && (header.recv_ts.to_bits(), header.sig.recv_ts.to_bits()) == (time, time)
            && header.dest_lp.addr() as u64 == made.gid
            && order::is_plain(header.sig.priority)
    };
    if !(OUTBOX.latest()).is_some_and(|made| made.address() == event && is_usual(made)) {
        return send_other(event);
    }
    // SAFETY: there is a usual event only in the phase `Forward`. `new_event` has checked its time.
    unsafe {
        let (made, ctx) = (
            OUTBOX.latest.take().unwrap_unchecked(),
            OUTBOX.running.get().ctx.as_mut(),
        );
        let place = order::root(made.time, (*event).sig.priority, made.tie, ctx.lp());
        Ross::send(ctx, made.room, place, Start::NONE);
    }
}

#[inline(never)]
extern "C" fn send_other(event: *mut tw_event) {
    OUTBOX.draft_latest();
    match OUTBOX.phase.get() {
        Phase::SetUp | Phase::Hook if event == scratch() => return queue::note_beyond_end(),
        Phase::SetUp | Phase::Hook if queue::send(event) => return,
        Phase::Forward if event == scratch() => return OUTBOX.count_beyond_end(),
        _ if event == scratch() => return,
        _ => {}
    }
    let mut drafts = OUTBOX.drafts.borrow_mut();
    let is_at = |place: &usize| drafts.get(*place).is_some_and(|draft| draft.event == event);
    let likely = [drafts.len().wrapping_sub(1), OUTBOX.last_sent.get() + 1];
    let likely = likely.into_iter().find(is_at);
    let Some(place) = likely.or_else(|| (0..drafts.len()).find(is_at)) else {
        return misuse(
            "tw_event_send was given an event that this handler did not make, or has sent already",
        );
    };
    OUTBOX.last_sent.set(place);
    if std::mem::replace(&mut drafts[place].is_sent, true) {
        misuse("tw_event_send was given one event twice");
    }
}

/// An event that a handler does not send is freed anyway.
#[unsafe(no_mangle)]
extern "C" fn tw_event_free(_: *mut c::tw_pe, event: *mut tw_event) {
    OUTBOX.draft_latest();
    let is_it = |draft: &Draft| draft.event == event && !draft.is_sent;
    if event != scratch() && !OUTBOX.drafts.borrow().iter().any(is_it) && !queue::free(event) {
        misuse("tw_event_free of an event that was sent is not supported by nodewarp's ROSS layer");
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn nw_output(text: *const c_char, len: usize) {
    // SAFETY: `tw_output` has just made it.
    let text = unsafe { std::slice::from_raw_parts(text.cast::<u8>(), len) };
    match OUTBOX.phase.get() {
        // SAFETY: the phase's promise.
        Phase::Forward if !unsafe { OUTBOX.running.get().model.as_ref() }.prints_at_once => {
            OUTBOX.text.borrow_mut().extend_from_slice(text);
            OUTBOX.is_unusual.set(true);
        }
        Phase::Reverse => {}
        _ => process::print(text),
    }
}

/// Returns whether a forward handler is running, which then ends with this `line`.
#[unsafe(no_mangle)]
unsafe extern "C" fn nw_take_last_words(line: *const c_char) -> bool {
    // SAFETY: `tw_error` has just made it.
    let line = unsafe { CStr::from_ptr(line) }.to_string_lossy();
    let is_in_forward = OUTBOX.phase.get() == Phase::Forward;
    OUTBOX
        .last_words
        .replace(is_in_forward.then(|| line.into()));
    OUTBOX.is_unusual.set(true);
    is_in_forward
}

#[unsafe(no_mangle)]
extern "C" fn nw_note_unusual() {
    OUTBOX.is_unusual.set(true);
}
