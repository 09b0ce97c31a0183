//! The command line of `sweep`.

use std::num::NonZeroU32;
use std::path::PathBuf;
use std::time::Duration;

use super::axis::Axis;
use crate::launcher::Launcher;
use crate::values;

#[derive(clap::Args)]
pub(crate) struct Options {
    /// An option of the simulation and its values, such as remote=0,0.1,1 or seed=1..200; may be repeated
    ///
    /// `{NAME}` in the command stands for the value, as in --output=rows-{seed}.csv.
    #[arg(long, value_name = "NAME=A,B,...", value_parser = Axis::parse)]
    pub(super) vary: Vec<Axis>,

    /// The rank count, or several to vary it [default: the usable cores over --jobs, or with --predict one node's]
    #[arg(long, value_name = "N,...", value_delimiter = ',')]
    pub(super) np: Vec<NonZeroU32>,

    #[command(flatten)]
    pub(super) launcher: Launcher,

    /// Predict each run's speed on this machine, with no launcher: a built-in name or a file
    #[arg(long, value_name = "MACHINE", conflicts_with_all = ["launcher", "threads"])]
    pub(super) predict: Option<String>,

    /// Runs of each point [default: 3, or 1 with --predict or --jobs, or if only seeds vary]
    #[arg(long, value_name = "N")]
    pub(super) repeat: Option<NonZeroU32>,

    /// So many runs at once, which share the cores; their rates are then not comparable
    #[arg(
        long,
        value_name = "N",
        default_value = "1",
        conflicts_with = "predict"
    )]
    pub(super) jobs: NonZeroU32,

    /// End a run that takes longer than this, such as 90s or 2h
    #[arg(long, value_name = "TIME", value_parser = values::duration)]
    pub(super) timeout: Option<Duration>,

    /// Varied options of the model's own that should not change the digest
    #[arg(long, value_name = "NAME,...", value_delimiter = ',')]
    pub(super) same_digest: Vec<String>,

    /// On resuming, run again whatever failed or timed out
    #[arg(long)]
    pub(super) retry_failed: bool,

    /// The directory for results.csv, summary.csv and report.html; a sweep that is there is resumed
    #[arg(long, value_name = "DIR")]
    pub(super) out: PathBuf,

    /// The simulation and its fixed options
    #[arg(last = true, required = true)]
    pub(super) command: Vec<String>,
}
