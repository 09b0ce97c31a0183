//! Checkpoints and restarts of real jobs, against one straight run.

mod kills;
mod losses;
mod refusals;

use std::fs;
use std::path::{Path, PathBuf};

use nix::sys::signal::Signal;
use nodewarp_testbed::{Finished, Job, Launch, assert_agrees, count, signal};
use serde_json::Value;
use tempfile::TempDir;

use crate::{ALONE, TESTBED, parallel};

/// A folder in which jobs run, with their checkpoint in `saved` and their tables in `rows`.
struct Place(TempDir);

const SAVES: &str = "--checkpoint=saved --output=rows/";
const GOES_ON: &str = "--restart=saved --checkpoint=saved --output=rows/";

impl Place {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn start(&self, launch: Launch, args: &str) -> Job {
        let mut command = launch.command(TESTBED, &format!("{args} --json"));
        Job::start(command.current_dir(self.0.path()))
    }

    fn run(&self, launch: Launch, args: &str) -> Finished {
        self.start(launch, args).wait()
    }

    /// Requires success without a warning.
    #[track_caller]
    fn summary(&self, launch: Launch, args: &str) -> Value {
        let finished = self.run(launch, args).expect(0);
        assert!(!finished.stderr.contains("warning"), "{finished:#?}");
        finished.json()
    }

    fn has_checkpoint(&self) -> bool {
        self.path("saved/checkpoint.json").exists()
    }

    /// The names and bytes of the files in a folder, in order of name.
    fn files(&self, folder: &str) -> Vec<(String, Vec<u8>)> {
        let read = |entry: fs::DirEntry| {
            let name = entry.file_name().into_string().unwrap();
            (name, fs::read(entry.path()).unwrap())
        };
        let mut files =
            Vec::from_iter(fs::read_dir(self.path(folder)).unwrap().flatten().map(read));
        files.sort();
        files
    }
}

/// The sequential run without checkpoints.
struct Straight {
    summary: Value,
    tables: Vec<(String, Vec<u8>)>,
}

impl Straight {
    fn new(args: &str) -> Self {
        let place = Place::new();
        Self {
            summary: place.summary(ALONE, &format!("{args} --output=rows/")),
            tables: place.files("rows"),
        }
    }

    #[track_caller]
    fn assert_same(&self, summary: &Value, place: &Place) {
        assert_agrees(summary, &self.summary);
        for field in ["samples", "not_finite"] {
            assert_eq!(summary[field], self.summary[field], "{field}");
        }
        assert!(place.files("rows") == self.tables, "the tables differ");
    }
}

fn processes(ranks: usize) -> Launch {
    match cfg!(feature = "mpi") {
        true => Launch::Mpirun(ranks),
        false => Launch::Threads(ranks),
    }
}

#[test]
fn a_chain_of_restarts_on_other_layouts_is_one_straight_run() {
    let place = Place::new();
    let mut committed = 0;
    for (launch, end, flags) in [
        (Launch::Threads(2), 0, ""),
        (processes(3), 100, "--group-size=2 --cancellation=lazy"),
        (ALONE, 217, "--synch=rollback-check"),
        (Launch::Threads(4), 217, "--synch=null-message"),
        (processes(2), 450, "--synch=2 --mapping=round-robin"),
    ] {
        let files = if end == 0 { SAVES } else { GOES_ON };
        let args = format!("ledger --end={end}");
        let summary = place.summary(launch, &format!("{args} {flags} {files}"));
        Straight::new(&args).assert_same(&summary, &place);
        assert_eq!(summary["checkpoints"], 1);
        assert_eq!(summary["events_restored"], committed);
        let own = count(&summary, "events_committed") - committed;
        let timed =
            summary["event_rate"].as_f64().unwrap() * summary["run_seconds"].as_f64().unwrap();
        assert_eq!(timed.round() as u64, own);
        committed += own;
        let parts = count(&summary, "ranks") as usize;
        assert_eq!(place.files("saved").len(), 1 + parts, "old parts are left");
    }
    // A checkpoint stays as it is, and may be gone on from again, also to an earlier end.
    for end in [700, 500] {
        let args = format!("ledger --end={end}");
        let summary = place.summary(ALONE, &format!("{args} --restart=saved --output=rows/"));
        Straight::new(&args).assert_same(&summary, &place);
        assert!(count(&summary, "results.auditors") > 50 && summary["checkpoints"] == 0);
        assert_eq!(summary["not_finite"]["unbounded"], "inf");
    }
}

