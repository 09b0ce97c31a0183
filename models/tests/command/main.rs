//! Tests of the `nodewarp` command, as real processes.

mod airport;
mod args_file;
mod bandwidth;
mod checkpoints;
mod edge_list;
mod fabrics;
mod horizon;
mod ising;
mod model_checks;
mod network;
mod pcs;
mod phold;
mod predict;
mod pucks;
mod samples;
mod saved_as;
mod schemes;
mod tlm;

const NODEWARP: &str = env!("CARGO_BIN_EXE_nodewarp");
