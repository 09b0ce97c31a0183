//! Timers: events that an LP sends to itself and may take back.
//!
//! Most are cancelled long before their time, so they wait in a map, and cost the calendar nothing.
//! The calendar holds a *wake-up* no later than the first of them. When that is popped, a share of
//! the timers is *filed*: the calendar gets a copy, which counts only while the map has the timer.
//! Each pass over the map is paid for by the timers that it files, or that were set since the last.

mod roster;

use self::roster::Roster;
use super::key::{Key, Stamp};
use super::ring::Ring;
use super::store::{Body, Event, Full, Store};
use crate::{Message, SimTime, Timer};

/// A pass files this part of the timers.
const SHARE: usize = 4;
/// Copies that no longer count are swept out of the calendar only if there are this many.
const FEWEST_TO_SWEEP: usize = 1024;
const NOT_FILED: u64 = 0;

struct Armed<P> {
    time: u64,
    order: u64,
    /// The number of its copy in the calendar.
    filing: u64,
    message: P,
}

impl<P: Message> Armed<P> {
    fn key(&self, timer: Timer) -> Key {
        Key {
            time: self.time,
            order: self.order,
            tie: timer.tie,
            sender: timer.lp,
        }
    }
}

pub(crate) struct Timers<P> {
    /// A timer stays here until its event has committed.
    armed: Roster<Armed<P>>,
    /// Those that revocable events cancelled, each with the index of that effect.
    cancelled: Ring<(u64, Timer, Armed<P>)>,
    /// The time and number of the wake-up. Each timer that is to run and not filed is no earlier.
    wake_up: Option<(u64, u64)>,
    filings: u64,
    set_since_pass: usize,
    /// Copies and wake-ups in the calendar that no longer count.
    stale: usize,
    /// The raw end time, and how many timers lie beyond it.
    end: u64,
    beyond_end: usize,
    /// Whether the system had no memory for a copy.
    starved: bool,
}

impl<P: Message> Timers<P> {
    /// The roster is about half full.
    pub(crate) const BYTES_EACH: usize = size_of::<(Timer, Armed<P>)>() * 2;

