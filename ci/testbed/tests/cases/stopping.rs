//! Stops and requests for the status, while the model is slow or stuck.

use std::fs;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use nix::sys::signal::{SIGINT, SIGTERM, SIGUSR1, SIGUSR2};
use nodewarp_testbed::{Finished, Job, signal};

use super::*;

const THREADS: Launch = Launch::Threads(2);
const PROCESSES: Launch = Launch::Mpirun(2);

fn pairs() -> impl Iterator<Item = Launch> {
    [THREADS, PROCESSES]
        .into_iter()
        .filter(|&launch| launch == THREADS || cfg!(feature = "mpi"))
}

/// Starts the model, and waits until it is in a slow call.
pub(crate) fn stalled(launch: Launch, args: &str) -> Job {
    let mut job = Job::start(&mut launch.command(TESTBED, &format!("stall {args} --json")));
    job.until(|job| job.stderr().contains("stalled").then_some(()));
    job
}

/// The process of `rank`. Threads all have rank 0's.
pub(crate) fn process(job: &mut Job, launch: Launch, rank: u64) -> u32 {
    if let Launch::Threads(_) = launch {
        return job.id();
    }
    let start = format!("rank {rank} is process ");
    job.until(|job| (job.stderr().lines()).find_map(|line| line.strip_prefix(&start)?.parse().ok()))
}

/// Returns the summary.
#[track_caller]
fn assert_abandoned(finished: &Finished, reason: &str, why: &str) -> Value {
    let summary = finished.json();
    assert_eq!(summary["stop_reason"], reason);
    assert!(summary["clean_cut"] == false && summary["results"].is_null());
    let warnings = finished.stderr.matches("warning: the run was abandoned");
    assert!(
        warnings.count() == 1 && finished.stderr.contains(why),
        "{finished:?}"
    );
    summary
}

/// Runs each case on a thread of its own, as they mostly wait.
fn side_by_side<T: Send>(cases: impl IntoIterator<Item = T>, test: impl Fn(T) + Sync) {
    std::thread::scope(|scope| {
        for case in cases {
            scope.spawn(|| test(case));
        }
    });
}

/// Without the ticker, the whole batch would run.
#[test]
fn a_stop_does_not_wait_for_a_batch_of_slow_calls() {
    struct Slow {
        in_init: bool,
        flag: Arc<AtomicBool>,
    }

    impl Slow {
        fn dawdle(&self, now: bool) {
            if now {
                self.flag.store(true, Ordering::Relaxed);
                std::thread::sleep(Duration::from_millis(20));
            }
        }
    }

    impl nodewarp::Model for Slow {
        type Time = u64;
        type Message = ();
        type State = ();
        type Undo = ();
        type Record = ();

        fn lp_count(&self) -> u64 {
            4000
        }

        fn init(&self, ctx: &mut nodewarp::Context<Self>) {
            self.dawdle(self.in_init);
            ctx.send(ctx.lp(), 1, ());
        }

        fn forward(&self, _: &mut (), _: &(), _: &mut nodewarp::Context<Self>) {
            self.dawdle(true);
        }
    }

    side_by_side(
        [(1, false), (2, false), (1, true), (2, true)],
        |(ranks, in_init)| {
            let flag = Arc::<AtomicBool>::default();
            let options = nodewarp::Options::new().ranks(ranks).batch(4000);
            let options = options.interrupt(flag.clone());
            let summary = nodewarp::run(&Slow { in_init, flag }, &options).unwrap();
            assert_eq!(summary.stop_reason, nodewarp::StopReason::Interrupted);
            assert!(!summary.clean_cut && summary.events_processed < 2000);
            assert_eq!(summary.results.is_null(), in_init);
        },
    );
}

