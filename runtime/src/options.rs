//! How to run a model: the same settings for the library and the command line.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::data::time::TimeValue;
use crate::random::lanes_from;
use crate::{Mapping, SimTime};

/// How ranks keep events in order. Every mode that commits events gives the sequential result.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Synch {
    /// One rank runs all events in order.
    Sequential,
    /// Ranks run only events that nothing can precede. The model needs a lookahead.
    Conservative,
    /// Time Warp: ranks run ahead, and roll back when they were wrong.
    Optimistic,
    /// One rank runs far ahead, undoes everything, and checks that each LP is as it started.
    OptimisticDebug,
    /// Like `Optimistic`, with GVT rounds paced by the clock.
    OptimisticRealtime,
    /// One rank runs each event forwards, backwards and forwards again, and checks each step.
    RollbackCheck,
    /// Conservative, after Chandy, Misra and Bryant: each rank tells those that it has links to how
    /// soon it may still send to them. No cycle of ranks may be without lookahead.
    NullMessage,
    /// Conservative: ranks run until all are blocked, and a round then finds what is safe. No cycle
    /// of ranks may be without lookahead.
    DeadlockRecovery,
}

impl Synch {
    /// How many of the modes are also ROSS's, and so have a number.
    pub(crate) const NUMBERED: usize = 6;
    /// The modes by name, in the order of ROSS's numbers from 1.
    pub(crate) const NAMED: [(&str, Self); 8] = [
        ("sequential", Self::Sequential),
        ("conservative", Self::Conservative),
        ("optimistic", Self::Optimistic),
        ("optimistic-debug", Self::OptimisticDebug),
        ("optimistic-realtime", Self::OptimisticRealtime),
        ("rollback-check", Self::RollbackCheck),
        ("null-message", Self::NullMessage),
        ("deadlock-recovery", Self::DeadlockRecovery),
    ];

    pub(crate) fn is_conservative(self) -> bool {
        matches!(
            self,
            Self::Conservative | Self::NullMessage | Self::DeadlockRecovery
        )
    }

    pub(crate) fn default_on(ranks: usize) -> Self {
        match ranks {
            1 => Self::Sequential,
            _ => Self::Optimistic,
        }
    }

    pub(crate) fn needs_one_rank(self) -> bool {
        matches!(
            self,
            Self::Sequential | Self::OptimisticDebug | Self::RollbackCheck
        )
    }
}

impl std::fmt::Display for Synch {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let named = Self::NAMED.iter().find(|(_, synch)| synch == self);
        f.write_str(named.map_or("", |(name, _)| name))
    }
}

/// When an optimistic run cancels the sends of an event that it has rolled back.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Cancellation {
    /// At once.
    #[default]
    Aggressive,
    /// Once the event has run again, and only those that it did not repeat.
    Lazy,
}

/// Which ranks of a node share a pool. The hardware boundaries need the `mpi` feature.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum GroupSize {
    /// This many; a node's last group may be smaller. With 1, everything goes over MPI.
    Ranks(usize),
    /// Those whose cores share a level-2 cache.
    L2,
    /// Those whose cores share a level-3 cache.
    L3,
    /// Those on one NUMA node.
    Numa,
    /// Those on one processor package.
    Package,
    /// All of them.
    #[default]
    Node,
}

/// Which ranks take part in the Allreduce of a GVT round.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum GvtScope {
    /// One per node, after a pass through shared memory.
    #[default]
    Node,
    /// Every rank, for comparison.
    Flat,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Seed {
    Number(u64),
    Lanes([u32; 4]),
}

impl Seed {
    pub(crate) fn lanes(self) -> [u32; 4] {
        match self {
            Self::Number(number) => lanes_from(number),
            Self::Lanes(lanes) => lanes,
        }
    }

