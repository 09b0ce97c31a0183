//! PHOLD gives ROSS's counts, and the same result on every layout.

use nodewarp_testbed::{Launch, assert_agrees, count};
use serde_json::Value;

use crate::NODEWARP;

const BUSY: &str =
    "phold --lps=96 --start-events=16 --remote=0.5 --lookahead=0.1 --end=30 --balance=off";

/// The rows of the table that ROSS 8.1.1 gave, each as a command line and a count.
fn ross_counts() -> Vec<(String, u64)> {
    let row = |line: &str| {
        let cells: Vec<&str> = line.split('\t').collect();
        let names = [
            "lps",
            "start-events",
            "remote",
            "lookahead",
            "mean",
            "end",
            "stagger",
        ];
        let options = names
            .iter()
            .zip(&cells)
            .map(|(name, value)| format!(" --{name}={value}"));
        let seeds = (1..).zip(cells[7].split(',').filter(|&seed| seed != "default"));
        let seeds = seeds.map(|(lane, seed)| format!(" --rng-seed{lane}={seed}"));
        (
            format!("phold{}", String::from_iter(options.chain(seeds))),
            cells[8].parse().unwrap(),
        )
    };
    include_str!("../data/phold.tsv")
        .lines()
        .skip(1)
        .map(row)
        .collect()
}

fn assert_counts(rows: &[(String, u64)]) {
    for (args, expected) in rows {
        for launch in [Launch::Threads(1), Launch::Threads(2)] {
            assert_eq!(
                count(&launch.summary(NODEWARP, args), "events_committed"),
                *expected,
                "{args}"
            );
        }
    }
}

#[test]
fn counts_are_those_of_ross() {
    assert_counts(&ross_counts()[..11]);
}

#[test]
#[ignore = "the benchmark workloads: run with --release"]
fn counts_are_those_of_ross_on_the_benchmark_workloads() {
    assert_counts(&ross_counts()[11..]);
}

#[test]
fn nlp_is_per_rank() {
    assert_eq!(
        count(
            &Launch::Threads(3).summary(NODEWARP, "phold --nlp 5 --end 9"),
            "lps"
        ),
        15
    );
}

/// Runs every parallel mode on 1 to 5 ranks, with each group size and GVT scope.
fn assert_every_layout_agrees(launch: fn(usize) -> Launch, synch: &str) {
    let sequential = Launch::Threads(1).summary(NODEWARP, BUSY);
    let mut rolled_back = 0;
    for ranks in 1..=5 {
        for (size, members) in [("1", 1), ("2", 2), ("node", ranks)] {
            for (gvt, leaders) in [("node", 1), ("flat", ranks)] {
                let args = format!("{BUSY} --synch={synch} --group-size={size} --gvt={gvt}");
                let found = launch(ranks).summary(NODEWARP, &args);
                assert_agrees(&found, &sequential);
                assert_routes(&found, ranks, members);
                assert_eq!(count(&found, "gvt.allreduce_ranks"), leaders as u64);
                assert_eq!(count(&found, "gvt.allreduces") > 0, leaders > 1);
                rolled_back += count(&found, "events_rolled_back");
            }
        }
    }
    assert_eq!(rolled_back > 0, synch != "conservative");
}

fn assert_routes(summary: &Value, ranks: usize, members: usize) {
    assert_eq!(count(summary, "groups"), ranks.div_ceil(members) as u64);
    assert_eq!(
        count(summary, "sends.pool") > 0,
        ranks > 1 && members > 1,
        "{summary}"
    );
    assert_eq!(
        count(summary, "sends.mpi") > 0,
        ranks > members,
        "{summary}"
    );
}

#[test]
fn threads_agree_on_every_layout() {
    for synch in ["conservative", "optimistic", "optimistic-realtime"] {
        assert_every_layout_agrees(Launch::Threads, synch);
    }
}

