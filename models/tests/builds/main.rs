//! The tests of the `nodewarp` command that `ci/test` runs in both builds, with MPI and without.
//!
//! A test belongs here if what it expects depends on the feature `mpi`. The released results are
//! here too, as both builds must give them.

mod launchers;
mod released;
mod released_0_1_1;
mod released_0_2_0;

const NODEWARP: &str = env!("CARGO_BIN_EXE_nodewarp");
