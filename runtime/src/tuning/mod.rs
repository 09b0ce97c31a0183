//! Every rule by which a run tunes itself.
//!
//! A rule takes counts and wall times, and answers with a number or a choice. It knows nothing of
//! events or models, and no answer can change a run's result, only its speed.
//!
//! | Rule | What it decides |
//! |---|---|
//! | [`window`] | How many uncommitted events a rank may hold |
//! | [`throttle`] | How many events a batch has, and when to ask for a GVT round |
//! | [`speculation`] | Whether to speculate at all |
//! | [`balance`] | When LPs move between ranks, from the loads that [`load`] measures |
//! | [`saving`] | How often an LP with a large state is copied |
//! | [`epochs`] | How often LPs with middling states are copied |
//! | [`undo_time`] | How far a rank may speculate if its undo records own memory |
//! | [`filing`] | When a timer goes into the calendar |
//! | [`holding`] | Which sends through the pool may wait for a fuller batch |
//! | [`trim`] | When spare memory goes back to the system |
//!
//! Where a rule cannot work out the better choice, it tries the other one: see [`experiment`].

pub(crate) mod balance;
pub(crate) mod epochs;
mod experiment;
pub(crate) mod filing;
pub(crate) mod holding;
pub(crate) mod load;
pub(crate) mod saving;
mod speculation;
pub(crate) mod throttle;
pub(crate) mod trim;
pub(crate) mod undo_time;
mod window;
