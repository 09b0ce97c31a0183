//! What a run writes: the same on every layout, and never over its inputs.

use std::fs;
use std::os::unix::fs::symlink;
use std::process::Command;

use nix::sys::signal::Signal;
use nodewarp_testbed::{Job, signal};

use super::*;

/// Requires the same exit code, file and standard error on every layout. Returns the last two.
#[track_caller]
fn same_everywhere(shape: &str, code: i32) -> (String, String) {
    let scratch = tempfile::tempdir().unwrap();
    let path = scratch.path().join("rows.csv");
    let args = format!(
        "rows --shape={shape} --quiet --json --output={}",
        path.display()
    );
    let stderr = ALONE.run(TESTBED, &args).expect(code).stderr;
    let rows = fs::read_to_string(&path).unwrap();
    for launch in parallel() {
        let finished = launch.run(TESTBED, &mixed(&args)).expect(code);
        assert!(fs::read_to_string(&path).unwrap() == rows, "{launch:?}");
        if code == 0 {
            assert_eq!(finished.stderr, stderr);
            assert!(count(&finished.json(), "sends.mpi") > 0);
        } else {
            // The launcher adds its own words.
            assert!(finished.stderr.contains(&stderr), "{finished:?}");
        }
    }
    (rows, stderr)
}

#[test]
fn the_header_is_the_first_committed_rows_and_other_shapes_get_one_warning() {
    for (shape, start, other) in [
        ("mixed", "switch,time\n23,1\n", "time,host"),
        ("optional", "loss,host\n0.5,23\n", "host"),
    ] {
        let (rows, stderr) = same_everywhere(shape, 0);
        assert!(rows.starts_with(start), "{rows}");
        assert_eq!(rows.lines().count(), 1 + (26..50).sum::<usize>());
        let header = rows.lines().next().unwrap();
        let warning = format!("the header is {header}, but some rows have {other}\n");
        assert!(stderr.contains(&warning), "{stderr}");
        assert_eq!(stderr.matches("warning: ").count(), 1);
    }
}

#[test]
fn rows_of_many_lengths_get_only_a_few_warnings() {
    let (_, stderr) = same_everywhere("lists", 0);
    assert!(stderr.contains("the first row has 24 cells, but some rows have 23 cells"));
    assert_eq!(stderr.matches("warning: ").count(), 6, "{stderr}");
}

#[test]
fn a_nested_record_fails_its_event_wherever_it_comes() {
    let (_, stderr) = same_everywhere("nested", 1);
    assert!(
        stderr.contains("LP 20 at time 10 ") && stderr.contains("`bins`"),
        "{stderr}"
    );
}

#[test]
fn text_stays_text_in_the_header_and_in_rows_of_any_length() {
    let (rows, stderr) = same_everywhere("long", 0);
    assert!(rows.starts_with("'=name,change\n'=1,-1\n"));
    assert_eq!(rows.lines().filter(|row| row.len() > 18_000).count(), 24);
    assert_eq!(stderr, "");
}

#[test]
fn a_run_that_starts_again_repeats_no_warning_and_no_row_in_a_pipe() {
    let scratch = tempfile::tempdir().unwrap();
    let [path, marker] = ["rows.csv", "marker"].map(|name| scratch.path().join(name));
    let args = format!(
        "rows --quiet --output={} --marker={}",
        path.display(),
        marker.display()
    );
    fs::write(&marker, "").unwrap();
    let stderr = ALONE.run(TESTBED, &args).expect(0).stderr;
    let rows = fs::read_to_string(&path).unwrap();
    fs::remove_file(&marker).unwrap();
    let start_twice = || {
        assert_eq!(
            Launch::Threads(2).run(TESTBED, &args).expect(0).stderr,
            stderr
        );
        fs::remove_file(&marker).unwrap();
    };
    start_twice();
    assert!(fs::read_to_string(&path).unwrap() == rows);

    fs::remove_file(&path).unwrap();
    Job::start(Command::new("mkfifo").arg(&path))
        .wait()
        .expect(0);
    let reader = Job::start(Command::new("cat").arg(&path));
    start_twice();
    assert!(reader.wait().expect(0).stdout == rows);
}

#[test]
fn the_plain_summary_tells_nan_from_infinity_and_json_keeps_null() {
    let figures = "results\n  longest   inf\n  lps       24\n  wait_min  NaN\n  wait_max  NaN\n  \
                   worst     [[\"17\",NaN],[\"23\",23.0]]\n";
    for launch in parallel().into_iter().chain([ALONE]) {
        let stdout = launch.run(TESTBED, "rows").expect(0).stdout;
        assert!(stdout.ends_with(figures), "{stdout}");
    }
    let summary = ALONE.summary(TESTBED, "rows");
    assert_eq!(summary["results"].get("longest"), Some(&Value::Null));
    assert_eq!(summary["not_finite"]["longest"], "inf");
    let renamed = ALONE.run(TESTBED, "rows --rename").expect(0).stdout;
    assert!(renamed.contains("peak  null\nnot finite in the tally\n  longest  inf\n"));
}

