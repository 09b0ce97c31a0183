//! The options and results of the models of release 0.1.0. `data/released.tsv` is part of it.
//!
//! Never edit this file. If it stops building or passing, so have programs that users wrote.

use nodewarp_testbed::{Launch, count};
use serde_json::Value;

use crate::NODEWARP;

/// Whether `found` is `released`, perhaps with more fields.
fn includes(found: &Value, released: &Value) -> bool {
    match (found, released) {
        (Value::Object(found), Value::Object(released)) => (released.iter())
            .all(|(name, value)| found.get(name).is_some_and(|found| includes(found, value))),
        (Value::Array(found), Value::Array(released)) => {
            found.len() == released.len() && found.iter().zip(released).all(|(a, b)| includes(a, b))
        }
        _ => found == released,
    }
}

fn assert_repeats_the_release(launch: Launch, flags: &str, routes: &[&str]) {
    let rows = Vec::from_iter(include_str!("../data/released.tsv").lines().skip(1));
    assert_eq!(rows.len(), 8);
    for row in rows {
        let [args, events, digest, results] = row.split('\t').collect::<Vec<_>>()[..] else {
            panic!("{row}");
        };
        let found = launch.summary(NODEWARP, &format!("{args} {flags}"));
        let same = count(&found, "events_committed").to_string() == events
            && found["digest"] == digest
            && includes(&found["results"], &serde_json::from_str(results).unwrap());
        assert!(same, "{row}\n{found}");
        let crossed: u64 = routes.iter().map(|route| count(&found, route)).sum();
        assert!(crossed > 0, "{routes:?} in {found}");
    }
}

#[test]
fn one_rank_repeats_the_release() {
    assert_repeats_the_release(Launch::Threads(1), "", &["sends.local"]);
}

#[test]
fn threads_repeat_the_release() {
    assert_repeats_the_release(Launch::Threads(2), "--mapping=block", &["sends.pool"]);
}

#[cfg(feature = "mpi")]
#[test]
fn processes_repeat_the_release() {
    let flags = "--group-size=2 --mapping=block";
    assert_repeats_the_release(Launch::Mpirun(3), flags, &["sends.mpi"]);
}

#[test]
fn every_option_of_a_model_has_its_released_effect_and_its_rows_their_columns() {
    let scratch = tempfile::tempdir().unwrap();
    let path = scratch.path().join("rows.csv");
    for (args, digest, columns) in [
        (
            "phold --nlp=5 --start-events=2 --remote=0.5 --mean=2 --lookahead=0.5 --stagger=1 \
             --end=50",
            "b75f53f4ef4f4558",
            "",
        ),
        (
            "airport --airports=9 --interval=5 --landing=3 --onward=0.5 --end=500",
            "cddfceb069e2756e",
            "time,airport,waited",
        ),
        (
            "network --size=3 --delay=2 --bandwidth=1 --buffer=3 --rate=0.5 --packets=20 \
             --packet-size=500 --sizes=fixed",
            "f17b61d1d7971c8e",
            "time_ns,outcome,node,source,destination,bytes,hops,latency_ns",
        ),
        (
            "pcs --size=3 --channels=4 --guard-channels=1 --call-rate=2 --call-time=2 \
             --move-rate=1 --handoff-time=0.1 --end=20",
            "c6cc66a9c7924c8b",
            "time,cell,outcome,started,handoffs",
        ),
        (
            "tlm --size=5 --attenuation=0.1 --threshold=0.01 --reflection=-0.5 --end=20",
            "126da78a0c065536",
            "step,x,y,voltage",
        ),
        (
            "ising --size=4 --temperature=3 --start=random --warm-up=0.5 --end=20",
            "0917e1f2e57e8098",
            "time,x,y,spin",
        ),
    ] {
        let args = format!("{args} --output={}", path.display());
        assert_eq!(
            Launch::Threads(1).summary(NODEWARP, &args)["digest"],
            digest,
            "{args}"
        );
        let rows = std::fs::read_to_string(&path).unwrap();
        assert!(
            rows.starts_with(columns),
            "{args}: {:?}",
            rows.lines().next()
        );
    }
}
