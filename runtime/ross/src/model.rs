//! The one model that the engine sees.

use std::cell::{Cell, OnceCell, RefCell};
use std::ffi::c_void;
use std::fmt;
use std::ptr::{self, NonNull};

use nodewarp::__hosted::{Host, prefetch};
use nodewarp::{Context, Mapping, Message, Model, Order, Sampling};
use serde::Serialize;

use crate::c::{self, tw_lp};
use crate::check;
use crate::events::{self, Event};
use crate::hook::Hook;
use crate::ids::Ids;
use crate::journal::{Journal, Note, Rare};
use crate::process::{self, Local, global};
use crate::sends::{Early, OUTBOX};

/// What ROSS's line follows in the error of an event that called `tw_error`.
pub(crate) const CALLED_TW_ERROR: &str = "tw_error was called\n  ";

pub(crate) struct Ross {
    pub(crate) ids: Ids,
    pub(crate) end: f64,
    /// 0 unless the run is conservative, as ROSS enforces it only then.
    pub(crate) lookahead: f64,
    pub(crate) message_bytes: usize,
    /// Room for a message, and the streams of any LP.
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
    /// Each LP with its streams and state, in order of id.
    places: Vec<(*mut tw_lp, *const c::tw_rng_stream, *const c_void)>,
    /// How many of them the engine has asked for, and the sends of the others. The next is last.
    made: Cell<usize>,
    early: RefCell<Vec<Early>>,
    /// Sends for the end or later, less those rolled back.
    pub(crate) beyond_end: Cell<u64>,
    /// The latest time of an event that has committed. None before it will run or be rolled back.
    committed: Cell<f64>,
    /// Why a state is lost. No event runs on this rank from then on, and the run fails with this,
    /// unless it was being rolled back because of an earlier failure.
    pub(crate) lost: OnceCell<String>,
    journal: RefCell<Journal>,
}

impl Books {
    /// # Safety
    ///
    /// `lps` must be this rank's, in order of id.
    pub(crate) unsafe fn new(lps: Vec<*mut tw_lp>, early: Vec<Early>) -> Self {
        // SAFETY: the caller's promise.
        let place =
            |lp: *mut tw_lp| unsafe { (lp, (*lp).rng.cast_const(), (*lp).cur_state.cast_const()) };
        Self {
            places: lps.into_iter().map(place).collect(),
            early: early.into(),
            ..Self::default()
        }
    }
}

/// The address of an event that an LP sent to itself in set-up. Any other has 0, and is a payload.
#[derive(Clone, Copy, Debug, Message)]
pub(crate) struct Start(pub(crate) usize);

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
    /// Its place in the journal, or `FINAL`.
    place: usize,
}

const FINAL: usize = usize::MAX;

/// What one event gave to `tw_output`, as a row of `--output`.
#[derive(Serialize)]
pub(crate) struct Row {
    pub(crate) time: f64,
    pub(crate) lp: u64,
    pub(crate) text: String,
}

