//! Reads `--topology FILE`. The formats are in the crate `nodewarp-topology`.

use std::path::Path;

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use nodewarp::{Error, Setup};
use nodewarp_topology::{Format, MOST_BYTES, Network, Options};

use super::link::Line;

// The options that say how to read the file.
#[derive(clap::Args)]
pub(super) struct FileArgs {
    /// The file's format, if its contents and name mislead
    #[arg(long, value_name = "NAME", requires = "topology", ignore_case = true, value_parser = formats())]
    format: Option<Format>,
    /// Keep only the largest connected part of the file's network
    #[arg(long, requires = "topology")]
    largest_component: bool,
    /// Take no delay from the coordinates of the file's nodes, as when they are not degrees
    #[arg(long, requires = "topology")]
    ignore_coordinates: bool,
}

/// The text of any of the model's files, which may be compressed.
pub(super) fn text(path: &Path, setup: &Setup) -> Result<String, Error> {
    setup.__read_packed_text(path, MOST_BYTES, nodewarp_topology::unpack)
}

fn formats() -> impl TypedValueParser<Value = Format> {
    let names = Format::ALL.map(|(_, names)| PossibleValue::new(names[0]).aliases(&names[1..]));
    PossibleValuesParser::new(names).try_map(|name| name.parse())
}

impl FileArgs {
    /// `default` is what the run gives a link that has no delay or bandwidth.
    pub(super) fn read(&self, path: &Path, default: Line, setup: &Setup) -> Result<Network, Error> {
        let text = text(path, setup)?;
        let options = Options {
            format: self.format,
            largest_component: self.largest_component,
            ignore_coordinates: self.ignore_coordinates,
            delay: default.delay,
            gbps: default.gbps,
        };
        let network = nodewarp_topology::read(path, &text, options).map_err(Error::usage)?;
        // The file's name may have chosen the format, so its text alone does not tell the network.
        if self.format.is_none() {
            setup.__record_choice("--format", network.format.name());
        }
        for note in &network.notes {
            setup.note(note);
        }
        Ok(network)
    }
}
