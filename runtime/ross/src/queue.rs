//! The queue while no event runs: what set-up and the GVT hook send, and the hook's `tw_pq_*`.
//!
//! Such an event is made in memory of the layer's own. On its rank it runs there, and the engine has only
//! its address. Those for other ranks go in one exchange, before events run again.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::ffi::{c_int, c_uint};
use std::ptr::{self, NonNull};

use nodewarp::__hosted::{Parcel, Pending};

use crate::c::{self, tw_event, tw_event_sig, tw_pq};
use crate::model::Ross;
use crate::order;
use crate::process::{self, Local, Warning, global};
use crate::sends::watch::{WATCH, seal_of};
use crate::sends::{OUTBOX, Phase, no_such_lp};
use crate::start::Start;

/// What such an event has in its `nw_notes`.
const TIE: usize = 0;
const COMES_FIRST: usize = 1;
const TIME: usize = 2;
pub(crate) const SEAL: usize = 3;

static STALE_CLOCK: Warning = Warning::new();

#[derive(Default)]
struct Lists {
    /// Made and not yet sent, and then sent and not yet filed.
    new: Vec<*mut tw_event>,
    sent: Vec<*mut tw_event>,
    /// For other ranks.
    outgoing: Vec<(usize, *mut tw_event)>,
    /// What the hook has taken out of the queue, each with the priority that it had.
    taken: HashMap<*mut tw_event, (Parcel<Ross>, f64)>,
    beyond_end: u64,
}

static LISTS: Local<RefCell<Option<Lists>>> = Local(RefCell::new(None));

fn with_lists<R>(work: impl FnOnce(&mut Lists) -> R) -> R {
    work(LISTS.borrow_mut().get_or_insert_default())
}

/// This rank's queue, in a pause.
pub(crate) struct Queue<'a, 'p> {
    pub(crate) model: &'a Ross,
    pub(crate) pending: &'a mut Pending<'p, Ross>,
    /// Whether the events to be filed are those of set-up.
    pub(crate) is_first: bool,
}

/// It is set while the hook runs, and nothing else then uses that queue.
static LENT: Local<Cell<Option<NonNull<Queue<'static, 'static>>>>> = Local(Cell::new(None));

/// Zeros for an event, as long as a room.
pub(crate) fn allocate() -> *mut tw_event {
    // SAFETY: it takes no pointer.
    let event = unsafe { libc::calloc(1, Ross::room_for(global!(g_tw_msg_sz))) };
    if event.is_null() {
        process::abort("out of memory for events");
    }
    event.cast()
}

/// # Safety
///
/// `event` must be from [`allocate`].
pub(crate) unsafe fn note_new(event: *mut tw_event, tie: u64, delay: f64) {
    // SAFETY: the caller's promise.
    let event = unsafe { &mut *event };
    // As in ROSS, it counts as a child of the hook, and so runs before its equals.
    let comes_first = delay == 0.0 && OUTBOX.phase.get() == Phase::Hook;
    if comes_first {
        // SAFETY: ROSS's contract, and the event has just been filled in.
        unsafe { order::inherit(&raw mut event.sig, &raw const (*c::g_tw_pe).GVT_sig) };
    }
    // SAFETY: ROSS's contract.
    if OUTBOX.phase.get() == Phase::Hook && event.send_ts < unsafe { (*c::g_tw_pe).GVT } {
        STALE_CLOCK.give(format_args!(
            "the GVT hook sends from LP {} at its KP's last time, which depends on the layout\n  \
             set lp->kp->last_sig to pe->GVT_sig first",
            event.send_lp
        ));
    }
    (event.nw_notes[TIE], event.nw_notes[COMES_FIRST]) = (tie, comes_first.into());
    event.nw_notes[TIME] = event.recv_ts.to_bits();
    with_lists(|lists| lists.new.push(event));
}

