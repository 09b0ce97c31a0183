//! ROSS's C interface on the nodewarp engine. `install` makes `libROSS.a` of it; see `docs/ross.md`.
//!
//! The LPs, their states and their streams are C structures that the model can reach, and one
//! [`nodewarp::Model`] stands for all of them. A `tw_event` and its message are an event's payload.
//!
//! # Safety
//!
//! Every `unsafe` here rests on *ROSS's contract*, which a model has with ROSS too:
//!
//! - One thread in each process calls the interface, and so touches its globals.
//! - A pointer that the model passes or leaves in a structure is valid for its type. An LP, with its
//!   KP, type, state and streams, lasts from `tw_define_lps` to the end of the process.
//!
//! The model may write to all of those whenever it runs. So no reference to them, and no borrow of
//! a cell that an exported function uses, is held across a call into it. Nothing unwinds through
//! it: a panic in an exported function aborts, and the engine carries out a handler's sends after
//! it has returned.
#![cfg(feature = "mpi")]

mod check;
mod course;
mod events;
mod hook;
mod ids;
mod journal;
mod model;
mod options;
mod order;
mod process;
mod queue;
mod random;
mod report;
mod run;
mod sends;
mod start;
mod symbols;

/// The header's declarations.
#[allow(warnings, unreachable_pub, unsafe_op_in_unsafe_fn)]
#[allow(clippy::all, clippy::undocumented_unsafe_blocks)]
mod c {
    include!(concat!(env!("OUT_DIR"), "/ross.rs"));
}
