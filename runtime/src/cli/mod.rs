//! The command line that every program built on the library gets.

mod args_file;
mod exhaustion;
mod flag_values;
mod flags;
#[cfg(feature = "mpi")]
pub(crate) mod hosted;
mod inputs;
mod launcher;
mod lifelines;
mod open_mpi;
pub(crate) mod program;
mod ranks;
pub(crate) mod setup;
mod signals;
mod status;
mod stream;
mod topology;
mod watchdog;