fn take_new(lists: &mut Lists, event: *mut tw_event) -> bool {
    // A model mostly sends its events in the order of making, or each at once.
    let place = [0, lists.new.len().wrapping_sub(1)]
        .into_iter()
        .chain(0..lists.new.len());
    let place = { place }.find(|&place| lists.new.get(place) == Some(&event));
    place.map(|place| lists.new.remove(place)).is_some()
}

/// Returns whether the event was made between events, and not yet sent.
pub(crate) fn send(event: *mut tw_event) -> bool {
    with_lists(|lists| {
        take_new(lists, event)
            .then(|| lists.sent.push(event))
            .is_some()
    })
}

pub(crate) fn note_beyond_end() {
    with_lists(|lists| lists.beyond_end += 1);
}

/// Returns whether the event was the model's to free.
pub(crate) fn free(event: *mut tw_event) -> bool {
    if with_lists(|lists| take_new(lists, event)) {
        // SAFETY: it was from `allocate`, and that list had the only handle.
        unsafe { libc::free(event.cast()) };
        return true;
    }
    let Some((parcel, _)) = with_lists(|lists| lists.taken.remove(&event)) else {
        return false;
    };
    // SAFETY: the parcel was the only handle, and is from this run. Outside the hook its payload stays.
    unsafe {
        parcel.message.free();
        if let Some((payload, mut queue)) = parcel.payload.zip(LENT.get()) {
            queue.as_mut().pending.release(payload);
        }
    }
    true
}

/// Forgets what is left of a run.
pub(crate) fn clear() {
    LISTS.take();
}

/// The time and the priority that the model has given an event which was for the time `before`.
fn timing(event: &mut tw_event, before: f64) -> (f64, f64) {
    let time = if event.recv_ts != before {
        event.recv_ts
    } else {
        event.sig.recv_ts
    };
    let priority = event.sig.priority + 0.0;
    if !(time >= 0.0 && order::is_plain(priority)) {
        process::abort(format_args!(
            "an event for LP {} was given the time {time} and the priority {priority}\n  \
             a time must be zero or more, and a priority from 0 to 1",
            event.dest_lpid
        ));
    }
    (event.recv_ts, event.sig.recv_ts) = (time + 0.0, time + 0.0);
    (time + 0.0, priority)
}

impl Queue<'_, '_> {
    /// Lets the hook reach this queue while `call` runs.
    pub(crate) fn lend(&mut self, call: impl FnOnce()) {
        LENT.set(Some(NonNull::from(self).cast()));
        call();
        LENT.set(None);
    }

    fn id_of(&self, event: &tw_event) -> u64 {
        self.model.ids.of(event.dest_lpid).unwrap_or_else(|| {
            process::abort(format_args!(
                "LP {} failed: {}",
                event.send_lp,
                no_such_lp(event.dest_lpid)
            ))
        })
    }

    /// Files the sends for this rank, and sets the others aside.
    fn file_sent(&mut self) {
        for event in with_lists(|lists| std::mem::take(&mut lists.sent)) {
            // SAFETY: that list had the only handle.
            let header = unsafe { &mut *event };
            header.dest_lpid = header.dest_lp.addr() as u64;
            let rank = self.model.ids.rank_of(self.id_of(header));
            if rank as u64 != process::rank() {
                with_lists(|lists| lists.outgoing.push((rank, event)));
            } else {
                // The sender may keep the address of one that is for another LP.
                let is_kept = self.is_first && header.dest_lpid != header.send_lp;
                // SAFETY: as above.
                unsafe { self.file(event, is_kept) };
            }
        }
        let beyond_end = with_lists(|lists| std::mem::take(&mut lists.beyond_end));
        self.note_beyond_end(beyond_end);
    }

    pub(crate) fn note_beyond_end(&mut self, events: u64) {
        if events > 0 {
            self.pending.note_beyond_end();
            self.model.books.beyond_end.update(|count| count + events);
        }
    }

