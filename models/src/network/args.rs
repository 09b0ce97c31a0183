//! The options of `network`.

use std::path::PathBuf;

use clap::value_parser;
use nodewarp::{Error, Setup};

use super::file::FileArgs;
use super::graph::Graph;
use super::topology::{Line, Topology};
use crate::lattice::Lattice;
use crate::values::between;

/// Packets through switches with finite buffers, on a torus or on your own edge list
#[derive(clap::Args)]
#[command(
    after_help = "Each node sends to all others alike, by the path of least delay. \
    A link carries packets both ways.\n\
    --end is in nanoseconds. Its default is 1500000, or none with --packets.\n\
    --output has a row for each packet that is delivered or lost."
)]
pub(crate) struct Args {
    /// Switches along each side of the torus
    #[arg(long, value_name = "N", default_value_t = 32, value_parser = value_parser!(u32).range(3..=1024))]
    size: u32,
    /// In place of the torus, a link per line: NODE NODE [DELAY [BANDWIDTH]]; at most 5000 nodes and 50000 links
    #[arg(long, value_name = "FILE", conflicts_with = "size")]
    topology: Option<PathBuf>,
    #[command(flatten)]
    file: FileArgs,
    /// A link's delay in microseconds, unless the file gives one
    #[arg(long, value_name = "US", default_value_t = 1.0, value_parser = between(0.0, Line::MOST_MICROSECONDS))]
    delay: f64,
    /// A link's bandwidth in Gbit/s, unless the file gives one
    #[arg(long, value_name = "GBPS", default_value_t = 10.0, value_parser = between(Line::LEAST_GBPS, Line::MOST_GBPS))]
    bandwidth: f64,
    /// Packets that a port holds, with the one being sent
    #[arg(long, value_name = "N", default_value_t = 16, value_parser = value_parser!(u32).range(1..=10_000))]
    pub(super) buffer: u32,
    /// Packets that each node makes per microsecond, at random times
    #[arg(long, value_name = "RATE", default_value_t = 0.2, value_parser = between(1e-9, 100.0))]
    pub(super) rate: f64,
    /// Each node stops after this many packets, and the run lasts until all are delivered or lost
    #[arg(long, value_name = "N")]
    pub(super) packets: Option<u64>,
    /// The mean size of a packet
    #[arg(long, value_name = "BYTES", default_value_t = 1250, value_parser = value_parser!(u32).range(1..=1_000_000))]
    pub(super) packet_size: u32,
    /// How the sizes are distributed
    #[arg(long, value_enum, default_value_t = Sizes::Exponential)]
    pub(super) sizes: Sizes,
}

#[derive(Clone, Copy, clap::ValueEnum)]
pub(super) enum Sizes {
    Exponential,
    Fixed,
}

impl Args {
    pub(super) fn topology(&self, setup: &Setup) -> Result<Topology, Error> {
        let line = Line {
            delay: Line::ticks(self.delay),
            gbps: self.bandwidth,
        };
        Ok(match &self.topology {
            Some(path) => {
                let network = self.file.read(path, line, setup)?;
                let links = network.links.iter().map(|link| {
                    let ends = link.ends.map(|end| network.names[end as usize].as_str());
                    let (delay, gbps) = (
                        link.delay.unwrap_or(line.delay),
                        link.gbps.unwrap_or(line.gbps),
                    );
                    (ends, Line { delay, gbps })
                });
                Topology::Graph(Graph::new(links))
            }
            None => Topology::Torus(Lattice { side: self.size }, line),
        })
    }
}
