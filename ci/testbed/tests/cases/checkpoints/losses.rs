//! No checkpoint and no row is lost or misread without a word.

use std::fs;

use nix::sys::signal::Signal;
use nodewarp_testbed::{Job, Launch, assert_agrees, signal};

use super::{GOES_ON, Place, SAVES, Straight, processes};
use crate::flaws::only_warning;
use crate::{ALONE, TESTBED};

#[test]
fn a_checkpoint_with_any_state_that_cannot_be_read_back_leaves_the_one_before() {
    let (place, args) = (
        Place::new(),
        "flawed skipped-field --balance=off --checkpoint=saved",
    );
    place.summary(ALONE, &format!("{args} --end=50"));
    let before = place.files("saved");
    for launch in [ALONE, processes(2)] {
        let finished = place.run(launch, &format!("{args} --end=200 --restart=saved"));
        finished.expect_error(
            1,
            &[
                "the state of LP 5 cannot be packed",
                "last complete one stands",
            ],
        );
        assert!(place.files("saved") == before);
    }
}

#[test]
fn a_message_that_cannot_be_read_back_is_named_at_the_start_and_never_saved() {
    let place = Place::new();
    let finished = place.run(
        processes(2),
        "flawed tagged-message --end=5 --checkpoint=saved",
    );
    assert!(only_warning(&finished).starts_with("a checkpoint would fail now"));
    finished.expect_error(1, &["a message of LP", "`tag`", "there is none yet"]);
    assert_eq!(place.files("saved"), []);
}

#[test]
fn a_restart_of_a_state_whose_type_has_changed_is_refused_with_the_field() {
    let place = Place::new();
    place.summary(
        Launch::Threads(2),
        "flawed none --end=10 --checkpoint=saved",
    );
    let before = place.files("saved");
    let mut command = processes(3).command(
        TESTBED,
        "flawed none --end=20 --restart=saved --checkpoint=saved",
    );
    let finished = Job::start(command.env("EDITED", "1").current_dir(place.path(""))).wait();
    finished.expect_error(2, &["`state.balance` was u64, and is i64"]);
    assert!(place.files("saved") == before);
}

#[test]
fn what_serde_loses_is_named_when_it_is_written_and_at_the_restart() {
    for (model, loss) in [
        ("flawed fixed-hasher", "the order of `state.pages?`"),
        ("ledger --forgetful", "`state.skipped` was"),
    ] {
        let place = Place::new();
        for flags in ["--end=100 --checkpoint=saved", "--end=200 --restart=saved"] {
            let finished = place.run(ALONE, &format!("{model} {flags}")).expect(0);
            assert!(only_warning(&finished).contains(loss), "{finished:#?}");
        }
    }
}

#[test]
fn a_second_run_is_refused_the_files_of_one_that_is_running() {
    let place = Place::new();
    let args = "ledger --slow=5 --end=inf";
    let files = format!("{SAVES} --stats=stats.csv --checkpoint-every=1ms");
    let mut first = place.start(ALONE, &format!("{args} {files}"));
    first.until(|_| place.has_checkpoint().then_some(()));
    for flags in [
        "--restart=saved --output=rows/",
        "--output=rows/records.csv",
        "--stats=stats.csv",
    ] {
        let finished = place.run(processes(2), &format!("{args} {flags}"));
        finished.expect_error(2, &["another run is writing it"]);
    }
    signal(first.id(), Signal::SIGTERM);
    let reached = first.wait().expect(143).json()["final_time"]
        .as_f64()
        .unwrap();
    let args = format!("ledger --slow=5 --end={}", reached + 50.0);
    Straight::new(&args).assert_same(&place.summary(ALONE, &format!("{args} {GOES_ON}")), &place);
}

/// NFS and Lustre show other nodes no other kind.
#[test]
fn the_folder_is_held_by_a_byte_range_lock_on_a_regular_file() {
    use std::os::unix::fs::MetadataExt;
    let place = Place::new();
    let mut job = place.start(
        ALONE,
        "ledger --slow=5 --checkpoint=saved --checkpoint-every=1ms",
    );
    job.until(|_| place.has_checkpoint().then_some(()));
    let file = place.path("saved/checkpoint.lock").metadata().unwrap();
    let (locks, inode) = (
        fs::read_to_string("/proc/locks").unwrap(),
        format!(":{} ", file.ino()),
    );
    let holds =
        |line: &str| line.contains("OFDLCK") && line.contains("WRITE") && line.contains(&inode);
    assert!(file.is_file() && locks.lines().any(holds), "{locks}");
}

#[test]
fn a_fresh_run_keeps_the_rows_of_the_checkpoint_until_it_has_replaced_it() {
    let (place, args) = (Place::new(), "ledger --end=400");
    place.summary(Launch::Threads(2), &format!("ledger --end=200 {SAVES}"));
    let rows = place.files("rows");
    // Two in turn, so that the second finds the output spoilt already.
    for seed in 1..=2 {
        let before = place.files("rows");
        let mut fresh = place.start(ALONE, &format!("ledger --slow=5 --seed={seed} {SAVES}"));
        fresh.until(|job| {
            (job.stderr().contains("warning") && (seed > 1 || place.files("rows") != before))
                .then_some(())
        });
        signal(fresh.id(), Signal::SIGKILL);
        fresh.wait().expect(-9);
    }
    assert!(place.files("rows") != rows);
    let summary = place.summary(processes(2), &format!("{args} {GOES_ON}"));
    Straight::new(args).assert_same(&summary, &place);
    assert_eq!(place.files("saved").len(), 3, "the kept rows are left");
}

#[test]
fn a_checkpoint_that_the_run_does_not_go_on_from_is_never_replaced_without_a_warning() {
    let place = Place::new();
    place.summary(ALONE, "ledger --end=50 --checkpoint=saved");
    place.summary(ALONE, "flawed none --end=10 --checkpoint=other");
    let replace = || {
        place
            .run(ALONE, "ledger --end=60 --restart=saved --checkpoint=other")
            .expect(0)
    };
    assert!(only_warning(&replace()).contains("at time 10 of the model flawed"));
    fs::write(place.path("other/checkpoint.json"), "nodewarp checkpoint").unwrap();
    assert!(only_warning(&replace()).contains("a checkpoint that it cannot read"));
    place.summary(
        ALONE,
        "ledger --end=60 --restart=saved --checkpoint=other/../saved/",
    );
}

#[test]
fn no_two_runs_give_a_part_the_same_name() {
    let names = [(); 2].map(|()| {
        let place = Place::new();
        place.summary(ALONE, "flawed none --end=1 --checkpoint=saved");
        place.files("saved").pop().unwrap().0
    });
    assert!(
        names[0].starts_with("part-1-0") && names[0] != names[1],
        "{names:?}"
    );
}

#[test]
fn a_sample_that_rounding_puts_at_the_end_is_taken_by_the_restart() {
    let (place, args) = (Place::new(), "flawed none --sample-every=0.3");
    place.summary(ALONE, &format!("{args} --end=0.9 --checkpoint=saved"));
    let found = place.summary(ALONE, &format!("{args} --end=5 --restart=saved"));
    let straight = place.summary(ALONE, &format!("{args} --end=5"));
    assert_agrees(&found, &straight);
    assert_eq!(found["samples"], straight["samples"]);
}
