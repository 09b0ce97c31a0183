//! A program with every entry point of release 0.1.0. `ENTRY` chooses one.
//!
//! Never edit this file. If it stops building or passing, so have programs that users wrote.

#![allow(deprecated, clippy::all)]

mod model;

use std::path::PathBuf;
use std::process::ExitCode;

use model::Relay;
use nodewarp::{Error, Program, Setup, clap};

/// A relay whose size is in a file.
#[derive(clap::Args)]
struct FromFile {
    #[arg(long)]
    file: PathBuf,
    /// It has the name of a run option.
    #[arg(long, default_value = "")]
    batch: String,
}

fn build(args: FromFile, setup: &Setup) -> Result<Relay, Error> {
    let text = setup.read_text(args.file, 100)?;
    let lps = text.trim().parse().map_err(Error::usage)?;
    match args.batch.as_str() {
        "" => Ok(Relay::new(lps)),
        word => Err(Error::failed(format!("{word} on {}", setup.ranks()))),
    }
}

#[cfg(feature = "mpi")]
fn embedded() -> ExitCode {
    use nodewarp::mpi::topology::Communicator;
    use nodewarp::{Model, Options, Summary};

    fn run_on<M: Model, C: Communicator>(model: &M, world: &C) -> Result<Summary, Error> {
        nodewarp::run_on::<M>(model, &Options::new(), world)
    }

    let universe = nodewarp::mpi::initialize().unwrap();
    let summary = run_on(&Relay::new(12), &universe.world()).unwrap();
    if universe.world().rank() == 1 {
        println!("{}", nodewarp::serde_json::to_string(&summary).unwrap());
    }
    ExitCode::SUCCESS
}

fn main() -> ExitCode {
    match std::env::var("ENTRY").as_deref() {
        Ok("main_with") => nodewarp::main_with(build),
        Ok("program") => Program::new("released")
            .about("Two relays")
            .version("1.2.3")
            .model("plain", |model: Relay, _| Ok(model))
            .model("from-file", build)
            .main(),
        #[cfg(feature = "mpi")]
        Ok("run_on") => embedded(),
        _ => nodewarp::main::<Relay>(),
    }
}