#[test]
fn the_wall_limit_ends_a_set_up_of_any_kind() {
    side_by_side(
        [
            ("build", "still being built"),
            ("mapping", "still being placed"),
            ("init", "`init` did not return"),
        ],
        |(call, why)| {
            let job = stalled(THREADS, &format!("{call} --wall-limit=100ms"));
            assert_abandoned(&job.wait().expect(0), "wall_limit", why);
        },
    );
}

#[test]
fn a_stuck_handler_leaves_summary_report_and_rows_whichever_rank_is_signalled() {
    let expected = tempfile::NamedTempFile::with_suffix(".jsonl").unwrap();
    let output = expected.path().display();
    let whole = format!("stall build --millis=0 --end=30 --output={output}");
    ALONE.summary(TESTBED, &whole);
    let expected = fs::read_to_string(&expected).unwrap();

    let calls = [("forward", 0), ("forward", 1), ("commit", 1)];
    let targets = [(THREADS, 0), (PROCESSES, 0), (PROCESSES, 1)];
    for (launch, target) in targets {
        if !pairs().any(|usable| usable == launch) {
            continue;
        }
        side_by_side(calls, |(call, stuck)| {
            let scratch = tempfile::tempdir().unwrap();
            let folder = scratch.path().display();
            let args = format!(
                "{call} --only={stuck} --synch=conservative --output={folder}/rows.jsonl \
                 --report={folder}/run.html --stats={folder}/run.csv"
            );
            let mut job = stalled(launch, &args);
            signal(process(&mut job, launch, target), SIGINT);
            let finished = job.wait();
            assert!(finished.code == 130 || launch == PROCESSES && finished.code != 0);
            let summary = assert_abandoned(&finished, "interrupted", "a handler did not return");
            let time = summary["final_time"].as_f64().unwrap();
            assert!((10.0..=20.0).contains(&time), "{summary}");
            assert!((20..=40).contains(&count(&summary, "events_committed")));

            let read = |name| fs::read_to_string(scratch.path().join(name)).unwrap();
            let rows = read("rows.jsonl");
            assert!(
                rows.ends_with('\n') && expected.starts_with(&rows),
                "{rows}"
            );
            assert!(read("run.html").contains("interrupted"));
            assert!(read("run.csv").lines().count() > 1);
        });
    }
}

#[test]
fn a_run_abandoned_in_its_build_overwrites_only_an_earlier_report() {
    let scratch = tempfile::tempdir().unwrap();
    let (report, stats) = (scratch.path().join("a"), scratch.path().join("b"));
    let files = format!("--report={} --stats={}", report.display(), stats.display());
    ALONE.summary(TESTBED, &format!("stall build --millis=0 --end=3 {files}"));
    fs::write(&stats, "from,to\n").unwrap();
    let job = stalled(ALONE, &format!("build {files}"));
    signal(job.id(), SIGTERM);
    assert_abandoned(&job.wait().expect(143), "interrupted", "may be an input");
    assert!(fs::read_to_string(report).unwrap().contains("interrupted"));
    assert_eq!(fs::read_to_string(stats).unwrap(), "from,to\n");
}

#[cfg(feature = "mpi")]
#[test]
fn a_signal_to_the_launcher_leaves_summary_and_report() {
    for args in ["forward --millis=50 --lps=400", "build --only=1"] {
        let report = tempfile::NamedTempFile::new().unwrap();
        let args = format!("{args} --report={}", report.path().display());
        let job = stalled(PROCESSES, &args);
        signal(job.id(), SIGTERM);
        let finished = job.wait();
        // MPICH's launcher prints its own notice there too.
        let summary = r#""stop_reason":"interrupted""#;
        assert!(finished.stdout.contains(summary), "{finished:?}");
        assert!(fs::read_to_string(report).unwrap().ends_with("</html>\n"));
    }
}

#[test]
fn a_slow_finish_is_not_cut_short() {
    side_by_side(pairs(), |launch| {
        let mut job = stalled(launch, "finish --only=1 --millis=1800 --end=5");
        signal(process(&mut job, launch, 0), SIGINT);
        assert_eq!(job.wait().expect(0).json()["results"]["seen"], 8);
    });
}

