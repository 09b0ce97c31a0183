//! Which nodes are joined, and which way a packet goes.

use std::fmt;

use serde::Serialize;

use super::graph::Graph;
use super::link::{Line, Link};
use super::routes::{Flows, Routes};
use crate::lattice::{Direction, Lattice};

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

/// The output function of SplitMix64.
pub(super) fn mix(word: u64) -> u64 {
    let word = (word ^ word >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let word = (word ^ word >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    word ^ word >> 31
}

pub(super) enum Shape {
    /// Its ports are the [`Direction`]s.
    Torus(Lattice, Line),
    Graph(Graph),
}

impl Shape {
    pub(super) fn nodes(&self) -> u32 {
        match self {
            Self::Torus(lattice, _) => lattice.sites() as u32,
            Self::Graph(graph) => graph.nodes().end,
        }
    }

    pub(super) fn name(&self, node: u32) -> NodeName {
        match self {
            Self::Torus(..) => NodeName::Number(node),
            Self::Graph(graph) => NodeName::Given(graph.names[node as usize].clone()),
        }
    }

    #[inline]
    pub(super) fn link(&self, node: u32, port: usize) -> Link {
        match self {
            Self::Torus(lattice, line) => Link {
                to: lattice.around(node.into(), Direction::ALL[port]) as u32,
                line: *line,
            },
            Self::Graph(graph) => graph.links(node)[port],
        }
    }

    /// By port.
    pub(super) fn links(&self, node: u32) -> impl ExactSizeIterator<Item = Link> {
        let ports = match self {
            Self::Torus(..) => Direction::ALL.len(),
            Self::Graph(graph) => graph.span(node).len(),
        };
        (0..ports).map(move |port| self.link(node, port))
    }

    pub(super) fn least_delay(&self) -> u64 {
        match self {
            Self::Torus(_, line) => line.delay,
            Self::Graph(graph) => {
                let links = graph.all_links().iter();
                links.map(|link| link.line.delay).min().unwrap_or(0)
            }
        }
    }
}

pub(super) enum Router {
    /// Along the row, then the column.
    Torus(Lattice),
    Tables(Box<Routes>, Flows),
}

impl Router {
    /// The first port on a shortest path to another node. `key` chooses among equal ones.
    #[inline]
    pub(super) fn port_to(&self, node: u32, destination: u32, key: impl FnOnce() -> u64) -> usize {
        match self {
            Self::Torus(lattice) => direction(*lattice, node, destination) as usize,
            Self::Tables(routes, _) => usize::from(match routes.ports(node, destination) {
                [only] => *only,
                // With the node in it, a packet's choices along its way are independent.
                ports => ports[(mix(key() ^ u64::from(node)) % ports.len() as u64) as usize],
            }),
        }
    }
}

#[inline]
fn direction(lattice: Lattice, node: u32, destination: u32) -> Direction {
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
    if is_ahead { ahead } else { back }
}
