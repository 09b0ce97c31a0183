//! The options of `network`.

use std::collections::HashMap;
use std::path::PathBuf;

use clap::value_parser;
use nodewarp::{Error, Setup};
use nodewarp_input::values::is_whole;
use nodewarp_topology::{LEAST_GBPS, MOST_GBPS, MOST_MICROSECONDS};

use super::file::FileArgs;
use super::generated::{self, Generated};
use super::graph::Graph;
use super::link::Line;
use super::pace::{Distribution, Sizes};
use super::routes::{Flows, Reach, Routes, Routing};
use super::topology::{Router, Shape};
use super::traffic::{Traffic, TrafficArgs};
use crate::lattice::{Direction, Lattice};
use crate::values::between;

/// Packets through switches with finite buffers, on a torus, a fat-tree, a dragonfly or your own file
#[derive(clap::Args)]
#[command(
    after_help = "Packets take the paths of least delay. A link carries them both ways.\n\
    --end is in nanoseconds, or has a unit, as in 10ms. Its default is 1.5ms, or none with --packets.\n\
    --output has a row for each packet that is delivered or lost. --output DIR/ adds a table of links.\n\
    --warm-up leaves the start out of the statistics, and --sample-every gives them over time."
)]
pub(crate) struct Args {
    /// Switches along each side of the torus
    #[arg(long, value_name = "N", default_value_t = 32, value_parser = value_parser!(u32).range(3..=1024))]
    size: u32,
    /// In place of the torus: fat-tree:K, dragonfly:P,A,H, or a file, such as a link per line: NODE NODE [DELAY [BANDWIDTH]]
    #[arg(long, value_name = "FILE", conflicts_with = "size")]
    topology: Option<PathBuf>,
    #[command(flatten)]
    file: FileArgs,
    /// A link's delay, unless the file gives one: microseconds, or as in 2ms
    #[arg(long, value_name = "US", default_value_t = 1.0, value_parser = delay)]
    delay: f64,
    /// A link's bandwidth, unless the file gives one: Gbit/s, or as in 100Mbps
    #[arg(long, value_name = "GBPS", default_value_t = 10.0, value_parser = bandwidth)]
    bandwidth: f64,
    /// Packets that a port holds, with the one being sent
    #[arg(long, value_name = "N", default_value_t = 16, value_parser = value_parser!(u32).range(1..=10_000))]
    buffer: u32,
    /// Whether packets take one of several equal paths, or spread over all [default: ecmp on a fat-tree or dragonfly, else single]
    #[arg(long, value_enum)]
    routing: Option<Routing>,
    /// The nodes that pass packets on: all, or only those that are not hosts
    #[arg(long, value_name = "WHICH", value_enum, default_value_t = Forwarding::All)]
    forwarding: Forwarding,
    #[command(flatten)]
    traffic: TrafficArgs,
    /// Each host stops after this many packets, and the run lasts until all are delivered or lost
    #[arg(long, value_name = "N")]
    pub(super) packets: Option<u64>,
    /// The mean size of a packet
    #[arg(long, value_name = "BYTES", default_value_t = 1250, value_parser = value_parser!(u32).range(1..=1_000_000))]
    packet_size: u32,
    /// How the sizes are distributed
    #[arg(long, value_enum, default_value_t = Distribution::Exponential)]
    sizes: Distribution,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Forwarding {
    All,
    Switches,
}

fn delay(text: &str) -> Result<f64, String> {
    match text.ends_with(char::is_alphabetic) {
        true => nodewarp_topology::delay(text),
        false => between(0.0, MOST_MICROSECONDS)(text),
    }
}

fn bandwidth(text: &str) -> Result<f64, String> {
    match text.ends_with(char::is_alphabetic) {
        true => nodewarp_topology::bandwidth(text),
        false => between(LEAST_GBPS, MOST_GBPS)(text),
    }
}

/// Refuses traffic that has no path, if only the nodes that `forwards` marks pass packets on.
fn require_paths(graph: &Graph, forwards: &[bool], traffic: &Traffic) -> Result<(), Error> {
    let reach = Reach::new(graph, forwards);
    let unjoined = match traffic.pairs() {
        Some(pairs) => pairs.into_iter().find(|&pair| !reach.joins(pair)),
        None => reach.unjoined_among(&traffic.receivers),
    };
    let Some([a, b]) = unjoined.map(|ends| ends.map(|end| &graph.names[end as usize])) else {
        return Ok(());
    };
    Err(Error::usage(format!(
        "--forwarding=switches leaves no path from `{a}` to `{b}`, as each passes through a host\n  \
         name fewer hosts with --hosts, or use --forwarding=all"
    )))
}

impl Args {
    pub(super) fn sizes(&self) -> Sizes {
        Sizes::new(self.sizes, self.packet_size)
    }

