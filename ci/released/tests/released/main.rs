//! Every public item of `nodewarp` and `nodewarp-shmpool` 0.1.0, bar those hidden from the docs.
//!
//! Never edit this file. If it stops building or passing, so have programs that users wrote.

// A function that is never called is here for the compiler to check.
#![allow(dead_code, deprecated, clippy::all)]

/// Requires that a type has these traits.
macro_rules! has {
    ($type:ty: $($bounds:tt)+) => {{
        fn check<Checked: $($bounds)+>() {}
        check::<$type>();
    }};
}

mod command;
mod library;
#[path = "../../src/model.rs"]
mod model;
mod pool;
mod signatures;

use std::panic::{RefUnwindSafe, UnwindSafe};

use nodewarp::serde_json::{Value, json};

/// All the traits that the compiler gives to plain data.
trait Auto: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe {}
impl<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe> Auto for T {}

/// Requires the release's outcome for a relay of 12 LPs.
#[track_caller]
fn assert_is_the_relay(summary: &Value) {
    let found = ["events_committed", "digest", "results"].map(|field| &summary[field]);
    let tally = json!({ "busiest": [["2", 67.0]], "notes": 2420, "senders": [[0, 9], [1, 3]] });
    let released = json!([1398, "93c799e990b4f944", { "end": 200, "tally": tally }]);
    assert_eq!(json!(found), released);
}

/// Requires that `found` has each field of `released`, with the same kind of value.
#[track_caller]
fn assert_has_fields(found: &Value, released: &Value) {
    for (name, value) in released.as_object().unwrap() {
        let same_kind = match (found.get(name), value) {
            (Some(Value::Number(found)), Value::Number(value)) => found.is_u64() == value.is_u64(),
            (Some(found), Value::Object(_)) => {
                assert_has_fields(found, value);
                true
            }
            (Some(found), Value::Null) => found.is_null() || found.is_string(),
            (Some(found), _) => std::mem::discriminant(found) == std::mem::discriminant(value),
            (None, _) => false,
        };
        assert!(same_kind, "{name} in {found}");
    }
}

/// A summary as the release wrote it.
fn released_summary() -> Value {
    json!({
        "schema": 1, "model": "relay", "synch": "optimistic", "ranks": 2, "nodes": 1, "groups": 1,
        "lps": 12, "stop_reason": "end_time", "final_time": 200.0, "clean_cut": true,
        "events_committed": 8, "events_processed": 10, "events_rolled_back": 2, "events_checked": 0,
        "efficiency": 0.8, "digest": "00000000000000ff", "setup_seconds": 0.5, "run_seconds": 0.25,
        "event_rate": 32.0, "sends": { "local": 7, "pool": 3, "mpi": 0 },
        "gvt": { "rounds": 4, "allreduces": 0, "allreduce_ranks": 1 },
        "peak_event_bytes": 640, "hint": null, "results": {},
    })
}
