//! Takes a run from options to a summary: starts the ranks, connects them, and drives each.
//!
//! The same code serves threads and MPI processes, which differ only in their `World`. Start
//! reading at `session.rs`, which lists the steps of a run.

mod balancer;
pub(crate) mod budget;
mod checkpoints;
mod connect;
pub(crate) mod cpus;
mod driver;
pub(crate) mod hardware;
pub(crate) mod in_process;
pub(crate) mod layout;
pub(crate) mod limits;
mod migration;
#[cfg(feature = "mpi")]
pub(crate) mod mpi_ending;
#[cfg(feature = "mpi")]
mod mpi_transport;
#[cfg(feature = "mpi")]
pub(crate) mod mpi_world;
mod placing;
pub(crate) mod plan;
mod sampling;
pub(crate) mod session;
pub(crate) mod sharing;
pub(crate) mod site;
mod stack;
pub(crate) mod stepper;
pub(crate) mod threads;
mod trace;
pub(crate) mod watch;
pub(crate) mod world;
pub(crate) mod writers;
