//! `--predict` and `calibrate`.

use std::fs;

use nodewarp_testbed::{Job, Launch, assert_agrees, count};
use serde_json::{Value, json};

use super::NODEWARP;

const PHOLD: &str = "phold --lps=256 --start-events=4 --lookahead=0.1 --remote=0.5 --end=10";

#[test]
fn every_mode_and_layout_gives_the_true_result() {
    for (model, flags, counted) in [
        (PHOLD, "epyc-2x64", "sends.pool"),
        (
            PHOLD,
            "epyc-2x64 --ranks=24 --group-size=l3 --mapping=round-robin",
            "sends.mpi",
        ),
        (
            PHOLD,
            "xeon-2x32 --ranks=130 --synch=conservative",
            "gvt.allreduces",
        ),
        (
            PHOLD,
            "graviton3-64 --ranks=8 --synch=null-message",
            "null_messages",
        ),
        (
            PHOLD,
            "epyc-2x64 --ranks=8 --synch=deadlock-recovery --gvt=flat",
            "gvt.allreduces",
        ),
        (
            PHOLD,
            "epyc-2x64 --ranks=8 --synch=5 --cancellation=lazy",
            "events_rolled_back",
        ),
        (
            "ising --size=32 --end=4 --sample-every=1",
            "epyc-2x64 --ranks=16",
            "events_rolled_back",
        ),
        (
            "network --size=4 --end=200000",
            "epyc-2x64 --ranks=4 --mapping=partition",
            "sends.pool",
        ),
    ] {
        let found = Launch::Direct.summary(NODEWARP, &format!("{model} --predict {flags}"));
        let sequential = Launch::Threads(1).summary(NODEWARP, model);
        assert_agrees(&found, &sequential);
        assert_eq!(found["samples"], sequential["samples"]);
        assert!(count(&found, counted) > 0, "{counted} in {found}");
        assert_eq!(
            found["predicted"]["machine"],
            flags.split(' ').next().unwrap()
        );
        assert!(sequential.get("predicted").is_none());
    }
}

#[test]
fn a_prediction_writes_no_rows_or_checkpoint_and_its_pages_say_what_they_are() {
    let folder = tempfile::tempdir().unwrap();
    let read = |name| fs::read_to_string(folder.path().join(name)).unwrap();
    fs::write(folder.path().join("kept.csv"), "earlier rows").unwrap();
    for output in ["kept.csv", "tables/", "-"] {
        let args = format!(
            "airport --end=50 --predict=epyc-2x64 --ranks=4 --output={output} --checkpoint=saved --report=page.html --stats=stats.csv"
        );
        let finished = Job::start(Launch::Direct.command(NODEWARP, &args).current_dir(&folder))
            .wait()
            .expect(0);
        assert!(
            finished.stdout.starts_with("predicted ") && finished.stdout.contains("% output"),
            "{finished:?}"
        );
        assert!(
            finished
                .stderr
                .contains("--output, --checkpoint are not written")
        );
    }
    assert_eq!(
        (read("kept.csv"), fs::read_dir(&folder).unwrap().count()),
        ("earlier rows".into(), 3)
    );
    assert!(read("page.html").contains("a predicted run of airport"));
    assert!(
        read("stats.csv")
            .lines()
            .skip(1)
            .all(|line| line.ends_with(",epyc-2x64"))
    );
}

#[test]
fn a_machine_or_a_job_that_makes_no_sense_is_refused() {
    let refuses = |flags: &str, words: &[&str]| {
        Launch::Direct
            .run(NODEWARP, &format!("phold --predict {flags}"))
            .expect_error(2, words);
    };
    refuses("epyc", &["no such file", "epyc-2x64"]);
    refuses(
        "epyc-2x64 --ranks=100000000",
        &["100000000 ranks", "memory"],
    );
    refuses("epyc-2x64 --ranks=0", &["--ranks is 0"]);
    refuses("epyc-2x64 --synch=rollback-check", &["only checks"]);
    let file = tempfile::NamedTempFile::new().unwrap();
    let path = file.path().to_str().unwrap();
    for (field, value, words) in [
        ("sockets", json!(0), "from 1 to 512"),
        ("sockets", json!(2), "needs `line_across_sockets_ns`"),
        ("cores_per_l3", json!(3), "does not divide"),
        ("cores_per_l2", json!(0), "does not divide"),
        ("line_in_l3_ns", json!(-5), "`line_in_l3_ns` is -5"),
        ("line_in_l3_ns", json!("fast"), "line 1"),
        ("line_in_l4_ns", json!(5), "unknown field"),
    ] {
        let mut machine = json!({ "sockets": 1, "cores_per_socket": 4, "cores_per_l3": 4, "memory_gib": 8, "line_in_l3_ns": 20 });
        machine[field] = value;
        fs::write(path, machine.to_string()).unwrap();
        refuses(path, &[path, words]);
    }
    for text in ["", "[1, 4, 4]", "{\"sockets\": 1"] {
        fs::write(path, text).unwrap();
        refuses(path, &[path]);
    }
    #[cfg(feature = "mpi")]
    Launch::Mpirun(2)
        .run(NODEWARP, "phold --predict epyc-2x64")
        .expect_error(2, &["without a launcher"]);
}

#[test]
fn calibrate_writes_a_file_that_a_prediction_reads() {
    if std::thread::available_parallelism().unwrap().get() < 2 {
        return;
    }
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("mine.json");
    let processes = cfg!(feature = "mpi").then_some(Launch::Mpirun(2));
    for launch in [Launch::Direct].into_iter().chain(processes) {
        let finished = launch
            .run(NODEWARP, &format!("calibrate {}", path.display()))
            .expect(0);
        let machine: Value = serde_json::from_str(&fs::read_to_string(&path).unwrap()).unwrap();
        assert_eq!(finished.json(), machine);
        assert_eq!(
            machine["mpi_latency_ns"].is_number(),
            matches!(launch, Launch::Mpirun(_))
        );
        let found =
            Launch::Direct.summary(NODEWARP, &format!("{PHOLD} --predict {}", path.display()));
        assert_eq!(found["predicted"]["machine"], "mine");
        assert_eq!(
            count(&found, "ranks"),
            count(&machine, "sockets") * count(&machine, "cores_per_socket")
        );
    }
}
