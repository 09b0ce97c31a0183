//! Large states, which are copied now and then and restored by coasting forward.

use std::fs;

use super::*;

const LARGE: &str = "coasting --end=1500";

/// Requires the sequential result and records from runs that coast. Returns their summaries.
#[track_caller]
fn assert_coasts_and_agrees(flags: &str) -> Vec<Value> {
    let scratch = tempfile::tempdir().unwrap();
    let path = scratch.path().join("rows.jsonl");
    let args = format!("{LARGE} {flags} --output={}", path.display());
    let sequential = ALONE.summary(TESTBED, &args);
    let records = fs::read_to_string(&path).unwrap();
    assert!(records.lines().count() > 8000);
    let check = |launch| {
        let finished = run_with_straggler(launch, &mixed(&args)).expect(0);
        let found = finished.json();
        assert_agrees(&found, &sequential);
        assert!(fs::read_to_string(&path).unwrap() == records, "{launch:?}");
        assert!(ROLLED_BACK.iter().all(|path| count(&found, path) > 0));
        assert!(!finished.stderr.contains("locked"), "{}", finished.stderr);
        let calls = told(&finished, "calls");
        assert!(calls > count(&found, "events_processed"), "{found}");
        found
    };
    parallel().into_iter().map(check).collect()
}

#[test]
fn a_large_state_is_seldom_copied_and_its_streams_and_records_survive_coasting() {
    for flags in ["", "--cancellation=lazy"] {
        for found in assert_coasts_and_agrees(flags) {
            let copies = count(&found, "state_copies");
            let events = count(&found, "events_processed");
            assert!(0 < copies && copies < events / 4, "{found}");
        }
    }
}

#[test]
fn coasting_undoes_a_speculative_panic_that_spoilt_the_state() {
    assert_coasts_and_agrees("--panic");
}

#[test]
fn one_lp_may_coast_over_some_events_and_reverse_others() {
    assert_coasts_and_agrees("--mixed");
    assert_coasts_and_agrees("--mixed --panic");
}

#[test]
fn states_that_grow_late_take_only_a_few_copies_each() {
    // The state itself, 19 copies before one is timed, and one more to confirm that time. Later
    // come two for coasting, and one for a spot check.
    const MOST_AT_ONCE: u64 = 21 + 3;
    // The straggler keeps about 60 of LP 0's events with a large state from committing.
    let late = "coasting --pokes=0 --pace=0.4 --from=16 --end=50 --kib=1024";
    let sequential = ALONE.summary(TESTBED, late);
    for launch in parallel() {
        let finished = run_with_straggler(launch, late).expect(0);
        assert_agrees(&finished.json(), &sequential);
        assert!(count(&finished.json(), "events_rolled_back") > 40);
        let most = told(&finished, "large");
        assert!(
            (2..=MOST_AT_ONCE).contains(&most),
            "{launch:?}: {most} at once"
        );
    }
}

#[test]
fn rollback_check_names_a_handler_that_reads_what_other_events_change() {
    let check = "coasting --kib=1 --end=150 --synch=rollback-check";
    for flags in ["", "--mixed"] {
        let checked = ALONE.summary(TESTBED, &format!("{check} {flags}"));
        assert_eq!(checked["events_checked"], checked["events_committed"]);
    }
    for (impure, symptom) in [("state", "state.clock"), ("draws", "other sends or draws")] {
        let words = ["error: LP 0 at time", "does not repeat itself", symptom];
        let finished = ALONE.run(TESTBED, &format!("{check} --impure={impure}"));
        finished.expect_error(1, &words);
    }
}

#[test]
fn in_parallel_such_a_handler_gives_the_right_result_or_is_named() {
    for impure in ["state", "draws"] {
        let args = format!("coasting --end=300 --impure={impure}");
        let sequential = ALONE.summary(TESTBED, &args);
        for launch in parallel() {
            let finished = run_with_straggler(launch, &mixed(&args));
            if finished.code == 0 {
                assert_agrees(&finished.json(), &sequential);
                assert!(count(&finished.json(), "events_rolled_back") > 0);
            } else {
                finished.expect_error(1, &["error: LP 0 at time", "does not repeat itself"]);
            }
        }
    }
}

#[test]
fn a_middling_state_that_is_seldom_undone_is_seldom_copied() {
    let args = "batons --runners=300 --passes=0.001 --end=2000";
    for found in &assert_parallel_agrees(args, "--balance=off", ROLLED_BACK)[1..] {
        assert!(
            count(found, "state_copies") < count(found, "events_processed") / 3,
            "{found}"
        );
    }
}
