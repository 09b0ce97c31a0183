//! Events at one time run in ROSS's order, on every layout.

use std::path::PathBuf;
use std::sync::LazyLock;

use crate::installed::*;

static TREES: LazyLock<PathBuf> = LazyLock::new(|| compile("cc", "trees"));

#[test]
fn each_event_is_the_least_by_its_signature() {
    let shapes = ["", "--depth=19 --width=4", "--depth=2 --width=60 --end=3"];
    for priorities in ["equal", "rising", "close", "urgent"] {
        for (seed, shape) in shapes.into_iter().enumerate() {
            let args = format!("--checks --priorities={priorities} --tie-seed={seed} {shape}");
            let run = run(1, &TREES, &args).expect(0);
            assert!(figure(&run, "Net Events Processed") > 1000, "{args}");
            assert!(!run.stderr.contains("warning"), "{run:#?}");
        }
    }
}

#[test]
fn an_order_that_cannot_be_followed_is_named_and_still_the_same_on_every_layout() {
    let cases = [
        ("--priorities=any --depth=6", "and rise again"),
        ("--depth=100 --width=4 --end=4", "branch too often"),
    ];
    for (args, warning) in cases {
        let [one, three] = [1, 3].map(|ranks| run(ranks, &TREES, args).expect(0));
        assert!(one.stderr.contains(warning), "{one:#?}");
        assert_eq!(lines(&one, "marks:"), lines(&three, "marks:"));
    }
}

#[test]
fn trees_of_zero_delay_events_come_out_the_same_after_rollbacks() {
    let layouts = [
        ("equal", 2, ""),
        ("rising", 3, "--group-size=1 --cancellation=lazy"),
        ("urgent", 4, "--group-size=2 --max-memory=200K"),
    ];
    for (priorities, ranks, layout) in layouts {
        let args = format!("--priorities={priorities}");
        let one = run(1, &TREES, &args).expect(0);
        let many = run(ranks, &TREES, &format!("{args} {layout}")).expect(0);
        for label in ["marks:", "Digest"] {
            assert_eq!(lines(&one, label), lines(&many, label), "{args}");
        }
        assert!(figure(&many, "Events Rolled Back") > 0);
    }
}

#[test]
fn the_tie_seed_changes_the_order() {
    let [first, second] =
        [1, 2].map(|seed| run(1, &TREES, &format!("--tie-seed={seed}")).expect(0));
    assert_ne!(lines(&first, "marks:"), lines(&second, "marks:"));
}
