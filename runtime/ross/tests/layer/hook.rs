//! The GVT hook and the end time steer a run, in the same way on every layout.

use std::path::PathBuf;
use std::sync::LazyLock;

use nodewarp_testbed::Finished;

use crate::installed::*;

static DIRECTOR: LazyLock<PathBuf> = LazyLock::new(|| compile("cc", "director"));

fn direct(ranks: usize, args: &str) -> Finished {
    run(ranks, &DIRECTOR, &format!("--plan={args}")).expect(0)
}

/// The hook's lines, and then the totals.
fn story(run: &Finished) -> Vec<&str> {
    [lines(run, "hook:"), lines(run, "totals:")].concat()
}

/// `expected` is what sequential ROSS prints.
#[track_caller]
fn assert_story(plan: &str, layouts: &[(usize, &str)], expected: &[&str]) {
    for &(ranks, args) in [(1, "")].iter().chain(layouts) {
        let run = direct(ranks, &format!("{plan} {args}"));
        assert_eq!(story(&run), expected, "{ranks} ranks, {args}");
        let is_optimistic = ranks > 1 && !args.contains("--synch");
        assert!(!is_optimistic || figure(&run, "Events Rolled Back") > 0);
    }
}

#[test]
fn the_hook_sees_exactly_the_events_before_its_time() {
    for ranks in [1, 2] {
        let run = case(ranks, "hook").expect(0);
        assert_eq!(
            lines(&run, "hook:"),
            ["1.7 6 0", "3.4 12 0", "6.8 27 0", "13.6 40 1"]
        );
    }
}

#[test]
fn the_hook_may_free_events_and_keep_others_out_until_a_later_call_even_if_none_is_left() {
    let layouts = [
        (2, ""),
        (4, "--group-size=2 --cancellation=lazy"),
        (2, "--synch=2"),
        (2, "--synch=null-message"),
    ];
    assert_story(
        "freeze",
        &layouts,
        &[
            "20.0000 607 40 0",
            "35.0000 608 8 0",
            "50.0000 942 32 0",
            "65.0000 943 0 1",
            "2103 2267958 2103",
        ],
    );
}

#[test]
fn an_event_may_call_the_hook_which_may_send_to_any_rank() {
    assert_story(
        "now",
        &[(1, "--synch=6"), (2, ""), (4, "--group-size=1")],
        &[
            "22.1084 671 32 0",
            "24.0295 744 33 0",
            "24.0305 745 34 0",
            "24.2231 754 35 0",
            "24.5489 764 35 0",
            "25.0940 782 35 0",
            "26.7743 826 35 0",
            "33.5150 1031 35 0",
            "3765 647483 3765",
        ],
    );
}

#[test]
fn a_trigger_may_be_a_signature_or_lie_in_the_past() {
    assert_story(
        "signature",
        &[(2, "")],
        &["20.0000 607 32 0", "30.0000 901 32 0", "3499 519271 3499"],
    );
    assert_story(
        "past",
        &[(2, "")],
        &[
            "20.0000 607 32 0",
            "20.0000 608 32 0",
            "20.0000 609 32 0",
            "3499 519271 3499",
        ],
    );
}

#[test]
fn an_event_or_the_hook_may_end_the_run() {
    assert_story(
        "end",
        &[(2, ""), (4, "--group-size=2")],
        &["1754 127940 1754"],
    );
    assert_story(
        "hook-ends",
        &[(2, "")],
        &["20.0000 607 32 0", "666 17925 666"],
    );
    assert_story("commit-ends", &[], &["1468 89268 1468"]);
}

#[test]
fn what_depends_on_the_layout_says_so() {
    let (alone, by_rounds) = (direct(1, "rounds"), direct(2, "rounds"));
    assert!(alone.stderr.contains("never calls the hook") && lines(&alone, "hook:").is_empty());
    assert!(by_rounds.stderr.contains("at other times in each run"));
    assert_eq!(lines(&by_rounds, "hook:").len(), 4);
    assert_eq!(lines(&alone, "totals:"), lines(&by_rounds, "totals:"));

    for args in ["commit-ends", "end --synch=2"] {
        let run = direct(2, args);
        assert!(run.stderr.contains("depends on the layout"), "{run:#?}");
        assert!(figure(&run, "Net Events Processed") < 2500, "{run:#?}");
    }
}

#[test]
fn the_hook_may_put_off_the_end_on_one_rank_and_enqueue_a_new_event() {
    assert_story(
        "longer",
        &[(2, "")],
        &["20.0000 607 32 0", "4518 917525 4518"],
    );
}

#[test]
fn a_hook_by_rounds_sees_no_event_after_its_gvt_in_a_conservative_run() {
    for mode in ["2", "null-message"] {
        let run = direct(2, &format!("rounds --synch={mode}"));
        assert!(!lines(&run, "hook:").is_empty(), "{run:#?}");
        assert_eq!(lines(&run, "totals:"), ["3499 519271 3499"]);
    }
}

#[test]
fn init_may_call_the_hook_on_one_rank() {
    assert_story(
        "from-init",
        &[(2, "")],
        &["0.0000 0 32 0", "3499 519271 3499"],
    );
}

#[test]
fn a_failure_just_before_the_hook_ends_the_run_in_every_mode() {
    for mode in ["2", "3", "null-message"] {
        let run = run(2, &DIRECTOR, &format!("--plan=fails --synch={mode}")).expect(1);
        assert!(run.stderr.contains("just before the hook"), "{run:#?}");
        assert!(lines(&run, "hook:").is_empty());
    }
}
