//! What the tests of every model share.

use std::fs;

use nodewarp_testbed::{Launch, assert_agrees, count};
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::NODEWARP;

/// Whether a rank runs ahead is up to the scheduler, so a run with no rollback is tried again.
pub(crate) const MOST_TRIES: usize = 10;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Lookahead {
    Zero,
    Positive,
}

/// The summary and the `--output` file of one run.
pub(crate) fn run_with_output(launch: Launch, args: &str, extension: &str) -> (Value, String) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("records").with_extension(extension);
    let summary = launch.summary(NODEWARP, &format!("{args} --output={}", path.display()));
    (summary, fs::read_to_string(path).unwrap())
}

/// Requires that a command line passes `rollback-check`, and gives the sequential run's digest,
/// results and output file as threads and under `mpirun`, with events that cross ranks and roll back.
pub(crate) fn assert_same_on_every_layout(args: &str, lookahead: Lookahead) {
    let mut layouts = vec![
        (Launch::Threads(3), "", "csv"),
        (Launch::Threads(3), "", "jsonl"),
    ];
    if cfg!(feature = "mpi") {
        layouts.push((Launch::Mpirun(4), "--group-size=2", "csv"));
    }
    for (launch, flags, extension) in layouts {
        let (sequential, records) = run_with_output(Launch::Threads(1), args, extension);
        assert!(records.lines().count() > 100, "too few records: {args}");
        let run = |more: &str| {
            let args = format!("{args} {flags} {more}");
            let (found, its_records) = run_with_output(launch, &args, extension);
            assert_agrees(&found, &sequential);
            assert!(its_records == records, "other records: {launch:?} {args}");
            found
        };
        run("--balance=on");
        // Balancing may gather so small a model on one rank before any event has crossed.
        let rolled_back = |synch: &str| {
            let found = run(&format!("--synch={synch} --balance=off"));
            assert!(count(&found, "sends.pool") > 0, "{found}");
            assert_eq!(count(&found, "sends.mpi") > 0, !flags.is_empty(), "{found}");
            count(&found, "events_rolled_back")
        };
        let has_rolled_back = (0..MOST_TRIES).any(|_| rolled_back("optimistic") > 0);
        assert!(has_rolled_back, "no rollback: {launch:?} {args}");
        if lookahead == Lookahead::Positive && extension == "csv" {
            assert_eq!(rolled_back("conservative"), 0);
        }
    }
    let checked = Launch::Direct.summary(NODEWARP, &format!("{args} --synch=rollback-check"));
    assert_agrees(&checked, &Launch::Threads(1).summary(NODEWARP, args));
    assert!(count(&checked, "events_checked") > 0);
    assert_eq!(checked["events_checked"], checked["events_committed"]);
}

/// The `results` of a sequential run.
pub(crate) fn results(args: &str) -> Value {
    Launch::Threads(1).summary(NODEWARP, args)["results"].take()
}

/// The `results` and the records of a sequential run.
pub(crate) fn results_and_records<R: DeserializeOwned>(args: &str) -> (Value, Vec<R>) {
    let (mut summary, text) = run_with_output(Launch::Threads(1), args, "csv");
    let records = csv::Reader::from_reader(text.as_bytes()).into_deserialize();
    (
        summary["results"].take(),
        records.map(Result::unwrap).collect(),
    )
}

/// Prints the two figures, which `--nocapture` shows, and requires them to be close.
#[track_caller]
pub(crate) fn assert_near(what: &str, found: &Value, expected: f64, tolerance: f64) {
    let found = found
        .as_f64()
        .unwrap_or_else(|| panic!("{what} is {found}"));
    let report = format!("{what}: found {found}, expected {expected} within {tolerance}");
    println!("{report}");
    assert!((found - expected).abs() <= tolerance, "{report}");
}

/// Requires that each `--option=value`, alone, is refused with exit code 2 and its name.
pub(crate) fn assert_refuses(model: &str, options: &[&str]) {
    for option in options {
        let name = option.split('=').next().unwrap();
        let run = Launch::Threads(1).run(NODEWARP, &format!("{model} {option}"));
        run.expect_error(2, &[name]);
    }
}
