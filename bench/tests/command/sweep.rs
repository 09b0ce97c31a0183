use nix::sys::signal::Signal;
use nodewarp_testbed::signal;

use crate::sandbox::{SHORT, Sandbox, column};

const SWEEP: &str = "sweep --threads --out out";
const RESULTS: &str = "out/results.csv";
const REPORT: &str = "out/report.html";

#[test]
fn every_point_runs_once_before_any_runs_twice() {
    let sandbox = Sandbox::new();
    let vary = "--vary remote=0.1,1 --vary group-size=1,node";
    let output = sandbox.run(
        0,
        &format!("{SWEEP} --np 2 {vary} --repeat 2 -- {SHORT} --remote 0"),
    );

    let rows = sandbox.rows(RESULTS);
    assert_eq!(
        column(&rows, "repeat"),
        ["1", "1", "1", "1", "2", "2", "2", "2"]
    );
    assert_eq!(
        column(&rows, "vary.remote"),
        ["0.1", "0.1", "1", "1"].repeat(2)
    );
    assert_eq!(column(&rows, "groups"), ["2", "1"].repeat(4));
    assert_eq!(rows[0]["digest"], rows[1]["digest"]);
    assert_ne!(rows[0]["digest"], rows[2]["digest"]);
    assert!(output.stdout.contains(&rows[2]["digest"]));

    let report = sandbox.read(REPORT);
    for title in [
        "Rate against remote",
        "Efficiency against group-size",
        &rows[3]["command"],
    ] {
        assert!(report.contains(title), "no {title}");
    }
    assert_eq!(report.matches("<svg").count(), 4);
    assert!(
        sandbox
            .read("out/rate-remote.svg")
            .contains("group-size=node")
    );
}

#[test]
fn a_failing_point_is_recorded_and_the_sweep_goes_on() {
    let sandbox = Sandbox::new();
    let output = sandbox.run(
        1,
        &format!("{SWEEP} --vary remote=0,7,1 --repeat 1 -- {SHORT}"),
    );
    let rows = sandbox.rows(RESULTS);
    assert_eq!(column(&rows, "status"), ["ok", "failed", "ok"]);
    assert!(
        rows[1]["error"].contains("--remote"),
        "{}",
        rows[1]["error"]
    );
    assert!(output.stdout.contains(&rows[1]["error"]));
    assert!(sandbox.read(REPORT).contains("Failed runs"));
}

#[test]
fn a_point_that_takes_too_long_is_ended_and_the_sweep_goes_on() {
    let sandbox = Sandbox::new();
    sandbox.run(
        1,
        &format!("{SWEEP} --vary end=1e12,5 --repeat 1 --timeout 2s -- {SHORT}"),
    );
    assert_eq!(column(&sandbox.rows(RESULTS), "status"), ["timeout", "ok"]);
    assert_eq!(sandbox.processes(), [""; 0]);
}

#[test]
fn a_timeout_ends_processes_that_left_the_group_and_ignore_signals() {
    let sandbox = Sandbox::new();
    sandbox.write("rank.sh", "trap '' TERM; touch started; exec sleep 100");
    sandbox.write("launch.sh", "setsid sh rank.sh & wait");
    sandbox.run(
        1,
        &format!("{SWEEP} --repeat 1 --timeout 1s -- sh launch.sh"),
    );
    assert!(sandbox.path("started").exists());
    assert_eq!(sandbox.processes(), [""; 0]);
}

#[test]
fn a_run_ends_when_the_sweep_is_killed_outright() {
    let sandbox = Sandbox::new();
    let mut sweep = sandbox.start(&format!("{SWEEP} --np 1 --vary end=1e12 -- {SHORT}"));
    sweep.until(|_| {
        sandbox
            .processes()
            .into_iter()
            .find(|name| name == "nodewarp")
    });
    signal(sweep.id(), Signal::SIGKILL);
    sweep.until(|_| sandbox.processes().is_empty().then_some(()));
}

#[test]
fn digests_that_should_agree_and_do_not_are_flagged() {
    let sandbox = Sandbox::new();
    let sweep = format!("{SWEEP} --vary seed=1,2 --repeat 1");
    let output = sandbox.run(0, &format!("{sweep} -- {SHORT}"));
    assert!(!output.stdout.contains("DIGEST DIFFERS"));

    let output = sandbox.run(1, &format!("{sweep} --same-digest seed -- {SHORT}"));
    assert_eq!(output.stdout.matches("DIGEST DIFFERS").count(), 2);
    assert!(sandbox.read(REPORT).contains("Digests that differ"));
}

#[test]
fn a_result_that_depends_on_the_rank_count_is_flagged() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "model.sh",
        format!("exec {SHORT} --seed=${{2#--ranks=}} \"$@\""),
    );
    let output = sandbox.run(1, &format!("{SWEEP} --np 1,2 --repeat 1 -- sh model.sh"));
    assert_eq!(output.stdout.matches("DIGEST DIFFERS").count(), 2);
}

