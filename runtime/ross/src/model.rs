//! The one model that the engine sees.

use std::cell::{Cell, OnceCell, RefCell};
use std::ffi::c_void;
use std::fmt;
use std::ptr::{self, NonNull};

use nodewarp::__hosted::{Host, Pending, Progress, Resume, prefetch};
use nodewarp::{Context, Mapping, Model};
use serde::Serialize;

use crate::c::{self, tw_event, tw_lp};
use crate::events::{self, Event, LEAST_MESSAGE_ROOM};
use crate::hook::Hook;
use crate::ids::Ids;
use crate::journal::{Journal, Note, Rare};
use crate::process::{Local, global};
use crate::queue::Queue;
use crate::sends::watch::WATCH;
use crate::sends::{OUTBOX, refuse};
use crate::start::Start;
use crate::{check, report};

/// What ROSS's line follows in the error of an event that called `tw_error`.
pub(crate) const CALLED_TW_ERROR: &str = "tw_error was called\n  ";

/// So many LPs stay in the cache, so that prefetching them would only cost time.
const MOST_IN_CACHE: usize = 512;

pub(crate) struct Ross {
    pub(crate) ids: Ids,
    /// 0 unless the run is conservative, as ROSS enforces it only then.
    pub(crate) lookahead: f64,
    pub(crate) message_bytes: usize,
    /// See [`Ross::room_for`].
    pub(crate) room_bytes: usize,
    /// The most random streams that an LP has.
    pub(crate) streams: usize,
    /// Room for a message, of at least `LEAST_MESSAGE_ROOM`, and so many streams.
    pub(crate) saved_bytes: usize,
    /// Whether any event that runs commits, in order, with its output on standard output.
    pub(crate) prints_at_once: bool,
    pub(crate) needs_reverse: bool,
    /// `--synch=6`.
    pub(crate) checks: bool,
    pub(crate) hook: Hook,
    pub(crate) books: Local<Books>,
}

#[derive(Default)]
pub(crate) struct Books {
    /// In order of id.
    lps: Vec<*mut tw_lp>,
    /// Each of them with its streams and state. It is empty if they are few.
    prefetched: Vec<(*mut tw_lp, *const c::tw_rng_stream, *const c_void)>,
    /// How many of them the engine has asked for.
    made: Cell<usize>,
    has_started: Cell<bool>,
    /// Whether no handler was called for the event that is running.
    has_skipped: Cell<bool>,
    /// Sends for the end or later, less those rolled back.
    pub(crate) beyond_end: Cell<u64>,
    /// Why a state is lost. No event runs on this rank from then on, and the run fails with this,
    /// unless it was being rolled back because of an earlier failure.
    pub(crate) lost: OnceCell<String>,
    journal: RefCell<Journal>,
}

impl Books {
    /// # Safety
    ///
    /// `lps` must be this rank's, in order of id.
    pub(crate) unsafe fn new(lps: Vec<*mut tw_lp>) -> Self {
        // SAFETY: the caller's promise.
        let place =
            |lp: *mut tw_lp| unsafe { (lp, (*lp).rng.cast_const(), (*lp).cur_state.cast_const()) };
        Self {
            prefetched: lps
                .iter()
                .copied()
                .filter(|_| lps.len() > MOST_IN_CACHE)
                .map(place)
                .collect(),
            lps,
            ..Self::default()
        }
    }

    /// Null if this rank has no such LP.
    pub(crate) fn lp_with(&self, gid: u64) -> *mut tw_lp {
        // SAFETY: ROSS's contract.
        let place = self
            .lps
            .binary_search_by_key(&gid, |&lp| unsafe { (*lp).gid });
        place.map_or(ptr::null_mut(), |place| self.lps[place])
    }

    /// `None` unless `lp` is one of this rank's. They all lie in one table.
    pub(crate) fn gid_of(&self, lp: *mut tw_lp) -> Option<u64> {
        let (table, len) = (global!(g_tw_lp), global!(g_tw_nlp) as usize);
        // SAFETY: ROSS's contract. `lp` is read only once it has been found.
        unsafe {
            let index = lp
                .addr()
                .checked_sub((len > 0).then(|| table.read())?.addr())?
                / size_of::<tw_lp>();
            (index < len && table.add(index).read() == lp).then(|| (*lp).gid)
        }
    }
}

#[derive(Clone)]
pub(crate) struct Lp(*mut tw_lp);

/// The engine cannot see into a state. [`check`] compares them.
impl fmt::Debug for Lp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Lp")
    }
}

/// Two words, so that it stays in registers.
pub(crate) struct Undo {
    event: Event,
    /// Its place in the journal, or `FINAL`, and whether it `HAS_WORK`.
    place: usize,
}

/// Its commit has more to do than close its place, and so must touch the event.
const HAS_WORK: usize = 1 << 31;
const FINAL: usize = HAS_WORK - 1;

