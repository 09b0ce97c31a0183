//! Memory.

use nodewarp_testbed::Job;

use super::*;

#[test]
fn a_rank_that_races_ahead_holds_back_within_a_tight_limit() {
    let summaries = assert_parallel_agrees(
        "case race --size=100 --end=200 --max-memory=48K",
        "--mapping=round-robin",
        &["sends.pool"],
    );
    assert!(count(&summaries[0], "peak_event_bytes") > 12 << 10);
    // Over the transport the receiver holds the events, and has to make the sender give up.
    assert_parallel_agrees(
        "case race --size=100 --end=200 --max-memory=48K",
        "",
        &["sends.mpi"],
    );
}

#[test]
fn a_model_that_needs_more_than_the_limit_fails_and_says_so() {
    for launch in [ALONE].into_iter().chain(parallel()) {
        for flags in [
            "hoard",
            "doubling",
            "doubling --lookahead=1",
            "one-way --size=100000000000",
        ] {
            let finished = launch.run(TESTBED, &mixed(&format!("case {flags} --max-memory=2M")));
            finished.expect_error(1, &["error: rank ", "at GVT ", "2.00 MiB", "--max-memory"]);
        }
    }
}

#[test]
fn traffic_that_flows_one_way_agrees() {
    let args = "case one-way --size=50 --end=2000";
    assert_parallel_agrees(args, "", &["sends.mpi"]);
    assert_parallel_agrees(args, "--group-size=node", &["sends.pool"]);
}

#[test]
fn millions_of_uncommitted_remote_events_need_no_tuning() {
    let args = "case one-way --size=2000000 --end=3";
    for (flags, route) in [("", "sends.mpi"), ("--group-size=node", "sends.pool")] {
        for found in &assert_parallel_agrees(args, flags, &[])[1..] {
            assert!(count(found, route) >= 2_000_000);
        }
    }
}

#[test]
fn messages_of_any_size_and_alignment_arrive_intact_on_every_route() {
    for model in ["bytes-0", "bytes-1", "bytes-17", "bytes-4096", "aligned"] {
        let routes = ["sends.local", "sends.pool", "sends.mpi"];
        let summary = &assert_parallel_agrees(&format!("{model} --end=100"), "", &routes)[0];
        assert_eq!(summary["results"]["intact"], summary["events_committed"]);
    }
}

/// The most memory that the process has had resident, in KiB.
pub(super) fn peak_resident(args: &str) -> u64 {
    let mut job = Job::start(&mut Launch::Threads(2).command(TESTBED, args));
    let mut peak = 0;
    job.until(|job| {
        let status = std::fs::read_to_string(format!("/proc/{}/status", job.id())).unwrap();
        // A process that has ended has no such line.
        let Some((_, rest)) = status.split_once("VmHWM:") else {
            return Some(());
        };
        peak = rest.split_whitespace().next()?.parse().unwrap();
        None
    });
    job.wait().expect(0);
    peak
}

/// States, undo records and output all own heap memory here.
#[test]
fn a_run_ten_times_longer_keeps_no_memory_for_its_further_events() {
    let scratch = tempfile::tempdir().unwrap();
    let output = scratch.path().join("rows.jsonl");
    // The window is held still, since how wide it gets depends on the machine's load.
    let args = format!(
        "case busy --lps=20000 --max-opt-lookahead=0.01 --output={}",
        output.display()
    );
    let [short, long] = [4, 40].map(|end| peak_resident(&format!("{args} --end={end}")));
    // A stall leaves more cancelled events lying about, which takes a few huge pages more. The
    // smallest leak, of one allocation for each of the 2.9 million further events, takes 88 MiB.
    assert!(long <= short + (16 << 10), "{short} KiB grew to {long}");
}
