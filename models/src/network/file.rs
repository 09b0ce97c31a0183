//! Reads `--topology FILE`. The formats are in the crate `nodewarp-topology`.

use std::path::Path;

use nodewarp::{Error, Setup};
use nodewarp_topology::{MOST_BYTES, Network, Options};

use super::topology::Line;

// The options that say how to read the file.
#[derive(clap::Args)]
pub(super) struct FileArgs {}

impl FileArgs {
    /// `default` is what the run gives a link that has no delay or bandwidth.
    pub(super) fn read(&self, path: &Path, default: Line, setup: &Setup) -> Result<Network, Error> {
        let text = setup.read_text(path, MOST_BYTES)?;
        let options = Options {
            delay: default.delay,
            gbps: default.gbps,
        };
        nodewarp_topology::read(path, &text, options).map_err(Error::usage)
    }
}