    /// `None` for ROSS's four lanes.
    pub(crate) fn number(self) -> Option<u64> {
        match self {
            Self::Number(number) => Some(number),
            Self::Lanes(_) => None,
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) enum TracedLps {
    All,
    These(Vec<u64>),
}

/// What a program has built its model from. A restart must have the same.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Origin {
    /// The values of each of the model's options that has any, by its flag.
    pub(crate) options: BTreeMap<String, Vec<String>>,
    /// The flags among those that were not given, and so have their default values.
    #[serde(skip)]
    pub(crate) defaults: Vec<String>,
    /// The path of each file that was read, and the hash of its text.
    pub(crate) files: Vec<(String, u64)>,
}

/// The settings of a run. Each has a default that needs no tuning. Values are checked when the run
/// starts, and errors name them by their command-line flag.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Options {
    pub(crate) synch: Option<Synch>,
    pub(crate) cancellation: Cancellation,
    pub(crate) balance: Option<bool>,
    pub(crate) end: Option<TimeValue>,
    pub(crate) sample_every: Option<TimeValue>,
    pub(crate) ranks: Option<usize>,
    pub(crate) group_size: GroupSize,
    pub(crate) gvt: GvtScope,
    pub(crate) packs_by_node: Option<bool>,
    /// Has a model that can be packed move as one that cannot.
    #[cfg(test)]
    pub(crate) moves_by_starting_again: bool,
    pub(crate) batch: Option<usize>,
    pub(crate) gvt_interval: Option<u64>,
    pub(crate) max_opt_lookahead: Option<TimeValue>,
    pub(crate) mapping: Option<Mapping>,
    pub(crate) max_memory: Option<u64>,
    pub(crate) seed: Option<Seed>,
    /// Seeds the order of ties in place of `seed`.
    pub(crate) tie_seed: Option<Seed>,
    /// Raises the model's lookahead in a conservative run.
    pub(crate) cons_lookahead: Option<TimeValue>,
    pub(crate) wall_limit: Option<Duration>,
    pub(crate) output: Option<PathBuf>,
    /// Whether `output` takes plain text in place of rows.
    pub(crate) output_is_text: bool,
    pub(crate) report: Option<PathBuf>,
    pub(crate) stats: Option<PathBuf>,
    pub(crate) checkpoint: Option<PathBuf>,
    pub(crate) checkpoint_every: Option<Duration>,
    pub(crate) restart: Option<PathBuf>,
    /// Whether the run is a branch of that checkpoint.
    pub(crate) is_branch: bool,
    pub(crate) warm_up: Option<TimeValue>,
    pub(crate) trace: Option<TracedLps>,
    pub(crate) trace_from: Option<TimeValue>,
    pub(crate) trace_to: Option<TimeValue>,
    /// Has every LP traced, to this file.
    pub(crate) trace_file: Option<PathBuf>,
    /// The machine to predict for.
    pub(crate) predict: Option<PathBuf>,
    /// Whether the run only serves a prediction, and needs none of the model's `results`.
    pub(crate) is_profile: bool,
    pub(crate) origin: Origin,
    pub(crate) progress: bool,
    pub(crate) interrupt: Option<Arc<AtomicBool>>,
    /// The model's name in the summary, if not that of its type.
    pub(crate) name: Option<String>,
}

impl Options {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// The mode. By default optimistic on several ranks, else sequential.
    pub fn synch(mut self, synch: Synch) -> Self {
        self.synch = Some(synch);
        self
    }

    /// Whether LPs move between ranks to even out the load. By default they do, if the model has
    /// [`PACKING`](crate::Model::PACKING). Without it, a run that is too slow on all ranks may start again on
    /// fewer, unless this is off or a mode, layout or pace is given.
    pub fn balance(mut self, on: bool) -> Self {
        self.balance = Some(on);
        self
    }

    /// When the sends of rolled-back events are cancelled. By default at once.
    pub fn cancellation(mut self, cancellation: Cancellation) -> Self {
        self.cancellation = cancellation;
        self
    }

    /// Events at or after this time do not run. By default the model's own end time.
    pub fn end(mut self, time: impl SimTime) -> Self {
        self.end = Some(time.to_value());
        self
    }

    /// The period of the model's [samples](crate::Model::sample). By default its own.
    pub fn sample_every(mut self, period: impl SimTime) -> Self {
        self.sample_every = Some(period.to_value());
        self
    }

    /// How many threads to run as ranks. By default the usable physical cores, or 1 if the mode needs that.
    pub fn ranks(mut self, ranks: usize) -> Self {
        self.ranks = Some(ranks);
        self
    }

    /// Which ranks share a pool. By default the whole node.
    pub fn group_size(mut self, size: GroupSize) -> Self {
        self.group_size = size;
        self
    }

    /// Which ranks take part in the GVT Allreduce. By default one per node.
    pub fn gvt(mut self, scope: GvtScope) -> Self {
        self.gvt = scope;
        self
    }

    /// Whether packets between two nodes go together, through one rank on each. By default they do
    /// in a large job of a model without links.
    #[cfg(test)]
    pub(crate) fn pack_by_node(mut self, on: bool) -> Self {
        self.packs_by_node = Some(on);
        self
    }

    /// How many events a rank runs between looks at its queues. By default it adapts.
    pub fn batch(mut self, events: usize) -> Self {
        self.batch = Some(events);
        self
    }

    /// Batches between GVT rounds, or milliseconds with [`Synch::OptimisticRealtime`]. A rank that
    /// has to wait starts a round at once.
    pub fn gvt_interval(mut self, interval: u64) -> Self {
        self.gvt_interval = Some(interval);
        self
    }

    /// How far past GVT a rank may speculate. The adaptive limit on uncommitted events then grows
    /// to its greatest value.
    pub fn max_opt_lookahead(mut self, time: impl SimTime) -> Self {
        self.max_opt_lookahead = Some(time.to_value());
        self
    }