#[test]
fn a_slow_reader_of_the_output_is_waited_for() {
    let scratch = tempfile::tempdir().unwrap();
    let pipe = scratch.path().join("rows.jsonl");
    Launch::Direct
        .run("mkfifo", pipe.to_str().unwrap())
        .expect(0);
    let args = format!("forward --millis=0 --lps=20000 --output={}", pipe.display());
    let args = format!("stall {args} --wall-limit=1s --json");
    let job = Job::start(&mut ALONE.command(TESTBED, &args));
    let reader = fs::File::open(pipe).unwrap();
    std::thread::sleep(Duration::from_secs(3));
    let rows = std::io::read_to_string(reader).unwrap();
    let summary = job.wait().expect(0).json();
    assert_eq!(summary["results"]["seen"], rows.lines().count());
}

#[test]
fn a_long_set_up_shows_progress() {
    side_by_side(
        [
            ("build", "set-up, building the model"),
            ("init --millis=10 --lps=100000", " of 100,000 LPs made"),
        ],
        |(args, words)| {
            let mut job = stalled(THREADS, args);
            job.until(|job| job.stderr().contains(words).then_some(()));
            assert!(!job.stderr().contains("set-up, 0 of"));
        },
    );
}

/// Asks each of `processes` in turn, and requires one more line each time, which has `words`.
fn assert_answers(job: &mut Job, processes: &[u32], words: &str) {
    let lines = |job: &Job| {
        let said = job.stderr();
        let lines = said.lines().filter(|line| line.starts_with("status"));
        Vec::from_iter(lines.map(str::to_owned))
    };
    for (asked, &process) in processes.iter().enumerate() {
        signal(process, [SIGUSR1, SIGUSR2][asked % 2]);
        job.until(|job| (lines(job).len() > asked).then_some(()));
        // Time for a second line to show, and for the next request to count as another.
        std::thread::sleep(Duration::from_millis(700));
        let lines = lines(job);
        assert!(
            lines.len() == asked + 1 && lines[asked].contains(words),
            "{lines:?}"
        );
    }
}

#[test]
fn a_request_for_the_status_gets_one_line_and_the_run_goes_on() {
    let stages = [
        ("build", "building the model"),
        ("init --only=1", "set-up"),
        ("forward --millis=5", "GVT"),
        ("forward --only=1", "GVT"),
    ];
    for launch in pairs() {
        side_by_side(stages, |(args, words)| {
            let mut job = stalled(launch, &format!("{args} --quiet --synch=conservative"));
            let [first, second] = [0, 1].map(|rank| process(&mut job, launch, rank));
            // MPICH's launcher keeps these signals for itself.
            let whole = match launch == THREADS || nodewarp_testbed::is_open_mpi() {
                true => job.id(),
                false => first,
            };
            assert_answers(&mut job, &[whole, second, first], words);
            signal(first, SIGINT);
            assert_eq!(job.wait().json()["stop_reason"], "interrupted");
        });
    }
}

#[cfg(feature = "mpi")]
#[test]
fn a_rank_on_another_node_gets_the_status_and_ends_a_stuck_run() {
    if !nodewarp_testbed::has_test_hosts() {
        return;
    }
    let launch = Launch::TwoHosts(1, 1);
    let mut job = stalled(launch, "forward --millis=5 --quiet");
    let far = process(&mut job, launch, 1);
    assert_answers(&mut job, &[far, far], "GVT");
    signal(far, SIGINT);
    assert_eq!(job.wait().json()["nodes"], 2);

    let mut job = stalled(launch, "forward --only=1 --synch=conservative");
    signal(process(&mut job, launch, 1), SIGINT);
    assert_abandoned(&job.wait(), "interrupted", "rank 1 leaves");
}
