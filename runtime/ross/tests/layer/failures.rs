//! What a model does wrong, and what the layer does not support, ends the run by name.

use std::os::unix::process::ExitStatusExt;

use crate::installed::*;

#[test]
fn the_first_tw_error_is_reported_on_every_layout() {
    for ranks in [1, 4] {
        let run = case(ranks, "error");
        let printed = lines(&run, "node:");
        assert!(
            matches!(printed[..], [line] if line.ends_with(": count 3 is too many")),
            "{run:#?}"
        );
        assert!(!run.stderr.contains(".rs:"), "{run:#?}");
        run.expect_error(1, &["LP 2 at time 2.5", "cases.c:", "count 3 is too many"]);
    }
}

#[test]
fn a_tw_error_that_only_speculation_reaches_says_so() {
    case(2, "early-error").expect_error(
        1,
        &["LP 3 at time 4 ran too early", "tw_lp_suspend", "overdrawn"],
    );
}

#[test]
fn a_bad_send_fails_its_event() {
    let cases = [
        (1, "past", "delay -1"),
        (2, "nobody", "LP 4, and no LP has that id"),
        (1, "priority", "priority 1.5"),
        (2, "soon --synch=2", "inside the lookahead of 0.005"),
        (1, "stale", "did not make"),
    ];
    for (ranks, args, words) in cases {
        case(ranks, args).expect_error(1, &["LP 2 at time 2.5", words]);
    }
    // That LP's clock is behind.
    case(1, "other-sender --end=20000").expect_error(1, &["LP 3 at time 18999.5", "delay -"]);
    // ROSS enforces the lookahead only in conservative runs.
    case(2, "soon --synch=3").expect(0);
    case(1, "flood --max-memory=1M").expect_error(1, &["event memory"]);
}

#[test]
fn only_speculation_needs_a_reverse_handler() {
    assert_eq!(
        figure(
            &case(2, "one-way --synch=2").expect(0),
            "Net Events Processed"
        ),
        40
    );
    case(2, "one-way --synch=3").expect_error(1, &["no reverse handler", "`kinds[1]`"]);
}

#[test]
fn a_type_from_before_commit_handlers_is_refused() {
    case(1, "short").expect_error(1, &["one field short"]);
}

#[test]
fn two_lps_with_one_id_are_refused() {
    case(2, "uneven").expect_error(2, &["two LPs have the id 2"]);
}

#[test]
fn what_is_not_supported_is_named() {
    let cases = [
        ("queues", 1, "tw_pq_dequeue outside the GVT hook"),
        ("core", 1, "core_rng"),
        ("rio", 1, "RIO"),
        ("commit-sends", 1, "a commit handler"),
        ("plain --event-trace=1", 2, "--event-trace"),
    ];
    for (args, code, name) in cases {
        case(1, args).expect_error(code, &[name, "not supported"]);
    }
}

#[test]
fn a_signal_after_the_events_ends_the_process() {
    for (name, signal) in [
        ("signal-in-final", libc::SIGTERM),
        ("signal-after", libc::SIGINT),
    ] {
        let folder = tempfile::tempdir().unwrap();
        let mut command = command(1, &CASES, &format!("--case={name}"), folder.path());
        assert_eq!(command.output().unwrap().status.signal(), Some(signal));
    }
}

#[test]
fn a_change_to_another_lps_message_works_on_one_rank_is_safe_on_two_and_is_named() {
    for name in ["kept", "kept-later"] {
        for (ranks, args, seen) in [(1, "", "1"), (2, "", "0"), (2, "--group-size=1", "0")] {
            let run = case(ranks, &format!("{name} {args}")).expect(0);
            assert_eq!(lines(&run, "kept:"), [seen]);
            assert!(
                run.stderr.contains("from LP 0 to LP 3 for time 2."),
                "{run:#?}"
            );
        }
    }
    assert!(!post(2, "").expect(0).stderr.contains("was changed"));
}

#[test]
fn a_sanitizer_sees_a_write_to_a_message_that_has_committed() {
    if !extra_flags().is_empty() {
        let run = case(1, "dangles");
        assert!(run.stderr.contains("use-after-poison"), "{run:#?}");
    }
}
