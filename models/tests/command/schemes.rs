//! The shipped models with null messages, deadlock recovery, lazy cancellation and each mapping.

use nodewarp_testbed::{Launch, assert_agrees, count};
use serde_json::Value;

use crate::NODEWARP;
use crate::model_checks::{MOST_TRIES, run_with_output};

const PHOLD: &str = "phold --lps=48 --start-events=4 --lookahead=0.1 --end=60";
const AIRPORT: &str = "airport --airports=60 --end=2000";
const TORUS: &str = "network --size=6 --rate=0.6 --buffer=4 --end=60000";
const CAMPUS: &str = "network --topology=examples/campus.csv --rate=0.5 --packets=100";
const PCS: &str = "pcs --size=6 --channels=8 --move-rate=1 --end=30";
const TLM: &str = "tlm --size=32 --reflection=-0.5 --end=30";
const ISING: &str = "ising --size=12 --temperature=2.5 --start=random --end=30";
const PUCKS: &str = "pucks --pucks=200 --start=corner --end=40";
const HORIZON: &str = "horizon --scheme=freeze-and-shift --size=50 --block=8 --end=200";

/// Three ranks, two of which share a pool.
fn launches() -> impl Iterator<Item = Launch> {
    let processes = cfg!(feature = "mpi").then_some(Launch::Mpirun(3));
    [Launch::Threads(3)].into_iter().chain(processes)
}

/// Runs a model, and requires the sequential result and records, with events that cross ranks.
fn runner(model: &str) -> impl Fn(Launch, &str) -> Value {
    let (sequential, records) = run_with_output(Launch::Threads(1), model, "csv");
    move |launch, flags| {
        let args = format!("{model} {flags} --group-size=2 --balance=off");
        let (found, its_records) = run_with_output(launch, &args, "csv");
        assert_agrees(&found, &sequential);
        assert!(its_records == records, "other records: {launch:?} {args}");
        assert!(count(&found, "sends.mpi") > 0, "{args}: {found}");
        found
    }
}

#[test]
fn models_with_a_lookahead_agree_with_null_messages_and_deadlock_recovery() {
    for model in [PHOLD, AIRPORT, TORUS, CAMPUS, PCS, TLM, HORIZON] {
        let run = runner(model);
        for launch in launches() {
            for (scheme, has_nulls) in [("null-message", true), ("deadlock-recovery", false)] {
                let found = run(launch, &format!("--synch={scheme}"));
                assert_eq!(count(&found, "events_rolled_back"), 0);
                assert_eq!(count(&found, "null_messages") > 0, has_nulls, "{found}");
            }
        }
    }
}

#[test]
fn ising_has_no_lookahead_and_is_refused_by_both() {
    for scheme in ["null-message", "deadlock-recovery"] {
        let finished = Launch::Threads(3).run(NODEWARP, &format!("{ISING} --synch={scheme}"));
        finished.expect_error(2, &[scheme, "cycle of ranks", "(LP "]);
    }
}

#[test]
fn every_model_agrees_with_lazy_cancellation() {
    for model in [
        PHOLD, AIRPORT, TORUS, CAMPUS, PCS, TLM, ISING, PUCKS, HORIZON,
    ] {
        let run = runner(model);
        for launch in launches() {
            let rolls_back =
                |_| count(&run(launch, "--cancellation=lazy"), "events_rolled_back") > 0;
            assert!((0..MOST_TRIES).any(rolls_back), "{launch:?} {model}");
        }
    }
}

#[test]
fn models_with_links_keep_more_events_on_their_rank_when_partitioned() {
    for model in [TORUS, CAMPUS, PCS, TLM] {
        let run = runner(model);
        let [partitioned, dealt] = ["partition", "round-robin"].map(|mapping| {
            let flags = format!("--synch=conservative --mapping={mapping}");
            count(&run(Launch::Threads(3), &flags), "sends.local")
        });
        assert!(partitioned > dealt, "{model}: {partitioned} and {dealt}");
    }
}
