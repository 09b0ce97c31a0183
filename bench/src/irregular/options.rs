//! The command line of `irregular`.

use std::num::NonZeroU32;
use std::time::Duration;

use super::models::Irregular;
use crate::launcher::Launcher;
use crate::values;

#[derive(clap::Args)]
pub(crate) struct Options {
    /// The models to run [default: all]
    #[arg(long, value_name = "NAME,...", value_delimiter = ',')]
    pub(super) model: Vec<Irregular>,

    /// Also run each parallel mode, and lazy cancellation, with each mapping
    #[arg(long)]
    pub(super) by_hand: bool,

    /// Multiply each model's end time by this
    #[arg(long, value_name = "FACTOR", default_value = "1", value_parser = values::between(1e-4, 1e6))]
    pub(super) scale: f64,

    /// The rank count
    #[arg(long, value_name = "N", default_value = "2")]
    pub(super) np: NonZeroU32,

    #[command(flatten)]
    pub(super) launcher: Launcher,

    /// Runs of each model with each setting
    #[arg(long, value_name = "N", default_value = "3")]
    pub(super) repeat: NonZeroU32,

    /// End a run that takes longer than this
    #[arg(long, value_name = "TIME", default_value = "10m", value_parser = values::duration)]
    pub(super) timeout: Duration,
}
