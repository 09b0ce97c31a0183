//! Why a rank cannot go on.
//!
//! A failure carries the key of its event, so that any layout reports the error that a sequential run
//! would meet first.

use serde::{Deserialize, Serialize};

use crate::Error;
use crate::data::time::TimeKind;
use crate::event::key::Key;

/// Boxed, so that the hot path returns one word.
pub(crate) type Fallible<T = ()> = Result<T, Box<Failure>>;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Failure {
    /// Of several ranks' errors, the one with the least key is reported.
    Error { key: Key, error: Error },
    /// A speculative event panicked halfway through a handler that only `reverse` could undo, so
    /// its LP's state is lost. The run starts again, saving every state by copy.
    Retry,
}

impl Failure {
    /// Sorts the error of the earliest event first, which is the one that a sequential run meets.
    pub(crate) fn precedence(&self) -> impl Ord + use<> {
        match self {
            Self::Error { key, .. } => (false, Some(*key)),
            Self::Retry => (true, None),
        }
    }

    /// An error that belongs to no event.
    pub(super) fn everywhere(error: Error) -> Box<Self> {
        let key = Key::NEVER;
        Box::new(Self::Error { key, error })
    }

    /// The model's `method` has panicked for the event with `key`.
    #[cold]
    pub(super) fn of_panic(
        kind: TimeKind,
        lp: u64,
        key: Key,
        panic: String,
        method: &str,
    ) -> Box<Self> {
        Self::of_event(kind, lp, key, &super::panics::within(&panic, method))
    }

    /// `what` is the rest of a sentence that starts with the LP and the time.
    #[cold]
    pub(super) fn of_event(kind: TimeKind, lp: u64, key: Key, what: &str) -> Box<Self> {
        let time = kind.value(key.time);
        let error = Error::failed(format!("LP {lp} at time {time} {what}"));
        Box::new(Self::Error { key, error })
    }
}
