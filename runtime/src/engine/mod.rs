//! Time Warp on one rank. A [`Rank`] is a state machine whose [`step`](Rank::step) never blocks.
//!
//! All modes are one algorithm, and differ in two bounds. An event below the *horizon* can never be
//! rolled back, so it commits as it runs. On one rank the horizon is infinite, which is the sequential
//! mode. Conservative runs wait at the horizon. Optimistic ones go past it, and keep a history.
//!
//! | To find | Read |
//! |---|---|
//! | One step of a rank | `rank/mod.rs` |
//! | The event loop, and the check for a straggler | `lps/process.rs` |
//! | Rollback, and anti-messages that arrive | `lps/rollback.rs` |
//! | Anti-messages that are sent | `kernel/effects.rs`, beside this folder |
//! | Fossil collection | `lps/fossil.rs` |
//! | State saving, and coasting forward | `lps/saving/` |
//! | What a rank reports for GVT, and does with the result | `rank/gvt.rs` and `bounds.rs` |
//! | The GVT pass over shared memory, and the Allreduce | `gvt/`, beside this folder |
//! | Starting, stopping, pauses and samples | `lifecycle/` |
//!
//! Only `lps` and `any_model` know the model's types, and are compiled again for each model.
//!
//! These words have one meaning throughout:
//!
//! - A *raw* time is a time of either kind, stored as a `u64` that sorts in the same order.
//! - A *key* is an event's place in the total order. Its *stamp* is the time and zero-delay depth.
//! - The *history* has the events that have run and may yet be rolled back.
//! - An event is *final* once nothing can roll it back.
//! - A GVT round is *settled* if no earlier packet is still in flight. Only such a round gives a GVT.
//! - A *sharing group* is a set of ranks that pass events by pointer, through one *pool* of slots.
//! - An event is *held* while its sender delays it on purpose, to take fewer locks on the pool.
//! - *Rows* are the output that handlers emit.

pub(crate) mod alarm;
pub(crate) mod any_model;
mod bounds;
mod checks;
pub(crate) mod failure;
pub(crate) mod lifecycle;
pub(crate) mod lps;
pub(crate) mod memory;
pub(crate) mod outcome;
pub(crate) mod packing;
pub(crate) mod panics;
mod plan;
pub(crate) mod rank;
mod scan;
mod send_budget;

pub(crate) use self::plan::{MoveBy, Placed, Plan, Traced, Wiring};
pub(crate) use self::rank::Rank;
