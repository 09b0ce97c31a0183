//! The models of `nodewarp-bench irregular`, one subcommand each.
//!
//! They are written as people first write them: plain collections as state, and no `reverse`.

#![forbid(unsafe_code)]

mod clocked;
mod contagion;
mod fan_out;
mod gates;
mod hub;
mod incast;
mod islands;
mod maps;
mod memories;
mod monitors;
mod pipeline;
mod queues;
mod sets;
mod visitors;
mod wiring;

use std::process::ExitCode;

use nodewarp::Program;

fn main() -> ExitCode {
    Program::new("nodewarp-irregular")
        .about("The models of `nodewarp-bench irregular`. Each needs an --end.")
        .version(env!("CARGO_PKG_VERSION"))
        .model("memories", |model: memories::Memories, _| Ok(model))
        .model("incast", |model: incast::Incast, _| Ok(model))
        .model("islands", |model: islands::Islands, _| Ok(model))
        .model("linked-islands", |model: islands::Linked, _| Ok(model))
        .model("maps", |model: maps::Maps, _| Ok(model))
        .model("hub", |model: hub::Hub, _| Ok(model))
        .model("pipeline", |model: pipeline::Pipeline, _| Ok(model))
        .model("monitors", |model: monitors::Monitors, _| Ok(model))
        .model("gates", |model: gates::Gates, _| Ok(model))
        .model("contagion", |model: contagion::Contagion, _| Ok(model))
        .model("queues", |model: queues::Queues, _| Ok(model))
        .model("visitors", |model: visitors::Visitors, _| Ok(model))
        .model("clocked", |model: clocked::Clocked, _| Ok(model))
        .model("fan-out", |model: fan_out::FanOut, _| Ok(model))
        .model("sets", |model: sets::Sets, _| Ok(model))
        .main()
}
