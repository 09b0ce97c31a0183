//! The `nodewarp-bench` command: sweeps, tunes and compares simulations.
//!
//! It knows a simulation only by its command line and its `--json` summary, so it works with any
//! program built on nodewarp.

mod baseline;
mod command;
mod compare;
mod error;
mod file;
mod interval;
mod irregular;
mod launcher;
mod machine;
mod phold;
mod predict;
mod process;
mod progress;
mod race;
mod spread;
mod summary;
mod sweep;
mod table;
mod tune;
mod values;

use std::process::ExitCode;

use clap::Parser;

/// Sweep, tune and compare simulations built on nodewarp.
#[derive(Parser)]
#[command(name = "nodewarp-bench", version)]
enum Job {
    /// Run a simulation at every combination of some options, and report its results, with intervals over seeds, and its speed
    Sweep(sweep::Options),
    /// Find the best group size, batch and GVT interval for a simulation on this machine, or predict the best ranks and group size on another
    Tune(tune::Options),
    /// Run PHOLD on nodewarp, the baseline and other simulators in turn
    Compare(compare::Options),
    /// Run models with large states, hubs or no lookahead, on one rank and on several
    Irregular(irregular::Options),
    /// Run PHOLD on one thread with a binary heap
    Baseline(baseline::Options),
}

fn main() -> ExitCode {
    let outcome = match Job::parse() {
        Job::Sweep(options) => sweep::run(&options),
        Job::Tune(options) => tune::run(&options),
        Job::Compare(options) => compare::run(&options),
        Job::Irregular(options) => irregular::run(&options),
        Job::Baseline(options) => baseline::run(&options),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            progress::note(format_args!("error: {error}"));
            error.exit_code()
        }
    }
}
