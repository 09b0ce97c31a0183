//! Runs an event's handlers, with ROSS's structures as they expect them.

use std::cell::RefCell;
use std::ffi::c_long;
use std::mem::MaybeUninit;
use std::ptr::{self, NonNull};

use nodewarp::Context;

use crate::c::{self, tw_event, tw_lp};
use crate::model::Ross;
use crate::process::{self, Local};
use crate::sends::{OUTBOX, Phase, Running};

/// A byte of a C structure, whose padding may be uninitialised.
pub(crate) type Byte = MaybeUninit<u8>;

/// Every event has at least so many bytes for its message.
pub(crate) const LEAST_MESSAGE_ROOM: usize = 16;
const WORD: usize = size_of::<usize>();

/// An event that has reached its LP, and is not yet freed.
#[derive(Clone, Copy)]
pub(crate) struct Event(NonNull<tw_event>);

/// The state at `tw_snapshot`, and how an event has changed it.
struct Snapshot {
    before: Vec<u8>,
    delta: Vec<u8>,
}

static SNAPSHOT: Local<RefCell<Snapshot>> = Local(RefCell::new(Snapshot {
    before: Vec::new(),
    delta: Vec::new(),
}));

impl Event {
    /// Fills in what only the receiver knows.
    ///
    /// # Safety
    ///
    /// `event` must be for `lp`, and stay in place while the result or a copy is used.
    #[inline(always)]
    pub(crate) unsafe fn arrive(event: NonNull<tw_event>, lp: *mut tw_lp) -> Self {
        // SAFETY: the caller's promise, and the model is not running.
        let header = unsafe { &mut *event.as_ptr() };
        header.dest_lp = lp;
        if header.send_pe != process::rank() as u32 {
            header.src_lp = ptr::null_mut();
        }
        Self(event)
    }

    /// Notes in its LP and KP that it runs, at `time`.
    #[inline(always)]
    pub(crate) fn count(self, time: f64) {
        // SAFETY: ROSS's contract, and the model is not running.
        unsafe {
            let lp = &mut *self.lp();
            lp.nw.latest = time;
            lp.critical_path = lp
                .critical_path
                .max((*self.as_ptr()).critical_path)
                .wrapping_add(1);
            (*lp.kp).s_nevent_processed += 1;
        }
    }

    /// It has committed, so its LP goes on if it has suspended it.
    pub(crate) fn end_suspension(self) {
        // SAFETY: ROSS's contract, and the model is not running.
        let lp = unsafe { &mut *self.lp() };
        if lp.suspend_event == self.as_ptr() {
            lp.suspend_flag = 0;
        }
    }

    pub(crate) fn gid(self) -> u64 {
        // SAFETY: ROSS's contract.
        unsafe { (*self.lp()).gid }
    }

    pub(crate) fn as_ptr(self) -> *mut tw_event {
        self.0.as_ptr()
    }

    pub(crate) fn header(self) -> tw_event {
        // SAFETY: it is not yet freed.
        unsafe { self.0.read() }
    }

    #[inline(always)]
    pub(crate) fn lp(self) -> *mut tw_lp {
        // SAFETY: it is not yet freed.
        unsafe { (*self.as_ptr()).dest_lp }
    }

    #[inline(always)]
    pub(crate) fn lp_type(self) -> c::tw_lptype {
        // SAFETY: ROSS's contract, and `tw_run` has checked that each LP has one.
        unsafe { *(*self.lp()).type_ }
    }

    #[inline(always)]
    pub(crate) fn message(self) -> *mut u8 {
        self.as_ptr().wrapping_add(1).cast()
    }

    /// The LP's streams and the message: what is restored if the reverse handler does not.
    #[inline(always)]
    fn copy_parts(self, model: &Ross, saved: &mut [Byte], is_saving: bool) {
        assert_eq!(saved.len(), model.saved_bytes);
        // SAFETY: the callers' parts are that long, and `saved` has room for them all.
        let copy = |live: *mut Byte, kept: *mut Byte, len: usize| unsafe {
            match is_saving {
                true => live.copy_to_nonoverlapping(kept, len),
                false => live.copy_from_nonoverlapping(kept, len),
            }
        };
        let (message, kept) = (self.message().cast(), saved.as_mut_ptr());
        // A copy of a known length needs no call.
        match model.message_bytes {
            ..=LEAST_MESSAGE_ROOM => copy(message, kept, LEAST_MESSAGE_ROOM),
            len => copy(message, kept, len),
        }
        // SAFETY: ROSS's contract.
        let (first, count) = unsafe { ((*self.lp()).rng, (*self.lp()).nw_streams) };
        let mut kept = kept.wrapping_add(saved.len()).cast::<c::tw_rng_stream>();
        for index in 0..model.streams.min(count as usize) {
            kept = kept.wrapping_sub(1);
            copy(
                first.wrapping_add(index).cast(),
                kept.cast(),
                size_of::<c::tw_rng_stream>(),
            );
        }
    }

    /// `saved` has the model's `saved_bytes`.
    #[inline(always)]
    pub(crate) fn save(self, model: &Ross, saved: &mut [Byte]) {
        self.copy_parts(model, saved, true);
    }

    /// Runs `reverse`, then restores what was saved, bar the words of the message that it has
    /// written: one may point to an object that it has made anew.
    pub(crate) fn restore_after(self, model: &Ross, saved: &mut [Byte], reverse: impl FnOnce()) {
        let (message, len) = (self.message().cast::<Byte>(), model.message_bytes);
        // SAFETY: it is not yet freed, and the model is not running.
        let before = unsafe { std::slice::from_raw_parts(message, len) }.to_vec();
        reverse();
        // SAFETY: as above.
        let after = unsafe { std::slice::from_raw_parts(message, len) };
        let words = before.chunks(WORD).zip(after.chunks(WORD));
        for (kept, (before, after)) in saved[..len].chunks_mut(WORD).zip(words) {
            // SAFETY: both have that length. C compares them, as they may have padding.
            if unsafe { libc::memcmp(before.as_ptr().cast(), after.as_ptr().cast(), kept.len()) }
                != 0
            {
                kept.copy_from_slice(after);
            }
        }
        self.copy_parts(model, saved, false);
    }

