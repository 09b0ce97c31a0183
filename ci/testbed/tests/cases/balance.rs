//! LPs that move between real ranks.

use std::fs;

use super::*;

const UNEVEN: &str = "ledger --banks=48 --heavy=12 --sample-every=500";
const SERIAL: &str = "ledger --banks=3 --audits=0.1 --sample-every=50000";

/// The summary, the report, the rows and the warnings.
fn run(launch: Launch, args: &str) -> (Value, String, Vec<u8>, String) {
    let scratch = tempfile::tempdir().unwrap();
    let [report, rows] = ["report.html", "records.csv"].map(|name| scratch.path().join(name));
    let files = format!(
        "--report={} --output={}/",
        report.display(),
        scratch.path().display()
    );
    let finished = launch
        .run(TESTBED, &format!("{args} {files} --json"))
        .expect(0);
    let report = fs::read_to_string(report).unwrap();
    (
        finished.json(),
        report,
        fs::read(rows).unwrap(),
        finished.stderr,
    )
}

/// Runs ever longer until the report or a warning has `words`, as a loaded machine can hide what the
/// model does for a while. Every run must give the sequential result.
#[track_caller]
fn run_until(launch: Launch, (model, end): (&str, u64), flags: &str, words: &str) -> Value {
    for end in [end, 3 * end, 9 * end] {
        let args = format!("{model} --end={end}");
        let (expected, _, expected_rows, _) = run(ALONE, &args);
        let (found, report, rows, warnings) = run(launch, &format!("{args} {flags}"));
        assert_agrees(&found, &expected);
        assert!(found["samples"] == expected["samples"] && rows == expected_rows);
        if report.contains(words) || warnings.contains(words) {
            return found;
        }
    }
    panic!("{launch:?} {model} {flags}: no run had `{words}`");
}

#[test]
fn an_uneven_load_is_evened_within_and_between_groups() {
    for launch in parallel() {
        let found = run_until(
            launch,
            (UNEVEN, 2000),
            "--group-size=2",
            "to even out the load",
        );
        for path in [
            "migrations",
            "sends.pool",
            "sends.mpi",
            "events_rolled_back",
        ] {
            assert!(count(&found, path) > 0, "{path} in {found}");
        }
    }
    let (found, report, ..) = run(
        Launch::Threads(3),
        &format!("{UNEVEN} --end=2000 --balance=off"),
    );
    assert!(found["migrations"] == 0 && !report.contains("Load balancing"));
}

#[cfg(feature = "mpi")]
#[test]
fn lps_move_between_two_hosts() {
    if nodewarp_testbed::has_test_hosts() {
        let found = run_until(Launch::TwoHosts(1, 1), (UNEVEN, 2000), "", "Load balancing");
        assert!(found["nodes"] == 2 && count(&found, "migrations") > 0);
    }
}

#[test]
fn a_model_with_too_little_parallelism_is_gathered_in_every_mode() {
    for synch in [
        "optimistic",
        "conservative",
        "null-message",
        "deadlock-recovery",
    ] {
        let flags = format!("--synch={synch}");
        let found = run_until(
            Launch::Threads(3),
            (SERIAL, 50_000),
            &flags,
            "<td>too little parallelism",
        );
        assert!(count(&found, "migrations") > 0);
    }
}

/// One rank could not hold the backlog.
#[test]
fn gathered_lps_go_home_when_their_host_runs_short_of_memory() {
    let model = format!("{SERIAL} --backlog=100000");
    let args = format!("{model} --end=300000 --max-memory=2M");
    ALONE
        .run(TESTBED, &args)
        .expect_error(1, &["out of event memory"]);
    let expected = ALONE.summary(TESTBED, &format!("{model} --end=300000"));
    // A loaded machine may undo the gathering before it matters.
    let has_gone_home = (0..5).any(|_| {
        let (found, report, ..) = run(Launch::Threads(3), &args);
        assert_agrees(&found, &expected);
        report.contains("a rank was short of memory")
    });
    assert!(has_gone_home);
}

#[test]
fn a_model_that_serde_cannot_read_back_stays_where_it_is() {
    let model = format!("{SERIAL} --untagged");
    let found = run_until(
        Launch::Threads(3),
        (&model, 50_000),
        "",
        "the load is not balanced",
    );
    assert_eq!(found["migrations"], 0);
}

#[test]
fn balancing_a_model_that_has_not_opted_in_is_refused() {
    (ALONE.run(TESTBED, "case busy --balance=on")).expect_error(2, &["--balance=on", "PACKING"]);
}

#[test]
fn a_slow_run_that_cannot_be_packed_starts_again_on_one_rank_and_commits_each_event_once() {
    for launch in pairs() {
        for model in ["batons", "batons --stop-at=150000"] {
            let found = run_until(launch, (model, 200_000), "", "<td>too little parallelism");
            assert!(
                count(&found, "sends.pool") > 0 && found["migrations"] == 0,
                "{found}"
            );
        }
        let finished = launch.run(TESTBED, "batons --end=300000 --json").expect(0);
        let found = finished.json();
        assert!(
            found["hint"]
                .as_str()
                .unwrap()
                .contains("gathered on 1 of the 2"),
            "{found}"
        );
        assert_eq!(
            told(&finished, "baton commits"),
            count(&found, "events_committed")
        );
    }
}

#[test]
fn a_run_with_a_given_mode_or_mapping_never_starts_again() {
    for flags in ["--balance=off", "--synch=optimistic", "--mapping=block"] {
        let (found, report, ..) = run(Launch::Threads(2), &format!("batons --end=30000 {flags}"));
        assert!(!report.contains("Load balancing"));
        assert!(count(&found, "sends.pool") > count(&found, "events_committed") / 3);
    }
}
