//! Who sends how much to whom.

use std::path::{Path, PathBuf};

use nodewarp::{Error, Rng, Setup};

use super::lists::{self, Demand};
use super::topology::{Shape, mix};
use crate::values::{between, probability};

/// Packets per microsecond and host. Beyond the most, gaps of whole ticks would distort the rate.
const LEAST_RATE: f64 = 1e-9;
const MOST_RATE: f64 = 100.0;

// The options that say what the traffic is.
#[derive(clap::Args)]
pub(super) struct TrafficArgs {
    /// The nodes that send and receive: all, leaves, or a file of names [default: those that the topology marks, or all]
    #[arg(long, value_name = "WHICH")]
    hosts: Option<PathBuf>,
    /// Whom they send to: uniform, permutation, hotspot, or a file with lines of SOURCE DESTINATION RATE or SNDlib's demands
    #[arg(long, value_name = "PATTERN", default_value = "uniform")]
    traffic: PathBuf,
    /// Packets that each host makes per microsecond, at random times [default: 0.2]
    #[arg(long, value_name = "RATE", value_parser = between(LEAST_RATE, MOST_RATE))]
    rate: Option<f64>,
    /// In place of --rate, what each host offers as a share of its links' bandwidth
    #[arg(long, value_name = "SHARE", conflicts_with = "rate", value_parser = between(1e-9, 100.0))]
    load: Option<f64>,
    /// The host that is the hotspot [default: the first]
    #[arg(long, value_name = "NAME")]
    hotspot: Option<String>,
    /// The share of packets that is aimed at the hotspot; the rest is uniform [default: 0.2]
    #[arg(long, value_name = "SHARE", value_parser = probability)]
    hotspot_share: Option<f64>,
    /// Chooses the permutation [default: 0]
    #[arg(long, value_name = "N")]
    permutation_seed: Option<u64>,
}

/// A sender is known by its *place* among the senders.
pub(super) struct Traffic {
    pub(super) host_count: usize,
    /// The nodes that are no switches, in order: the topology's own hosts, or else the run's.
    pub(super) end_hosts: Vec<u32>,
    /// Nodes, in order.
    pub(super) senders: Vec<u32>,
    pub(super) receivers: Vec<u32>,
    /// By place, the mean ticks between two packets.
    gaps: Vec<f64>,
    pattern: Pattern,
}

enum Pattern {
    Uniform,
    /// By place, the node that it sends to.
    Permutation(Vec<u32>),
    Hotspot {
        place: u32,
        share: f64,
    },
    /// By place, each destination with the sum of the rates up to its own.
    Matrix(Vec<Vec<(f64, u32)>>),
}

impl TrafficArgs {
    /// `marked` are the topology's own hosts, in order. A packet has `bits` on average.
    pub(super) fn build(
        &self,
        shape: &Shape,
        marked: Option<Vec<u32>>,
        bits: f64,
        setup: &Setup,
    ) -> Result<Traffic, Error> {
        let hosts = self.choose_hosts(shape, marked.clone(), setup)?;
        let end_hosts = marked.unwrap_or_else(|| hosts.clone());
        let name = self.traffic.to_str().unwrap_or_default();
        let is_file = !["uniform", "permutation", "hotspot"].contains(&name);
        for (option, is_given, fits) in [
            ("--hotspot", self.hotspot.is_some(), name == "hotspot"),
            (
                "--hotspot-share",
                self.hotspot_share.is_some(),
                name == "hotspot",
            ),
            (
                "--permutation-seed",
                self.permutation_seed.is_some(),
                name == "permutation",
            ),
            ("--rate", self.rate.is_some(), !is_file),
            ("--load", self.load.is_some(), !is_file),
        ] {
            if is_given && !fits {
                return Err(Error::usage(format!(
                    "{option} does not go with --traffic={name}"
                )));
            }
        }
        let pattern = match name {
            "uniform" => Pattern::Uniform,
            "permutation" => {
                Pattern::Permutation(cycle(&hosts, self.permutation_seed.unwrap_or(0)))
            }
            "hotspot" => Pattern::Hotspot {
                place: self.hotspot_among(&hosts, shape)?,
                share: self.hotspot_share.unwrap_or(0.2),
            },
            _ => {
                require_file("--traffic", &self.traffic, "uniform, permutation, hotspot")?;
                let demands = lists::demands(&self.traffic, shape, &hosts, bits, setup)?;
                return Traffic::of_matrix(&demands, hosts.len(), end_hosts, shape);
            }
        };
        let gap_of = |&host: &u32| match self.load {
            Some(load) => {
                let gbps: f64 = shape.links(host).map(|link| link.line.gbps).sum();
                gap("--load", shape, host, load * gbps * 1000.0 / bits)
            }
            None => Ok(1000.0 / self.rate.unwrap_or(0.2)),
        };
        Ok(Traffic {
            host_count: hosts.len(),
            end_hosts,
            gaps: hosts.iter().map(gap_of).collect::<Result<_, _>>()?,
            senders: hosts.clone(),
            receivers: hosts,
            pattern,
        })
    }

