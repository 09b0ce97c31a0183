//! Tables, samples and final rows: right, and the same on every layout.

use std::fs;
use std::ops::Range;

use nodewarp_testbed::{Finished, Job};
use serde_json::json;
use tempfile::TempDir;

use super::*;

const COUNTS_HEADER: &str = "time,lp,tokens\n";

fn run_in(folder: &TempDir, launch: Launch, flags: &str) -> Finished {
    let mut command = launch.command(TESTBED, &format!("census --quiet {flags}"));
    Job::start(command.current_dir(folder)).wait()
}

/// A run, and the text of its tokens, its sampled rows and its final rows.
fn tables_of(launch: Launch, flags: &str) -> (Finished, [String; 3]) {
    let folder = tempfile::tempdir().unwrap();
    let finished = run_in(
        &folder,
        launch,
        &format!("{flags} --json --output=new/out/"),
    );
    let out = folder.path().join("new/out");
    assert_eq!(fs::read_dir(&out).unwrap().count(), 3, "{finished:?}");
    let read = |name| fs::read_to_string(out.join(name)).unwrap();
    (
        finished,
        ["tokens.csv", "sampled.csv", "last.csv"].map(read),
    )
}

/// Requires the same summary and tables by pool and by MPI as on one rank, and returns those.
#[track_caller]
fn same_everywhere(flags: &str, parallel_flags: &[&str]) -> (Value, [String; 3]) {
    let (finished, tables) = tables_of(ALONE, flags);
    let summary = finished.expect(0).json();
    for launch in parallel() {
        for more in parallel_flags {
            let (finished, found_tables) = tables_of(launch, &mixed(&format!("{flags} {more}")));
            let found = finished.expect(0).json();
            assert_agrees(&found, &summary);
            assert_eq!(found["samples"], summary["samples"]);
            assert!(found_tables == tables, "{launch:?} {more}");
            assert!(BOTH_ROUTES.iter().all(|route| count(&found, route) > 0));
        }
    }
    (summary, tables)
}

fn counts(time: u64, lps: Range<u64>, tokens: u64) -> String {
    lps.map(|lp| format!("{time},{lp},{tokens}\n")).collect()
}

fn sampled(times: &[u64]) -> String {
    let rows = times.iter().map(|&time| counts(time, 0..30, time - 1));
    COUNTS_HEADER.to_owned() + &String::from_iter(rows)
}

fn series(times: impl IntoIterator<Item = u64>, lps: u64) -> Value {
    let sample = |time| json!({ "time": time as f64, "tally": { "tokens": lps * (time - 1) } });
    times.into_iter().map(sample).collect()
}

#[test]
fn samples_show_the_states_before_their_time_until_the_run_drains() {
    let modes = ["", "--synch=null-message --mapping=round-robin"];
    let (summary, [tokens, samples, last]) = same_everywhere("--end=100", &modes);
    assert_eq!(summary["samples"], series([10, 20, 30, 40], 30));
    assert!(tokens.starts_with("time,from\n1,") && tokens.lines().count() == 1 + 30 * 40);
    assert_eq!(samples, sampled(&[10, 20, 30, 40]));
    assert_eq!(last, COUNTS_HEADER.to_owned() + &counts(100, 0..30, 40));

    let checked = tables_of(Launch::Direct, "--synch=6 --end=21 --sample-every=7");
    assert_eq!(checked.1[1], sampled(&[7, 14]));
}

#[test]
fn a_model_ends_the_run_at_a_sample() {
    let (summary, tables) = same_everywhere("--enough=500", &["--cancellation=lazy"]);
    assert_eq!(summary["stop_reason"], "model");
    assert_eq!(summary["final_time"], 20.0);
    assert_eq!(summary["events_committed"], 30 * 19);
    assert_eq!(tables[1], sampled(&[10, 20]));
    assert_eq!(tables[2], COUNTS_HEADER.to_owned() + &counts(20, 0..30, 19));
}

#[test]
fn more_final_rows_than_a_rank_may_hold_come_in_order_of_lp() {
    let (summary, tables) =
        same_everywhere("--lps=60000 --last=2 --end=3", &["--mapping=round-robin"]);
    assert_eq!(summary.get("samples"), None);
    assert!(tables[2] == COUNTS_HEADER.to_owned() + &counts(3, 0..60_000, 2));
}

#[test]
fn the_first_lp_whose_visit_panics_fails_the_run_and_the_rows_before_it_are_kept() {
    for (flags, place, table, rows) in [
        (
            "",
            "LP 13 at time 20 ",
            1,
            sampled(&[10]) + &counts(20, 0..13, 19),
        ),
        (
            "--end=15",
            "LP 13 at time 15 ",
            2,
            COUNTS_HEADER.to_owned() + &counts(15, 0..13, 14),
        ),
    ] {
        for launch in parallel().into_iter().chain([ALONE]) {
            let (finished, tables) = tables_of(launch, &mixed(&format!("--broken=13 {flags}")));
            finished.expect_error(1, &[place, "it is broken"]);
            assert_eq!(tables[table], rows);
        }
    }
}

