//! Traces, the errors of failed events, and `--verify`.

use super::*;

fn trace_of(finished: &Finished) -> Vec<&str> {
    (finished
        .stderr
        .lines()
        .filter(|line| line.starts_with("trace: ")))
    .collect()
}

#[test]
fn a_trace_shows_the_committed_events_of_its_lps_and_is_the_same_on_every_layout() {
    let args = "clinic --json --trace=11,0 --trace-from=10 --trace-to=300";
    let sequential = ALONE.run(TESTBED, args).expect(0);
    let lines = trace_of(&sequential);
    let present = count(&sequential.json()["samples"][1], "statistics.present.level");
    assert_eq!(
        lines[0],
        format!(
            "trace: time 10, LP 0 from LP 0: Notice {{ present: {present} }}; state.notice: 0 -> {present}"
        )
    );
    let parts = [
        "Arrive; sends Arrive to LP ",
        "; sends Enter to LP ",
        "; state.seen: ",
    ];
    assert!(
        parts.iter().all(|part| lines[2].contains(part))
            && lines.last().unwrap().starts_with("trace: time 29")
    );
    assert!(
        lines.len() > 1000
            && lines
                .iter()
                .all(|line| line.contains(", LP 0 from") || line.contains(", LP 11 from"))
    );
    for launch in parallel() {
        let found = launch
            .run(TESTBED, &mixed(&format!("{args} --balance=off")))
            .expect(0);
        assert!(
            ROLLED_BACK
                .iter()
                .all(|path| count(&found.json(), path) > 0)
        );
        assert!(trace_of(&found) == lines, "{launch:?}");
    }
}

#[test]
fn a_trace_of_all_lps_has_every_event() {
    let finished = Launch::Threads(2)
        .run(TESTBED, "clinic --json --trace=all --end=12")
        .expect(0);
    assert_eq!(
        trace_of(&finished).len() as u64,
        count(&finished.json(), "events_committed")
    );
    assert!(
        finished.stderr.contains("Enter; sets timer Leave for ")
            && finished.stderr.contains("Leave; retires")
    );
}

#[test]
fn a_trace_of_nothing_is_refused() {
    for (args, cause) in [
        (
            "batons --runners=4 --trace=2,4",
            "LP 4, but the last LP is 3",
        ),
        ("clinic --trace=1,", "expected ids"),
        ("clinic --trace-from=1", "need --trace"),
        (
            "clinic --trace=1 --trace-from=2 --trace-to=2",
            "must be later",
        ),
        (
            "clinic --trace=1 --synch=rollback-check",
            "does not go with",
        ),
    ] {
        ALONE.run(TESTBED, args).expect_error(2, &[cause]);
    }
}

#[test]
fn a_failure_names_the_models_line_and_its_event_sender_and_state() {
    let source = include_str!("../../src/bin/testbed/clinic.rs");
    for fault in ["mean", "lp", "nan"] {
        let line = 1 + source
            .lines()
            .position(|line| line.contains(&format!("\"{fault}\" =>")))
            .unwrap();
        let words = [
            &*format!("clinic.rs:{line}:"),
            "event: Arrive, from LP ",
            "state: Desk { seen: ",
        ];
        let with_backtrace = |setting| {
            let mut command =
                Launch::Threads(2).command(TESTBED, &format!("clinic --fault={fault}"));
            let finished = Job::start(command.env("RUST_BACKTRACE", setting))
                .wait()
                .expect(1);
            assert!(
                words.iter().all(|word| finished.stderr.contains(word)),
                "{finished:#?}"
            );
            finished.stderr
        };
        assert!(!with_backtrace("0").contains("backtrace"));
        assert!(with_backtrace("1").contains("backtrace:\n    testbed::clinic::Clinic::go_wrong"));
    }
}

#[test]
fn verify_names_the_first_event_at_which_two_runs_part() {
    let verify =
        |flags| Launch::Threads(1).run(TESTBED, &format!("clinic --end=30 --verify {flags}"));
    let sound = verify("").expect(0);
    assert!(sound.stderr.contains("verified") && sound.stdout.contains("digest"));
    let tied = verify("--fault=ties").expect(0).stderr;
    assert!(
        tied.contains("warning: the results depend on the order")
            && !sound.stderr.contains("warning")
    );
    let parted = verify("--fault=thread --balance=off --mapping=round-robin")
        .expect(1)
        .stderr;
    let lines = Vec::from_iter(
        parted
            .lines()
            .rev()
            .take(2)
            .map(|line| line.rsplit_once(" -> ").unwrap()),
    );
    assert!(
        lines[0].0 == lines[1].0 && lines[0].0.contains("time 5.") && lines[0].1 != lines[1].1,
        "{parted}"
    );
    verify("--fault=hash").expect_error(1, &["at time 5.", "handled Arrive", "`state.seen`"]);
}