    fn choose_hosts(
        &self,
        shape: &Shape,
        marked: Option<Vec<u32>>,
        setup: &Setup,
    ) -> Result<Vec<u32>, Error> {
        let has_one_neighbour = |&node: &u32| {
            let first = shape.link(node, 0).to;
            shape.links(node).all(|link| link.to == first)
        };
        let nodes = 0..shape.nodes();
        let hosts = match self.hosts.as_deref() {
            None => marked.unwrap_or_else(|| nodes.collect()),
            Some(which) if which.as_os_str() == "all" => nodes.collect(),
            Some(which) if which.as_os_str() == "leaves" => {
                nodes.filter(has_one_neighbour).collect()
            }
            Some(path) => {
                require_file("--hosts", path, "all, leaves")?;
                lists::hosts(path, shape, setup)?
            }
        };
        match hosts.len() {
            count @ ..2 => Err(Error::usage(format!(
                "a run needs two hosts, and this one has {count}\n  use --hosts=all, or name them in --hosts FILE"
            ))),
            _ => Ok(hosts),
        }
    }

    fn hotspot_among(&self, hosts: &[u32], shape: &Shape) -> Result<u32, Error> {
        let Some(name) = &self.hotspot else {
            return Ok(0);
        };
        let found = (0..)
            .zip(hosts)
            .find(|&(_, &host)| shape.name(host).to_string() == *name);
        let unknown = || Error::usage(format!("--hotspot is `{name}`, and no host has that name"));
        found.map(|(place, _)| place).ok_or_else(unknown)
    }
}

fn require_file(option: &str, path: &Path, words: &str) -> Result<(), Error> {
    match path.try_exists() {
        Ok(false) => Err(Error::usage(format!(
            "{option} is `{}`, which is not {words} or a file that exists",
            path.display()
        ))),
        _ => Ok(()),
    }
}

fn gap(option: &str, shape: &Shape, host: u32, rate: f64) -> Result<f64, Error> {
    match rate {
        LEAST_RATE..=MOST_RATE => Ok(1000.0 / rate),
        _ => Err(Error::usage(format!(
            "{option} has `{}` make {rate} packets per microsecond, and a host may make from {LEAST_RATE} to {MOST_RATE}",
            shape.name(host)
        ))),
    }
}

/// Sattolo's shuffle, which leaves no host in its place.
fn cycle(hosts: &[u32], seed: u64) -> Vec<u32> {
    let mut hosts = hosts.to_vec();
    for place in (1..hosts.len() as u64).rev() {
        hosts.swap(place as usize, (mix(mix(seed) ^ place) % place) as usize);
    }
    hosts
}

impl Traffic {
    fn of_matrix(
        demands: &[Demand],
        host_count: usize,
        end_hosts: Vec<u32>,
        shape: &Shape,
    ) -> Result<Self, Error> {
        let (mut senders, mut gaps, mut rows) = (Vec::new(), Vec::new(), Vec::new());
        for own in demands.chunk_by(|a, b| a.source == b.source) {
            let mut total = 0.0;
            rows.push(Vec::from_iter(own.iter().map(|demand| {
                total += demand.rate;
                (total, demand.destination)
            })));
            senders.push(own[0].source);
            gaps.push(gap("--traffic", shape, own[0].source, total)?);
        }
        let mut receivers = Vec::from_iter(demands.iter().map(|demand| demand.destination));
        receivers.sort_unstable();
        receivers.dedup();
        Ok(Self {
            host_count,
            end_hosts,
            senders,
            receivers,
            gaps,
            pattern: Pattern::Matrix(rows),
        })
    }

    pub(super) fn is_end_host(&self, node: u32) -> bool {
        self.end_hosts.binary_search(&node).is_ok()
    }

    /// Each source with each of its destinations, or `None` if any host may send to any other.
    pub(super) fn pairs(&self) -> Option<Vec<[u32; 2]>> {
        let senders = self.senders.iter();
        Some(match &self.pattern {
            Pattern::Uniform | Pattern::Hotspot { .. } => return None,
            Pattern::Permutation(partners) => {
                senders.zip(partners).map(|(&a, &b)| [a, b]).collect()
            }
            Pattern::Matrix(rows) => (senders.zip(rows))
                .flat_map(|(&a, row)| row.iter().map(move |&(_, b)| [a, b]))
                .collect(),
        })
    }

    pub(super) fn place_of(&self, node: u32) -> Option<u32> {
        self.senders
            .binary_search(&node)
            .ok()
            .map(|place| place as u32)
    }

    #[inline]
    pub(super) fn draw_gap(&self, place: u32, rng: &mut Rng) -> u64 {
        rng.exponential(self.gaps[place as usize]).round() as u64
    }

    #[inline]
    pub(super) fn draw_destination(&self, own: u32, rng: &mut Rng) -> u32 {
        match &self.pattern {
            &Pattern::Hotspot { place, share } if place != own && rng.uniform() < share => {
                self.receivers[place as usize]
            }
            Pattern::Uniform | Pattern::Hotspot { .. } => {
                let other = rng.integer(0..self.receivers.len() as u64 - 1) as u32;
                self.receivers[(other + u32::from(other >= own)) as usize]
            }
            Pattern::Permutation(partners) => partners[own as usize],
            Pattern::Matrix(rows) => {
                let row = &rows[own as usize];
                let (last, mark) = (row.len() - 1, rng.uniform() * row[row.len() - 1].0);
                row[row[..last].partition_point(|&(sum, _)| sum <= mark)].1
            }
        }
    }
}
