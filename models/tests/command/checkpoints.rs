//! Every model goes on from a checkpoint, on another layout, to the result of a straight run.

use std::fs;

use nodewarp_testbed::{Launch, assert_agrees, count};

use crate::NODEWARP;
use crate::saved_as::Folder;

#[test]
fn every_model_restarts_on_another_layout() {
    for (model, pause, end) in [
        (
            "phold --lps=64 --start-events=3 --lookahead=0.1",
            "7.5",
            "20",
        ),
        ("airport --airports=20", "300", "1000"),
        ("network --size=4", "100000", "300000"),
        ("pcs --size=6 --sample-every=4", "10", "30"),
        ("pucks --pucks=200", "3.5", "10"),
        ("horizon --size=30 --scheme=optimistic", "20", "50"),
        (
            "horizon --size=32 --scheme=freeze-and-shift --block=8",
            "20",
            "50",
        ),
        ("tlm --size=16", "9", "25"),
        ("ising --size=8 --warm-up=0 --sample-every=2", "6", "15"),
    ] {
        let folder = Folder::new();
        let run = |ranks, output, flags: &str| {
            let output = folder.path(output);
            let args = format!("{model} --output={output} {flags}");
            let summary = Launch::Threads(ranks).summary(NODEWARP, &args);
            (summary, fs::read(output).unwrap())
        };
        let saved = folder.path("saved");
        let straight = run(1, "straight.csv", &format!("--end={end}"));
        let first = run(
            3,
            "rows.csv",
            &format!("--end={pause} --checkpoint={saved}"),
        );
        let last = run(2, "rows.csv", &format!("--end={end} --restart={saved}"));
        assert_agrees(&last.0, &straight.0);
        assert!(
            last.0["samples"] == straight.0["samples"] && last.1 == straight.1,
            "{model}"
        );
        let before = count(&first.0, "events_committed");
        assert!(
            before > 0 && before < count(&last.0, "events_committed"),
            "{model}"
        );
        assert_eq!(last.0["events_restored"], before);
    }
}

#[test]
fn a_restart_is_refused_for_another_model_and_warned_of_an_end_that_the_model_reads() {
    let folder = Folder::new();
    let saved = folder.path("saved");
    let run = |ranks, args: &str| Launch::Threads(ranks).run(NODEWARP, &format!("{args}={saved}"));
    run(2, "phold --end=5 --checkpoint").expect(0);
    run(2, "ising --restart").expect_error(2, &["of the model phold, and this is ising"]);
    run(3, "phold --restart").expect_error(2, &["LPs is 16, and this run's is 24"]);
    assert_eq!(run(2, "phold --end=9 --restart").expect(0).stderr, "");

    run(2, "ising --size=4 --end=5 --checkpoint").expect(0);
    assert_eq!(
        run(1, "ising --size=4 --end=5 --restart").expect(0).stderr,
        ""
    );
    let warning = run(1, "ising --size=4 --end=9 --restart").expect(0).stderr;
    assert!(
        warning.contains("reads the end time, which was 5"),
        "{warning}"
    );
}

#[test]
fn a_run_restarts_whatever_characters_the_name_of_its_input_has() {
    for name in ["a\u{fffd}.txt", "b\u{feff}.txt"] {
        let folder = Folder::new();
        let (links, saved) = (folder.path(name), folder.path("saved"));
        fs::write(&links, "a b\nb c\n").unwrap();
        let run = |flags: &str| {
            Launch::Threads(2).summary(NODEWARP, &format!("network --topology={links} {flags}"))
        };
        run(&format!("--end=20000 --checkpoint={saved}"));
        let last = run(&format!("--end=50000 --restart={saved}"));
        assert!(count(&last, "events_restored") > 0);
        assert_agrees(&last, &run("--end=50000"));
    }
}
