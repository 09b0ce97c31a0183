//! Failures, signals and limits.

use std::fs;

use nix::sys::signal::{SIGINT, SIGTERM};
use nodewarp_testbed::{Job, signal};

use super::*;

/// The ids of the processes that have announced themselves.
pub(crate) fn processes(job: &Job) -> Vec<u32> {
    announced(&job.stderr())
}

pub(crate) fn announced(stderr: &str) -> Vec<u32> {
    stderr
        .lines()
        .filter_map(|line| line.strip_prefix("process ")?.parse().ok())
        .collect()
}

/// Starts an endless run, and waits until it is under way.
pub(crate) fn start_running(launch: Launch, args: &str) -> Job {
    let mut job = Job::start(&mut launch.command(TESTBED, &format!("{args} --announce")));
    job.until(|job| job.stderr().contains("running").then_some(()));
    job
}

/// A run that was stopped must be the sequential run with that end time.
fn assert_is_a_prefix(summary: &Value, args: &str, output: &std::path::Path) {
    // A machine so loaded that the ranks could not catch up in time must say so.
    if summary["results"].is_null() {
        return assert_eq!(summary["clean_cut"], false);
    }
    if summary["clean_cut"] == false && summary["stop_reason"] == "interrupted" {
        return assert!(
            fs::read_to_string(output).unwrap().lines().count() as u64
                == count(summary, "events_committed") + 1
        );
    }
    let rows = fs::read(output).unwrap();
    let expected = ALONE.summary(TESTBED, &format!("{args} --end={}", summary["final_time"]));
    assert!(count(summary, "events_committed") > 0);
    for field in ["events_committed", "digest", "results"] {
        assert_eq!(summary[field], expected[field], "{summary}");
    }
    assert!(rows == fs::read(output).unwrap());
}

#[test]
fn a_signal_stops_the_run_at_a_gvt_with_summary_and_output() {
    let scratch = tempfile::tempdir().unwrap();
    let output = scratch.path().join("rows.csv");
    let args = format!(
        "case busy --lps=24 --lookahead=0.2 --output={}",
        output.display()
    );
    for launch in [ALONE].into_iter().chain(parallel()) {
        for kind in [SIGINT, SIGTERM] {
            let job = start_running(launch, &mixed(&format!("{args} --json")));
            signal(*processes(&job).last().unwrap(), kind);
            let summary = job.wait().expect(128 + kind as i32).json();
            assert_eq!(summary["stop_reason"], "interrupted");
            assert_is_a_prefix(&summary, &args, &output);
        }
    }
}

#[test]
fn the_wall_limit_stops_the_run_at_a_gvt() {
    let scratch = tempfile::tempdir().unwrap();
    let output = scratch.path().join("rows.jsonl");
    let args = format!("case busy --lps=24 --output={}", output.display());
    for launch in [ALONE].into_iter().chain(parallel()) {
        // Set-up counts too, and a loaded machine may need all of a short limit for it.
        let limited = |limit| {
            launch.summary(
                TESTBED,
                &mixed(&format!(
                    "{args} --gvt-interval=1000000000 --wall-limit={limit}"
                )),
            )
        };
        let mut summaries = ["300ms", "2s", "2s", "10s"].into_iter().map(limited);
        let summary = summaries
            .find(|summary| count(summary, "events_committed") > 0 && summary["clean_cut"] == true)
            .unwrap();
        assert_eq!(summary["stop_reason"], "wall_limit");
        assert_is_a_prefix(&summary, &args, &output);
    }
}

#[test]
fn a_rank_that_fails_alone_ends_the_job_with_one_error() {
    for launch in parallel() {
        for (stage, code) in [
            ("build", 2),
            ("init", 1),
            ("forward", 1),
            ("commit", 1),
            ("finish", 1),
        ] {
            let finished = launch.run(
                TESTBED,
                &mixed(&format!("case busy --end=30 --fail-in={stage}")),
            );
            finished.expect_error(code, &["told to fail"]);
        }
    }
}

#[test]
fn a_panic_outside_any_handler_ends_the_job() {
    for launch in parallel() {
        // So many LPs that set-up reaches the fault.
        let finished = launch
            .run(TESTBED, "case busy --lps=2000 --fail-in=mapping")
            .expect(1);
        assert!(finished.stderr.contains("told to fail"), "{finished:?}");
    }
}

