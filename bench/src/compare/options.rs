//! The command line of `compare`.

use std::num::NonZeroU32;
use std::path::PathBuf;
use std::time::Duration;

use clap::ValueEnum;

use crate::launcher::Launcher;
use crate::values::{self, Named};

#[derive(clap::Args)]
pub(crate) struct Options {
    /// Standard workloads [default: all, unless there is a --custom]
    #[arg(long, value_name = "NAME,...", value_delimiter = ',')]
    pub(super) workload: Vec<Standard>,

    /// A workload of PHOLD options, such as 'tied=--lps=3840 --lookahead=1 --end=80'; may be repeated
    #[arg(long, value_name = "NAME=OPTIONS", value_parser = values::named)]
    pub(super) custom: Vec<Named>,

    /// The remote rates at which each workload runs
    #[arg(long, value_name = "RATE,...", value_delimiter = ',', default_value = "0.1,1",
          value_parser = values::probability)]
    pub(super) remote: Vec<f64>,

    /// The rank count
    #[arg(long, value_name = "N", default_value = "2")]
    pub(super) np: NonZeroU32,

    #[command(flatten)]
    pub(super) launcher: Launcher,

    /// The nodewarp command [default: the one beside this program, or on the PATH]
    #[arg(long, value_name = "PATH")]
    pub(super) nodewarp: Option<PathBuf>,

    /// nodewarp again with these run options, such as 'mpi=--group-size=1'; may be repeated
    #[arg(long, value_name = "NAME=OPTIONS", value_parser = values::named)]
    pub(super) variant: Vec<Named>,

    /// Leave out the one-thread baseline
    #[arg(long)]
    pub(super) no_baseline: bool,

    /// ROSS's phold program
    #[arg(long, value_name = "PATH")]
    pub(super) ross: Option<PathBuf>,

    /// An option for ROSS, in place of the one chosen for it, such as --batch=8; may be repeated
    #[arg(
        long,
        value_name = "OPTION",
        requires = "ross",
        allow_hyphen_values = true
    )]
    pub(super) ross_option: Vec<String>,

    /// Another simulator's command; may be repeated
    ///
    /// {np}, {lps}, {nlp}, {start-events}, {remote}, {mean}, {lookahead}, {stagger} and {end} are
    /// filled in. It may print a JSON object with run_seconds and events_committed.
    #[arg(long, value_name = "NAME=TEMPLATE", value_parser = values::named)]
    pub(super) peer: Vec<Named>,

    /// Timed runs of each program on each workload
    #[arg(long, value_name = "N", default_value = "3")]
    pub(super) repeat: NonZeroU32,

    /// Leave out the extra, untimed run that measures peak memory
    #[arg(long)]
    pub(super) no_memory: bool,

    /// End a run that takes longer than this
    #[arg(long, value_name = "TIME", default_value = "10m", value_parser = values::duration)]
    pub(super) timeout: Duration,

    /// Write compare.csv and compare.svg to this directory
    #[arg(long, value_name = "DIR")]
    pub(super) out: Option<PathBuf>,
}

impl Options {
    /// Runs of each program on each workload, the one for memory included.
    pub(super) fn rounds(&self) -> usize {
        self.repeat.get() as usize + usize::from(!self.no_memory)
    }
}

#[derive(Clone, Copy, Debug, ValueEnum)]
pub(super) enum Standard {
    /// 256 LPs and 2,560 events in flight: fits in cache
    Small,
    /// 3,840 LPs and 61,440 events
    Medium,
    /// 1,048,576 LPs and ten million events: bound by memory
    Large,
}

impl Standard {
    pub(super) fn definition(self) -> Named {
        let (name, options) = match self {
            Self::Small => (
                "small",
                "--lps=256 --start-events=10 --lookahead=0 --end=2000",
            ),
            Self::Medium => (
                "medium",
                "--lps=3840 --start-events=16 --lookahead=0.1 --end=80",
            ),
            Self::Large => (
                "large",
                "--lps=1048576 --start-events=10 --lookahead=0 --end=2",
            ),
        };
        Named {
            name: name.to_owned(),
            words: options.split(' ').map(str::to_owned).collect(),
        }
    }
}
