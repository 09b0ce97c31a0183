//! A sample of `ising` or `pcs` shows what a run that ends at its time does.

use std::fs;

use nodewarp_testbed::{Launch, assert_agrees};
use serde_json::Value;

use crate::NODEWARP;

/// The results of a run that ends at time 5, and the tally at that time of one that goes on.
fn results_and_tally(model: &str, table: &str) -> (Value, Value) {
    let plain =
        |end| Launch::Threads(1).summary(NODEWARP, &format!("{model} --size=8 --end={end}"));
    let sampled = |launch: Launch| {
        let folder = tempfile::tempdir().unwrap();
        let output = folder.path().display();
        let flags =
            format!("--size=8 --end=10 --sample-every=2.5 --group-size=2 --output={output}/");
        let mut summary = launch.summary(NODEWARP, &format!("{model} {flags}"));
        assert_agrees(&summary, &plain(10));
        let read = |name| fs::read_to_string(folder.path().join(name)).unwrap();
        (summary["samples"].take(), ["records.csv", table].map(read))
    };
    let (samples, tables) = sampled(Launch::Threads(1));
    assert_eq!(tables[1].lines().count(), 1 + 3 * 64);
    let parallel = if cfg!(feature = "mpi") {
        Launch::Mpirun(3)
    } else {
        Launch::Threads(3)
    };
    assert_eq!(sampled(parallel), (samples.clone(), tables));
    assert_eq!(samples[1]["time"], 5.0);
    let mut ended = plain(5);
    assert_eq!(ended.get("samples"), None);
    (ended["results"].take(), samples[1]["tally"].clone())
}

#[test]
fn ising_samples_its_magnetisation() {
    let (results, tally) = results_and_tally("ising --start=random", "spins.csv");
    assert_eq!(tally["magnetisation"], results["final_magnetisation"]);
}

#[test]
fn pcs_samples_its_lost_calls() {
    let (results, tally) = results_and_tally("pcs --channels=4", "cells.csv");
    for figure in ["blocked", "dropped"] {
        assert!(
            tally[figure] == results[figure] && tally[figure] != 0,
            "{figure}"
        );
    }
}
