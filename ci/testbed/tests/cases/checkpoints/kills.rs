//! Jobs that are killed, or run out of disk, with a checkpoint half written.

use std::fs;
use std::hash::{BuildHasher, RandomState};
use std::process::Command;
use std::time::Duration;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use nodewarp_testbed::{Job, Launch, count, descendants, has_test_hosts};
use serde_json::Value;

use super::{GOES_ON, Place, SAVES, Straight, processes};
use crate::{ALONE, TESTBED};

/// The processes of `job` that run the model.
pub(super) fn ranks_of(job: &Job) -> Vec<u32> {
    let name = |id| fs::read_to_string(format!("/proc/{id}/comm")).unwrap_or_default();
    let all = descendants(job.id()).into_iter().chain([job.id()]);
    all.filter(|&id| name(id) == "testbed\n").collect()
}

fn random(below: usize) -> usize {
    RandomState::new().hash_one(()) as usize % below
}

fn any_flags() -> String {
    let modes = [
        "3",
        "3 --cancellation=lazy",
        "2",
        "null-message",
        "deadlock-recovery",
    ];
    let (mode, mapping) = (modes[random(5)], ["block", "round-robin"][random(2)]);
    format!(
        "--synch={mode} --mapping={mapping} --group-size={}",
        1 + random(3)
    )
}

/// The simulated time of the checkpoint, if there is one.
fn time_saved(place: &Place) -> Option<f64> {
    let text = fs::read(place.path("saved/checkpoint.json")).ok()?;
    let manifest: Value = serde_json::from_slice(&text).expect("a manifest is never half there");
    manifest["time"].as_f64()
}

/// Kills so many jobs, each soon after it has got to some time, and has each go on to the end.
/// Returns how many were killed with parts that no manifest names.
fn kill_and_restart(jobs: usize, launches: &[Launch]) -> usize {
    let args = "ledger --slow=2 --end=400";
    let (straight, mut killed, mut half_written) = (Straight::new(args), 0, 0);
    while killed < jobs {
        let (place, launch) = (Place::new(), launches[killed % launches.len()]);
        let flags = format!("{} {SAVES} --checkpoint-every=1ms", any_flags());
        let mut job = place.start(launch, &format!("{args} {flags}"));
        // Now and then as soon as the run has begun.
        let target = (killed % 10 != 9).then(|| random(400) as f64);
        job.until(|_| (place.path("saved").exists() && time_saved(&place) >= target).then_some(()));
        std::thread::sleep(Duration::from_micros(random(5000) as u64));
        // All of them, or one as if its node were lost.
        let mut ranks = ranks_of(&job);
        if random(2) == 0 && !ranks.is_empty() {
            ranks = vec![ranks[random(ranks.len())]];
        }
        for rank in ranks {
            let _ = kill(Pid::from_raw(rank as i32), Signal::SIGKILL);
        }
        if job.wait().code == 0 {
            continue;
        }
        killed += 1;

        let (next, files) = (launches[random(launches.len())], place.files("saved"));
        let generation = |name: &str| name.split('-').nth(1).map(str::to_owned);
        let generations = Vec::from_iter(files.iter().filter_map(|file| generation(&file.0)));
        half_written += usize::from(generations.first() != generations.last());
        let goes_on = place.has_checkpoint();
        let flags = format!("{} {}", any_flags(), if goes_on { GOES_ON } else { SAVES });
        let summary = place.summary(next, &format!("{args} {flags}"));
        straight.assert_same(&summary, &place);
        assert!(goes_on || target.is_none());
        assert_eq!(
            place.files("saved").len() as u64,
            1 + count(&summary, "ranks")
        );
    }
    half_written
}

#[test]
fn a_job_that_is_killed_at_any_moment_goes_on_to_the_straight_result() {
    kill_and_restart(3, &[Launch::Threads(3), processes(2), ALONE]);
}

/// `KILLS=N` chooses another number.
#[test]
#[ignore = "it takes several minutes"]
fn two_hundred_jobs_that_are_killed_go_on_to_the_straight_result() {
    let mut launches = vec![
        ALONE,
        Launch::Threads(2),
        Launch::Threads(3),
        processes(2),
        processes(3),
        Launch::Threads(5),
    ];
    if cfg!(feature = "mpi") && has_test_hosts() {
        launches.push(Launch::TwoHosts(2, 1));
    }
    let jobs = std::env::var("KILLS").map_or(200, |jobs| jobs.parse().expect("a number"));
    let half_written = kill_and_restart(jobs, &launches);
    println!("{half_written} of {jobs} jobs were killed with two checkpoints' parts in the folder");
    assert!(half_written > 0);
}

#[test]
fn a_full_disk_leaves_the_last_checkpoint_whole() {
    let (place, args) = (Place::new(), "ledger --banks=500");
    place.summary(ALONE, &format!("{args} --end=20 --checkpoint=saved"));
    let before = place.files("saved");

    // No file may grow beyond 16 KiB, which a part needs.
    let mut command = Command::new("bash");
    command.args([
        "-c",
        r#"trap "" XFSZ; ulimit -f 16; exec "$@""#,
        "bash",
        TESTBED,
    ]);
    let flags = "--end=200 --ranks=2 --restart=saved --checkpoint=saved --checkpoint-every=30ms";
    command.args(format!("{args} {flags}").split(' '));
    let finished = Job::start(command.current_dir(place.path(""))).wait();
    let straight = Straight::new(&format!("{args} --end=200")).summary;
    let digest = straight["digest"].as_str().unwrap();
    finished.expect_error(
        1,
        &[
            "cannot write saved/part-",
            "File too large",
            "last complete one stands",
            digest,
        ],
    );
    assert!(place.files("saved") == before);

    let summary = place.summary(ALONE, &format!("{args} --end=200 --restart=saved"));
    nodewarp_testbed::assert_agrees(&summary, &straight);
}
