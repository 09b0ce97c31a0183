//! What a handler sends and prints.
//!
//! A model may still fill a message after sending it, as in ROSS. So only a *usual* event goes to the
//! engine at once: one from the running LP, with a delay, which is filled where it will run. Any other is a *draft* until its
//! handler has returned.

mod delivery;
mod faults;
mod making;
pub(crate) mod watch;

use std::cell::{Cell, RefCell};
use std::ffi::{CStr, c_char};
use std::ptr::{self, NonNull};

use nodewarp::__hosted::{Host, Room};
use nodewarp::Context;

use self::faults::misuse;
pub(crate) use self::faults::{no_such_lp, refuse};
use self::watch::WATCH;
use crate::c::{self, tw_event, tw_lp};
use crate::model::Ross;
use crate::order::{self, Child};
use crate::process::{self, Local, global};
use crate::queue;
use crate::start::Start;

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

/// What stands in for an event that will not be sent.
fn scratch() -> *mut tw_event {
    // SAFETY: events come after `tw_define_lps`, which has made it.
    unsafe { (*c::g_tw_pe).abort_event }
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
