//! What ends a run early: an event that halts it, or a failure of the rank.

use serde::{Deserialize, Serialize};

use crate::event::key::Key;
use crate::{Error, SimTime};

/// Boxed, so that the hot path returns one word.
pub(super) type Fallible<T = ()> = Result<T, Box<Failure>>;

/// Why a rank cannot go on.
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

    /// `what` is the rest of a sentence that starts with the LP and the time.
    #[cold]
    pub(super) fn of_event<T: SimTime>(lp: u64, key: Key, what: &str) -> Box<Self> {
        let time = T::from_raw(key.time);
        let error = Error::failed(format!("LP {lp} at time {time} {what}"));
        Box::new(Self::Error { key, error })
    }
}