    /// A mapping in place of the model's own.
    pub fn mapping(mut self, mapping: Mapping) -> Self {
        self.mapping = Some(mapping);
        self
    }

    /// Bytes of event memory per rank. By default a node's ranks share half of what the machine or
    /// its cgroup allows, or less under a limit such as `ulimit -v`.
    pub fn max_memory(mut self, bytes: u64) -> Self {
        self.max_memory = Some(bytes);
        self
    }

    /// Seeds the random streams and the order of tied events. By default ROSS's seeds are used.
    pub fn seed(mut self, seed: u64) -> Self {
        self.seed = Some(Seed::Number(seed));
        self
    }

    /// Seeds the order of tied events alone, and leaves the random streams as they are.
    pub fn tie_seed(mut self, seed: u64) -> Self {
        self.tie_seed = Some(Seed::Number(seed));
        self
    }

    /// Like [`seed`](Self::seed), with ROSS's four lane seeds.
    pub fn rng_seeds(mut self, lanes: [u32; 4]) -> Self {
        self.seed = Some(Seed::Lanes(lanes));
        self
    }

    /// Stops the run cleanly after this long.
    pub fn wall_limit(mut self, limit: Duration) -> Self {
        self.wall_limit = Some(limit);
        self
    }

    /// Stops the run cleanly once `flag` is set, on any rank.
    pub fn interrupt(mut self, flag: Arc<AtomicBool>) -> Self {
        self.interrupt = Some(flag);
        self
    }

    /// Writes the model's committed records there, as CSV or JSON Lines by extension. `-` is
    /// standard output. `DIR/` gets a CSV file for each [table](crate::Model::tables), and
    /// `DIR/{table}.jsonl` one in JSON Lines.
    pub fn output(mut self, path: impl Into<PathBuf>) -> Self {
        self.output = Some(path.into());
        self
    }

    /// Writes an HTML page there that shows how the run went.
    pub fn report(mut self, path: impl Into<PathBuf>) -> Self {
        self.report = Some(path.into());
        self
    }

    /// Writes the figures of that page there, as CSV.
    pub fn stats(mut self, path: impl Into<PathBuf>) -> Self {
        self.stats = Some(path.into());
        self
    }

    /// Writes a checkpoint to this folder when the run stops, in place of the one that is there.
    /// The model must offer [packing](crate::Model::PACKING).
    pub fn checkpoint(mut self, folder: impl Into<PathBuf>) -> Self {
        self.checkpoint = Some(folder.into());
        self
    }

    /// Also writes a [checkpoint](Self::checkpoint) whenever the run has gone on for this long.
    pub fn checkpoint_every(mut self, period: Duration) -> Self {
        self.checkpoint_every = Some(period);
        self
    }

    /// Goes on from the checkpoint in this folder, on any layout, and perhaps to a later end.
    /// The model must be the same: only a [`Program`](crate::Program) can compare its parameters.
    pub fn restart(mut self, folder: impl Into<PathBuf>) -> Self {
        (self.restart, self.is_branch) = (Some(folder.into()), false);
        self
    }

    /// Like [`restart`](Self::restart), but the model's parameters and the seed may differ, and a run that the model
    /// has stopped goes on. With another seed, all later draws are independent. The checkpoint is never changed, and
    /// the output starts afresh.
    pub fn branch(mut self, folder: impl Into<PathBuf>) -> Self {
        (self.restart, self.is_branch) = (Some(folder.into()), true);
        self
    }

    pub(crate) fn restart_flag(&self) -> &'static str {
        if self.is_branch {
            "--branch"
        } else {
            "--restart"
        }
    }

    /// The model's [statistics](crate::Model::statistics) leave out what comes before this time.
    pub fn warm_up(mut self, time: impl SimTime) -> Self {
        self.warm_up = Some(time.to_value());
        self
    }

    /// Prints a line on standard error for each committed event of these LPs, with its sender, message, sends and
    /// change of state.
    pub fn trace(mut self, lps: impl IntoIterator<Item = u64>) -> Self {
        self.trace = Some(TracedLps::These(lps.into_iter().collect()));
        self
    }

    /// [Traces](Self::trace) only the events within these times.
    pub fn trace_times<T: SimTime>(mut self, times: Range<T>) -> Self {
        (self.trace_from, self.trace_to) =
            (Some(times.start.to_value()), Some(times.end.to_value()));
        self
    }

    /// Runs the ranks in simulated wall time on a `machine`, which is a built-in name such as
    /// `epyc-2x64`, or a file. The result is the true one, and the summary's times and rates are
    /// [predicted](crate::Summary::predicted). No output or checkpoint is written.
    pub fn predict(mut self, machine: impl Into<PathBuf>) -> Self {
        self.predict = Some(machine.into());
        self
    }

    /// Shows progress on standard error. Off by default.
    pub fn progress(mut self, show: bool) -> Self {
        self.progress = show;
        self
    }
}
