//! The results of the models and options that release 0.1.1 added. `data/released-0.1.1.tsv` is part of it.
//!
//! Never edit this file. If it stops building or passing, so have programs that users wrote.

use nodewarp_testbed::{Launch, count};
use serde_json::{Map, Value};

use crate::NODEWARP;

#[test]
fn threads_repeat_the_release() {
    let rows = Vec::from_iter(include_str!("../data/released-0.1.1.tsv").lines().skip(1));
    assert_eq!(rows.len(), 7);
    for row in rows {
        let [args, events, digest, results] = row.split('\t').collect::<Vec<_>>()[..] else {
            panic!("{row}");
        };
        let found = Launch::Threads(2).summary(NODEWARP, &format!("{args} --mapping=block"));
        let results: Map<String, Value> = serde_json::from_str(results).unwrap();
        let same = count(&found, "events_committed").to_string() == events
            && found["digest"] == digest
            && (results.iter()).all(|(name, value)| found["results"][name] == *value);
        assert!(same && count(&found, "sends.pool") > 0, "{row}\n{found}");
    }
}
