//! The `nodewarp-bench` command, run as a user runs it, on the real `nodewarp`.
//!
//! `cargo test --workspace` builds `nodewarp` beside the command under test.

mod answers;
mod baseline;
mod compare;
mod irregular;
#[cfg(feature = "mpi")]
mod mpirun;
mod predict;
mod released_0_2_0;
mod replications;
mod resume;
mod sandbox;
mod sweep;
mod tune;
