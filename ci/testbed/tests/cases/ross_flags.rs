//! ROSS's command lines.

use super::*;

#[test]
fn each_flag_that_is_not_needed_is_named_and_changes_no_result() {
    let flags = "--nkp=16 --extramem=9 --buddy-size=20 --lz4-knob=17 --avl-size=18 --clock-rate=1 \
        --read-buffer=9 --send-buffer=9 --report-interval=0.1 --io-files=1 --cons-lookahead=9 \
        --engine-stats=1 --model-stats=1 --num-gvt=9 --rt-interval=9 --vt-interval=0.5 \
        --vt-samp-end=9 --pe-data=1 --kp-data=0 --lp-data=0 --event-trace=2 --stats-prefix=a \
        --stats-path=b/c --buffer-size=9 --buffer-free=9 --disable-output=1 --sample-count=9 \
        --run=first";
    let finished = ALONE.run(TESTBED, &format!("case busy --end=5 --json {flags}"));
    let finished = finished.expect(0);
    assert_agrees(
        &finished.json(),
        &ALONE.summary(TESTBED, "case busy --end=5"),
    );
    let noted = Vec::from_iter(finished.stderr.split([' ', ',']));
    for flag in flags.split_whitespace() {
        assert!(noted.contains(&flag.split('=').next().unwrap()), "{flag}");
    }
}

#[test]
fn cons_lookahead_lets_a_conservative_run_start_and_is_enforced() {
    let args = "case fan-in --end=20";
    let run = |flags| Launch::Threads(2).run(TESTBED, &format!("{args} --sync=2 --json {flags}"));
    run("").expect_error(2, &["lookahead above 0"]);
    run("--cons-lookahead=50").expect_error(1, &["lookahead of 50", "--cons-lookahead"]);
    let finished = run("--cons-lookahead=0.25").expect(0);
    assert_eq!(finished.stderr, "");
    assert_eq!(finished.json()["synch"], "conservative");
    assert_agrees(&finished.json(), &ALONE.summary(TESTBED, args));
}

#[test]
fn cons_lookahead_is_blamed_only_for_a_lookahead_that_it_set() {
    for flags in ["", "--sync=2 --cons-lookahead=1"] {
        let finished = ALONE.run(TESTBED, &format!("parcels relay --lookahead=2 {flags}"));
        assert!(!finished.stderr.contains("--cons"), "{finished:?}");
        finished.expect_error(1, &["lookahead of 2", "lower the model's lookahead"]);
    }
}

#[test]
fn core_seeds_change_the_order_of_ties_alike_on_every_layout() {
    let args = "case fan-in --end=20";
    let seeds = "--core-rng-seed1=1 --core-rng-seed2=2 --core-rng-seed3=3";
    let usual = ALONE.summary(TESTBED, args);
    let seeded = format!("{args} {seeds} --core-rng-seed4=4");
    let seeded = &assert_parallel_agrees(&seeded, "", BOTH_ROUTES)[0];
    assert_eq!(seeded["events_committed"], usual["events_committed"]);
    assert_ne!(seeded["results"], usual["results"]);
    ALONE
        .run(TESTBED, &format!("{args} {seeds}"))
        .expect_error(2, &["--core-rng-seed4"]);
}
