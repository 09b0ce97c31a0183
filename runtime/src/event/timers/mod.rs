//! Timers: events that an LP sends to itself and may take back.
//!
//! Most timers are cancelled long before their time, so they wait in a map, and cost the calendar
//! nothing. The calendar has only a *wake-up*, which is no later than the first waiting timer. When
//! that is popped, the earliest share of the timers is *filed*: the calendar gets a copy of each, which
//! is then an event like any other. Cancelling a timer cancels its copy.
//!
//! Filing is a pass over the whole map. Its cost is spread over the timers that it files, or that were
//! set since the last pass. Where many timers run after all, each is filed as it is set.

mod map;

use self::map::TimerMap;
use super::key::{Key, Stamp};
use super::message::{AnyMessage, MessageSlab, MessageType, RawMessage, SlabPlace};
use super::ring::Ring;
use super::store::{Envelope, Event, Full, Store, Target};
use crate::Timer;
use crate::tuning::filing::FilingPolicy;

/// A pass files one in this many of the timers.
const SHARE: usize = 4;

struct Armed {
    time: u64,
    order: u64,
    /// Its copy, which is pending or in the history.
    copy: Option<Target>,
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
    /// The wake-up and its time. Each timer that is to run and not filed is no earlier.
    wake_up: Option<(u64, Target)>,
    set_since_pass: usize,
    policy: FilingPolicy,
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
            set_since_pass: 0,
            policy: FilingPolicy::default(),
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
        let copy = self.file_if_due(store, key, message);
        let armed = Armed {
            time: key.time,
            order: key.order,
            copy,
            message: self.messages.insert(message),
        };
        self.armed.insert(timer_of(key), armed);
    }

    /// Files a timer that is being set, unless it can wait behind the wake-up.
    #[inline(always)]
    fn file_if_due(
        &mut self,
        store: &mut Store,
        key: &Key,
        message: impl AnyMessage,
    ) -> Option<Target> {
        self.set_since_pass += 1;
        if key.time >= self.end {
            self.beyond_end += 1;
            return None;
        }
        if !self.policy.files_at_once() {
            if self
                .wake_up
                .as_ref()
                .is_some_and(|(time, _)| *time <= key.time)
            {
                return None;
            }
            if self.set_since_pass * SHARE > self.armed.len() {
                self.wake_at(store, key.time, key.sender);
                return None;
            }
        }
        file_copy(store, key, message, &mut self.starved)
    }

    /// Cancels the timer unless it has run by `now`. With the index of the kernel's next effect,
    /// returns what `restore` needs.
    #[inline(always)]
    pub(crate) fn cancel(
        &mut self,
        store: &mut Store,
        timer: Timer,
        now: &Key,
        effect: Option<u64>,
    ) -> Option<u64> {
        let mut armed = self.armed.remove(timer)?;
        if armed.time <= now.time && armed.key(timer) <= *now {
            self.armed.insert(timer, armed);
            return None;
        }
        self.withdraw(store, &mut armed);
        self.policy.note_cancel();
        let Some(effect) = effect else {
            self.messages.remove(armed.message);
            return None;
        };
        self.cancelled.push((effect, timer, armed));
        Some(self.cancelled.end() - 1)
    }

    /// The timer has left the map, and has not run.
    #[inline(always)]
    fn withdraw(&mut self, store: &mut Store, armed: &mut Armed) {
        if let Some(copy) = armed.copy.take() {
            cancel(store, copy);
        }
        self.beyond_end -= usize::from(armed.time >= self.end);
    }

    /// Undoes `set`.
    pub(crate) fn unset(&mut self, store: &mut Store, timer: Timer) {
        let mut armed = (self.armed.remove(timer)).expect("later events are undone first");
        self.withdraw(store, &mut armed);
        self.messages.remove(armed.message);
    }

    /// Undoes `cancel`.
    pub(crate) fn restore(&mut self, store: &mut Store, index: u64) {
        let (_, timer, mut armed) =
            (self.cancelled.place(index).take()).expect("it is undone once");
        if armed.time >= self.end {
            self.beyond_end += 1;
        } else if self
            .wake_up
            .as_ref()
            .is_none_or(|(time, _)| armed.time < *time)
        {
            let message = self.messages.get(&armed.message);
            armed.copy = file_copy(store, &armed.key(timer), message, &mut self.starved);
        }
        self.armed.insert(timer, armed);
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
        self.policy.note_run();
        if let Some(armed) = self.armed.remove(timer_of(key)) {
            self.messages.remove(armed.message);
        }
    }

    /// Takes the wake-up, which was popped.
    #[inline(never)]
    pub(crate) fn wake(&mut self, store: &mut Store, wake_up: Event) {
        self.wake_up = None;
        store.free(wake_up);
        self.file_share(store);
    }

    /// A copy or the wake-up has moved to another slot.
    pub(crate) fn follow(&mut self, event: &Event, place: Target) {
        if event.is_wake_up() {
            self.wake_up = Some((event.key.time, place));
        } else if let Some(armed) = self.armed.get_mut(timer_of(&event.key)) {
            armed.copy = Some(place);
        }
    }

    /// Gives back the memory of timers that have gone.
    pub(crate) fn shrink(&mut self) {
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

    /// Drops the timers of the LPs that `leave`. The others are set afresh, as the wake-up may name such
    /// an LP. No event may be revocable, or cancelled and still pending.
    pub(crate) fn remove_of(&mut self, store: &mut Store, leaves: &dyn Fn(u64) -> bool) {
        if self.wake_up.is_some() || !self.is_empty() {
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
        let waits = |armed: &Armed| armed.copy.is_none() && armed.time < end;
        let mut waiting = Vec::from_iter(armed.iter_mut().filter(|(_, armed)| waits(armed)));
        if share < waiting.len() {
            let (_, (timer, next), _) =
                waiting.select_nth_unstable_by_key(share, |(_, armed)| armed.time);
            self.wake_at(store, next.time, timer.lp);
        }
        for (timer, armed) in waiting.into_iter().take(share) {
            let message = self.messages.get(&armed.message);
            armed.copy = file_copy(store, &armed.key(*timer), message, &mut self.starved);
        }
        self.armed = armed;
    }

    /// Files a wake-up for `time`, in place of any other. `lp` is there only because every event must
    /// name an LP of this rank.
    #[inline(never)]
    fn wake_at(&mut self, store: &mut Store, time: u64, lp: u64) {
        let envelope = Envelope::new(Key::least_at(Stamp::new(time, 0)), lp).of_wake_up();
        let Ok(place) = store.accept_own(envelope, RawMessage::NONE) else {
            self.starved = true;
            return;
        };
        if let Some((_, earlier)) = self.wake_up.replace((time, place)) {
            cancel(store, earlier);
        }
    }
}

#[inline(always)]
fn timer_of(key: &Key) -> Timer {
    Timer {
        lp: key.sender,
        tie: key.tie,
    }
}

#[inline(always)]
fn file_copy(
    store: &mut Store,
    key: &Key,
    message: impl AnyMessage,
    starved: &mut bool,
) -> Option<Target> {
    let copy = store.accept_own(Envelope::new(*key, key.sender).of_timer(), message);
    *starved |= copy.is_err();
    copy.ok()
}

#[inline(always)]
fn cancel(store: &mut Store, copy_or_wake_up: Target) {
    // SAFETY: `Timers` drops a target when its event is cancelled, commits or wakes, and follows one that
    // moves. Other events are freed only once the run is over, and no timer is touched after that.
    store.cancel(unsafe { copy_or_wake_up.event() });
}
