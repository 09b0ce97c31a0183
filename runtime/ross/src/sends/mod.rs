//! What a handler sends and prints. It is gathered here, and the engine gets it when the handler
//! has returned. So a model may still fill a message after sending it, as in ROSS.

mod delivery;

use std::cell::{Cell, RefCell};
use std::ffi::c_char;
use std::ptr::{self, NonNull};

use nodewarp::__hosted::{Host, Reserved};
use nodewarp::Context;

use crate::c::{self, tw_event, tw_lp};
use crate::model::Ross;
use crate::process::{self, Local, global};

/// A handler that goes on for this many sends that are refused is not going to return.
const MOST_REFUSED: u64 = 1 << 22;

/// Which of the model's functions may be running.
#[derive(Clone, Copy)]
pub(crate) enum Phase {
    /// Those up to `pre_run`.
    SetUp,
    /// Both pointers are valid, and nothing else uses the context, until the phase changes.
    Forward(NonNull<Ross>, NonNull<Context<'static, Ross>>),
    Reverse,
    /// Commit handlers: the engine is running, and no other is.
    Commit,
    Hook,
    /// `final`, and what follows.
    Over,
}

/// An event that the running handler has made.
struct Draft {
    event: *mut tw_event,
    /// The engine's id of its LP, and its memory. `None` in set-up, when it is from `calloc`.
    place: Option<(u64, Reserved)>,
    is_sent: bool,
}

/// A send of `init` or `pre_run`, which waits for the engine to start.
pub(crate) struct Early {
    pub(crate) sender: u64,
    /// From `calloc`. Null if it is for the end or later.
    event: *mut tw_event,
}

pub(crate) struct Outbox {
    pub(crate) phase: Cell<Phase>,
    drafts: RefCell<Vec<Draft>>,
    /// The place among the drafts of the one that was sent last.
    last_sent: Cell<usize>,
    early: RefCell<Vec<Early>>,
    /// The running handler's sends for the end or later, and those that were refused.
    beyond_end: Cell<u64>,
    refused: Cell<u64>,
    /// Why the running event fails.
    fault: RefCell<Option<String>>,
    text: RefCell<Vec<u8>>,
}

pub(crate) static OUTBOX: Local<Outbox> = Local(Outbox {
    phase: Cell::new(Phase::SetUp),
    drafts: RefCell::new(Vec::new()),
    last_sent: Cell::new(0),
    early: RefCell::new(Vec::new()),
    beyond_end: Cell::new(0),
    refused: Cell::new(0),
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
    unsafe { new_event(to, delay, sender, priority) }
}

/// # Safety
///
/// `sender` must be an LP.
#[inline(always)]
unsafe fn new_event(to: u64, delay: f64, sender: *mut tw_lp, priority: f64) -> *mut tw_event {
    // SAFETY: the caller's promise.
    let (now, from) = unsafe { ((*(*sender).kp).last_sig.recv_ts, (*sender).gid) };
    let time = now + delay;
    let is_valid = delay >= 0.0 && (0.0..=1.0).contains(&priority);
    let event = match OUTBOX.phase.get() {
        _ if !is_valid => refuse_values(from, delay, priority),
        // SAFETY: the phase's promise.
        Phase::Forward(model, mut ctx) => unsafe { draft(model.as_ref(), ctx.as_mut(), to, time) },
        phase => draft_outside_events(phase, from, time),
    };
    // SAFETY: each of those has room for an event and its message.
    unsafe {
        event.write(tw_event {
            sig: c::tw_event_sig {
                recv_ts: time,
                priority,
                ..std::mem::zeroed()
            },
            recv_ts: time,
            send_ts: now,
            dest_lpid: to,
            send_lp: from,
            src_lp: sender,
            send_pe: process::rank() as u32,
            ..std::mem::zeroed()
        });
    }
    event
}

/// What stands in for an event that will not be sent.
fn scratch() -> *mut tw_event {
    // SAFETY: events come after `tw_define_lps`, which has made it.
    unsafe { (*c::g_tw_pe).abort_event }
}

#[inline(always)]
fn draft(model: &Ross, ctx: &mut Context<Ross>, gid: u64, time: f64) -> *mut tw_event {
    if time >= model.end {
        return scratch();
    }
    let Some(id) = model.ids.of(gid) else {
        return refuse(Some(no_such_lp(gid)));
    };
    let Some(room) = Ross::reserve(ctx, id, size_of::<tw_event>() + model.message_bytes) else {
        return refuse(None);
    };
    let event = room.address().cast::<tw_event>().as_ptr();
    // SAFETY: the room is that long. What a model leaves unset must not depend on the layout.
    unsafe { (event.add(1).cast::<u8>()).write_bytes(0, model.message_bytes) };
    OUTBOX.drafts.borrow_mut().push(Draft {
        event,
        place: Some((id, room)),
        is_sent: false,
    });
    event
}

#[cold]
fn no_such_lp(gid: u64) -> String {
    format!("it made an event for LP {gid}, and no LP has that id")
}

#[inline(never)]
fn draft_outside_events(phase: Phase, from: u64, time: f64) -> *mut tw_event {
    let place = match phase {
        Phase::Over => return scratch(),
        _ if time >= global!(g_tw_ts_end) => return scratch(),
        Phase::SetUp | Phase::Forward(..) => {
            // SAFETY: it takes no pointer.
            let event = unsafe { libc::calloc(1, c::g_tw_event_msg_sz) }.cast::<tw_event>();
            if event.is_null() {
                process::abort(format_args!(
                    "out of memory for the first events of LP {from}"
                ));
            }
            let (place, is_sent) = (None, false);
            (OUTBOX.drafts.borrow_mut()).push(Draft {
                event,
                place,
                is_sent,
            });
            return event;
        }
        Phase::Reverse => "a reverse handler",
        Phase::Commit => "a commit handler",
        Phase::Hook => "the GVT hook",
    };
    process::abort(format_args!(
        "LP {from} made an event in {place}, which is not supported by nodewarp's ROSS layer"
    ))
}

#[cold]
fn refuse_values(from: u64, delay: f64, priority: f64) -> *mut tw_event {
    let fault = match delay >= 0.0 {
        true => format!("it made an event with priority {priority}; a priority is from 0 to 1"),
        false => format!("it made an event with delay {delay}; a delay must be zero or more"),
    };
    match OUTBOX.phase.get() {
        Phase::Forward(..) => refuse(Some(fault)),
        _ => process::abort(format_args!("LP {from} failed: {fault}")),
    }
}

/// The event fails if it commits, but its handler goes on, so that it can be reversed. Without a
/// `fault`, the engine knows why.
#[cold]
fn refuse(fault: Option<String>) -> *mut tw_event {
    let mut first = OUTBOX.fault.borrow_mut();
    *first = first.take().or(fault);
    OUTBOX.refused.update(|count| count + 1);
    if OUTBOX.refused.get() > MOST_REFUSED {
        let why = first.as_deref().unwrap_or("it ran out of event memory");
        process::abort(format_args!("a handler sends without end, and {why}"));
    }
    scratch()
}

#[unsafe(no_mangle)]
extern "C" fn tw_event_send(event: *mut tw_event) {
    let mut drafts = OUTBOX.drafts.borrow_mut();
    // The event is not read before it is found, as it may be one that was freed long ago.
    let is_at = |place: &usize| drafts.get(*place).is_some_and(|draft| draft.event == event);
    let likely = [drafts.len().wrapping_sub(1), OUTBOX.last_sent.get() + 1];
    let any = || (event != scratch()).then(|| (0..drafts.len()).rfind(is_at))?;
    let Some(place) = likely.into_iter().find(is_at).or_else(any) else {
        return send_undrafted(event);
    };
    OUTBOX.last_sent.set(place);
    if std::mem::replace(&mut drafts[place].is_sent, true) {
        return misuse("tw_event_send was given one event twice");
    }
    if drafts[place].place.is_none() {
        while drafts.pop_if(|draft| draft.is_sent).is_some() {}
        // SAFETY: it was a draft, so it is still there.
        let sender = unsafe { (*event).send_lp };
        OUTBOX.early.borrow_mut().push(Early { sender, event });
    }
}

#[inline(never)]
fn send_undrafted(event: *mut tw_event) {
    match OUTBOX.phase.get() {
        _ if event != scratch() => misuse(
            "tw_event_send was given an event that this handler did not make, or has sent already",
        ),
        Phase::Forward(..) => OUTBOX.beyond_end.update(|count| count + 1),
        Phase::SetUp => OUTBOX.early.borrow_mut().push(Early {
            // SAFETY: the scratch event is always there.
            sender: unsafe { (*event).send_lp },
            event: ptr::null_mut(),
        }),
        _ => {}
    }
}

#[cold]
fn misuse(fault: &str) {
    match OUTBOX.phase.get() {
        Phase::Forward(..) => _ = refuse(Some(fault.into())),
        _ => process::abort(fault),
    }
}

/// An event that is not sent is freed anyway.
#[unsafe(no_mangle)]
extern "C" fn tw_event_free(_: *mut c::tw_pe, event: *mut tw_event) {
    let is_it = |draft: &Draft| draft.event == event && !draft.is_sent;
    if event != scratch() && !OUTBOX.drafts.borrow().iter().any(is_it) {
        misuse("tw_event_free of an event that was sent is not supported by nodewarp's ROSS layer");
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn nw_output(text: *const c_char, len: usize) {
    // SAFETY: `tw_output` has just made it.
    let text = unsafe { std::slice::from_raw_parts(text.cast::<u8>(), len) };
    match OUTBOX.phase.get() {
        // SAFETY: the phase's promise.
        Phase::Forward(model, _) if !unsafe { model.as_ref() }.prints_at_once => {
            OUTBOX.text.borrow_mut().extend_from_slice(text);
        }
        Phase::Reverse => {}
        _ => process::print(text),
    }
}

#[unsafe(no_mangle)]
extern "C" fn nw_is_between_events() -> bool {
    matches!(OUTBOX.phase.get(), Phase::SetUp | Phase::Hook | Phase::Over)
}
