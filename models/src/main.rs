//! The `nodewarp` command: one subcommand for each model.

#![forbid(unsafe_code)]

mod airport;
mod horizon;
mod ising;
mod lattice;
mod network;
mod pcs;
mod phold;
mod pucks;
mod tlm;
mod values;

use std::process::ExitCode;

use nodewarp::Program;

fn main() -> ExitCode {
    Program::new("nodewarp")
        .about(
            "Parallel discrete-event simulation. Start it directly for threads, or under mpirun.",
        )
        .version(env!("CARGO_PKG_VERSION"))
        .model("phold", phold::Phold::new)
        .model("airport", |model: airport::Airport, _| Ok(model))
        .model("network", network::Network::new)
        .model("pcs", pcs::Pcs::new)
        .model("tlm", tlm::Tlm::new)
        .model("ising", ising::Ising::new)
        .model("pucks", pucks::Pucks::new)
        .model("horizon", horizon::Horizon::new)
        .main()
}