#[test]
fn a_stop_among_samples_gives_the_run_with_that_end() {
    let flags = "--last=1000000000 --sample-every=1";
    for launch in parallel().into_iter().chain([ALONE]) {
        let stopping = mixed(&format!("{flags} --slow=1 --wall-limit=500ms"));
        let (finished, tables) = tables_of(launch, &stopping);
        let stopped = finished.expect(0).json();
        assert_eq!(stopped["stop_reason"], "wall_limit");
        // A loaded machine may leave no time to catch up.
        if stopped["clean_cut"] == true {
            let (ended, expected) =
                tables_of(ALONE, &format!("{flags} --end={}", stopped["final_time"]));
            assert_eq!(stopped["samples"], ended.json()["samples"]);
            assert_eq!(tables, expected);
        }
    }
}

#[test]
fn a_long_series_is_thinned_and_plotted() {
    let folder = tempfile::tempdir().unwrap();
    let flags = "--lps=1 --last=2501 --sample-every=1 --json --report=r.html";
    let summary = run_in(&folder, ALONE, flags).expect(0).json();
    assert_eq!(
        summary["samples"],
        series((4..=2500).step_by(4).chain([2501]), 1)
    );
    let page = fs::read_to_string(folder.path().join("r.html")).unwrap();
    let (_, rest) = page.split_once("<h2>Samples</h2>").unwrap();
    let (charts, _) = rest.split_once("<h2>").unwrap();
    assert!(charts.matches("<svg").count() == 1 && charts.contains("tokens"));
}

#[test]
fn standard_output_gets_the_first_table_alone_and_a_warning_names_the_rest() {
    let (folder, tokens) = (tempfile::tempdir().unwrap(), &tables_of(ALONE, "").1[0]);
    for launch in parallel().into_iter().chain([ALONE]) {
        let finished = run_in(&folder, launch, &mixed("--output - --json")).expect(0);
        assert!(finished.stdout == *tokens);
        let (warnings, summary) = finished.stderr.trim_end().rsplit_once('\n').unwrap();
        assert_eq!(warnings.matches("warning: ").count(), 1);
        assert!(warnings.contains("`sampled`, `last` are left out"));
        assert_eq!(
            count(&serde_json::from_str(summary).unwrap(), "events_committed"),
            1200
        );
    }
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 0);
}

#[test]
fn verify_catches_a_difference_in_any_table() {
    let verify = |flags: &str| Launch::Direct.run(TESTBED, &format!("verify-census {flags}"));
    verify("").expect(0);
    for table in ["tokens", "sampled", "last"] {
        let words = ["differs from the sequential run in its records"];
        verify(&format!("--drifting={table}")).expect_error(1, &words);
    }
}

#[test]
fn tables_may_be_json_lines() {
    let folder = tempfile::tempdir().unwrap();
    run_in(&folder, ALONE, "--lps=1 --output={table}.jsonl").expect(0);
    let last = fs::read_to_string(folder.path().join("last.jsonl")).unwrap();
    assert_eq!(last, "{\"time\":40,\"lp\":0,\"tokens\":40}\n");
}

#[test]
fn bad_use_is_named_and_overwrites_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let input = folder.path().join("last.csv");
    fs::write(&input, "--lps=4").unwrap();
    for (flags, code, why) in [
        ("--output=./ --input=last.csv", 2, "the model's file"),
        ("--output=./ --args-file=last.csv", 2, "the args file"),
        (
            "--output=new/../ --input=last.csv",
            2,
            "cannot make the folder",
        ),
        ("--output=last.csv/", 2, "cannot make the folder"),
        ("--output=new/ --stats=./new/last.csv", 2, "one file"),
        ("--output=- --stats=/dev/stdout", 2, "one file"),
        (
            "--output=new/ --table=lost",
            1,
            "`lost`, which is not among",
        ),
        ("--sample-every=0", 2, "above 0"),
        ("--sample-every -1", 2, "above 0"),
        ("--sample-every=nan", 2, "above 0"),
        ("--sample-every=0.5", 2, "whole ticks"),
    ] {
        run_in(&folder, ALONE, flags).expect_error(code, &[why]);
    }
    assert_eq!(fs::read_to_string(input).unwrap(), "--lps=4");
    let refused = ALONE.run(TESTBED, "rows --sample-every=1");
    refused.expect_error(2, &["a model that takes samples"]);

    fs::remove_file(folder.path().join("new/last.csv")).unwrap();
    std::os::unix::fs::symlink("/dev/full", folder.path().join("new/last.csv")).unwrap();
    run_in(&folder, ALONE, "--output=new/").expect_error(1, &["last.csv: cannot write"]);
}
