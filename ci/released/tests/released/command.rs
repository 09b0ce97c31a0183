//! The flags, JSON fields and exit codes that the library gives a program.
//!
//! Never edit this file. If it stops building or passing, so have programs that users wrote.

use std::fs;

use nodewarp::serde_json::json;
use nodewarp_testbed::{Finished, Job, Launch};

use crate::{assert_has_fields, assert_is_the_relay, released_summary};

/// Runs in a new folder, which has the files `size` and `args`. Returns what files it has then.
fn run(launch: Launch, entry: &str, args: &str) -> (Finished, usize) {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("size"), "12\n").unwrap();
    fs::write(folder.path().join("args"), "--ranks 3 # threads\n").unwrap();
    let mut command = launch.command(env!("CARGO_BIN_EXE_released"), args);
    let finished = Job::start(command.env("ENTRY", entry).current_dir(&folder)).wait();
    (finished, fs::read_dir(&folder).unwrap().count())
}

fn direct(entry: &str, args: &str) -> Finished {
    run(Launch::Direct, entry, args).0
}

#[test]
fn every_run_option_is_accepted() {
    for (args, field, value) in [
        ("--synch=1", "synch", json!("sequential")),
        ("--synch=2 --ranks=2", "synch", json!("conservative")),
        ("--synch=3 --ranks=2", "synch", json!("optimistic")),
        ("--synch=5 --ranks=2", "synch", json!("optimistic-realtime")),
        ("--synch=6", "synch", json!("rollback-check")),
        ("--synch sequential --end 5 --end 200", "ranks", json!(1)),
        ("--args-file args --group-size=2", "groups", json!(2)),
        ("--ranks=2 --group-size=node --gvt=node", "groups", json!(1)),
        ("--ranks=2 --gvt=flat --mapping=block", "ranks", json!(2)),
        ("--ranks=2 --mapping=round-robin --quiet", "lps", json!(12)),
        ("--ranks=2 --batch=4 --gvt-interval=3", "schema", json!(1)),
        ("--ranks=2 --max-opt-lookahead=9", "nodes", json!(1)),
        ("--max-memory=64M --wall-limit=2h", "model", json!("relay")),
        (
            "--nkp=4 --extramem=9 --memory=8 --mult=1.4",
            "lps",
            json!(12),
        ),
        ("--avl-size=18 --clock-rate=1e9", "lps", json!(12)),
        ("--read-buffer=16 --send-buffer=16", "lps", json!(12)),
    ] {
        let summary = direct("main", &format!("{args} --json")).expect(0).json();
        assert_eq!(summary[field], value, "{args}");
        assert_is_the_relay(&summary);
        assert_has_fields(&summary, &released_summary());
    }
    let undone = direct("main", "--synch=4 --json").expect(0).json();
    assert_eq!(undone["synch"], "optimistic-debug");
    let lanes = "--rng-seed1=1 --rng-seed2=2 --rng-seed3=3 --rng-seed4=4";
    let digests = ["--seed=7", lanes]
        .map(|seed| direct("main", &format!("{seed} --json")).expect(0).json()["digest"].take());
    assert_eq!(digests, ["eabd8e15b9e42ad1", "c8730b72d69e033f"]);
    let files = "--output=a.csv --stats=b.csv --report=c.html --end=inf --stop-at=9";
    let (finished, files) = run(Launch::Threads(2), "main", files);
    assert!(finished.expect(0).stdout.contains("digest"));
    assert_eq!(files, 2 + 3);
}

#[test]
fn every_entry_point_runs_the_model() {
    for (entry, args) in [
        ("main_with", "--file=size --run-batch=4 --json"),
        ("program", "plain --json"),
        ("program", "from-file --file=size --json"),
    ] {
        assert_is_the_relay(&direct(entry, args).expect(0).json());
    }
    assert!(
        direct("program", "--help")
            .expect(0)
            .stdout
            .contains("Two relays")
    );
    assert!(
        direct("program", "--version")
            .expect(0)
            .stdout
            .contains("1.2.3")
    );
}

#[test]
fn a_failure_exits_with_1_and_bad_usage_with_2() {
    direct("main", "--fail-at=9").expect_error(1, &["as planned"]);
    direct("main_with", "--file=size --batch=no --ranks=3").expect_error(1, &["no on 3"]);
    direct("main_with", "--file=args").expect(2);
    direct("main", "--no-such-option").expect(2);
}

#[test]
fn the_topology_has_its_fields() {
    let args = "topology --ranks=2 --group-size=node --max-memory=1M --json";
    let found = direct("main", args).expect(0).json();
    assert_has_fields(&found, &json!({ "schema": 1, "ranks": [], "warnings": [] }));
    let released = json!({
        "rank": 1, "host": "", "node": 0, "cpus": [], "cores": [], "numa": [], "group": 0,
        "pool_address": "",
    });
    assert_has_fields(&found["ranks"][1], &released);
}

#[cfg(feature = "mpi")]
#[test]
fn processes_give_the_released_outcome() {
    for (entry, args) in [("main", "--json"), ("run_on", "")] {
        let summary = run(Launch::Mpirun(2), entry, args).0.expect(0).json();
        assert_eq!(summary["ranks"], 2);
        assert_is_the_relay(&summary);
    }
    for size in ["l2", "l3", "numa", "package"] {
        let args = format!("--ranks=2 --group-size={size} --json");
        assert_is_the_relay(&direct("main", &args).expect(0).json());
    }
}
