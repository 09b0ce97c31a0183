//! Events: their order, the memory that holds them, and the set of those not yet run.
//!
//! Events stay in fixed-size slots, which the [`store`] owns, and the [`calendar`] sorts only their
//! times and addresses. So an event can pass to another rank of the group with no copy, at the price of
//! the `unsafe` code in the store.

mod arena;
pub(crate) mod calendar;
pub(crate) mod key;
pub(crate) mod message;
pub(crate) mod order;
pub(crate) mod ring;
pub(crate) mod store;
pub(crate) mod timers;
