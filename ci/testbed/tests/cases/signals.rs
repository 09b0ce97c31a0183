//! Which signals stop a run, and which leave it alone.

use std::fs;
use std::time::Duration;

use nix::sys::signal::{SIGHUP, SIGINT, SIGTERM, SIGUSR1, SIGXCPU};
use nodewarp_testbed::{Job, signal};

use super::*;

/// The environments to try. UCX takes SIGHUP as it is loaded, and comes with Open MPI's packages.
fn preloads() -> impl Iterator<Item = &'static str> {
    let ucx = cfg!(feature = "mpi").then_some("LD_PRELOAD=libucs.so.0");
    [""].into_iter().chain(ucx)
}

/// Starts the testbed through `env`, and waits until it has printed `words`.
fn start(environment: &str, args: &str, words: &str) -> Job {
    let line = format!("{environment} {TESTBED} {args} --ranks=2 --json");
    let mut job = Job::start(&mut Launch::Direct.command("env", &line));
    job.until(|job| job.stderr().contains(words).then_some(()));
    job
}

#[test]
fn a_hang_up_and_the_cpu_limit_leave_a_summary_and_a_checkpoint() {
    for preload in preloads() {
        for kind in [SIGHUP, SIGXCPU] {
            let scratch = tempfile::tempdir().unwrap();
            let saved = scratch.path().display();
            let args = format!("ledger --end=inf --checkpoint={saved} --checkpoint-every=20ms");
            let mut job = start(preload, &args, "");
            job.until(|_| {
                scratch
                    .path()
                    .join("checkpoint.json")
                    .exists()
                    .then_some(())
            });
            signal(job.id(), kind);
            let finished = job.wait().expect(128 + kind as i32);
            let stopped = finished.json();
            assert_eq!(stopped["stop_reason"], "interrupted");
            assert!(!finished.stderr.contains("UCX"), "{finished:?}");

            let end = stopped["final_time"].as_f64().unwrap() as u64 + 300;
            let rest = ALONE.summary(TESTBED, &format!("ledger --end={end} --restart={saved}"));
            assert_eq!(rest["events_restored"], stopped["events_committed"]);
        }
    }
}

#[test]
fn a_repeated_hang_up_or_cpu_limit_does_not_cut_the_ending_short() {
    let job = start("", "stall finish --only=1 --millis=3000 --end=5", "stalled");
    signal(job.id(), SIGXCPU);
    std::thread::sleep(Duration::from_millis(1200));
    for kind in [SIGXCPU, SIGHUP] {
        signal(job.id(), kind);
    }
    assert_eq!(job.wait().expect(0).json()["results"]["seen"], 8);
}

#[test]
fn a_signal_that_was_ignored_at_the_start_stays_ignored() {
    for preload in preloads() {
        let environment = format!("--ignore-signal=HUP,INT,XCPU,USR1 {preload}");
        let job = start(&environment, "case busy --announce", "running");
        let status = fs::read_to_string(format!("/proc/{}/status", job.id())).unwrap();
        let ignored = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
        let ignored = u64::from_str_radix(ignored.unwrap().trim(), 16).unwrap();
        for kind in [SIGHUP, SIGINT, SIGXCPU, SIGUSR1] {
            assert!(ignored >> (kind as i32 - 1) & 1 == 1, "{kind} {preload}");
            signal(job.id(), kind);
        }
        signal(job.id(), SIGTERM);
        job.wait().expect(143);
    }
}
