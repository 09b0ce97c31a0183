//! What the runtime's own work costs in a prediction, in nanoseconds.
//!
//! These were fitted to PHOLD on two ranks, and to nothing else. A model's own costs come from its
//! [profile](super::profile), and those of the hardware from the [machine](super::machine).

/// A step that runs events, one that finds none, and acting on a GVT round.
pub(super) const STEP: f64 = 150.0;
pub(super) const IDLE_STEP: f64 = 70.0;
pub(super) const ROUND: f64 = 150.0;
/// What a rank that has been idle for a while pays to offer its core to others.
pub(super) const YIELD: f64 = 250.0;

/// Keeping an event in the history until it commits, and undoing it instead.
pub(super) const HISTORY: f64 = 12.0;
pub(super) const UNDO: f64 = 80.0;
/// Copying a state that owns no memory, for each byte.
pub(super) const PLAIN_COPY: f64 = 0.06;
/// An event takes this many times as long beside other ranks, as its batches are shorter.
pub(super) const IN_PARALLEL: f64 = 1.1;
/// Each batch of events takes up to this share more or less than its mean.
pub(super) const JITTER: f64 = 0.1;

/// An atomic instruction on a line that the core has already.
pub(super) const ATOMIC: f64 = 6.0;
/// Handling one item of a queue, at each end.
pub(super) const QUEUE_ITEM: f64 = 5.0;
/// Getting a byte of a pool from the system.
pub(super) const FRESH_BYTE: f64 = 1.0;
/// How many cache lines a core fetches side by side.
pub(super) const LINES_IN_FLIGHT: f64 = 10.0;
/// For this share of its way to a reader, a line can go to no other.
pub(super) const READ_OCCUPANCY: f64 = 0.1;

/// Asking MPI whether anything has come, and packing or unpacking a byte.
pub(super) const MPI_POLL: f64 = 60.0;
pub(super) const MPI_BYTE: f64 = 0.45;
/// For a machine that does not give them. The network is like InfiniBand at 100 Gbit/s.
pub(super) const MPI_LATENCY: f64 = 400.0;
pub(super) const MPI_MESSAGE: f64 = 200.0;
pub(super) const NETWORK_LATENCY: f64 = 2000.0;
pub(super) const NETWORK_MESSAGE: f64 = 400.0;
pub(super) const NETWORK_BYTES_PER_NANO: f64 = 12.0;

/// Taking in a row from another rank and merging it, and writing one if that was not measured.
pub(super) const ROW_MERGE: f64 = 90.0;
pub(super) const ROW_WRITE: f64 = 40.0;
/// Reading a byte of what is gathered at a sample or a review.
pub(super) const GATHERED_BYTE: f64 = 4.0;
/// In a move of LPs: for each of a rank's LPs and events, and for each byte that it gets.
pub(super) const MOVE_ITEM: f64 = 40.0;
pub(super) const MOVE_BYTE: f64 = 10.0;

/// The range of a prediction. The model's own work may take so many times as long as in the
/// sequential run, as ranks share caches and memory. All else may be off by this factor either way.
pub(super) const EVENTS_AT_BEST: f64 = 0.9;
pub(super) const EVENTS_AT_WORST: f64 = 1.3;
pub(super) const OVERHEAD_DOUBT: f64 = 1.5;
