//! The handle of an event that can be cancelled.

use serde::{Deserialize, Serialize};

use crate::Message;

/// Names a timer that an LP has [set](crate::Context::set_timer), so that it can
/// [cancel](crate::Context::cancel_timer) it. It is plain data, to keep in the state.
///
/// The default names no timer, and cancelling it does nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Timer {
    /// The sender and the tie of its event's key.
    pub(crate) lp: u64,
    pub(crate) tie: u64,
}

impl Default for Timer {
    fn default() -> Self {
        Self {
            lp: u64::MAX,
            tie: 0,
        }
    }
}

// SAFETY: two numbers.
unsafe impl Message for Timer {
    fn __is_same(&self, other: &Self) -> bool {
        self == other
    }
}
