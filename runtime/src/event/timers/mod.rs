//! Timers: events that an LP sends to itself and may take back.
//!
//! Most timers are cancelled long before their time, so they wait in a map, and cost the calendar
//! nothing. The calendar has only a *wake-up*, which is no later than the first waiting timer. When
//! that is popped, the earliest share of the timers is *filed*: the calendar gets a copy of each. A
//! copy runs only if the map still has its timer, and is otherwise *stale*.
//!
//! Filing is a pass over the whole map. Its cost is spread over the timers that it files, or that were
//! set since the last pass. Where many timers run after all, each is filed as it is set.

mod map;

use self::map::TimerMap;
use super::key::{Key, Stamp};
use super::message::{AnyMessage, MessageSlab, MessageType, RawMessage, SlabPlace};
use super::ring::Ring;
use super::store::{Envelope, Event, Full, Store};
use crate::Timer;

/// A pass files one in this many of the timers.
const SHARE: usize = 4;
/// Copies that no longer count are swept out of the calendar only if there are this many.
const FEWEST_TO_SWEEP: usize = 1024;
/// A timer that runs counts this much for filing at once, and one that is cancelled counts 1 against.
/// The sum has a bound, so that it follows a change.
const WEIGHT_OF_RUN: i32 = 2;
const MOST_EVIDENCE: i32 = 256;
const NOT_FILED: u64 = 0;

struct Armed {
    time: u64,
    order: u64,
    /// The number of its copy in the calendar.
    filing: u64,
    message: SlabPlace,
}

impl Armed {
    fn key(&self, timer: Timer) -> Key {
        Key {
            time: self.time,
            order: self.order,
            tie: timer.tie,
            sender: timer.lp,
        }
    }
}

pub(crate) struct Timers {
    /// A timer stays here until its event has committed.
    armed: TimerMap<Armed>,
    messages: MessageSlab,
    /// The timers that speculative events have cancelled, each with the index of that effect.
    cancelled: Ring<(u64, Timer, Armed)>,
    /// The time and number of the wake-up. Each timer that is to run and not filed is no earlier.
    wake_up: Option<(u64, u64)>,
    filings: u64,
    set_since_pass: usize,
    /// Above 0, timers are filed as they are set.
    evidence: i32,
    /// Copies and wake-ups in the calendar that no longer count.
    stale: usize,
    /// The raw end time, and how many timers lie beyond it.
    end: u64,
    beyond_end: usize,
    most: usize,
    /// Whether the system had no memory for a copy.
    starved: bool,
}

impl Timers {
    /// What one timer is charged. The map is about half full.
    pub(crate) fn bytes_each(message_type: &MessageType) -> usize {
        size_of::<(Timer, Armed)>() * 2 + message_type.size
    }

    /// Timers for the raw time `end` or later never run. There is memory for `most` timers.
    pub(crate) fn new(message_type: MessageType, end: u64, most: usize) -> Self {
        Self {
            messages: MessageSlab::new(message_type),
            most,
            armed: TimerMap::default(),
            cancelled: Ring::new(),
            wake_up: None,
            filings: 0,
            set_since_pass: 0,
            evidence: 0,
            stale: 0,
            end,
            beyond_end: 0,
            starved: false,
        }
    }

    #[inline(always)]
    pub(crate) fn is_full(&self) -> bool {
        self.armed.len() >= self.most
    }

    #[inline(always)]
    pub(crate) fn is_empty(&self) -> bool {
        self.armed.len() == 0
    }

    pub(crate) fn bytes(&self) -> usize {
        let message_type = &self.messages.message_type;
        let cancelled = self.cancelled.bytes() + self.cancelled.len() * message_type.size;
        self.armed.len() * Self::bytes_each(message_type) + cancelled
    }

    pub(crate) fn any_beyond_end(&self) -> bool {
        self.beyond_end > 0
    }

    /// The timer's raw time and its message, if it is still set.
    pub(crate) fn get(&self, timer: Timer) -> Option<(u64, RawMessage<'_>)> {
        let armed = self.armed.get(timer)?;
        Some((armed.time, self.messages.get(&armed.message)))
    }

    /// Fails if a timer was lost for lack of memory.
    pub(crate) fn check(&self) -> Result<(), Full> {
        if self.starved { Err(Full) } else { Ok(()) }
    }

    #[inline(always)]
    pub(crate) fn set(&mut self, store: &mut Store, key: &Key, message: impl AnyMessage) {
        let message = self.messages.insert(message);
        self.arm(store, key, message);
    }

