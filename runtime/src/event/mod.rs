//! Events: their order, the memory that holds them, and the set of those not yet run.

mod arena;
pub(crate) mod calendar;
mod cancelled;
pub(crate) mod key;
pub(crate) mod message;
pub(crate) mod order;
pub(crate) mod ring;
pub(crate) mod store;
pub(crate) mod timers;
