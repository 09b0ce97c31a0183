//! ROSS's flags that are accepted, so that its command lines work, and have no effect.

/// Those that tune it.
pub const NOT_NEEDED: [&str; 13] = [
    "nkp",
    "extramem",
    "memory",
    "mult",
    "avl-size",
    "read-buffer",
    "send-buffer",
    "clock-rate",
    "buddy-size",
    "lz4-knob",
    "report-interval",
    "io-files",
    "run",
];
/// Those for the files of statistics that it writes.
pub const INSTRUMENTATION: [&str; 16] = [
    "engine-stats",
    "model-stats",
    "num-gvt",
    "rt-interval",
    "vt-interval",
    "vt-samp-end",
    "pe-data",
    "kp-data",
    "lp-data",
    "event-trace",
    "stats-prefix",
    "stats-path",
    "buffer-size",
    "buffer-free",
    "disable-output",
    "sample-count",
];
/// Those of the above whose values are not numbers.
pub const TAKE_TEXT: [&str; 3] = ["run", "stats-prefix", "stats-path"];

/// All of them.
pub fn ignored() -> impl Iterator<Item = &'static str> {
    NOT_NEEDED.into_iter().chain(INSTRUMENTATION)
}