#[test]
fn a_run_that_the_model_has_stopped_stays_stopped() {
    let (place, args) = (Place::new(), "ledger --closing=120 --end=1000");
    let straight = Straight::new(args);
    assert_eq!(straight.summary["stop_reason"], "model");
    for (launch, files) in [(Launch::Threads(3), SAVES), (Launch::Threads(2), GOES_ON)] {
        straight.assert_same(&place.summary(launch, &format!("{args} {files}")), &place);
    }
}

#[test]
fn a_signal_and_the_wall_limit_leave_a_checkpoint() {
    for launch in parallel() {
        let (place, endless) = (Place::new(), "ledger --end=inf --group-size=2");
        let mut job = place.start(
            launch,
            &format!("{endless} {SAVES} --checkpoint-every=20ms"),
        );
        job.until(|_| place.has_checkpoint().then_some(()));
        // Open MPI would kill the ranks a second after it has passed a signal on.
        signal(*kills::ranks_of(&job).last().unwrap(), Signal::SIGTERM);
        let first = job.wait().expect(143).json();
        assert!(count(&first, "checkpoints") >= 2, "{first}");

        let second = place.summary(ALONE, &format!("{endless} {GOES_ON} --wall-limit=500ms"));
        assert_eq!(second["stop_reason"], "wall_limit");
        assert_eq!(second["events_restored"], first["events_committed"]);

        let reached = [&first, &second].map(|run| run["final_time"].as_f64().unwrap() as u64);
        let args = format!("ledger --end={}", reached[0].max(reached[1]) + 300);
        let last = place.summary(Launch::Threads(2), &format!("{args} {GOES_ON}"));
        assert_eq!(last["events_restored"], second["events_committed"]);
        Straight::new(&args).assert_same(&last, &place);
    }
}

#[test]
fn a_stop_with_no_time_to_catch_up_leaves_a_checkpoint_too() {
    let place = Place::new();
    let args = "ledger --banks=2 --apart --audits=0 --slow=5 --end=6000 --sample-every=inf";
    let flags = format!("{SAVES} --wall-limit=500ms");
    let first = place.summary(Launch::Threads(2), &format!("{args} {flags}"));
    assert_eq!(first["clean_cut"], false, "{first}");
    let last = place.summary(ALONE, &format!("{args} {GOES_ON}"));
    assert_eq!(last["events_restored"], first["events_committed"]);
    let unslowed = args.replace("--slow=5", "");
    Straight::new(&unslowed).assert_same(&last, &place);
}

#[test]
fn rows_on_standard_output_go_on_where_they_ended() {
    let place = Place::new();
    let rows = |launch, flags| {
        let args = format!("ledger --output=- {flags}");
        place.run(launch, &args).expect(0).stdout
    };
    let first = rows(Launch::Threads(3), "--end=130 --checkpoint=saved");
    let second = rows(Launch::Threads(2), "--end=300 --restart=saved");
    assert!(first.lines().count() > 10 && second.lines().count() > 10);
    assert_eq!(first + &second, rows(ALONE, "--end=300"));
}

#[test]
fn verify_finds_a_field_that_serde_loses() {
    let verify = |flag| Launch::Direct.run(TESTBED, &format!("verify-ledger {flag}"));
    for flag in ["", "--foresighted", "--closing=100"] {
        assert_eq!(verify(flag).expect(0).stderr, "");
    }
    verify("--forgetful").expect_error(1, &["goes on from a checkpoint differs", "serde"]);
}

/// Every later release must pass this, with those files and figures as they are. The job that wrote
/// the first was killed, with rows unwritten and before it had removed the parts of the checkpoint before.
#[test]
fn a_checkpoint_of_each_format_version_opens() {
    assert_opens("checkpoint-1", 296);
    assert_opens("checkpoint-2", 205);
}

fn assert_opens(name: &str, events: u64) {
    let stored = Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("tests/data")
        .join(name);
    let place = Place::new();
    for folder in ["saved", "rows"] {
        fs::create_dir(place.path(folder)).unwrap();
        for file in fs::read_dir(stored.join(folder)).unwrap().flatten() {
            fs::copy(file.path(), place.path(folder).join(file.file_name())).unwrap();
        }
    }
    let args = "ledger --banks=6 --slow=4 --end=400";
    let summary = place.summary(Launch::Threads(3), &format!("{args} {GOES_ON}"));
    assert_eq!(summary["events_restored"], events);
    assert_eq!(summary["digest"], "e67b52e51100c3dd");
    Straight::new(args).assert_same(&summary, &place);
}