#[test]
fn an_output_path_that_cannot_be_written_is_refused_before_the_run() {
    for launch in parallel() {
        for (option, name) in [
            ("--output", "a.csv"),
            ("--report", "a.html"),
            ("--stats", "a.csv"),
        ] {
            let finished = launch.run(
                TESTBED,
                &format!("case busy {option}=/no/such/folder/{name}"),
            );
            finished.expect_error(2, &[option, "/no/such/folder/", "cannot write"]);
        }
    }
}

#[test]
fn a_refused_run_leaves_an_old_output_file_whole() {
    let file = tempfile::NamedTempFile::with_suffix(".csv").unwrap();
    fs::write(&file, "kept").unwrap();
    let args = format!(
        "case busy --output={} --stats=/no/such/folder/a.csv",
        file.path().display()
    );
    ALONE.run(TESTBED, &args).expect(2);
    assert_eq!(fs::read_to_string(file).unwrap(), "kept");
}

#[test]
fn a_full_disk_fails_the_run() {
    let scratch = tempfile::tempdir().unwrap();
    let full = scratch.path().join("full.csv");
    std::os::unix::fs::symlink("/dev/full", &full).unwrap();
    for launch in parallel() {
        // The endless run meets it while running, the short one when the file is closed.
        for end in ["", "--end=1"] {
            let finished = launch.run(
                TESTBED,
                &format!("case busy {end} --output={}", full.display()),
            );
            finished.expect_error(1, &["--output", "No space left"]);
        }
    }
}

#[test]
fn a_closed_standard_output_is_an_error() {
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let output = Launch::Threads(2)
        .command(TESTBED, "case busy --end=5")
        .stdout(writer)
        .output()
        .unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert!(String::from_utf8_lossy(&output.stderr).contains("cannot write to standard output"));
}

#[test]
fn eight_ranks_on_one_cpu_agree() {
    let args = "case busy --lps=400 --lookahead=0.1 --end=20";
    let sequential = ALONE.summary(TESTBED, args);
    let cpu = Launch::Direct.summary(TESTBED, "topology")["ranks"][0]["cpus"][0].to_string();
    let found = Launch::Threads(8).summary("taskset", &format!("-c {cpu} {TESTBED} {args}"));
    assert_agrees(&found, &sequential);
    assert!(count(&found, "sends.pool") > 0);
    let by_default = Launch::Direct.summary("taskset", &format!("-c {cpu} {TESTBED} {args}"));
    assert_eq!(count(&by_default, "ranks"), 1);
}

#[test]
fn report_and_stats_change_no_result_and_have_every_rank() {
    let scratch = tempfile::tempdir().unwrap();
    let (report, stats) = (
        scratch.path().join("run.html"),
        scratch.path().join("run.csv"),
    );
    let flags = format!("--report={} --stats={}", report.display(), stats.display());
    let summaries = assert_parallel_agrees("case busy --lps=200 --end=300", &flags, BOTH_ROUTES);
    let summary = summaries.last().unwrap();

    let table = fs::read_to_string(stats).unwrap();
    let rows = Vec::from_iter(table.lines().map(|line| Vec::from_iter(line.split(','))));
    let column = |name| rows[0].iter().position(|&heading| heading == name).unwrap();
    let (series, ranks): (Vec<_>, Vec<_>) = rows[1..].iter().partition(|row| row[0].is_empty());
    assert!((2..=256).contains(&series.len()) && ranks.len() == 3);
    assert!(series.is_sorted_by_key(|row| row[column("gvt")].parse::<f64>().unwrap()));
    for (name, path) in [
        ("events_processed", "events_processed"),
        ("sends_pool", "sends.pool"),
    ] {
        let total: u64 = ranks
            .iter()
            .map(|row| row[column(name)].parse::<u64>().unwrap())
            .sum();
        assert_eq!(total, count(summary, path));
    }
    let page = fs::read_to_string(report).unwrap();
    assert_eq!(page.matches("<svg").count(), 10);
    assert!(page.contains(summary["digest"].as_str().unwrap()));
}

#[test]
fn an_overloaded_rank_gets_a_hint() {
    // A timed copy that is interrupted could earn another hint, so there are no copies.
    let args = "case one-way --size=50 --end=3000 --reverse";
    let summary = Launch::Threads(2).summary(TESTBED, args);
    assert!(
        summary["hint"]
            .as_str()
            .unwrap()
            .starts_with("rank 1 ran 98% of the events")
    );
}
