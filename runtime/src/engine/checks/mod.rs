//! Tests of a model's rollback while it runs. States are compared by their `Debug` text.

pub(super) mod difference;
pub(super) mod modes;
pub(super) mod spot;

use crate::event::key::Key;
use crate::event::store::Event;
use crate::kernel::Kernel;

/// The next event, as a message to the user names it.
struct Subject {
    key: Key,
    lp: u64,
    /// The `Debug` text of its message.
    message: String,
}

impl Subject {
    fn of(kernel: &Kernel, event: &Event) -> Self {
        let message_type = &kernel.store.message_type;
        Self {
            key: event.key,
            lp: event.lp,
            message: message_type.describe(event.raw_message(message_type)),
        }
    }
}