/// What one event gave to `tw_output`, as a row of `--output`.
#[derive(Serialize)]
pub(crate) struct Row {
    pub(crate) time: f64,
    pub(crate) lp: u64,
    pub(crate) text: String,
}

impl Ross {
    /// The memory for an event with such a message. With the engine's 16 bytes it is whole cache lines.
    pub(crate) fn room_for(message_bytes: usize) -> usize {
        (16 + size_of::<tw_event>() + message_bytes.max(LEAST_MESSAGE_ROOM)).next_multiple_of(64)
            - 16
    }

    /// Runs the handler, where that needs more than a call.
    #[inline(never)]
    fn handle_with_care(&self, event: Event, ctx: &mut Context<Self>) {
        let handlers = event.lp_type();
        let lacks_handler =
            handlers.event.is_none() || handlers.revent.is_none() && self.needs_reverse;
        match self
            .books
            .lost
            .get()
            .cloned()
            .or_else(|| lacks_handler.then(|| check::lacks_handler(event)))
        {
            None if self.checks => check::forward(self, event, ctx),
            None => event.forward(self, ctx),
            fault => {
                refuse(fault);
                self.books.has_skipped.set(true);
            }
        }
    }

    #[inline(always)]
    fn has_done_more(&self) -> bool {
        OUTBOX.is_unusual.get() || global!(g_tw_ts_end) != self.hook.end()
    }

    /// Gives the engine all that a handler has done besides sending events. Returns the new `place`.
    #[inline(never)]
    fn deliver_rest(
        &self,
        event: Event,
        ctx: &mut Context<Self>,
        place: usize,
        must_commit: bool,
    ) -> usize {
        if must_commit && !OUTBOX.has_failed() {
            event.commit(true);
        }
        OUTBOX.is_unusual.set(false);
        let last_words = OUTBOX.last_words.take();
        let beyond_end = OUTBOX.deliver_rest(ctx, event.gid(), last_words.as_deref());
        self.books.beyond_end.update(|count| count + beyond_end);
        let asks_for = self.hook.take_change().map(Box::new);
        if asks_for.is_some() {
            Self::pause(ctx);
        }
        let (delta, is_skipped) = (events::take_delta(), self.books.has_skipped.take());
        let rare = Rare {
            beyond_end,
            delta,
            asks_for,
            is_skipped,
            last_words,
        };
        if place & FINAL == FINAL {
            self.commit_rest(event, rare);
            return place;
        }
        self.books.journal.borrow_mut().note(place & FINAL).rare = Some(rare.into());
        place | HAS_WORK
    }

    /// What follows from the commit of an event that has done more than usual.
    #[inline(never)]
    fn commit_rest(&self, event: Event, rare: Rare) {
        event.end_suspension();
        if let Some(course) = rare.asks_for {
            self.hook.ask(*course, self.lookahead > 0.0);
        }
    }

    #[inline(never)]
    fn commit_with_work(&self, start: Start, event: Event, place: usize) {
        if place != FINAL {
            event.commit(false);
            if self.has_done_more() {
                OUTBOX.is_unusual.set(false);
                (self.hook.take_change().into_iter())
                    .for_each(|course| self.hook.ask(course, true));
            }
            let rare = self.books.journal.borrow_mut().note(place).rare.take();
            rare.into_iter()
                .for_each(|rare| self.commit_rest(event, *rare));
        }
        if !start.is_none() {
            // SAFETY: ROSS's contract. An event commits once.
            unsafe {
                (*c::g_tw_pe).cur_event = (*c::g_tw_pe).abort_event;
                start.free();
            }
        }
    }
}

impl Model for Ross {
    type Time = f64;
    type Message = Start;
    type State = Lp;
    type Undo = Undo;
    type Record = Row;

    const MAX_PAYLOAD: usize = 1 << 30;

    fn lp_count(&self) -> u64 {
        self.ids.count
    }

    /// The model's own `init` has run. The engine asks for its LPs in order of id.
    fn init(&self, ctx: &mut Context<Self>) -> Lp {
        let lp = self.books.lps[self.books.made.replace(self.books.made.get() + 1)];
        // SAFETY: ROSS's contract.
        assert_eq!(self.ids.of(unsafe { (*lp).gid }), Some(ctx.lp()));
        Lp(lp)
    }