impl Ross {
    /// Runs the handler, or fails the event.
    #[inline(always)]
    fn handle(&self, event: Event, ctx: &mut Context<Self>) -> Option<Box<Rare>> {
        if let Some(why) = self.books.lost.get() {
            ctx.fail(why);
            return Some(Box::new(Rare::Skipped));
        }
        let handlers = event.lp_type();
        if handlers.event.is_none() || handlers.revent.is_none() && self.needs_reverse {
            ctx.fail(check::lacks_handler(event));
            return Some(Box::new(Rare::Skipped));
        }
        let outcome = match self.checks {
            true => check::forward(self, event, ctx),
            false => event.forward(self, ctx),
        };
        let delta = events::take_delta();
        if global!(g_tw_ts_end) != self.end {
            process::abort(
                "a change of g_tw_ts_end while events run is not supported by nodewarp's ROSS layer",
            );
        }
        match outcome {
            Ok(()) => delta.map(|delta| Box::new(Rare::Delta(delta))),
            Err(line) => {
                ctx.fail(format_args!("{CALLED_TW_ERROR}{line}"));
                Some(Box::new(Rare::Broken(line)))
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
        let (books, early) = (&self.books, &mut *self.books.early.borrow_mut());
        let (lp, ..) = books.places[books.made.replace(books.made.get() + 1)];
        // SAFETY: ROSS's contract.
        let gid = unsafe { (*lp).gid };
        assert_eq!(self.ids.of(gid), Some(ctx.lp()));
        while let Some(send) = early.pop_if(|send| send.sender <= gid) {
            if !send.deliver(self, ctx) {
                self.books.beyond_end.update(|count| count + 1);
            }
        }
        if early.is_empty() {
            early.shrink_to_fit();
        }
        Lp(lp)
    }

    #[inline(always)]
    fn forward(&self, &mut Lp(lp): &mut Lp, start: &Start, ctx: &mut Context<Self>) -> Undo {
        let own = || NonNull::new(ptr::with_exposed_provenance_mut(start.0));
        let address = (Ross::take_payload(ctx).or_else(own)).expect("an event is one or the other");
        // SAFETY: payloads are pinned. The engine frees one only after it has given `Undo` to
        // `reverse` or `commit`, or dropped it, and `commit` frees the other kind.
        let event = unsafe { Event::arrive(address.cast(), lp, ctx) };
        // SAFETY: ROSS's contract.
        let (gid, previous) = unsafe {
            let marks = &mut (*lp).nw;
            if marks.uncommitted == 0 {
                marks.final_below = self.books.committed.get();
            }
            marks.uncommitted += 1;
            ((*lp).gid, std::mem::replace(&mut marks.latest, ctx.now()))
        };
        let mut place = FINAL;
        if ctx.__is_reversed() {
            let mut journal = self.books.journal.borrow_mut();
            place = journal.open(self.saved_bytes);
            event.save(self, journal.saved(place, self.saved_bytes));
        }
        let rare = self.handle(event, ctx);
        let beyond_end = OUTBOX.deliver(self, ctx, gid);
        self.books.beyond_end.update(|count| count + beyond_end);
        if place != FINAL {
            *self.books.journal.borrow_mut().note(place) = Note {
                previous,
                beyond_end,
                rare,
            };
        }
        Undo { event, place }
    }

    fn reverse_at(&self, _: u64, time: f64, &mut Lp(lp): &mut Lp, _: &Start, undo: Undo) {
        let note = std::mem::take(self.books.journal.borrow_mut().note(undo.place));
        let reverse = || match note.rare.map(|rare| *rare) {
            _ if self.books.lost.get().is_some() => {}
            None => undo.event.reverse(None),
            Some(Rare::Delta(delta)) => undo.event.reverse(Some(delta)),
            Some(Rare::Skipped) => {}
            Some(Rare::Broken(line)) => {
                let lp = undo.event.header().dest_lpid;
                _ = self.books.lost.set(format!(
                    "an event of LP {lp} at time {time} ran too early, and half a handler cannot be reversed\n  \
                     where only speculation can get, call tw_lp_suspend and return\n  {CALLED_TW_ERROR}{line}"
                ));
            }
        };
        let mut journal = self.books.journal.borrow_mut();
        let saved = journal.saved(undo.place, self.saved_bytes);
        undo.event.restore_after(self, saved, reverse);
        journal.close(undo.place);
        self.books
            .beyond_end
            .update(|count| count - note.beyond_end);
        // SAFETY: ROSS's contract.
        let marks = unsafe { &mut (*lp).nw };
        (marks.latest, marks.uncommitted) = (note.previous, marks.uncommitted - 1);
    }

    #[inline(always)]
    fn commit(&self, _: u64, time: f64, start: &Start, undo: Undo) {
        undo.event.commit();
        let books = &self.books;
        books
            .committed
            .update(|latest| if time > latest { time } else { latest });
        // SAFETY: ROSS's contract. An event with an address is from `calloc`, and commits once.
        unsafe {
            let marks = &mut (*undo.event.lp()).nw;
            (marks.final_below, marks.uncommitted) = (time, marks.uncommitted - 1);
            if start.0 != 0 {
                (*c::g_tw_pe).cur_event = (*c::g_tw_pe).abort_event;
                libc::free(undo.event.as_ptr().cast());
            }
        }
        if undo.place != FINAL {
            books.journal.borrow_mut().close(undo.place);
        }
    }

    fn sampling(&self) -> Sampling<f64> {
        self.hook.next().map_or(Sampling::Never, Sampling::Every)
    }

    fn lookahead(&self) -> f64 {
        self.lookahead
    }

    fn mapping(&self) -> Mapping {
        self.ids.mapping.clone()
    }

    fn order(&self) -> Order {
        Order::new().priority_first()
    }
}

impl Host<Self> for Ross {
    const IS_FOREIGN: bool = true;

    #[inline(always)]
    fn prefetch(model: &Self, index: usize) {
        if let Some(&(lp, streams, state)) = model.books.places.get(index) {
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
        unsafe { (*lp).suspend_flag != 0 && (*lp).nw.uncommitted > 0 }
    }

    fn after_sample(model: &Self, time: f64) -> Option<f64> {
        model.hook.call_up_to(time, false);
        Some(model.hook.next().unwrap_or(f64::INFINITY))
    }
}