    pub(crate) fn new(end: u64) -> Self {
        Self {
            armed: Roster::default(),
            cancelled: Ring::new(),
            wake_up: None,
            filings: 0,
            set_since_pass: 0,
            stale: 0,
            end,
            beyond_end: 0,
            starved: false,
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.armed.len()
    }

    #[inline(always)]
    pub(crate) fn is_empty(&self) -> bool {
        self.armed.len() == 0
    }

    pub(crate) fn bytes(&self) -> usize {
        self.armed.len() * Self::BYTES_EACH + self.cancelled.bytes()
    }

    pub(crate) fn any_beyond_end(&self) -> bool {
        self.beyond_end > 0
    }

    /// As `Debug` would, if it is still set.
    pub(crate) fn describe<T: SimTime>(&self, timer: Timer) -> Option<String> {
        let Armed { time, message, .. } = self.armed.get(timer)?;
        Some(format!(
            "SetTimer {{ time: {}, message: {message:?} }}",
            T::from_raw(*time)
        ))
    }

    /// Fails if a timer was lost for lack of memory.
    pub(crate) fn check(&self) -> Result<(), Full> {
        if self.starved { Err(Full) } else { Ok(()) }
    }

    #[inline(always)]
    pub(crate) fn set<T: SimTime>(&mut self, store: &mut Store<T, P>, key: &Key, message: P) {
        let timer = Timer {
            lp: key.sender,
            tie: key.tie,
        };
        let mut armed = Armed {
            time: key.time,
            order: key.order,
            filing: NOT_FILED,
            message,
        };
        self.set_since_pass += 1;
        if key.time >= self.end {
            self.beyond_end += 1;
        } else if self.wake_up.is_none_or(|(time, _)| key.time < time) {
            if self.set_since_pass * SHARE > self.armed.len() {
                self.wake_at(store, key.time, timer.lp, message);
            } else {
                armed.filing = self.file(store, *key, timer.lp, message);
            }
        }
        self.armed.insert(timer, armed);
    }

    /// Cancels the timer unless it has run by `now`. With the index of the kernel's next effect,
    /// returns what `restore` needs.
    #[inline(always)]
    pub(crate) fn cancel(&mut self, timer: Timer, now: &Key, effect: Option<u64>) -> Option<u64> {
        let armed = self.armed.remove(timer)?;
        if armed.time <= now.time && armed.key(timer) <= *now {
            self.armed.insert(timer, armed);
            return None;
        }
        self.note_gone(&armed);
        self.cancelled.push((effect?, timer, armed));
        Some(self.cancelled.end() - 1)
    }

    #[inline]
    fn note_gone(&mut self, armed: &Armed<P>) {
        self.stale += usize::from(armed.filing != NOT_FILED);
        self.beyond_end -= usize::from(armed.time >= self.end);
    }

    /// Undoes `set`.
    pub(crate) fn unset(&mut self, timer: Timer) {
        let armed = self
            .armed
            .remove(timer)
            .expect("later events are undone first");
        self.note_gone(&armed);
    }

    /// Undoes `cancel`.
    pub(crate) fn restore<T: SimTime>(&mut self, store: &mut Store<T, P>, index: u64) {
        let (_, timer, armed) = self
            .cancelled
            .place(index)
            .take()
            .expect("it is undone once");
        self.set(store, &armed.key(timer), armed.message);
    }

    /// Makes the cancellations before `effect` final, or all of them.
    pub(crate) fn forget_before(&mut self, effect: Option<u64>) {
        self.cancelled.shrink_if_sparse();
        let is_final = |(index, ..): &(u64, _, _)| effect.is_none_or(|first| *index < first);
        while self.cancelled.pop_if(is_final).is_some() {}
    }

    /// The timer's event has committed.
    #[inline(never)]
    pub(crate) fn forget(&mut self, key: &Key) {
        self.armed.remove(Timer {
            lp: key.sender,
            tie: key.tie,
        });
    }

    /// Takes a copy or a wake-up that was popped, and gives it back if it is to run.
    #[inline(never)]
    pub(crate) fn admit<T: SimTime>(
        &mut self,
        store: &mut Store<T, P>,
        event: Event<P>,
    ) -> Option<Event<P>> {
        if self.is_copy(&event) {
            return Some(event);
        }
        let wakes = self
            .wake_up
            .take_if(|(_, filing)| event.filing() == Some(*filing))
            .is_some();
        store.free(event);
        match wakes {
            true => self.file_share(store),
            false => self.stale -= 1,
        }
        None
    }

    fn is_copy(&self, body: &Body<P>) -> bool {
        let armed = self.armed.get(Timer {
            lp: body.lp,
            tie: body.key.tie,
        });
        armed.is_some_and(|armed| body.filing() == Some(armed.filing))
    }

    /// Frees what no longer counts without waiting for its time: if `all`, or once it is much.
    pub(crate) fn sweep<T: SimTime>(&mut self, store: &mut Store<T, P>, all: bool) {
        if self.stale
            > if all {
                0
            } else {
                FEWEST_TO_SWEEP.max(store.pending() / 2)
            }
        {
            let wake_up = self.wake_up.map(|(_, filing)| filing);
            store.discard(|body| {
                body.filing().is_some() && body.filing() != wake_up && !self.is_copy(body)
            });
            self.stale = 0;
        }
        self.armed.shrink_if_sparse();
    }

    /// Each timer's key and message, in any order.
    pub(crate) fn all(&mut self) -> impl Iterator<Item = (Key, P)> {
        (self.armed.iter_mut()).map(|(timer, armed)| (armed.key(*timer), armed.message))
    }

    /// Drops the timers of the LPs that `leave`. The others are set afresh, as a wake-up or a stale
    /// copy may name such an LP. No event may be revocable.
    pub(crate) fn remove_of<T: SimTime>(
        &mut self,
        store: &mut Store<T, P>,
        leaves: &dyn Fn(u64) -> bool,
    ) {
        if self.filings > 0 {
            store.discard(Body::is_timer);
        }
        let mut before = std::mem::replace(self, Self::new(self.end));
        for (key, message) in before.all().filter(|(key, _)| !leaves(key.sender)) {
            self.set(store, &key, message);
        }
    }

    fn file_share<T: SimTime>(&mut self, store: &mut Store<T, P>) {
        self.set_since_pass = 0;
        let mut armed = std::mem::take(&mut self.armed);
        let (share, end) = (armed.len() / SHARE + 1, self.end);
        let waits = |armed: &Armed<P>| armed.filing == NOT_FILED && armed.time < end;
        let mut waiting = Vec::from_iter(armed.iter_mut().filter(|(_, armed)| waits(armed)));
        if share < waiting.len() {
            let (_, (timer, next), _) =
                waiting.select_nth_unstable_by_key(share, |(_, armed)| armed.time);
            self.wake_at(store, next.time, timer.lp, next.message);
        }
        for (timer, armed) in waiting.into_iter().take(share) {
            armed.filing = self.file(store, armed.key(*timer), timer.lp, armed.message);
        }
        self.armed = armed;
    }

    /// A slot needs an LP of this rank and a message, though a wake-up has no use for either.
    #[inline(never)]
    fn wake_at<T: SimTime>(&mut self, store: &mut Store<T, P>, time: u64, lp: u64, message: P) {
        let filing = self.file(store, Key::least_at(Stamp::new(time, 0)), lp, message);
        self.stale += usize::from(self.wake_up.replace((time, filing)).is_some());
    }

    #[inline(never)]
    fn file<T: SimTime>(&mut self, store: &mut Store<T, P>, key: Key, lp: u64, message: P) -> u64 {
        self.filings += 1;
        self.starved |= store
            .accept(Body::new(key, lp, message).with_filing(self.filings))
            .is_err();
        self.filings
    }
}