#[test]
fn few_lps_and_ranks_with_none_agree() {
    for lps in [1, 2, 7, 17] {
        let args = format!("phold --lps={lps} --start-events=3 --remote=1 --lookahead=0 --end=50");
        let sequential = Launch::Threads(1).summary(NODEWARP, &args);
        for ranks in 2..=5 {
            for mapping in ["block", "round-robin"] {
                let found = Launch::Threads(ranks).summary(
                    NODEWARP,
                    &format!("{args} --mapping={mapping} --balance=off"),
                );
                assert_agrees(&found, &sequential);
                assert_eq!(count(&found, "sends.pool") > 0, lps > 1);
            }
        }
    }
}

#[test]
fn a_run_with_no_events_has_a_summary_of_numbers() {
    let summary = Launch::Threads(3).summary(NODEWARP, "phold --start-events=0");
    assert_eq!(summary["stop_reason"], "drained");
    assert_eq!(
        (
            summary["event_rate"].as_f64(),
            summary["efficiency"].as_f64()
        ),
        (Some(0.0), Some(1.0))
    );
}

#[test]
fn tuning_flags_change_no_result() {
    let sequential = Launch::Threads(1).summary(NODEWARP, BUSY);
    for flags in [
        "--batch=1 --gvt-interval=1",
        "--batch=5000 --gvt-interval=100",
        "--max-opt-lookahead=0",
        "--max-opt-lookahead=9",
    ] {
        let found = Launch::Threads(3).summary(NODEWARP, &format!("{BUSY} {flags}"));
        assert_agrees(&found, &sequential);
        assert_routes(&found, 3, 3);
    }
}

#[cfg(feature = "mpi")]
mod mpirun {
    use super::*;

    #[test]
    fn conservative_runs_agree_on_every_layout() {
        assert_every_layout_agrees(Launch::Mpirun, "conservative");
    }

    #[test]
    fn optimistic_runs_agree_on_every_layout() {
        assert_every_layout_agrees(Launch::Mpirun, "optimistic");
    }

    #[test]
    fn realtime_runs_agree_on_every_layout() {
        assert_every_layout_agrees(Launch::Mpirun, "optimistic-realtime");
    }

    #[test]
    fn two_hosts_agree_with_one_allreduce_per_round() {
        if !nodewarp_testbed::has_test_hosts() {
            return;
        }
        let sequential = Launch::Threads(1).summary(NODEWARP, BUSY);
        for (flags, groups) in [("", 2), ("--synch=conservative --group-size=2", 3)] {
            let found = Launch::TwoHosts(2, 3).summary(NODEWARP, &format!("{BUSY} {flags}"));
            assert_agrees(&found, &sequential);
            let shape = ["nodes", "groups", "gvt.allreduce_ranks"].map(|path| count(&found, path));
            assert_eq!(shape, [2, groups, 2]);
            assert!((1..=count(&found, "gvt.rounds")).contains(&count(&found, "gvt.allreduces")));
            assert!(count(&found, "sends.pool") > 0 && count(&found, "sends.mpi") > 0);
        }
    }
}

#[test]
fn bad_values_are_refused() {
    let values = [
        "--lps=0",
        "--lps=1000000000000000",
        "--nlp=1000000000000000",
        "--start-events=-1",
        "--remote=1.5",
        "--remote=NaN",
        "--remote=0.5x",
        "--mean=0",
        "--lookahead=-1",
        "--lookahead=2",
        "--stagger=2",
    ];
    crate::model_checks::assert_refuses("phold", &values);
}

/// Each rank's events fit its limit, but not together with the other's next ones.
#[test]
fn a_rank_that_others_push_over_its_memory_limit_works_that_off() {
    let args = "phold --lps=2 --start-events=10000 --remote=1 --end=12";
    let found = Launch::Threads(2).summary(
        NODEWARP,
        &format!("{args} --group-size=1 --max-memory=1100K"),
    );
    assert_agrees(&found, &Launch::Threads(1).summary(NODEWARP, args));
}
