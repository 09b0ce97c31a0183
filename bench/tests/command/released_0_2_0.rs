//! The flags, files and columns that release 0.2.0 added to `nodewarp-bench`.
//!
//! Never edit this file. If it stops building or passing, so have programs that users wrote.

use crate::sandbox::{Sandbox, column};

#[test]
fn a_range_of_seeds_runs_as_jobs_and_gives_a_summary() {
    let sandbox = Sandbox::new();
    let model = "nodewarp network --size=3 --packets=20 --output=rows-{seed}.csv";
    sandbox.run(
        0,
        &format!("sweep --threads --np 1 --jobs 2 --vary seed=1..3 --out out -- {model}"),
    );
    assert_eq!(column(&sandbox.rows("out/results.csv"), "jobs"), ["2"; 3]);
    assert_ne!(sandbox.read("rows-1.csv"), sandbox.read("rows-3.csv"));
    let summary = sandbox.rows("out/summary.csv");
    let nodes = ["result", "seeds", "mean", "low", "high"].map(|name| column(&summary, name)[0]);
    assert_eq!(nodes, ["nodes", "3", "9", "9", "9"]);
}

#[test]
fn sweep_and_tune_predict() {
    let (sandbox, model) = (Sandbox::new(), "nodewarp phold --lps=16 --end=20");
    sandbox.run(
        0,
        &format!("sweep --predict epyc-2x64 --np 2 --out out -- {model}"),
    );
    let rows = sandbox.rows("out/results.csv");
    assert_eq!(column(&rows, "predicted_machine"), ["epyc-2x64"]);
    let tuned = sandbox.run(0, &format!("tune --predict epyc-2x64 --np 2 -- {model}"));
    assert!(tuned.stdout.contains("epyc-2x64"));
}
