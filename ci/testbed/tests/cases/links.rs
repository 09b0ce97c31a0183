//! Declared links, partitions, null messages and deadlock recovery.

use nodewarp_testbed::has_test_hosts;

use super::*;

const RING: &str = "linked ring";
const SCHEMES: [&str; 2] = ["--synch=null-message", "--synch=deadlock-recovery"];
const EVERY_MODE: [&str; 6] = [
    "",
    "--mapping=round-robin --cancellation=lazy",
    "--mapping=block --synch=optimistic-realtime",
    "--synch=conservative",
    "--mapping=block --synch=null-message",
    "--synch=deadlock-recovery",
];

#[track_caller]
fn assert_fails_alike(fault: &str, parallel_flags: &[&str], words: &[&str]) {
    let args = format!("{RING} --fault={fault}");
    assert_same_error(&args, parallel_flags, words);
    let error = |flags| {
        let finished = ALONE.run(TESTBED, &format!("{args} {flags}"));
        finished.expect_error(1, words)
    };
    for flags in ["--synch=rollback-check", "--synch=optimistic-debug"] {
        assert_eq!(error(flags), error(""));
    }
}

/// Requires that a run of one of `SCHEMES` never speculated, and sent null messages if it should.
#[track_caller]
fn assert_is_of_scheme(found: &Value, scheme: &str) {
    assert_eq!(found["synch"], scheme.trim_start_matches("--synch="));
    assert_eq!(count(found, "events_rolled_back"), 0, "{found}");
    assert_eq!(count(found, "state_copies"), 0, "{found}");
    let has_nulls = count(found, "null_messages") > 0;
    assert_eq!(has_nulls, scheme == SCHEMES[0], "{found}");
}

fn crossings(summary: &Value) -> u64 {
    BOTH_ROUTES.iter().map(|path| count(summary, path)).sum()
}

#[test]
fn a_send_with_no_link_is_the_same_error_everywhere() {
    let words = ["at time 2", "but has no link to it"];
    assert_fails_alike("undeclared-send", &EVERY_MODE, &words);
}

#[test]
fn a_delay_below_the_links_is_the_same_error_everywhere() {
    let words = ["at time 2", "delay 0.25, below the 0.5 of its link"];
    assert_fails_alike("early-send", &EVERY_MODE, &words);
}

#[test]
fn a_panic_in_a_declaration_is_the_same_error_everywhere() {
    let words = ["error: LP 5 ", "the map is lost", "in `links`"];
    assert_fails_alike("panic", &EVERY_MODE, &words);
}

#[test]
fn a_bad_declaration_is_the_same_error_everywhere() {
    let faults = [
        ("link-to-nowhere", "link to LP 12, but the last LP is 11"),
        ("negative-delay", "link to LP 0 with delay -1"),
        ("nan-delay", "link to LP 0 with delay NaN"),
        ("nan-load", "load of NaN"),
        ("negative-traffic", "link to LP 0 with traffic -1"),
    ];
    // The partition reads declarations on rank 0, and any other mapping on each rank.
    for ((fault, what), mode) in faults.into_iter().zip(&EVERY_MODE[1..]) {
        let words = [&format!("error: LP 5 declares a {what}")[..]];
        assert_fails_alike(fault, &["", mode], &words);
    }
}

#[test]
fn init_is_not_bound_by_links() {
    for flags in EVERY_MODE {
        assert_parallel_agrees(&format!("{RING} --start-afar"), flags, BOTH_ROUTES);
    }
    // Here the ranks have no link at all between them, and so nothing to wait for later.
    for flags in ["", "--synch=conservative", SCHEMES[0], SCHEMES[1]] {
        assert_parallel_agrees("linked islands --delay=0 --start-afar", flags, BOTH_ROUTES);
    }
}

