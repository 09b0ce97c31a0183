//! Tests of a model's rollback while it runs. States are compared by their `Debug` text.

pub(super) mod difference;
pub(super) mod modes;
pub(super) mod spot;

use std::fmt::Debug;

use super::panics;
use crate::event::key::Key;
use crate::event::store::Event;
use crate::kernel::Kernel;

/// The next event, as a message to the user names it.
pub(super) struct Subject {
    pub(super) key: Key,
    pub(super) lp: u64,
    /// The `Debug` text of its message.
    pub(super) message: String,
}

impl Subject {
    pub(super) fn of(kernel: &Kernel, event: &Event) -> Self {
        let message_type = &kernel.store.message_type;
        Self {
            key: event.key,
            lp: event.lp,
            message: message_type.describe(event.raw_message(message_type)),
        }
    }
}

/// Further lines for the error of an `event` that has just failed, and has left its LP in this `state`.
#[cold]
pub(super) fn circumstances(kernel: &Kernel, event: &Event, state: &dyn Debug) -> String {
    let message = panics::catch(|| Subject::of(kernel, event).message).unwrap_or_default();
    let state = difference::excerpt(state)
        .map(|text| text.shortened())
        .unwrap_or_default();
    format!(
        "\n  event: {message}, from LP {}\n  state: {state}",
        event.key.sender
    )
}
