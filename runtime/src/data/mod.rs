//! The values that models are made of: times, messages, timers, kinds of LP, journaled fields,
//! tallies, and the undo records of `#[reversible]`.

mod exact;
pub(crate) mod journal;
pub(crate) mod kinds;
pub(crate) mod message;
mod named;
pub(crate) mod statistics;
pub(crate) mod tally;
pub(crate) mod time;
pub(crate) mod timer;
pub(crate) mod undo;
