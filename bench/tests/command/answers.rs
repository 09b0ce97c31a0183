//! A sweep keeps the model's results, and charts them over seeds.

use std::fs;

use crate::sandbox::{Sandbox, column};

const RESULTS: &str = "out/results.csv";
const REPORT: &str = "out/report.html";
const NETWORK: &str = "nodewarp network --size=3 --packets=20";

fn sweep(options: &str) -> String {
    format!("sweep --threads --out out {options} -- {NETWORK}")
}

#[test]
fn results_are_charted_with_intervals_over_seeds_and_not_over_repeats_or_layouts() {
    let sandbox = Sandbox::new();
    let sweep = sweep("--np 1,2 --vary rate=0.1,0.5 --vary seed=1,2 --repeat 2");
    sandbox.run(0, &sweep);
    let rows = sandbox.rows(RESULTS);
    assert_eq!(column(&rows, "result.generated"), ["180"; 16]);
    let means = column(&rows, "result.latency_ns.mean");
    let [a, b] = [means[2], means[3]].map(|mean| mean.parse::<f64>().unwrap());

    let report = sandbox.read(REPORT);
    let row = report.split("<tr>").nth(3).unwrap();
    let cells = row
        .split("</td>")
        .filter_map(|cell| cell.rsplit('>').next());
    let cells = Vec::from_iter(cells);
    assert_eq!(cells[..2], ["0.5", "2"]);
    let is_near =
        |cell: &str, value: f64| (cell.parse::<f64>().unwrap() / value - 1.0).abs() < 1e-4;
    let mut intervals = cells.iter().filter_map(|cell| cell.split_once(" ± "));
    let margin = 12.706 * (a - b).abs() / 2.0;
    assert!(
        intervals.any(|found| is_near(found.0, a.midpoint(b)) && is_near(found.1, margin)),
        "{a} and {b} in {row}"
    );
    let (results, speed) = report.split_once("The simulator's speed").unwrap();
    assert!(results.contains("latency_ns.mean against rate") && speed.contains("Rate against np"));
    for flat in ["against seed", "against np", "nodes against"] {
        assert!(!results.contains(flat), "{flat}");
    }
    assert!(sandbox.path("out/result-latency_ns.mean-rate.svg").exists());

    sandbox.run(0, &sweep);
    assert!(sandbox.read(REPORT).starts_with(results), "read back");
}

#[test]
fn a_result_that_only_a_later_run_has_gets_a_column() {
    let sandbox = Sandbox::new();
    let sweep = sweep("--np 1 --vary end=1,90000 --repeat 2");
    sandbox.run(0, &sweep);
    let rows = sandbox.rows(RESULTS);
    let medians = column(&rows, "result.latency_ns.p50");
    assert!(medians[0].is_empty() && !medians[1].is_empty() && medians[..2] == medians[2..]);
    assert_eq!(column(&rows, "result.nodes"), ["9"; 4]);

    sandbox.write(
        RESULTS,
        sandbox
            .read(RESULTS)
            .replace("--ranks=1,9,", "--ranks=1,x,"),
    );
    sandbox.refuses(&sweep, "line 2: result.nodes");
}

#[test]
fn a_sweep_of_the_first_release_resumes() {
    let released = include_str!("../data/sweep-0.1.0/results.csv");
    let sandbox = Sandbox::new();
    fs::create_dir(sandbox.path("out")).unwrap();
    sandbox.write(RESULTS, released);
    sandbox.run(0, &sweep("--np 1 --vary rate=0.1,0.5 --repeat 1"));
    assert_eq!(sandbox.read(RESULTS), released);

    sandbox.run(0, &sweep("--np 1 --vary rate=0.1,0.5 --repeat 2"));
    let text = sandbox.read(RESULTS);
    assert!((text.lines().zip(released.lines())).all(|(now, then)| now.starts_with(then)));
    let rows = sandbox.rows(RESULTS);
    assert_eq!(column(&rows, "result.generated"), ["", "", "180", "180"]);
    assert!(
        sandbox
            .read(REPORT)
            .contains("2 of the runs have no results")
    );
}
