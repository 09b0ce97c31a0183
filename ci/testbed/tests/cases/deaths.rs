//! A rank dies, and its launcher does not end the job.

use std::time::Duration;

use nix::sys::signal::{SIGCONT, SIGKILL, SIGSTOP, SIGTERM};
use nodewarp_testbed::{Job, has_namespaces, has_test_hosts, is_open_mpi, signal};

use super::stopping::{process, stalled};
use super::*;

const RUNNING: &str = "stall forward --millis=1";

/// Starts each rank under `prefix`, in a shell that outlives it. The launcher sees only
/// the shells, so it does not notice when a rank dies.
fn start_hidden(launch: Launch, prefix: &str, args: &str) -> Job {
    let mut command = launch.command("sh", "-c");
    let script = format!("{prefix} {TESTBED} {args}; echo \"left with $?\" >&2; exec sleep 1000");
    // Open MPI's shared memory goes by process ids, and crashes across PID namespaces.
    if !prefix.is_empty() {
        command.env("OMPI_MCA_btl", "self,tcp");
        command.env("OMPI_MCA_btl_tcp_if_include", "lo");
    }
    Job::start(command.arg(script))
}

fn assert_tells_once(said: &str, rank: usize) {
    let errors = Vec::from_iter(said.lines().filter(|line| line.starts_with("error: ")));
    let start = format!("error: rank {rank} has died");
    assert!(errors.len() == 1 && errors[0].starts_with(&start), "{said}");
    // Open MPI's own lines start with the host, and may name a function such as `send_handler`.
    let mut own_lines = said.lines().filter(|line| !line.starts_with('['));
    assert!(!own_lines.any(|line| line.contains("handler")), "{said}");
}

/// The shells outlast the time limit, so only an abort of the whole job ends it.
#[test]
fn the_ranks_of_a_node_end_the_job_on_all_nodes_when_one_has_died() {
    let mut cases = vec![(Launch::Mpirun(3), 0), (Launch::Mpirun(3), 2)];
    cases.extend(has_test_hosts().then_some((Launch::TwoHosts(1, 2), 1)));
    // MPICH's launcher notices the death through the shell.
    for (launch, victim) in cases.into_iter().filter(|_| is_open_mpi()) {
        let args = format!("{RUNNING} --group-size=1");
        let mut job = start_hidden(launch, "", &args);
        job.until(|job| job.stderr().contains("stalled").then_some(()));
        signal(process(&mut job, launch, victim as u64), SIGKILL);
        let finished = job.wait();
        assert_ne!(finished.code, 0);
        // Rank 0 may be on another node, and is then stopped by the launcher.
        let said = finished.stderr.split("warning: the run was abandoned");
        assert_tells_once(said.into_iter().next().unwrap(), victim);
    }
}

/// The other rank waits in a collective call here, and the wall limit passes meanwhile.
#[test]
fn a_death_in_set_up_is_told_across_pid_namespaces_and_is_no_wall_limit() {
    if !has_namespaces() || !is_open_mpi() {
        return;
    }
    // The inner shell is the namespace's first process, which cannot kill itself.
    let apart = r#"unshare --pid --fork sh -c '"$@"; exit' sh"#;
    let args = "case busy --kill-in=build --wall-limit=1s";
    let mut job = start_hidden(Launch::Mpirun(2), apart, args);
    job.until(|job| (job.stderr().matches("left with").count() == 2).then_some(()));
    assert_tells_once(&job.stderr(), 1);
    assert!(job.stderr().contains("left with 1\n"), "{}", job.stderr());
}

#[test]
fn a_run_that_is_stopped_after_a_death_blames_no_handler() {
    if !is_open_mpi() {
        return;
    }
    let launch = Launch::Mpirun(2);
    let mut job = start_hidden(launch, "", RUNNING);
    job.until(|job| job.stderr().contains("stalled").then_some(()));
    let [first, second] = [0, 1].map(|rank| process(&mut job, launch, rank));
    signal(second, SIGKILL);
    signal(first, SIGTERM);
    job.until(|job| (job.stderr().matches("left with").count() == 2).then_some(()));
    let said = job.stderr();
    assert!(
        said.contains("rank 1 has died") && !said.contains("handler"),
        "{said}"
    );
}

#[test]
fn a_suspended_rank_is_not_taken_for_dead() {
    let launch = Launch::Mpirun(2);
    let mut job = stalled(launch, "forward --only=1 --millis=500 --end=22");
    let second = process(&mut job, launch, 1);
    signal(second, SIGSTOP);
    std::thread::sleep(Duration::from_secs(5));
    signal(second, SIGCONT);
    assert!(!job.wait().expect(0).stderr.contains("died"));
}
