//! Layouts and failures that only processes have.

use std::fs;
use std::process::Command;

use nodewarp_testbed::{Finished, Job, has_namespaces, has_test_hosts, is_open_mpi, signal};

use super::lifecycle::{announced, processes, start_running};
use super::*;

const BUSY: &str = "case busy --lps=48 --lookahead=0.1 --end=60";

/// How many System V segments that these processes made still exist.
fn segments_of(processes: &[u32]) -> usize {
    assert!(!processes.is_empty());
    let table = fs::read_to_string("/proc/sysvipc/shm").unwrap();
    let creators = table
        .lines()
        .filter_map(|row| row.split_whitespace().nth(4)?.parse().ok());
    creators
        .filter(|creator| processes.contains(creator))
        .count()
}

fn assert_no_segment_is_left(finished: &Finished) {
    let processes = announced(&finished.stderr);
    // A launcher may return while the kernel is still tearing a killed rank down.
    let gone = (0..500).any(|_| {
        segments_of(&processes) == 0 || {
            std::thread::sleep(std::time::Duration::from_millis(10));
            false
        }
    });
    assert!(gone, "a segment is left");
}

/// Two ranks, each with its own program and arguments.
fn run_pair(first: &str, second: &str) -> Finished {
    let (program, args) = first.split_once(' ').unwrap();
    Launch::Mpirun(1).run(program, &format!("{args} : -np 1 {second}"))
}

#[test]
fn a_rank_killed_at_any_stage_ends_the_job_and_leaves_no_segment() {
    for stage in ["build", "init", "forward", "finish"] {
        let finished =
            Launch::Mpirun(3).run(TESTBED, &format!("{BUSY} --announce --kill-in={stage}"));
        assert_ne!(finished.code, 0);
        assert_no_segment_is_left(&finished);
    }
    let job = start_running(Launch::Mpirun(3), "case busy");
    assert!(segments_of(&processes(&job)) >= 2, "the pool and the board");
    signal(processes(&job)[0], nix::sys::signal::SIGKILL);
    let finished = job.wait();
    assert_ne!(finished.code, 0);
    assert_no_segment_is_left(&finished);
}

#[test]
fn a_signal_to_the_launcher_ends_the_job_and_leaves_no_segment() {
    let job = start_running(Launch::Mpirun(2), "case busy");
    signal(job.id(), nix::sys::signal::SIGINT);
    let finished = job.wait();
    assert!(finished.stdout.contains("interrupted"), "{finished:?}");
    assert_no_segment_is_left(&finished);
}

#[test]
fn two_jobs_at_once_share_nothing() {
    let neighbour = start_running(Launch::Mpirun(2), "case busy --lps=48 --seed=1 --json");
    let found = Launch::Mpirun(2).summary(TESTBED, BUSY);
    assert_agrees(&found, &ALONE.summary(TESTBED, BUSY));
    assert!(count(&found, "sends.pool") > 0);
    signal(processes(&neighbour)[0], nix::sys::signal::SIGINT);
    let other = neighbour.wait().expect(130).json();
    let args = format!("case busy --lps=48 --seed=1 --end={}", other["final_time"]);
    assert_eq!(other["digest"], ALONE.summary(TESTBED, &args)["digest"]);
}

#[test]
fn ranks_with_different_options_files_or_binaries_are_refused() {
    let same = format!("{TESTBED} {BUSY}");
    run_pair(&same, &format!("{same} --lps=49")).expect_error(2, &["different options"]);

    let scratch = tempfile::tempdir().unwrap();
    let other = scratch.path().join("other");
    // By another process: a copy that this one held open for writing could not be executed.
    let copy = Command::new("sh")
        .args(["-c", "cp $0 $1 && echo >> $1", TESTBED])
        .arg(&other)
        .status();
    assert!(copy.unwrap().success());
    run_pair(&same, &format!("{} {BUSY}", other.display()))
        .expect_error(2, &["different binaries"]);

    let in_folder = |name: &str| {
        let folder = scratch.path().join(name);
        fs::create_dir(&folder).unwrap();
        fs::write(folder.join("input"), name).unwrap();
        format!("env -C {} {same} --input=input", folder.display())
    };
    run_pair(&in_folder("a"), &in_folder("b")).expect_error(2, &["different input files"]);
}

fn assert_agrees_over_mpi(finished: Finished, args: &str, cause: &str) {
    let finished = finished.expect(0);
    assert!(
        finished.stderr.contains("warning: ") && finished.stderr.contains(cause),
        "{finished:?}"
    );
    let found = finished.json();
    assert_agrees(&found, &ALONE.summary(TESTBED, args));
    assert!(count(&found, "sends.pool") == 0 && count(&found, "sends.mpi") > 0);
}

#[test]
fn ranks_in_different_ipc_namespaces_agree_over_mpi() {
    if has_namespaces() {
        let plain = format!("{TESTBED} {BUSY} --json");
        let args = format!("{BUSY} --json : -np 1 unshare --ipc {plain}");
        let finished = Launch::Mpirun(1).run_over_tcp(TESTBED, &args);
        assert_agrees_over_mpi(finished, BUSY, "IPC namespace");
    }
}