#[test]
fn islands_are_found_and_then_nothing_crosses_ranks_or_is_copied() {
    let islands = "linked islands --delay=0";
    for flags in ["", "--mapping=partition", "--synch=conservative"] {
        for found in &assert_parallel_agrees(islands, flags, &[])[1..] {
            assert_eq!((crossings(found), count(found, "state_copies")), (0, 0));
        }
    }
    let cut = ["sends.pool", "sends.mpi", "state_copies"];
    assert_parallel_agrees(islands, "--mapping=block", &cut);
}

#[test]
fn a_partition_cuts_a_ring_in_few_places() {
    let crossings_with = |mapping| {
        let flags = format!("--synch=conservative --mapping={mapping}");
        crossings(&assert_parallel_agrees(RING, &flags, BOTH_ROUTES)[1])
    };
    // Three links of the twelve, against all of them.
    assert!(crossings_with("partition") * 3 < crossings_with("round-robin"));
}

#[test]
fn a_partition_is_refused_without_links() {
    for launch in parallel().into_iter().chain([ALONE]) {
        let finished = launch.run(TESTBED, "case busy --end=5 --mapping=partition");
        finished.expect_error(2, &["--mapping=partition", "declares its links"]);
    }
}

#[test]
fn both_schemes_agree_by_pool_by_mpi_and_by_both() {
    for model in [RING, "case busy --lookahead=0.1 --end=50"] {
        for scheme in SCHEMES {
            for (size, routes) in [(3, [true, false]), (1, [false, true]), (2, [true, true])] {
                let flags = format!("{scheme} --group-size={size}");
                for found in &assert_parallel_agrees(model, &flags, &[])[1..] {
                    assert_is_of_scheme(found, scheme);
                    let used = BOTH_ROUTES.iter().map(|path| count(found, path) > 0);
                    assert!(used.eq(routes), "{found}");
                }
            }
        }
    }
}

#[test]
fn both_schemes_agree_across_two_hosts() {
    if !cfg!(feature = "mpi") || !has_test_hosts() {
        return;
    }
    let sequential = ALONE.summary(TESTBED, RING);
    for scheme in SCHEMES {
        let args = format!("{RING} {scheme} --mapping=block");
        let found = Launch::TwoHosts(2, 1).summary(TESTBED, &args);
        assert_agrees(&found, &sequential);
        assert_is_of_scheme(&found, scheme);
        assert_eq!(found["nodes"], 2);
        assert!(BOTH_ROUTES.iter().all(|path| count(&found, path) > 0));
    }
}

#[test]
fn a_cycle_of_ranks_with_no_lookahead_is_refused_by_name() {
    let cycles = [
        (
            "linked ring --delay=0 --mapping=block",
            "rank 0 to rank 1 (LP 3 to LP 4), then rank 1 to rank 0 (LP 4 to LP 3)",
        ),
        (
            "linked pipeline --delay=0 --mapping=round-robin",
            "then rank 1 to rank 2 (LP 1 to LP 2), then rank 2 to rank 0 (LP 2 to LP 3)",
        ),
        (
            "case busy --end=5",
            "rank 0 to rank 1, then rank 1 to rank 0",
        ),
    ];
    for (model, cycle) in cycles {
        for launch in parallel() {
            for scheme in SCHEMES {
                let finished = launch.run(TESTBED, &format!("{model} {scheme}"));
                finished.expect_error(2, &[scheme, cycle]);
            }
        }
    }
}

#[test]
fn a_pipeline_with_no_delays_has_no_such_cycle_and_runs() {
    let pipeline = "linked pipeline --delay=0 --mapping=block";
    for scheme in SCHEMES {
        for found in &assert_parallel_agrees(pipeline, scheme, BOTH_ROUTES)[1..] {
            assert_is_of_scheme(found, scheme);
        }
    }
    let finished = Launch::Threads(3).run(TESTBED, &format!("{pipeline} --synch=conservative"));
    finished.expect_error(2, &["rank 0 to rank 1 (LP 3 to LP 4)"]);
}