    /// # Safety
    ///
    /// `event` must be for this rank and from [`allocate`], and this the only handle to it.
    unsafe fn file(&mut self, event: *mut tw_event, is_kept: bool) {
        // SAFETY: the caller's promise.
        let (seal, header) = unsafe { (is_kept.then(|| seal_of(event)), &mut *event) };
        let (time, priority) = timing(header, f64::from_bits(header.nw_notes[TIME]));
        // Another rank may have changed the end in the hook, so only a barrier stops its late events.
        if self.is_first && time >= global!(g_tw_ts_end) {
            return self.note_beyond_end(1);
        }
        header.nw_notes[SEAL] = seal.unwrap_or(0);
        let sender = self.model.ids.of(header.send_lp).unwrap_or_default();
        let mut place = order::root(time, priority, header.nw_notes[TIE], sender);
        place.class -= header.nw_notes[COMES_FIRST];
        let (lp, message, payload) = (self.id_of(header), Start::at(event, is_kept), None);
        // SAFETY: it has no payload.
        unsafe {
            self.pending.put(Parcel {
                place,
                lp,
                message,
                payload,
            })
        };
    }

    /// Puts all that was sent into its receiver's queue. All ranks must call it.
    pub(crate) fn exchange(&mut self) {
        self.file_sent();
        let mut outgoing = with_lists(|lists| std::mem::take(&mut lists.outgoing));
        if self.model.hook.world.max(outgoing.len() as u64) == 0 {
            return;
        }
        outgoing.sort_by_key(|&(rank, _)| rank);
        let (size, mut counts) = (
            global!(g_tw_event_msg_sz),
            vec![0 as c_int; process::ranks() as usize],
        );
        let (mut bytes, mut count) = (Vec::<u8>::with_capacity(size * outgoing.len()), 0);
        // SAFETY: that list had the only handles, and each event began as `size` zeros or more. The
        // result has `count` such events.
        unsafe {
            for (rank, event) in outgoing {
                counts[rank] += 1;
                bytes.extend_from_slice(std::slice::from_raw_parts(event.cast(), size));
                match self.is_first {
                    true => WATCH.keep(event),
                    false => libc::free(event.cast()),
                }
            }
            let received = c::nw_c_exchange(bytes.as_ptr().cast(), counts.as_ptr(), &mut count);
            drop(bytes);
            for index in 0..count {
                let event = allocate();
                (event.cast::<u8>())
                    .copy_from_nonoverlapping(received.byte_add(index * size).cast(), size);
                self.file(event, false);
            }
            libc::free(received);
        }
    }

    /// Takes out the earliest event, as the hook expects to see it. Null if there is none.
    fn take(&mut self) -> *mut tw_event {
        let Some(parcel) = self.pending.take() else {
            return ptr::null_mut();
        };
        let event = match &parcel.payload {
            Some(payload) => payload.address().cast().as_ptr(),
            None => parcel.message.address(),
        };
        // SAFETY: the parcel is the only handle, and the model is not running.
        let header = unsafe { &mut *event };
        header.dest_lp = self.model.books.lp_with(header.dest_lpid);
        header.state.remote = (u64::from(header.send_pe) != process::rank()).into();
        if header.state.remote != 0 {
            header.src_lp = ptr::null_mut();
        }
        (header.next, header.prev, header.caused_by_me) = Default::default();
        if parcel.payload.is_none() {
            header.nw_notes[SEAL] = 0;
        }
        let priority = header.sig.priority;
        with_lists(|lists| lists.taken.insert(event, (parcel, priority)));
        event
    }

