//! A rank: one state machine for every mode, whose [`step`](Rank::step) never blocks.
//!
//! The modes differ only in two bounds. An event below the *horizon* can never be rolled back, so
//! it commits as it runs; on one rank the horizon is infinite, which is the sequential mode.
//! Conservative runs wait at the horizon. Optimistic ones go past it, keeping history.
//!
//! Each part owns its fields and its rule, and `rank` only wires them together.

pub(crate) mod alarm;
mod batching;
mod bounds;
mod check;
mod difference;
pub(crate) mod ending;
pub(crate) mod failure;
pub(crate) mod gauge;
mod leash;
pub(crate) mod lps;
mod memory;
pub(crate) mod movable;
pub(crate) mod outcome;
mod outlet;
pub(crate) mod packed;
pub(crate) mod panics;
pub(crate) mod pause;
mod plan;
mod rank;
pub(crate) mod read_back;
mod sampler;
mod spot_check;
pub(crate) mod standing;
pub(crate) mod throttle;
mod tour;
mod trials;

pub(crate) use self::plan::{Plan, Stopwatch, Wiring};
pub(crate) use self::rank::{Progress, Rank};