#[test]
fn other_lp_counts_and_runs_cut_short_are_not_flagged() {
    let sandbox = Sandbox::new();
    sandbox.run(
        0,
        &format!("{SWEEP} --np 1,2 --repeat 1 -- nodewarp phold --nlp=4 --end=20"),
    );
    assert_eq!(column(&sandbox.rows(RESULTS), "lps"), ["4", "8"]);

    let endless = "nodewarp phold --end=1e12 --wall-limit=0.05s";
    let output = Sandbox::new().run(0, &format!("{SWEEP} --np 1 --repeat 2 -- {endless}"));
    assert!(output.stdout.contains("2 stopped early"));
}

#[test]
fn users_text_stays_text_in_the_command_the_csv_and_the_page() {
    let sandbox = Sandbox::new();
    let markup = "</text><script>alert(1)</script>";
    let values = [markup, "=1+1", "$(touch made); `touch made`", "a \"b\"\nc'"];
    // It notes its first argument, and fails with it as the message for one of the values.
    let script = r#"printf '%s\0' "$1" >> arguments
        case "$1" in *script*) echo "error: $1" >&2; exit 1;; esac; shift"#;
    sandbox.write("model.sh", format!("{script}; exec {SHORT} \"$@\""));
    let vary = format!("label={}", values.join(","));
    let sweep = format!(
        "{SWEEP} --repeat 1 --vary {} -- sh model.sh",
        shlex::try_quote(&vary).unwrap()
    );
    sandbox.run(1, &sweep);

    let arguments = values.map(|value| format!("--label={value}\0")).concat();
    assert_eq!(sandbox.read("arguments"), arguments);
    assert!(!sandbox.path("made").exists());
    let rows = sandbox.rows(RESULTS);
    assert_eq!(
        column(&rows, "vary.label"),
        [markup, "'=1+1", values[2], "a \"b\"\\nc'"]
    );
    assert!(rows[0]["error"].starts_with("'--label=</text>"));
    let report = sandbox.read(REPORT);
    assert!(!report.contains("<script") && report.contains("&lt;script&gt;alert(1)"));

    sandbox.run(1, &sweep);
    assert_eq!(
        sandbox.read("arguments"),
        arguments,
        "the rows are known again on resuming"
    );
}

#[test]
fn a_program_that_prints_no_summary_is_a_failure() {
    let sandbox = Sandbox::new();
    sandbox.run(1, &format!("{SWEEP} --repeat 1 -- echo"));
    assert!(sandbox.rows(RESULTS)[0]["error"].contains("no JSON summary"));
}

#[test]
fn bad_usage_is_refused_before_anything_is_written() {
    let sandbox = Sandbox::new();
    let cases = [
        ("--vary remote", "NAME=VALUE"),
        ("--vary remote=0,,1", "empty"),
        ("--vary remote=1,1", "twice"),
        ("--vary remote=0 --vary remote=1", "twice"),
        ("--vary np=1,x", "rank count"),
        ("--np 2,2", "twice"),
        ("--np 2 --vary np=1,2", "both"),
        ("--np 0", "--np"),
        ("--repeat 0", "--repeat"),
        ("--repeat 4000000000", "runs"),
        ("--timeout soon", "--timeout"),
        ("--same-digest seed", "seed"),
    ];
    for (options, cause) in cases {
        sandbox.refuses(&format!("{SWEEP} {options} -- {SHORT}"), cause);
    }
    sandbox.refuses(&format!("{SWEEP} -- {SHORT} --ranks 2"), "--np");
    sandbox.refuses(&format!("{SWEEP} -- ./absent"), "./absent");
    sandbox.refuses(
        &format!("sweep --out out --launcher ./absent -- {SHORT}"),
        "./absent",
    );
    assert!(!sandbox.path("out").exists());
    sandbox.write("out", "a file");
    sandbox.refuses(&format!("{SWEEP} -- {SHORT}"), "--out");
}

#[test]
fn files_that_runs_would_overwrite_get_a_warning_before_the_first_run() {
    let all = "--output rows.csv --report=run.html --stats run.csv --checkpoint=saved";
    for (sweep, files, warned) in [
        (
            "--vary seed=1,2 --repeat 1",
            all,
            &["--output (rows.csv)", "--report", "--stats", "--checkpoint"][..],
        ),
        ("--repeat 2", "--output=rows.csv", &["2 runs"]),
        ("--vary stats=a,b --repeat 3", "", &["3 runs"]),
        ("--repeat 1", all, &[]),
        ("--vary stats=a,b --repeat 1", "--stats=c", &[]),
        ("--repeat 2", "--stats=/dev/null --checkpoint-every=1m", &[]),
    ] {
        // The warning does not depend on what the runs do, so these only fail.
        let said = Sandbox::new().run(1, &format!("{SWEEP} {sweep} -- false {files}"));
        let (before, _) = said.stderr.split_once("[1/").unwrap();
        let is_complete = warned.iter().all(|words| before.contains(words));
        let warnings = said.stderr.matches("warning: ").count();
        assert!(is_complete && warnings == warned.len(), "{said:#?}");
    }
}