    fn put(&mut self, event: *mut tw_event) {
        let Some((mut parcel, old_priority)) = with_lists(|lists| lists.taken.remove(&event))
        else {
            if !send(event) {
                process::abort(
                    "tw_pq_enqueue was given an event that is neither new nor out of the queue",
                );
            }
            // SAFETY: it is new, and the model is not running.
            let header = unsafe { &mut *event };
            // On ROSS, the hook must have given it the LP in place of the id.
            if let Some(gid) = self.model.books.gid_of(header.dest_lp) {
                header.dest_lp = ptr::without_provenance_mut(gid as usize);
            }
            return;
        };
        // SAFETY: the parcel was the only handle, and the model is not running.
        let header = unsafe { &mut *event };
        let before = f64::from_bits(parcel.place.time);
        let (time, priority) = timing(header, before);
        // As in ROSS, `dest_lp` says where it runs.
        let Some(gid) = self.model.books.gid_of(header.dest_lp) else {
            process::abort("tw_pq_enqueue was given an event whose dest_lp is no LP of this rank");
        };
        header.dest_lpid = gid;
        parcel.lp = self.id_of(header);
        // SAFETY: as above, and the parcel is from this run.
        unsafe {
            if (time, priority) != (before, old_priority) {
                parcel.place = order::moved(event, parcel.place, time, priority);
            }
            self.pending.put(parcel);
        }
    }

    /// Drops every event. Their memory is not used again, as the LPs may have kept their addresses.
    pub(crate) fn drop_all(&mut self) {
        let events = std::iter::from_fn(|| self.pending.take()).count();
        self.note_beyond_end(events as u64);
    }
}

fn with_queue<R>(caller: &str, work: impl FnOnce(&mut Queue) -> R) -> R {
    let Some(mut queue) = LENT.get() else {
        process::abort(format_args!(
            "{caller} outside the GVT hook is not supported by nodewarp's ROSS layer"
        ));
    };
    // SAFETY: see `LENT`. No work calls the model.
    let queue = unsafe { queue.as_mut() };
    queue.file_sent();
    work(queue)
}

#[unsafe(no_mangle)]
extern "C" fn tw_pq_dequeue(_: *mut tw_pq) -> *mut tw_event {
    with_queue("tw_pq_dequeue", |queue| queue.take())
}

#[unsafe(no_mangle)]
extern "C" fn tw_pq_enqueue(_: *mut tw_pq, event: *mut tw_event) {
    with_queue("tw_pq_enqueue", |queue| queue.put(event));
}

#[unsafe(no_mangle)]
extern "C" fn tw_pq_delete_any(_: *mut tw_pq, event: *mut tw_event) {
    with_queue("tw_pq_delete_any", |queue| {
        let mut earlier = Vec::new();
        loop {
            match queue.take() {
                next if next.is_null() => {
                    process::abort("tw_pq_delete_any was given an event that is not in the queue")
                }
                next if next == event => break,
                next => earlier.push(next),
            }
        }
        earlier.into_iter().for_each(|event| queue.put(event));
    });
}

#[unsafe(no_mangle)]
extern "C" fn tw_pq_get_size(_: *mut tw_pq) -> c_uint {
    with_queue("tw_pq_get_size", |queue| queue.pending.count() as c_uint)
}

#[unsafe(no_mangle)]
extern "C" fn tw_pq_minimum(_: *mut tw_pq) -> f64 {
    let first = with_queue("tw_pq_minimum", |queue| queue.pending.first());
    first.map_or(f64::MAX, |place| f64::from_bits(place.time))
}

#[unsafe(no_mangle)]
extern "C" fn tw_pq_minimum_sig_ptr(_: *const tw_pq) -> *const tw_event_sig {
    with_queue("tw_pq_minimum_sig_ptr", |queue| match queue.take() {
        event if event.is_null() => &raw const c::g_tw_max_sig,
        event => {
            queue.put(event);
            // SAFETY: it has been put back where it lay.
            unsafe { &raw const (*event).sig }
        }
    })
}

#[unsafe(no_mangle)]
extern "C" fn tw_scheduler_rollback_and_cancel_events_pe(_: *mut c::tw_pe) {
    // Before and after the run there is nothing to do, and in the hook nothing to roll back.
    if !matches!(OUTBOX.phase.get(), Phase::SetUp | Phase::Over) {
        with_queue("tw_scheduler_rollback_and_cancel_events_pe", |queue| {
            queue.exchange()
        });
    }
}
