//! Which switches are joined, and which way a packet goes.

use std::fmt;

use serde::Serialize;

use super::graph::Graph;
use crate::lattice::{Direction, Lattice};

/// What a link is made of.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Line {
    /// In ticks.
    pub(super) delay: u64,
    /// Gigabits per second, which is bits per tick.
    pub(super) gbps: f64,
}

impl Line {
    pub(super) const MOST_MICROSECONDS: f64 = nodewarp_topology::MOST_MICROSECONDS;
    pub(super) const LEAST_GBPS: f64 = nodewarp_topology::LEAST_GBPS;
    pub(super) const MOST_GBPS: f64 = nodewarp_topology::MOST_GBPS;

    pub(super) fn ticks(microseconds: f64) -> u64 {
        (microseconds * 1000.0).round() as u64
    }

    pub(super) fn time_to_send(self, bytes: u32) -> u64 {
        ((f64::from(bytes) * 8.0 / self.gbps).round() as u64).max(1)
    }
}

/// A link as one of its ends sees it.
#[derive(Clone, Copy)]
pub(super) struct Link {
    pub(super) to: u32,
    pub(super) line: Line,
}

#[derive(Serialize)]
#[serde(untagged)]
pub(super) enum NodeName {
    Number(u32),
    Given(String),
}

impl fmt::Display for NodeName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Number(number) => number.fmt(f),
            Self::Given(name) => name.fmt(f),
        }
    }
}

pub(super) enum Topology {
    /// Its ports are the [`Direction`]s.
    Torus(Lattice, Line),
    Graph(Graph),
}

impl Topology {
    pub(super) fn nodes(&self) -> u64 {
        match self {
            Self::Torus(lattice, _) => lattice.sites(),
            Self::Graph(graph) => graph.names.len() as u64,
        }
    }

    pub(super) fn name(&self, node: u32) -> NodeName {
        match self {
            Self::Torus(..) => NodeName::Number(node),
            Self::Graph(graph) => NodeName::Given(graph.names[node as usize].clone()),
        }
    }

    pub(super) fn ports(&self, node: u32) -> usize {
        match self {
            Self::Torus(..) => Direction::ALL.len(),
            Self::Graph(graph) => graph.links[node as usize].len(),
        }
    }

    pub(super) fn link(&self, node: u32, port: usize) -> Link {
        match self {
            Self::Torus(lattice, line) => Link {
                to: lattice.around(node.into(), Direction::ALL[port]) as u32,
                line: *line,
            },
            Self::Graph(graph) => graph.links[node as usize][port],
        }
    }

    pub(super) fn least_delay(&self) -> u64 {
        match self {
            Self::Torus(_, line) => line.delay,
            Self::Graph(graph) => {
                let links = graph.links.iter().flatten();
                links.map(|link| link.line.delay).min().unwrap_or(0)
            }
        }
    }

    /// By node and port, about how many packets leave for each one that a node makes. Empty on a
    /// torus, where all are alike.
    pub(super) fn flows(&self) -> Vec<Vec<f64>> {
        match self {
            Self::Torus(..) => Vec::new(),
            Self::Graph(graph) => graph.flows(),
        }
    }

    /// The table that [`port_to`](Self::port_to) needs at this node. A torus needs none.
    pub(super) fn routes_from(&self, node: u32) -> Vec<u16> {
        match self {
            Self::Torus(..) => Vec::new(),
            Self::Graph(graph) => graph.first_ports(node),
        }
    }

    /// The first port on a shortest path to another node. On a torus: along the row, then the column.
    pub(super) fn port_to(&self, node: u32, destination: u32, routes: &[u16]) -> usize {
        let Self::Torus(lattice, _) = self else {
            return routes[destination as usize].into();
        };
        let (x, y) = lattice.position(node.into());
        let (to_x, to_y) = lattice.position(destination.into());
        let (from, to, ahead, back) = match x == to_x {
            false => (x, to_x, Direction::East, Direction::West),
            true => (y, to_y, Direction::South, Direction::North),
        };
        let steps_ahead = if to > from {
            to - from
        } else {
            to + lattice.side - from
        };
        // Half-way round, odd and even nodes go opposite ways, which loads both alike.
        let is_ahead = 2 * steps_ahead + from % 2 <= lattice.side;
        (if is_ahead { ahead } else { back }) as usize
    }
}