    /// Makes it the one that `tw_now` and `cur_event` speak of.
    #[inline(always)]
    fn enter(self) {
        // SAFETY: ROSS's contract.
        unsafe {
            let (from, kp) = (&(*self.as_ptr()).sig, &mut *(*self.lp()).kp);
            let to = &mut kp.last_sig;
            (to.recv_ts, to.priority, kp.last_time) = (from.recv_ts, from.priority, from.recv_ts);
            (to.tie_lineage_length, to.event_tiebreaker[0]) =
                (from.tie_lineage_length, from.event_tiebreaker[0]);
            if from.tie_lineage_length > 1 {
                to.event_tiebreaker = from.event_tiebreaker;
            }
            (*c::g_tw_pe).cur_event = self.as_ptr();
        }
    }

    /// If the handler calls `tw_error`, the outbox has its `last_words`. The LP is then half changed.
    #[inline(always)]
    pub(crate) fn forward(self, model: &Ross, ctx: &mut Context<Ross>) {
        // SAFETY: it is not yet freed, and the model checks that there is a handler.
        unsafe {
            let (lp, bits, handler) = (
                self.lp(),
                &raw mut (*self.as_ptr()).cv,
                self.lp_type().event,
            );
            self.enter();
            // An event of a suspended LP runs only when the one that suspended it is final.
            ((*lp).suspend_flag, *bits) = (0, std::mem::zeroed());
            let (model, ctx) = (model.into(), NonNull::from(ctx).cast());
            OUTBOX.running.set(Running { model, ctx, lp });
            OUTBOX.phase.set(Phase::Forward);
            c::nw_c_forward((*lp).cur_state, bits, self.message().cast(), lp, handler);
            OUTBOX.phase.set(Phase::Commit);
        }
    }

    /// `delta` is what [`take_delta`] gave after the event had run.
    pub(crate) fn reverse(self, delta: Option<Box<[u8]>>) {
        self.enter();
        SNAPSHOT.borrow_mut().delta = delta.unwrap_or_default().into();
        // SAFETY: as in `forward`. If the LP is suspended, this event did that, as it is its latest.
        unsafe {
            let lp = self.lp();
            let is_wanted = (*lp).suspend_flag == 0 || (*lp).suspend_do_orig_event_rc != 0;
            ((*lp).suspend_flag, (*lp).suspend_error_number) = (0, 0);
            if let handler @ Some(_) = self.lp_type().revent.filter(|_| is_wanted) {
                OUTBOX.phase.set(Phase::Reverse);
                c::nw_c_call(handler, self.as_ptr());
                OUTBOX.phase.set(Phase::Commit);
            }
        }
        SNAPSHOT.borrow_mut().delta.clear();
    }

    /// Calls its commit handler, if there is one. It need not be entered again if it `has_just_run`.
    #[inline(always)]
    pub(crate) fn commit(self, has_just_run: bool) {
        if let handler @ Some(_) = self.lp_type().commit {
            if !has_just_run {
                self.enter();
            }
            // SAFETY: it is not yet freed.
            unsafe { c::nw_c_call(handler, self.as_ptr()) };
        }
    }
}

/// What the handler that has just run gave to `tw_snapshot_delta`.
pub(crate) fn take_delta() -> Option<Box<[u8]>> {
    let delta = &mut SNAPSHOT.borrow_mut().delta;
    (!delta.is_empty()).then(|| std::mem::take(delta).into())
}

/// # Safety
///
/// `lp` must be an LP whose state has `len` bytes, which nothing else uses meanwhile.
pub(crate) unsafe fn state_of<'a>(lp: *mut tw_lp, len: usize) -> &'a mut [u8] {
    match len {
        0 => &mut [],
        // SAFETY: the caller's promise. The state began as zeros, and only C has written to it.
        _ => unsafe { std::slice::from_raw_parts_mut((*lp).cur_state.cast(), len) },
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn tw_snapshot(lp: *mut tw_lp, len: usize) {
    // SAFETY: ROSS's contract.
    unsafe { state_of(lp, len) }.clone_into(&mut SNAPSHOT.borrow_mut().before);
}

#[unsafe(no_mangle)]
unsafe extern "C" fn tw_snapshot_delta(lp: *mut tw_lp, len: usize) -> c_long {
    let Snapshot { before, delta } = &mut *SNAPSHOT.borrow_mut();
    if before.len() < len {
        process::abort("tw_snapshot_delta comes before tw_snapshot");
    }
    // SAFETY: ROSS's contract.
    let pairs = unsafe { state_of(lp, len) }.iter().zip(&*before);
    *delta = Vec::from_iter(pairs.map(|(after, before)| after.wrapping_sub(*before)));
    OUTBOX.is_unusual.set(true);
    len as c_long
}

#[unsafe(no_mangle)]
unsafe extern "C" fn tw_snapshot_restore(lp: *mut tw_lp, len: usize) {
    let delta = &SNAPSHOT.borrow().delta;
    if delta.len() < len {
        process::abort("tw_snapshot_restore is for an event that called tw_snapshot_delta");
    }
    // SAFETY: ROSS's contract.
    for (byte, change) in unsafe { state_of(lp, len) }.iter_mut().zip(delta) {
        *byte = byte.wrapping_sub(*change);
    }
}
