//! A flawed model gets the right result, a warning or an error, and never a wrong result in silence.

use super::*;

/// The run's only warning, with its further lines.
#[track_caller]
pub(crate) fn only_warning(finished: &Finished) -> &str {
    assert_eq!(
        finished.stderr.matches("warning: ").count(),
        1,
        "{finished:#?}"
    );
    finished.stderr.split_once("warning: ").unwrap().1
}

#[test]
fn a_clone_that_shares_memory_gets_one_warning_that_names_the_lp_and_the_field() {
    let args = "flawed shared-cell --end=200 --balance=off --json";
    assert_eq!(ALONE.run(TESTBED, args).expect(0).stderr, "");
    for launch in parallel() {
        let finished = launch.run(TESTBED, &mixed(args)).expect(0);
        let warning = only_warning(&finished);
        let words = ["a clone of its state", "`state.cell.value` was"];
        assert!(
            warning.starts_with("LP ") && words.iter().all(|word| warning.contains(word)),
            "{warning}"
        );
    }
}

#[test]
fn a_wrong_reverse_gets_a_warning_and_the_check_does_not_change_the_result() {
    for (flaw, symptom) in [
        ("wrong-reverse", "`state.balance.0` was"),
        ("panicking-reverse", "it is not written yet"),
    ] {
        // Nothing else may undo an event: not a move, and not a full window.
        let args = format!("flawed {flaw} --end=20 --balance=off --json");
        let sequential = ALONE.run(TESTBED, &args).expect(0).json();
        for launch in parallel() {
            let finished = launch.run(TESTBED, &mixed(&args)).expect(0);
            let warning = only_warning(&finished);
            assert!(
                warning.contains("`reverse` does not undo") && warning.contains(symptom),
                "{warning}"
            );
            assert_eq!(count(&finished.json(), "events_rolled_back"), 0);
            assert_agrees(&finished.json(), &sequential);
        }
    }
}

#[test]
fn lps_that_serde_would_change_or_could_not_read_stay_where_they_are() {
    for (model, cause) in [
        ("flawed fixed-hasher", "the order of `state.pages?`"),
        ("flawed tagged-message", "a message of LP"),
        ("ledger --forgetful", "`state.skipped` was"),
    ] {
        let heavy = if model.starts_with("ledger") {
            "--heavy=8 --end=6000"
        } else {
            "--heavy --end=1000"
        };
        // On a loaded machine, a short run may be over before a move is tried.
        let (args, finished) = (["", "", "0"].into_iter())
            .map(|longer| format!("{model} {heavy}{longer} --json"))
            .map(|args| {
                (
                    args.clone(),
                    Launch::Threads(2).run(TESTBED, &args).expect(0),
                )
            })
            .find(|(_, finished)| finished.stderr.contains("warning"))
            .expect("a move is tried");
        let warning = only_warning(&finished);
        assert!(
            warning.starts_with("the load is not balanced") && warning.contains(cause),
            "{warning}"
        );
        assert_eq!(count(&finished.json(), "migrations"), 0);
        assert_agrees(
            &finished.json(),
            &ALONE.run(TESTBED, &args).expect(0).json(),
        );
    }
}

#[cfg(feature = "mpi")]
#[test]
fn ranks_that_disagree_about_the_mapping_are_refused() {
    let finished = Launch::Mpirun(2).run(TESTBED, "flawed uneven-mapping --end=50");
    finished.expect_error(2, &["ranks 0 and 1 disagree about the mapping"]);
}

#[test]
fn a_mapping_that_changes_its_answers_at_any_call_fails_the_run() {
    // A rank asks about 36 LPs to find its own, about 12 for its links, and about 24 to confirm those.
    for calls in [40, 47, 60, 100, 200] {
        for launch in parallel() {
            let args = format!(
                "flawed unsteady-mapping --ring --steady-calls={calls} --end=1000 --balance=off"
            );
            let finished = launch.run(TESTBED, &mixed(&args));
            finished.expect_error(1, &["mapping does not always put", "on the same rank"]);
        }
    }
}

#[test]
fn a_conservative_partition_keeps_links_without_delay_whole_however_uneven() {
    let args = "flawed instant-groups --end=20";
    let sequential = ALONE.summary(TESTBED, args);
    for (ranks, synch) in [
        (8, "conservative"),
        (7, "null-message"),
        (40, "conservative"),
    ] {
        let found = Launch::Threads(ranks).summary(TESTBED, &format!("{args} --synch={synch}"));
        assert_agrees(&found, &sequential);
        assert!(count(&found, "sends.pool") > 0);
    }
}

#[test]
fn a_count_that_overflows_in_the_results_or_a_sample_gets_a_warning() {
    // With a rank for each LP, only merging the tallies overflows.
    for launch in [ALONE, Launch::Threads(36)] {
        let finished = launch.run(TESTBED, "flawed huge-counts --end=3 --sample-every=1");
        let said = finished.expect(0).stderr;
        assert_eq!(
            said.matches("`huge` has passed the greatest count").count(),
            2,
            "{said}"
        );
        assert!(said.contains("in the sample at time 1,"), "{said}");
    }
}

#[test]
fn no_sample_is_taken_at_the_end_time_however_the_period_is_rounded() {
    for (period, end, samples) in [
        ("0.3", "0.9", 2),
        ("0.7", "2.1", 2),
        ("0.1", "0.3", 2),
        ("0.3", "0.9001", 3),
    ] {
        let args = format!("flawed none --sample-every={period} --end={end}");
        let summary = ALONE.summary(TESTBED, &args);
        assert_eq!(
            summary["samples"].as_array().unwrap().len(),
            samples,
            "{args}"
        );
    }
}

#[test]
fn the_summary_has_the_seed_as_it_was_given() {
    let args = "flawed none --end=1";
    assert_eq!(ALONE.summary(TESTBED, args).get("seed"), Some(&Value::Null));
    let seeded = format!("{args} --seed={}", u64::MAX);
    assert_eq!(ALONE.summary(TESTBED, &seeded)["seed"], u64::MAX);
    let text = ALONE.run(TESTBED, &seeded).expect(0).stdout;
    assert!(
        text.contains(&format!("36 LPs, seed {}", u64::MAX)),
        "{text}"
    );
}
