//! Situations that break parallel simulators, as real processes.

mod cuts;
mod launchers;
mod lifecycle;
mod limits;
mod memory;
#[cfg(feature = "mpi")]
mod misuse;
#[cfg(feature = "mpi")]
mod mpi_layout;
mod order;
mod output;
mod resident;
mod rollback;
mod ross_flags;
mod stopping;
mod usage;

use nodewarp_testbed::{Launch, assert_agrees, count};
use serde_json::Value;

const TESTBED: &str = env!("CARGO_BIN_EXE_testbed");
const ALONE: Launch = Launch::Threads(1);

/// Three ranks, two of which share a pool: as threads, and as processes if the build has MPI.
fn parallel() -> Vec<Launch> {
    let processes = cfg!(feature = "mpi").then_some(Launch::Mpirun(3));
    [Launch::Threads(3)].into_iter().chain(processes).collect()
}

fn mixed(args: &str) -> String {
    format!("{args} --group-size=2")
}

/// Requires that each parallel run agrees with the sequential one, and that each of the counts in
/// `positive` is above 0 in it. Returns the summaries, the sequential one first.
#[track_caller]
fn assert_parallel_agrees(args: &str, parallel_flags: &str, positive: &[&str]) -> Vec<Value> {
    let mut summaries = vec![ALONE.summary(TESTBED, args)];
    for launch in parallel() {
        let found = launch.summary(TESTBED, &format!("{} {parallel_flags}", mixed(args)));
        assert_agrees(&found, &summaries[0]);
        for path in positive {
            assert!(count(&found, path) > 0, "{path} in {found}");
        }
        summaries.push(found);
    }
    summaries
}

/// Requires the same single error, with exit code 1, sequentially and in parallel.
#[track_caller]
fn assert_same_error(args: &str, parallel_flags: &[&str], words: &[&str]) {
    let sequential = ALONE.run(TESTBED, args).expect_error(1, words);
    for launch in parallel() {
        for flags in parallel_flags {
            let finished = launch.run(TESTBED, &format!("{} {flags}", mixed(args)));
            assert!(!finished.stdout.contains("digest"));
            assert_eq!(finished.expect_error(1, words), sequential);
        }
    }
}

const BOTH_ROUTES: &[&str] = &["sends.pool", "sends.mpi"];
const ROLLED_BACK: &[&str] = &["sends.pool", "sends.mpi", "events_rolled_back"];
