//! Notices a model that changes another LP's message after it has sent it.
//!
//! That works only while both LPs are on one rank, in ROSS as here, so the result would depend on the layout.
//! Some sends to other LPs are *sealed* with a hash of their message, which is compared later. One for
//! another rank is then made in memory of its own, and copied. Once a seal is found broken, all those
//! for other ranks are made that way, so that a late write can harm no event.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, VecDeque};
use std::hash::{DefaultHasher, Hasher};

use crate::c::tw_event;
use crate::model::Ross;
use crate::process::{self, Local, Warning, global};
use crate::queue;

/// So many sends are watched from the start, and from each round whose number is a power of two.
const SENDS: usize = 512;
/// The memory of those for other ranks is used again after so many, or so many bytes.
const MOST_COPIED: usize = 4096;
const MOST_COPIED_BYTES: usize = 16 << 20;

pub(crate) struct Watch {
    sends_left: Cell<usize>,
    /// The seals of events for this rank, by time and address, and the least of those times.
    local: RefCell<BTreeMap<(u64, usize), u64>>,
    first_time: Cell<f64>,
    /// The events that were copied to other ranks, with their seals. The oldest is first.
    copied: RefCell<VecDeque<(*mut tw_event, u64)>>,
    /// The same for those of set-up, whose memory is never used again.
    copied_first: RefCell<Vec<(*mut tw_event, u64)>>,
}

pub(crate) static WATCH: Local<Watch> = Local(Watch {
    sends_left: Cell::new(SENDS),
    local: RefCell::new(BTreeMap::new()),
    first_time: Cell::new(f64::INFINITY),
    copied: RefCell::new(VecDeque::new()),
    copied_first: RefCell::new(Vec::new()),
});

static BROKEN: Warning = Warning::new();

/// # Safety
///
/// `event` must be valid.
pub(crate) unsafe fn seal_of(event: *mut tw_event) -> u64 {
    let mut hasher = DefaultHasher::new();
    // SAFETY: the caller's promise. The message began as zeros, and only C has written to it.
    hasher.write(unsafe { std::slice::from_raw_parts(event.add(1).cast(), global!(g_tw_msg_sz)) });
    hasher.finish() | 1
}

impl Watch {
    #[inline(always)]
    pub(super) fn is_on(&self) -> bool {
        self.sends_left.get() > 0
    }

    /// Whether a send is watched. All sends count, so that the watch also ends for a model that sends only to itself.
    pub(super) fn counts(&self, is_for_another: bool) -> bool {
        let is_on = self.is_on();
        (self.sends_left).update(|left| left - usize::from(is_on && !self.is_for_good()));
        is_on && is_for_another
    }

    fn is_for_good(&self) -> bool {
        BROKEN.was_given() && process::ranks() > 1
    }

    /// Where to make a watched event that is for another rank.
    pub(super) fn memory(&self, model: &Ross) -> *mut tw_event {
        let most = MOST_COPIED.min(MOST_COPIED_BYTES / model.room_bytes);
        let is_full = self.copied.borrow().len() > most;
        let oldest = self.copied.borrow_mut().pop_front_if(|_| is_full);
        // SAFETY: that memory is never freed.
        oldest
            .inspect(|&(event, seal)| unsafe { self.check(event, seal) })
            .map_or_else(queue::allocate, |(event, _)| event)
    }

    /// The handler that made the event has returned. Either it `runs_here`, or the watch takes its memory back.
    ///
    /// # Safety
    ///
    /// `event` must be valid, and unless it runs here from [`memory`](Self::memory).
    pub(super) unsafe fn seal(&self, event: *mut tw_event, runs_here: bool) {
        // SAFETY: the caller's promise.
        let (seal, time) = unsafe { (seal_of(event), (*event).recv_ts) };
        if !runs_here {
            self.copied.borrow_mut().push_back((event, seal));
        } else if !BROKEN.was_given() {
            (self.local.borrow_mut()).insert((time.to_bits(), event.addr()), seal);
            self.first_time.update(|first| first.min(time));
        }
    }

    /// # Safety
    ///
    /// `event` must stay valid.
    pub(crate) unsafe fn keep(&self, event: *mut tw_event) {
        // SAFETY: the caller's promise.
        (self.copied_first.borrow_mut()).push((event, unsafe { seal_of(event) }));
    }

    /// # Safety
    ///
    /// `event` must be valid. It is about to run, at `time`.
    #[inline(always)]
    pub(crate) unsafe fn note_arrival(&self, event: *mut tw_event, time: f64) {
        if time >= self.first_time.get() {
            // SAFETY: the caller's promise.
            unsafe { self.check_arrival(event, time) };
        }
    }

    #[cold]
    unsafe fn check_arrival(&self, event: *mut tw_event, time: f64) {
        let mut local = self.local.borrow_mut();
        if let Some(seal) = local.remove(&(time.to_bits(), event.addr())) {
            // SAFETY: the caller's promise.
            unsafe { self.check(event, seal) };
        }
        let first = local
            .first_key_value()
            .map(|((time, _), _)| f64::from_bits(*time));
        self.first_time.set(first.unwrap_or(f64::INFINITY));
    }

    /// # Safety
    ///
    /// `event` must be valid.
    pub(crate) unsafe fn check(&self, event: *mut tw_event, seal: u64) {
        // SAFETY: the caller's promise.
        if let (true, event) = unsafe { (seal_of(event) != seal, &*event) } {
            let (from, to, time) = (event.send_lp, event.dest_lpid, event.recv_ts);
            BROKEN.give(format_args!(
                "the message from LP {from} to LP {to} for time {time} was changed after its handler had returned\n  \
                 only an LP of the same rank can see that, so the result depends on the layout"
            ));
            self.sends_left.set(SENDS);
        }
    }

    /// Events may have been cancelled or changed by right, so their seals say nothing.
    #[inline]
    pub(crate) fn forget_local(&self) {
        if self.first_time.replace(f64::INFINITY) < f64::INFINITY {
            self.local.borrow_mut().clear();
        }
    }

    /// Another run may have events of another size.
    pub(crate) fn clear(&self) {
        self.forget_local();
        (_, _) = (self.copied.take(), self.copied_first.take());
        self.sends_left.set(SENDS);
    }

    pub(crate) fn note_round(&self, number: u64) {
        if number.is_power_of_two() {
            self.check_copied();
            self.sends_left.set(SENDS);
        }
    }

    pub(crate) fn check_copied(&self) {
        let (copied, first) = (self.copied.borrow(), self.copied_first.borrow());
        for &(event, seal) in copied.iter().chain(first.iter().take(MOST_COPIED)) {
            // SAFETY: that memory is never freed.
            unsafe { self.check(event, seal) };
        }
    }
}
