//! Runs under the limits that shells and schedulers set.

use nodewarp_testbed::Finished;

use super::*;

const MIB: u64 = 1 << 20;

/// Runs each process under `limit`, an option of `prlimit`.
fn run_under(launch: Launch, limit: &str, args: &str) -> Finished {
    launch.run(
        "prlimit",
        &format!("--core=0 {limit} {TESTBED} {args} --json"),
    )
}

fn limits_on_mappings() -> [(String, &'static str); 2] {
    [("as", "`ulimit -v`"), ("data", "`ulimit -d`")]
        .map(|(option, name)| (format!("--{option}={}", 1000 * MIB), name))
}

#[test]
fn a_run_has_a_pool_that_fits_a_limit_on_mappings() {
    let args = "case busy --end=50";
    let sequential = ALONE.summary(TESTBED, args);
    for launch in parallel() {
        for (limit, name) in limits_on_mappings() {
            for (flags, warns) in [("", false), ("--max-memory=8G", true)] {
                let finished = run_under(launch, &limit, &format!("{args} {flags}")).expect(0);
                assert_eq!(finished.stderr.contains(name), warns, "{finished:?}");
                let found = finished.json();
                assert_agrees(&found, &sequential);
                assert!(count(&found, "sends.pool") > 0 && count(&found, "sends.mpi") == 0);
            }
        }
    }
}

#[test]
fn a_model_too_large_for_a_limit_on_mappings_gets_an_error() {
    for launch in [ALONE].into_iter().chain(parallel()) {
        let limit = format!("--as={}", 500 * MIB);
        let finished = run_under(launch, &limit, "case doubling").expect(1);
        let is_clear = |line: &str| line.starts_with("error: ") && line.contains("out of");
        assert!(finished.stderr.lines().any(is_clear), "{finished:?}");
        for (limit, name) in limits_on_mappings() {
            run_under(launch, &limit, "case busy --lps=50000000").expect_error(2, &["LPs", name]);
            let finished = run_under(launch, &limit, "greedy --heap=2000").expect(1);
            assert!(
                finished.stderr.contains("error: out of memory"),
                "{finished:?}"
            );
        }
    }
}

#[test]
fn an_abort_for_another_cause_stays_an_abort() {
    let finished = run_under(ALONE, "", "greedy --abort").expect(-6);
    assert_eq!(finished.stderr, "");
}

#[test]
fn thread_stacks_follow_the_stack_limit() {
    let launch = Launch::Threads(2);
    for limits in [
        format!("--stack={}", 64 * MIB),
        "--stack=unlimited".into(),
        format!("--stack=unlimited --as={}", 1000 * MIB),
    ] {
        let found = run_under(launch, &limits, "greedy --stack=16")
            .expect(0)
            .json();
        assert_eq!(found["events_committed"], 4);
    }
    let usual = run_under(launch, &format!("--stack={}", 8 * MIB), "greedy --stack=16");
    assert!(usual.stderr.contains("overflowed its stack"));
}

/// Each rank sees a made-up cgroup of 64 MiB, in a mount namespace of its own.
#[cfg(feature = "mpi")]
#[test]
fn ranks_share_a_jobs_cgroup_limit_but_not_a_tasks() {
    if !nodewarp_testbed::has_namespaces() {
        return;
    }
    let scratch = tempfile::tempdir().unwrap();
    let script = scratch.path().join("confine");
    let confine = "mount --bind \"$1\" /sys/fs/cgroup && shift && exec \"$@\"";
    std::fs::write(&script, confine).unwrap();
    let rank_in = |cgroup: &str| {
        let folder = scratch.path().join(cgroup);
        std::fs::create_dir_all(folder.join("memory")).unwrap();
        for file in ["memory.max", "memory/memory.limit_in_bytes"] {
            std::fs::write(folder.join(file), (64 * MIB).to_string()).unwrap();
        }
        let (script, folder) = (script.display(), folder.display());
        format!("--mount sh {script} {folder} {TESTBED} case hoard --lps=600000 --end=2")
    };
    let run = |a, b| {
        let args = format!("{} : -np 1 unshare {}", rank_in(a), rank_in(b));
        Launch::Mpirun(1).run("unshare", &args)
    };
    run("job", "job").expect_error(2, &["LPs", "only 32.00 MiB"]);
    run("first", "second").expect(0);
}
