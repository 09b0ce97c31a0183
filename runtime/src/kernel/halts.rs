//! Events that pause, stop or fail the run.
//!
//! Such an event may be only speculative. So it *halts* its rank, which runs no later event until
//! either the event is rolled back or GVT reaches it. Only then does the run pause or end.

use crate::event::key::Key;

#[derive(Debug)]
pub(crate) enum HaltCause {
    /// The host is to act right after this event.
    Pause,
    Stop,
    /// The rest of a sentence that starts with the LP and the time.
    Fault(String),
    OutOfMemory,
}

impl HaltCause {
    pub(crate) fn is_failure(&self) -> bool {
        !matches!(self, Self::Pause | Self::Stop)
    }
}

pub(crate) struct Halt {
    pub(crate) key: Key,
    pub(crate) lp: u64,
    pub(crate) cause: HaltCause,
}

#[derive(Default)]
pub(crate) struct Halts {
    /// What the handler that is running has raised.
    raised: Option<Box<HaltCause>>,
    /// The halts in descending order of key, so the earliest is last.
    list: Vec<Halt>,
    /// A key that no event has, at which all ranks pause for the host.
    pub(crate) barrier: Option<Key>,
}

impl Halts {
    /// The first failure of an event is the one reported, and any failure outranks a stop.
    pub(super) fn raise(&mut self, cause: HaltCause) {
        if !self.has_handler_failed() {
            self.raised = Some(Box::new(cause));
        }
    }

    #[inline(always)]
    pub(crate) fn is_raised(&self) -> bool {
        self.raised.is_some()
    }

    #[inline]
    pub(super) fn has_handler_failed(&self) -> bool {
        self.raised.as_deref().is_some_and(HaltCause::is_failure)
    }

    pub(crate) fn take_raised(&mut self) -> Option<HaltCause> {
        self.raised.take().map(|cause| *cause)
    }

    /// Adds a halt, whose key must be below those of the others.
    pub(crate) fn add(&mut self, halt: Halt) {
        self.list.push(halt);
    }

    /// The event with `key` has been rolled back.
    #[inline]
    pub(crate) fn undo(&mut self, key: &Key) {
        if !self.list.is_empty() {
            self.remove(key);
        }
    }

    #[cold]
    fn remove(&mut self, key: &Key) {
        self.list.retain(|halt| halt.key != *key);
    }

    /// Forgets the pause that is over, or the stop that has ended the run.
    pub(crate) fn clear(&mut self) {
        self.list.clear();
    }

    /// The run is about to fail, so there will be no pause to wait for.
    pub(crate) fn forget_pauses(&mut self) {
        (self.list).retain(|halt| !matches!(halt.cause, HaltCause::Pause));
        self.barrier = None;
    }

    /// The earliest halt.
    #[inline]
    pub(crate) fn first(&self) -> Option<&Halt> {
        self.list.last()
    }

    /// No event from here on may run.
    #[inline]
    pub(crate) fn first_key(&self) -> Key {
        let first = self.first().map_or(Key::NEVER, |halt| halt.key);
        self.barrier.map_or(first, |barrier| barrier.min(first))
    }

    /// Whether the run goes on after [`first_key`](Self::first_key).
    pub(crate) fn is_first_a_pause(&self) -> bool {
        let first = self.first().filter(|halt| halt.key == self.first_key());
        first.is_none_or(|halt| matches!(halt.cause, HaltCause::Pause))
    }

    /// Takes the earliest, if it is a failure and lies before `cut`.
    pub(crate) fn take_failure_before(&mut self, cut: Key) -> Option<Halt> {
        (self.list).pop_if(|halt| halt.key < cut && halt.cause.is_failure())
    }
}
