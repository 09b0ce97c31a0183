//! The results and statistics that release 0.2.0 added. `data/released-0.2.0.tsv` is part of it.
//!
//! Never edit this file. If it stops building or passing, so have programs that users wrote.

use nodewarp_testbed::{Launch, count};
use serde_json::{Map, Value};

use crate::NODEWARP;

#[test]
fn threads_repeat_the_release() {
    let rows = Vec::from_iter(include_str!("../data/released-0.2.0.tsv").lines().skip(1));
    assert_eq!(rows.len(), 2);
    for row in rows {
        let (args, fields) = row.split_once('\t').unwrap();
        let found = Launch::Threads(2).summary(NODEWARP, &format!("{args} --mapping=block"));
        for (path, released) in serde_json::from_str::<Map<String, Value>>(fields).unwrap() {
            assert_eq!(found.pointer(&path), Some(&released), "{path} of {args}");
        }
        assert!(count(&found, "sends.pool") > 0, "{found}");
    }
}
