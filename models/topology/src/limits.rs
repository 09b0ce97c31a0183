//! The limits on what a file may hold.

/// The size of the largest file.
pub const MOST_BYTES: u64 = 256 << 20;

/// The most nodes in a file.
pub(crate) const MOST_NODES: usize = 2_000_000;

/// The most links in a file. One that is listed in both directions counts twice.
pub(crate) const MOST_LINKS: usize = 5_000_000;

/// The longest delay. Within these limits, neither a path's delay nor a full queue's wait overflows.
pub const MOST_MICROSECONDS: f64 = 1e10;

/// The least bandwidth.
pub const LEAST_GBPS: f64 = 1e-6;

/// The greatest bandwidth.
pub const MOST_GBPS: f64 = 1e6;