/// See `mpi_ending` in the runtime.
#[test]
fn a_job_ends_though_some_ranks_never_sent_to_others() {
    let alone = ALONE.summary(TESTBED, BUSY);
    for (ranks, group) in [(3, 2), (6, 1), (6, 3)] {
        let args = format!("{BUSY} --group-size={group} --json");
        let finished = Launch::Mpirun(ranks).run_over_tcp(TESTBED, &args);
        let found = finished.expect(0).json();
        assert_agrees(&found, &alone);
        assert!(count(&found, "sends.mpi") > 0);
    }
}

#[test]
fn a_run_that_is_refused_shared_memory_agrees_over_mpi_with_its_payloads() {
    if !has_namespaces() {
        return;
    }
    for args in [BUSY, "parcels relay --end=2"] {
        let job = Launch::Mpirun(3).command(TESTBED, &format!("{args} --json"));
        let mut confined = Command::new("unshare");
        confined.args([
            "--ipc",
            "sh",
            "-c",
            "echo 1000000 > /proc/sys/kernel/shmmax && exec \"$@\"",
            "sh",
        ]);
        confined.arg(job.get_program()).args(job.get_args());
        confined.envs(
            job.get_envs()
                .filter_map(|(name, value)| Some((name, value?))),
        );
        assert_agrees_over_mpi(Job::start(&mut confined).wait(), args, "cannot create");
    }
}

#[test]
fn ranks_dealt_round_robin_over_uneven_hosts_get_the_right_groups() {
    if !has_test_hosts() {
        return;
    }
    let dealt = |args: &str| {
        Launch::TwoHosts(2, 3).summary("--map-by", &mixed(&format!("node {TESTBED} {args}")))
    };
    let found = dealt(BUSY);
    assert_agrees(&found, &ALONE.summary(TESTBED, BUSY));
    assert!(BOTH_ROUTES.iter().all(|route| count(&found, route) > 0));
    let ranks = &dealt("topology")["ranks"];
    let places = [0, 1, 2, 3, 4].map(|rank| {
        (
            ranks[rank]["host"].as_str().unwrap(),
            count(&ranks[rank], "group"),
        )
    });
    assert_eq!(
        places,
        [
            ("host-a", 0),
            ("host-b", 1),
            ("host-a", 0),
            ("host-b", 1),
            ("host-b", 2)
        ]
    );
}

#[test]
fn groups_follow_hwloc_and_topology_warns_of_what_spans_numa_nodes() {
    let cpus = Launch::Threads(1).summary(TESTBED, "topology")["ranks"][0]["cpus"].clone();
    if !is_open_mpi() || cpus[0] != 0 || cpus[1] != 1 {
        return eprintln!("SKIPPED: it needs Open MPI, and CPUs 0 and 1");
    }
    // A script, as the made-up machine has spaces in it, and only the ranks may see it.
    let script = tempfile::NamedTempFile::new().unwrap();
    let binding = "exec taskset -c $((OMPI_COMM_WORLD_RANK % 2)) \"$@\"";
    fs::write(
        &script,
        format!("export HWLOC_SYNTHETIC='pack:2 numa:1 core:1 pu:1'\n{binding}"),
    )
    .unwrap();
    let run = |args: &str| {
        Launch::Mpirun(4).summary(
            "sh",
            &format!("{} {TESTBED} {args}", script.path().display()),
        )
    };
    for size in ["numa", "package"] {
        let topology = run(&format!("topology --group-size={size}"));
        assert_eq!(
            [0, 1, 2, 3].map(|rank| count(&topology["ranks"][rank], "group")),
            [0, 1, 0, 1]
        );
        assert!(!topology["warnings"].to_string().contains("spans"));
    }
    assert!(
        run("topology")["warnings"]
            .to_string()
            .contains("group 0 spans NUMA nodes 0-1")
    );
    let found = run(&format!("{BUSY} --group-size=numa"));
    assert_agrees(&found, &ALONE.summary(TESTBED, BUSY));
    assert!(BOTH_ROUTES.iter().all(|route| count(&found, route) > 0));
}

#[test]
fn a_program_can_run_simulations_on_communicators_of_its_own() {
    let said = Launch::Mpirun(4).run(TESTBED, "embedded").expect(0).stdout;
    let digests = std::collections::BTreeSet::from_iter(said.lines());
    assert_eq!((said.lines().count(), digests.len()), (4, 2), "{said}");
}

#[test]
#[ignore = "slow: the soak of real jobs"]
fn two_hundred_jobs_in_a_row_agree_and_leave_no_segment() {
    let hosts = has_test_hosts();
    for job in 0..200 {
        let launch = match job % 4 {
            0 if hosts => Launch::TwoHosts(1 + job % 3, 1 + job / 3 % 3),
            _ => Launch::Mpirun(2 + job % 5),
        };
        let model = format!(
            "case busy --lps={} --lookahead=0.05 --end=40 --seed={job}",
            16 + job
        );
        let synch = ["optimistic", "conservative", "optimistic-realtime"][job / 2 % 3];
        let (size, gvt) = (
            ["node", "1", "2"][job / 7 % 3],
            ["node", "flat"][job / 11 % 2],
        );
        let flags = format!("--synch={synch} --group-size={size} --gvt={gvt} --announce --json");
        let finished = launch.run(TESTBED, &format!("{model} {flags}")).expect(0);
        let found = finished.json();
        assert_agrees(&found, &ALONE.summary(TESTBED, &model));
        assert!(count(&found, "sends.pool") + count(&found, "sends.mpi") > 0);
        assert_no_segment_is_left(&finished);
    }
}