    #[inline(always)]
    fn forward(&self, &mut Lp(lp): &mut Lp, start: &Start, ctx: &mut Context<Self>) -> Undo {
        // SAFETY: payloads are pinned. The engine frees one only after it has given `Undo` to
        // `reverse` or `commit`, or dropped it, and `commit` frees the other kind.
        let event = unsafe {
            let event = Ross::take_payload(ctx).map_or_else(|| start.arrive(), NonNull::cast);
            WATCH.note_arrival(event.as_ptr(), ctx.now());
            Event::arrive(event, lp)
        };
        let (mut place, handlers) = (FINAL, event.lp_type());
        let mut is_plain = handlers.event.is_some() && !self.checks;
        if ctx.__is_reversed() {
            let mut journal = self.books.journal.borrow_mut();
            // SAFETY: ROSS's contract.
            let (marks, critical_path) = unsafe { ((*lp).nw, (*lp).critical_path) };
            place = journal.open(
                Note {
                    marks,
                    critical_path,
                    rare: None,
                },
                self.saved_bytes,
            );
            event.save(self, journal.saved(place, self.saved_bytes));
            is_plain &= handlers.revent.is_some() && self.books.lost.get().is_none();
            place |= if handlers.commit.is_some() {
                HAS_WORK
            } else {
                0
            };
        }
        event.count(ctx.now());
        match is_plain {
            true => event.forward(self, ctx),
            false => self.handle_with_care(event, ctx),
        }
        if OUTBOX.has_drafts() {
            OUTBOX.deliver(self, ctx, event);
        }
        // As in ROSS, the commit handler of a final event comes right after it, and may end the run.
        let must_commit = place == FINAL && OUTBOX.is_unusual.get();
        if place == FINAL && !must_commit {
            event.commit(true);
        }
        if self.has_done_more() {
            place = self.deliver_rest(event, ctx, place, must_commit);
        }
        Undo { event, place }
    }

    fn reverse_at(&self, _: u64, time: f64, &mut Lp(lp): &mut Lp, _: &Start, undo: Undo) {
        let mut journal = self.books.journal.borrow_mut();
        let place = undo.place & FINAL;
        let note = journal.note(place);
        let (marks, critical_path) = (note.marks, note.critical_path);
        let rare = note.rare.take().map(|rare| *rare).unwrap_or_default();
        let reverse = || match rare.last_words {
            _ if rare.is_skipped || self.books.lost.get().is_some() => {}
            None => undo.event.reverse(rare.delta),
            Some(line) => {
                let lp = undo.event.gid();
                _ = self.books.lost.set(format!(
                    "an event of LP {lp} at time {time} ran too early, and half a handler cannot be reversed\n  \
                     where only speculation can get, call tw_lp_suspend and return\n  {CALLED_TW_ERROR}{line}"
                ));
            }
        };
        (undo.event).restore_after(self, journal.saved(place, self.saved_bytes), reverse);
        journal.close(place);
        self.books
            .beyond_end
            .update(|count| count - rare.beyond_end);
        WATCH.forget_local();
        if self.has_done_more() {
            OUTBOX.is_unusual.set(false);
            self.hook.take_change();
        }
        // SAFETY: ROSS's contract.
        unsafe {
            ((*lp).nw, (*lp).critical_path) = (marks, critical_path);
            (*(*lp).kp).s_e_rbs += 1;
        }
    }

    #[inline(always)]
    fn commit(&self, _: u64, _: f64, start: &Start, undo: Undo) {
        let place = undo.place & FINAL;
        if undo.place != place || !start.is_none() {
            self.commit_with_work(*start, undo.event, place);
        }
        if place != FINAL {
            self.books.journal.borrow_mut().close(place);
        }
    }

    fn lookahead(&self) -> f64 {
        self.lookahead
    }

    fn mapping(&self) -> Mapping {
        self.ids.mapping.clone()
    }
}

impl Host<Self> for Ross {
    const IS_FOREIGN: bool = true;
    const BUSY_OFFSETS: &[usize] = &[
        0,
        16 + size_of::<tw_event>(),
        16 + size_of::<tw_event>() + 16,
    ];

    #[inline(always)]
    fn prefetch(model: &Self, index: usize) {
        if let Some(&(lp, streams, state)) = model.books.prefetched.get(index) {
            prefetch(lp);
            prefetch(lp.wrapping_byte_add(64));
            prefetch(streams);
            prefetch(streams.wrapping_byte_add(64));
            prefetch(state.cast::<u8>());
        }
    }

    #[inline(always)]
    fn is_suspended(&Lp(lp): &Lp) -> bool {
        // SAFETY: ROSS's contract.
        unsafe { (*lp).suspend_flag != 0 }
    }

    fn note_round(model: &Self, progress: &Progress) -> bool {
        report::note_round(progress, model.books.beyond_end.get());
        // SAFETY: it takes nothing.
        unsafe { c::nw_c_advise_heap() };
        WATCH.note_round(progress.rounds);
        OUTBOX.choose_usual_delay(model);
        model.hook.wants_pause()
    }

    fn at_pause(model: &Self, pending: &mut Pending<Self>) -> Resume {
        OUTBOX.choose_usual_delay(model);
        let is_first = !model.books.has_started.replace(true);
        model.hook.pause(&mut Queue {
            model,
            pending,
            is_first,
        })
    }
}
