//! An event's message and payload, with the model's types. The kernel knows them only as bytes.

use crate::Model;
use crate::event::store::Event;

#[inline(always)]
pub(super) fn message_of<M: Model>(event: &Event) -> &M::Message {
    // SAFETY: a rank's kernel, which has its events, and its LPs are built from the same model.
    unsafe { event.message() }
}

/// Unlike `event.payload()`, this leaves no code in a model that has no payloads.
#[inline(always)]
pub(super) fn payload_of<M: Model>(event: &Event) -> &[u8] {
    match M::MAX_PAYLOAD {
        0 => &[],
        _ => event.payload(),
    }
}
