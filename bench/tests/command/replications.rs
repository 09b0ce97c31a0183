//! A range of seeds, several at once, from one warm-up.

use crate::sandbox::{Sandbox, column};

const NETWORK: &str = "nodewarp network --size=3";

#[test]
fn branches_run_side_by_side_once_each_and_give_intervals_and_bands() {
    let sandbox = Sandbox::new();
    sandbox.run(
        0,
        &format!(
            "sweep --threads --repeat=1 --out trunk -- {NETWORK} --end=20us --checkpoint=warm"
        ),
    );
    let sweep = |flags| {
        let simulation =
            "--branch=warm --warm-up=20us --end=60us --sample-every=10us --output=rows-{seed}/";
        format!("sweep --threads --np 1 --out out {flags} -- {NETWORK} {simulation}")
    };
    sandbox.run(0, &sweep("--jobs 3 --vary seed=1..3"));
    let finished = sandbox.run(0, &sweep("--jobs 2 --vary seed=1..5,9"));
    assert!(
        finished.stderr.contains("3 runs are done, 3 to go")
            && !finished.stderr.contains("warning")
    );
    assert!(
        finished.stdout.contains("not comparable") && finished.stdout.contains("in_flight.mean")
    );
    assert!(
        sandbox
            .read("rows-9/statistics.csv")
            .starts_with("time,packet_latency_ns.count,")
    );

    let rows = sandbox.rows("out/results.csv");
    assert_eq!(column(&rows, "efficiency"), ["1.0"; 6]);
    let means = column(&rows, "result.packet_latency_ns.mean")
        .into_iter()
        .map(|mean| mean.parse::<f64>().unwrap());
    let (means, summary) = (Vec::from_iter(means), sandbox.rows("out/summary.csv"));
    let row = summary
        .iter()
        .find(|row| row["result"] == "packet_latency_ns.mean")
        .unwrap();
    let mean = means.iter().sum::<f64>() / 6.0;
    let margin = 2.571 * (means.iter().map(|x| (x - mean).powi(2)).sum::<f64>() / 30.0).sqrt();
    assert!(row["seeds"] == "6" && margin > 0.0);
    for (name, expected) in [
        ("mean", mean),
        ("low", mean - margin),
        ("high", mean + margin),
    ] {
        assert!((row[name].parse::<f64>().unwrap() / expected - 1.0).abs() < 1e-9);
    }
    let report = sandbox.read("out/report.html");
    assert!(
        report.contains("in_flight.level")
            && report.contains("6 seeds")
            && report.contains("<polygon")
            && !report.contains("Speed against")
    );

    sandbox.refuses(&sweep("--vary seed=1..3"), "this sweep has no --jobs");
    sandbox.refuses(&sweep("--vary seed=3..1"), "is empty");
    sandbox.refuses(
        &sweep("--vary seed=0..18446744073709551615"),
        "over 100000 runs",
    );
    sandbox.refuses(
        &format!("sweep --threads --jobs 2 --out trunk -- {NETWORK}"),
        "this sweep has --jobs",
    );
}

#[test]
fn a_result_that_few_runs_have_says_on_how_many_seeds_it_rests() {
    let sandbox = Sandbox::new();
    sandbox.run(
        0,
        &format!("sweep --threads --np 1 --vary seed=1..12 --out out -- {NETWORK} --end=2300"),
    );
    let rows = sandbox.rows("out/results.csv");
    let having = column(&rows, "result.latency_ns.mean")
        .into_iter()
        .filter(|mean| !mean.is_empty())
        .count();
    assert!(rows.len() == 12 && (1..12).contains(&having), "{having}");
    let summary = sandbox.rows("out/summary.csv");
    let seeds = |name| &summary.iter().find(|row| row["result"] == name).unwrap()["seeds"];
    assert_eq!(
        [seeds("latency_ns.mean"), seeds("generated")],
        [&having.to_string(), "12"]
    );
    assert!(
        sandbox
            .read("out/report.html")
            .contains(&format!("({having} seeds)"))
    );
}

#[test]
fn a_timeout_ends_only_its_own_run() {
    let sandbox = Sandbox::new();
    let script = "case $0 in 1) sleep 60 & sleep 60;; 2) sleep 1;; 3) sleep 1.5;; esac; exec nodewarp phold --end=5 --json";
    sandbox.run(1, &format!("sweep --threads --jobs 2 --timeout 2s --vary seed=1..3 --out out -- sh -c '{script}' {{seed}}"));
    assert_eq!(
        column(&sandbox.rows("out/results.csv"), "status"),
        ["ok", "timeout", "ok"]
    );
    assert_eq!(sandbox.processes(), [""; 0]);
}