    #[inline(always)]
    fn arm(&mut self, store: &mut Store, key: &Key, message: SlabPlace) {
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
        } else if self.evidence > 0 || self.wake_up.is_none_or(|(time, _)| key.time < time) {
            if self.evidence <= 0 && self.set_since_pass * SHARE > self.armed.len() {
                self.wake_at(store, key.time, timer.lp);
            } else {
                armed.filing = self.file(store, *key, timer.lp, Some(&armed.message));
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
        self.evidence = (self.evidence - 1).max(-MOST_EVIDENCE);
        let Some(effect) = effect else {
            self.messages.remove(armed.message);
            return None;
        };
        self.cancelled.push((effect, timer, armed));
        Some(self.cancelled.end() - 1)
    }

    #[inline]
    fn note_gone(&mut self, armed: &Armed) {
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
        self.messages.remove(armed.message);
    }

    /// Undoes `cancel`.
    pub(crate) fn restore(&mut self, store: &mut Store, index: u64) {
        let (_, timer, armed) = self
            .cancelled
            .place(index)
            .take()
            .expect("it is undone once");
        self.arm(store, &armed.key(timer), armed.message);
    }

    /// Makes the cancellations before `effect` final, or all of them.
    pub(crate) fn forget_before(&mut self, effect: Option<u64>) {
        self.cancelled.shrink_if_sparse();
        let is_final = |(index, ..): &(u64, _, _)| effect.is_none_or(|first| *index < first);
        while let Some((.., armed)) = self.cancelled.pop_if(is_final) {
            self.messages.remove(armed.message);
        }
    }

    /// The timer's event has committed.
    #[inline(never)]
    pub(crate) fn forget(&mut self, key: &Key) {
        let timer = Timer {
            lp: key.sender,
            tie: key.tie,
        };
        self.evidence = (self.evidence + WEIGHT_OF_RUN).min(MOST_EVIDENCE);
        if let Some(armed) = self.armed.remove(timer) {
            self.messages.remove(armed.message);
        }
    }

    /// Takes a copy or a wake-up that was popped, and gives it back if it is to run.
    #[inline(never)]
    pub(crate) fn resolve(&mut self, store: &mut Store, event: Event) -> Option<Event> {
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

    fn is_copy(&self, envelope: &Envelope) -> bool {
        let armed = self.armed.get(Timer {
            lp: envelope.lp,
            tie: envelope.key.tie,
        });
        armed.is_some_and(|armed| envelope.filing() == Some(armed.filing))
    }

    /// Frees what no longer counts without waiting for its time: if `all`, or once it is much.
    pub(crate) fn sweep(&mut self, store: &mut Store, all: bool) {
        let tolerated = if all {
            0
        } else {
            FEWEST_TO_SWEEP.max(store.pending() / 2)
        };
        if self.stale > tolerated {
            let wake_up = self.wake_up.map(|(_, filing)| filing);
            store.discard(&mut |envelope| {
                envelope.filing().is_some()
                    && envelope.filing() != wake_up
                    && !self.is_copy(envelope)
            });
            self.stale = 0;
        }
        self.armed.shrink_if_sparse();
        if self
            .messages
            .is_sparse(self.armed.len() + self.cancelled.len())
        {
            let armed = self.armed.iter_mut().map(|(_, armed)| armed);
            let all = armed.chain(self.cancelled.items_mut().map(|(.., armed)| armed));
            self.messages.compact(all.map(|armed| &mut armed.message));
        }
    }

    /// Each timer's key and message, in any order.
    pub(crate) fn all(&mut self) -> impl Iterator<Item = (Key, RawMessage<'_>)> {
        let messages = &self.messages;
        (self.armed.iter_mut())
            .map(|(timer, armed)| (armed.key(*timer), messages.get(&armed.message)))
    }

    /// Drops the timers of the LPs that `leave`. The others are set afresh, as a wake-up or a stale
    /// copy may name such an LP. No event may be revocable.
    pub(crate) fn remove_of(&mut self, store: &mut Store, leaves: &dyn Fn(u64) -> bool) {
        if self.filings > 0 {
            store.discard(&mut |event| event.is_timer());
        }
        let mut before =
            std::mem::replace(self, Self::new(store.message_type, self.end, self.most));
        for (key, message) in before.all().filter(|(key, _)| !leaves(key.sender)) {
            self.set(store, &key, message);
        }
    }

    fn file_share(&mut self, store: &mut Store) {
        self.set_since_pass = 0;
        let mut armed = std::mem::take(&mut self.armed);
        let (share, end) = (armed.len() / SHARE + 1, self.end);
        let waits = |armed: &Armed| armed.filing == NOT_FILED && armed.time < end;
        let mut waiting = Vec::from_iter(armed.iter_mut().filter(|(_, armed)| waits(armed)));
        if share < waiting.len() {
            let (_, (timer, next), _) =
                waiting.select_nth_unstable_by_key(share, |(_, armed)| armed.time);
            self.wake_at(store, next.time, timer.lp);
        }
        for (timer, armed) in waiting.into_iter().take(share) {
            armed.filing = self.file(store, armed.key(*timer), timer.lp, Some(&armed.message));
        }
        self.armed = armed;
    }

    /// Files a wake-up for `time`, in place of any other. `lp` is there only because every event must
    /// name an LP of this rank.
    #[inline(never)]
    fn wake_at(&mut self, store: &mut Store, time: u64, lp: u64) {
        let filing = self.file(store, Key::least_at(Stamp::new(time, 0)), lp, None);
        self.stale += usize::from(self.wake_up.replace((time, filing)).is_some());
    }

    #[inline(never)]
    fn file(&mut self, store: &mut Store, key: Key, lp: u64, message: Option<&SlabPlace>) -> u64 {
        let message = message.map_or(RawMessage::NONE, |place| self.messages.get(place));
        self.filings += 1;
        self.starved |= store
            .accept(Envelope::new(key, lp).with_filing(self.filings), message)
            .is_err();
        self.filings
    }
}
