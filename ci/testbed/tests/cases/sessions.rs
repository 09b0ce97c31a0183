//! Timers, orders of ties, and LPs that come and go.

use super::*;

fn results<const N: usize>(summary: &Value, names: [&str; N]) -> [u64; N] {
    names.map(|name| count(summary, &format!("results.{name}")))
}

#[test]
fn only_a_sessions_last_timer_runs_and_each_life_is_finished_once() {
    for (ids, flags) in [(1u64 << 40, ""), (1, "--cancellation=lazy")] {
        let args = format!("sessions --end=1500 --ids={ids}");
        let summary = &assert_parallel_agrees(&args, flags, ROLLED_BACK)[0];
        let [opened, lives, requests, timeouts] =
            results(summary, ["opened", "lives", "requests", "timeouts"]);
        // At the end each of the 12 clients may have a session or two open, or yet to be reached.
        assert!(opened > 10_000 && opened - requests / 6 <= 24, "{summary}");
        assert!(lives - timeouts <= 24, "{summary}");
        // With one id, an event for a retired session makes it anew, and some find it still alive.
        assert_eq!(lives == requests / 6, ids > 1, "{summary}");
        assert!(lives > opened / 2, "{summary}");
    }
}

#[test]
fn each_order_holds_on_every_route_and_only_when_asked_for() {
    for (flags, fifo, priority_first) in [
        ("", false, false),
        ("--fifo", true, false),
        ("--priority-first", false, true),
        ("--fifo --priority-first", true, true),
    ] {
        let args = format!("sessions --end=100 {flags}");
        let summary = &assert_parallel_agrees(&args, "", BOTH_ROUTES)[0];
        let [reordered, overtaken] = results(summary, ["reordered", "overtaken"]);
        assert_eq!(
            (reordered == 0, overtaken == 0),
            (fifo, priority_first),
            "{summary}"
        );
    }
}

#[test]
fn a_tie_seed_changes_the_order_of_ties_and_no_draw() {
    let run = |flags| {
        assert_parallel_agrees(&format!("sessions --end=100 {flags}"), "", BOTH_ROUTES)
            .swap_remove(0)
    };
    let [first, second] = ["--tie-seed=1", "--tie-seed=2"].map(run);
    assert_ne!(first["digest"], second["digest"]);
    assert_ne!(
        results(&first, ["reordered"]),
        results(&second, ["reordered"])
    );
    let drawn = ["opened", "lives", "timeouts"];
    assert_eq!(results(&first, drawn), results(&second, drawn));
}

#[test]
fn misuse_is_the_same_error_on_every_layout() {
    for (misuse, words) in [
        (
            "foreign-timer",
            ["LP 5 at time 2", "cancelled a timer of LP 5764"],
        ),
        (
            "retire-fixed",
            ["LP 5 at time 2", "the first 12 LPs are fixed"],
        ),
        (
            "beyond-ids",
            ["LP 5 at time 2", "the last LP is 1152921504606846975"],
        ),
        (
            "unmakeable",
            [
                "LP 576460752303423487 at time 2",
                "no such session (in `make`)",
            ],
        ),
    ] {
        assert_same_error(
            &format!("sessions --end=100 --misuse={misuse}"),
            &[""],
            &words,
        );
    }
}

#[test]
fn of_many_lps_that_panic_in_finish_the_least_is_named() {
    let args = "sessions --clients=100 --end=20 --misuse=unfinished";
    assert_same_error(args, &[""], &["LP 5764", "still open (in `finish`)"]);
}

#[test]
fn the_checking_modes_undo_timers_and_lives() {
    for mode in ["rollback-check", "optimistic-debug"] {
        let summary = ALONE.summary(
            TESTBED,
            &format!("sessions --end=50 --ids=2 --synch={mode}"),
        );
        assert!(count(&summary, "events_checked") > 4000, "{summary}");
    }
}

#[test]
fn memory_follows_the_living_lps_and_the_timers_that_are_set() {
    let peak = |end| memory::peak_resident(&format!("sessions --max-opt-lookahead=1 --end={end}"));
    let [short, long] = [1000, 15_000].map(peak);
    // The longer run has 110,000 more sessions, which would take 25 MiB, and six timers for each.
    assert!(long < short + (4 << 10), "{short} KiB grew to {long}");
}