    pub(super) fn build(&self, setup: &Setup) -> Result<(Shape, Traffic, Router), Error> {
        let (shape, marked, usual) = self.shape(setup)?;
        let bits = f64::from(self.packet_size) * 8.0;
        let traffic = self.traffic.build(&shape, marked, bits, setup)?;
        let router = match &shape {
            Shape::Torus(lattice, _) => Router::Torus(*lattice),
            Shape::Graph(graph) => {
                let routing = self.routing.unwrap_or(usual);
                let all_forward = self.forwarding == Forwarding::All;
                let forwards = |node| all_forward || !traffic.is_end_host(node);
                let forwards = Vec::from_iter(graph.nodes().map(forwards));
                let routes = Routes::new(graph, &traffic.receivers, &forwards, routing);
                let routes = routes.map_err(Error::usage)?;
                if !all_forward {
                    require_paths(graph, &forwards, &traffic)?;
                }
                let flows = Flows::new(graph, &routes, &traffic.senders, &traffic.receivers);
                if flows.has_ties && routing == Routing::Single {
                    setup.note("equal paths go unused, as all packets between two hosts take the same one; --routing=ecmp spreads them");
                }
                Router::Tables(Box::new(routes), flows)
            }
        };
        Ok((shape, traffic, router))
    }

    /// With the hosts that it marks, and its usual routing.
    fn shape(&self, setup: &Setup) -> Result<(Shape, Option<Vec<u32>>, Routing), Error> {
        let (sizes, delay) = (self.sizes(), self.delay * 1000.0);
        let line = Line {
            delay: delay.round() as u64,
            gbps: self.bandwidth,
            buffer: self.buffer,
            is_rounded: sizes.allow_rounding(self.bandwidth),
        };
        if !is_whole(delay) {
            setup.note(format!(
                "time is in whole nanoseconds, so --delay is rounded to {} ns",
                line.delay
            ));
        }
        let Some(path) = &self.topology else {
            return Ok((self.torus(line), None, Routing::Single));
        };
        let text = path
            .to_str()
            .filter(|_| !path.is_file())
            .unwrap_or_default();
        if let Some(made) = generated::parse(text, line) {
            let Generated { graph, hosts } =
                made.map_err(|cause| Error::usage(format!("--topology={text}: {cause}")))?;
            return Ok((
                Shape::Graph(graph),
                Some((0..hosts).collect()),
                Routing::Ecmp,
            ));
        }
        let network = self.file.read(path, line, setup)?;
        let mut known = HashMap::new();
        let edges = Vec::from_iter(network.links.into_iter().map(|link| {
            let gbps = link.gbps.unwrap_or(line.gbps);
            let is_rounded = known.entry(gbps.to_bits());
            let line = Line {
                delay: link.delay.unwrap_or(line.delay),
                gbps,
                buffer: link.buffer.unwrap_or(line.buffer),
                is_rounded: *is_rounded.or_insert_with(|| sizes.allow_rounding(gbps)),
            };
            (link.ends, line)
        }));
        let graph = Graph::new(network.names, &edges);
        Ok((Shape::Graph(graph), network.hosts, Routing::Single))
    }

    /// Unless packets go along the row and then the column, it is a graph like any other.
    fn torus(&self, line: Line) -> Shape {
        let lattice = Lattice { side: self.size };
        if self.routing != Some(Routing::Ecmp) && self.forwarding == Forwarding::All {
            return Shape::Torus(lattice, line);
        }
        let edges = (0..lattice.sites()).flat_map(|site| {
            let ends = |way| [site as u32, lattice.around(site, way) as u32];
            [Direction::East, Direction::South].map(|way| (ends(way), line))
        });
        let names = (0..lattice.sites()).map(|site| site.to_string());
        Shape::Graph(Graph::new(names.collect(), &Vec::from_iter(edges)))
    }
}