#[test]
fn an_output_that_is_an_input_or_another_output_is_refused_by_any_name() {
    let scratch = tempfile::tempdir().unwrap();
    let at = |name| scratch.path().join(name);
    let inputs = [
        ("in.csv", "a"),
        ("outer", "--args-file=inner.csv"),
        ("inner.csv", "--lps=4"),
    ];
    for (name, text) in inputs {
        fs::write(at(name), text).unwrap();
    }
    fs::create_dir(at("sub")).unwrap();
    fs::hard_link(at("in.csv"), at("hard.csv")).unwrap();
    symlink("in.csv", at("soft.csv")).unwrap();
    symlink("../new.csv", at("sub/dangling.csv")).unwrap();
    symlink(".", at("here")).unwrap();
    let run = |launch: Launch, flags: &str| {
        let mut command = launch.command(TESTBED, &format!("case busy --end=1 {flags}"));
        Job::start(command.current_dir(&scratch)).wait()
    };
    let refused = [
        ("--input=in.csv --output=in.csv", "overwrite"),
        ("--input=in.csv --stats=sub/../in.csv", "overwrite"),
        ("--input=in.csv --report=hard.csv", "overwrite"),
        ("--input=soft.csv --output=here/in.csv", "overwrite"),
        ("--marker=in.csv --output=soft.csv", "the model's file"),
        ("--args-file=outer --stats=./outer", "the args file"),
        ("--args-file=outer --output=inner.csv", "the args file"),
        ("--stats=/dev/stdout", "the summary"),
        ("--output=soft.csv --stats=hard.csv", "one file"),
        ("--output=new.csv --stats=here/new.csv", "one file"),
        ("--stats=new.csv --report=sub/dangling.csv", "one file"),
    ];
    for (flags, why) in refused {
        run(ALONE, flags).expect_error(2, &[why]);
    }
    for launch in parallel() {
        run(launch, refused[3].0).expect_error(2, &["here/in.csv", "soft.csv"]);
    }
    for (name, text) in inputs {
        assert_eq!(fs::read_to_string(at(name)).unwrap(), text);
    }
    assert!(!at("new.csv").exists());
    let apart = "--input=in.csv --output=new.csv --stats=sub/new.csv --report=/dev/null";
    run(ALONE, apart).expect(0);
}

const MANY_ROWS: &str = "batons --runners=600 --passes=0.01 --rows=100 --balance=off";

#[test]
fn many_rows_are_written_by_all_ranks_of_the_first_node_and_give_the_sequential_file() {
    let scratch = tempfile::tempdir().unwrap();
    let path = scratch.path().join("rows.csv");
    let args = format!("{MANY_ROWS} --end=100 --output={}", path.display());
    ALONE.run(TESTBED, &args).expect(0);
    let rows = fs::read_to_string(&path).unwrap();
    // Each launch has so many processes on the first node.
    let launches = [(Launch::Threads(3), 1)].into_iter();
    #[cfg(feature = "mpi")]
    let launches = launches
        .chain([(Launch::Mpirun(3), 3)])
        .chain(nodewarp_testbed::has_test_hosts().then_some((Launch::TwoHosts(2, 2), 2)));
    for (launch, writers) in launches {
        let finished = launch.run(TESTBED, &args).expect(0);
        assert!(fs::read_to_string(&path).unwrap() == rows, "{launch:?}");
        assert_eq!(told(&finished, "baton writers"), writers, "{launch:?}");
    }
}

#[test]
fn a_run_that_is_killed_while_ranks_write_leaves_the_start_of_its_file() {
    let scratch = tempfile::tempdir().unwrap();
    let [cut, whole] = ["cut.csv", "whole.csv"].map(|name| scratch.path().join(name));
    ALONE
        .run(
            TESTBED,
            &format!("{MANY_ROWS} --end=300 --output={}", whole.display()),
        )
        .expect(0);
    let whole = fs::read(whole).unwrap();
    for mebibytes in 1..=4 {
        let args = format!("{MANY_ROWS} --output={}", cut.display());
        let mut job = Job::start(&mut Launch::Threads(4).command(TESTBED, &args));
        job.until(|_| {
            cut.metadata()
                .ok()
                .filter(|file| file.len() > mebibytes << 20)
        });
        signal(job.id(), Signal::SIGKILL);
        job.wait();
        let rows = fs::read(&cut).unwrap();
        assert!(rows.iter().zip(&whole).all(|(a, b)| a == b));
        fs::remove_file(&cut).unwrap();
    }
}
