//! LPs as bytes, for checkpoints and for moves between ranks.
//!
//! An LP is packed with all that is its own: its streams, its pending events and its timers. That is done
//! only in a pause, when no LP has history and nothing is under way.

pub(crate) mod items;
pub(crate) mod migration;
pub(crate) mod progress;
pub(crate) mod read_back;
pub(super) mod transfer;
