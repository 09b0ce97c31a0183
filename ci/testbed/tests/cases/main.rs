//! Situations that break parallel simulators, as real processes.

mod balance;
mod bulky;
mod checkpoints;
mod coasting;
mod cuts;
#[cfg(feature = "mpi")]
mod deaths;
mod debugging;
mod flaws;
#[cfg(feature = "mpi")]
mod gateways;
mod launchers;
mod lazy;
mod lifecycle;
mod limits;
mod links;
mod many_ranks;
mod memory;
#[cfg(feature = "mpi")]
mod misuse;
#[cfg(feature = "mpi")]
mod mpi_layout;
mod order;
mod output;
mod payloads;
mod precedence;
mod resident;
mod rollback;
mod ross_flags;
mod sessions;
mod signals;
mod stepper;
mod stopping;
mod studies;
mod tables;
mod usage;

use nodewarp_testbed::{Finished, Job, Launch, assert_agrees, count};
use serde_json::Value;

const TESTBED: &str = env!("CARGO_BIN_EXE_testbed");
const ALONE: Launch = Launch::Threads(1);

/// Three ranks, two of which share a pool: as threads, and as processes if the build has MPI.
fn parallel() -> Vec<Launch> {
    let processes = cfg!(feature = "mpi").then_some(Launch::Mpirun(3));
    [Launch::Threads(3)].into_iter().chain(processes).collect()
}

/// Two ranks that share a pool.
fn pairs() -> impl Iterator<Item = Launch> {
    let processes = cfg!(feature = "mpi").then_some(Launch::Mpirun(2));
    [Launch::Threads(2)].into_iter().chain(processes)
}

/// The sum of a figure that the processes print on standard error.
fn told(finished: &Finished, figure: &str) -> u64 {
    let lines = finished.stderr.lines();
    let values = lines.filter_map(|line| line.strip_prefix(figure)?.trim().parse::<u64>().ok());
    values.reduce(|a, b| a + b).expect(figure)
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
        // The jobs run side by side, as `mpirun` sleeps for a second or two after a rank has failed.
        let start =
            |flags| Job::start(&mut launch.command(TESTBED, &format!("{} {flags}", mixed(args))));
        for job in Vec::from_iter(parallel_flags.iter().map(start)) {
            let finished = job.wait();
            assert!(!finished.stdout.contains("digest"));
            assert_eq!(finished.expect_error(1, words), sequential);
        }
    }
}

/// Runs with `--stats`. Returns the summary, and the sum of `column` over the ranks.
fn with_total(column: &str, args: &str, run: impl Fn(&str) -> Value) -> (Value, u64) {
    let scratch = tempfile::tempdir().unwrap();
    let path = scratch.path().join("stats.csv");
    let summary = run(&format!("{args} --stats={}", path.display()));
    let table = std::fs::read_to_string(path).unwrap();
    let mut rows = table.lines().map(|line| line.split(','));
    let place = rows.next().unwrap().position(|name| name == column);
    let cells = rows.filter_map(|mut row| row.nth(place.unwrap())?.parse::<u64>().ok());
    (summary, cells.sum())
}

/// Runs a model that holds a straggler back until LP 0 has run far ahead without it.
#[track_caller]
fn run_with_straggler(launch: Launch, args: &str) -> Finished {
    let scratch = tempfile::tempdir().unwrap();
    let marker = scratch.path().join("ran-ahead");
    // A fixed batch keeps the window wide, which no round could do while the sender waits.
    let args = format!("{args} --json --batch=64 --marker={}", marker.display());
    let finished = launch.run(TESTBED, &args);
    assert!(marker.exists(), "{finished:#?}");
    finished
}

const BOTH_ROUTES: &[&str] = &["sends.pool", "sends.mpi"];
const ROLLED_BACK: &[&str] = &["sends.pool", "sends.mpi", "events_rolled_back"];
