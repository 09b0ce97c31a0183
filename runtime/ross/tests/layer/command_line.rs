//! ROSS's options and output, and the run options beside them.

use std::fs;

use nix::sys::signal::Signal;
use nodewarp_testbed::{Job, count, signal};

use crate::installed::*;

const SMALL: Totals = ("952", "8910356952755956831 14588764388976748872 952 3");

#[test]
fn options_of_every_kind_are_taken_as_ross_takes_them() {
    let folder = tempfile::tempdir().unwrap();
    let file = "--places=16 --parcels=3 # --pace=9\r\n\n  --least-delay=0.25\n";
    fs::write(folder.path().join("args"), file).unwrap();
    let args = "--sync=3 --args-file=args --pac=0.5 --end 20 --extramem=9 --nkp=2 --gvt-interval=64 \
                --engine-stats=0 --stats-path=x -- --places=1 more";
    let run = assert_totals(run_in(2, &POST_PROGRAM, args, folder.path()), SMALL);
    assert_eq!(lines(&run, "left:"), ["--places=1", "more"]);
    assert_eq!(lines(&run, "beyond:"), ["more"]);
}

#[test]
fn the_seeds_of_ross_give_its_streams_and_ours_give_others() {
    let seeds = "--rng-seed1=5 --rng-seed2=6 --rng-seed3=7 --rng-seed4=2147483647";
    assert_totals(
        post(1, seeds),
        ("4147", "17977799961520887411 9961954904591095459 4147 3"),
    );
    assert_ne!(
        figure(&post(1, "--seed=7").expect(0), "Net Events Processed"),
        4075
    );
}

#[test]
fn a_bad_command_line_is_refused_once() {
    post(2, "--colour=red").expect_error(2, &["--colour"]);
    post(2, "--synch=1").expect_error(2, &["one rank"]);
    let cases = [
        ("--places=many", "'many' for --places"),
        ("--places=4294967296", "32 bits"),
        ("--pace", "--pace needs a value"),
        ("--synch=7", "from 1 to 6"),
        ("--rng-seed2=1", "all four"),
        ("--args-file=absent", "absent: cannot read"),
        ("--ranks=2", "mpirun"),
    ];
    for (args, words) in cases {
        post(1, args).expect_error(2, &[words]);
    }
    // A sanitizer counts its own margin as part of a variable.
    let len = if extra_flags().is_empty() { 16 } else { 200 };
    post(1, &format!("--layout={}", "x".repeat(len))).expect_error(2, &["which fill `layout`"]);
}

#[test]
fn help_lists_the_models_options_and_the_run_options() {
    let help = post(1, "--help").expect(0).stderr;
    for words in [
        "Post:",
        "Per town (default 2)",
        "(default 60.00)",
        "--wall-limit",
    ] {
        assert!(help.contains(words), "{help}");
    }
}

#[test]
fn each_run_adds_a_row_to_ross_csv_with_no_invented_figure() {
    let folder = tempfile::tempdir().unwrap();
    let runs = [1, 2].map(|ranks| run_in(ranks, &POST_PROGRAM, "", folder.path()).expect(0));
    let text = fs::read_to_string(folder.path().join("ross.csv")).unwrap();
    let rows = Vec::from_iter(text.lines().map(|line| Vec::from_iter(line.split(','))));
    assert_eq!(Vec::from_iter(rows.iter().map(Vec::len)), [55; 3]);
    let column = |at: usize| [0, 1, 2].map(|row| rows[row][at]);
    assert_eq!(column(0), ["total_pe", "1", "2"]);
    assert_eq!(column(23), ["net_events", "4075", "4075"]);
    assert_eq!(column(41), ["avl_time", "nan", "nan"]);
    assert_eq!([column(24)[2]], *lines(&runs[1], "Event Rate (events/sec)"));
}

#[test]
fn the_run_options_give_json_rows_and_reports() {
    let folder = tempfile::tempdir().unwrap();
    let args = "--json --log-every=50 --output=log.jsonl --report r.html --stats=s.csv";
    let summary = run_in(2, &POST_PROGRAM, args, folder.path())
        .expect(0)
        .json();
    assert_eq!(count(&summary, "events_committed"), 4075);
    let read = |name| fs::read_to_string(folder.path().join(name)).unwrap();
    let text_of = |row| {
        serde_json::from_str::<serde_json::Value>(row).unwrap()["text"]
            .as_str()
            .unwrap()
            .to_owned()
    };
    let log = read("log.jsonl");
    assert_eq!(
        String::from_iter(log.lines().map(text_of)),
        include_str!("../models/post-log.txt")
    );
    assert!(read("r.html").contains("</html>") && read("s.csv").lines().count() > 1);
}

#[test]
fn a_stopped_run_finishes_its_lps() {
    let finished = |run: &nodewarp_testbed::Finished| {
        let seen = lines(run, "totals:")[0].split(' ').nth(2).unwrap();
        assert_eq!(seen.parse(), Ok(figure(run, "Net Events Processed")));
    };
    finished(&post(2, "--end=1e15 --wall-limit=2s").expect(0));

    let folder = tempfile::tempdir().unwrap();
    let args = "--end=1e15 --log-every=1000 --output=log.csv";
    let mut job = Job::start(&mut command(1, &POST_PROGRAM, args, folder.path()));
    job.until(|_| {
        fs::metadata(folder.path().join("log.csv"))
            .ok()
            .filter(|file| file.len() > 0)
    });
    signal(job.id(), Signal::SIGTERM);
    let run = job.wait().expect(143);
    assert!(run.stderr.contains("stopped early"));
    finished(&run);
}

#[test]
fn a_mode_or_an_interval_of_0_leaves_the_choice_to_the_engine() {
    assert_totals(post(1, "--synch=0 --gvt-interval=0"), POST);
}
