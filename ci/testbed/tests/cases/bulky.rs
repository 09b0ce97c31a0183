//! Memory outside the events: undo records, retired LPs, samples, and the stack.

use super::*;

/// Requires that the processes together have under so many MiB resident beyond a run without events.
#[track_caller]
fn run_within(mib: u64, launch: Launch, model: &str, flags: &str) -> Finished {
    let run = |flags| {
        launch
            .run(TESTBED, &format!("{model} {flags} --json"))
            .expect(0)
    };
    let (idle, finished) = (run("--end=0"), run(flags));
    let grown = told(&finished, "peak").saturating_sub(told(&idle, "peak")) >> 10;
    assert!(grown < mib, "{launch:?} {model} {flags}: {grown} MiB");
    finished
}

#[test]
fn a_generated_undo_record_that_has_a_whole_state_gives_way_to_coasting() {
    let sequential = ALONE.summary(TESTBED, "disks --end=300");
    for launch in pairs() {
        let finished = run_within(40, launch, "disks", "--end=300");
        assert_agrees(&finished.json(), &sequential);
        assert!(count(&finished.json(), "state_copies") > 0);
        assert!(told(&finished, "clones") < 40, "{finished:#?}");
    }
}

#[test]
fn undo_records_that_own_memory_keep_to_the_limit() {
    for launch in pairs() {
        run_within(
            40,
            launch,
            "bulky undo",
            "--end=300 --max-memory=16M --balance=off",
        );
    }
}

#[test]
fn retired_lps_do_not_pile_up() {
    for launch in pairs().chain([ALONE]) {
        let finished = run_within(32, launch, "bulky retired", "--end=600 --balance=off");
        assert_eq!(count(&finished.json(), "events_committed"), 1200);
    }
}

#[test]
fn samples_take_little_more_than_their_numbers_also_in_a_checkpoint() {
    let scratch = tempfile::tempdir().unwrap();
    let saved = scratch.path().display();
    for flags in [
        String::new(),
        format!("--checkpoint={saved}"),
        format!("--restart={saved}"),
    ] {
        let flags = format!("--end=1000 --sample-every=1 {flags}");
        let summary = run_within(32, ALONE, "bulky samples", &flags).json();
        assert_eq!(summary["samples"].as_array().unwrap().len(), 999);
        assert_eq!(
            summary["samples"][998]["tally"]["lengths"][399],
            serde_json::json!([399, 2])
        );
    }
}

#[test]
fn a_state_of_a_quarter_of_the_stack_can_be_saved_and_restored() {
    for found in &assert_parallel_agrees("tiles --end=30", "", BOTH_ROUTES)[1..] {
        assert!(count(found, "state_copies") > 0);
    }
}
