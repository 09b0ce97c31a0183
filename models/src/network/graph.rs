//! A network of any shape, as each node's ports.

use std::cmp::Reverse;
use std::ops::Range;

use super::link::{Line, Link};

/// A link and its two ends.
pub(super) type Edge = ([u32; 2], Line);

pub(super) struct Graph {
    pub(super) names: Vec<String>,
    /// Where each node's ports start in `links`, and where the last node's end.
    starts: Vec<usize>,
    /// A node's ports to leaves come last. Before that, the order is the one in which ties between
    /// paths are broken: longest delay, then least node, then most bandwidth.
    links: Vec<Link>,
    /// For each of `links`, the port at its far end.
    backs: Vec<u32>,
}

impl Graph {
    pub(super) fn new(names: Vec<String>, edges: &[Edge]) -> Self {
        let mut starts = vec![0; names.len() + 1];
        for end in edges.iter().flat_map(|(ends, _)| ends) {
            starts[*end as usize + 1] += 1;
        }
        let has_one_port = Vec::from_iter(starts[1..].iter().map(|&ports| ports == 1));
        for node in 0..names.len() {
            starts[node + 1] += starts[node];
        }

        // Half of an edge is its index and a side, in one number.
        let end = |half: usize| edges[half / 2].0[half % 2] as usize;
        let (mut halves, mut free) = (vec![0; 2 * edges.len()], starts.clone());
        for half in 0..halves.len() {
            halves[free[end(half)]] = half;
            free[end(half)] += 1;
        }
        let mut ports = vec![0; halves.len()];
        for own in starts.windows(2) {
            let own = &mut halves[own[0]..own[1]];
            own.sort_unstable_by_key(|&half| {
                let (to, Line { delay, gbps, .. }) = (end(half ^ 1), edges[half / 2].1);
                (
                    has_one_port[to],
                    Reverse(delay),
                    to,
                    Reverse(gbps.to_bits()),
                    half,
                )
            });
            (0..)
                .zip(&*own)
                .for_each(|(port, &half)| ports[half] = port);
        }
        let link = |&half: &usize| Link {
            to: end(half ^ 1) as u32,
            line: edges[half / 2].1,
        };
        Self {
            names,
            starts,
            links: halves.iter().map(link).collect(),
            backs: halves.iter().map(|half| ports[half ^ 1]).collect(),
        }
    }

    pub(super) fn nodes(&self) -> Range<u32> {
        0..self.names.len() as u32
    }

    /// Where a node's ports lie among those of all nodes.
    pub(super) fn span(&self, node: u32) -> Range<usize> {
        self.starts[node as usize]..self.starts[node as usize + 1]
    }

    pub(super) fn all_links(&self) -> &[Link] {
        &self.links
    }

    /// By port.
    pub(super) fn links(&self, node: u32) -> &[Link] {
        &self.links[self.span(node)]
    }

    /// The port at the far end of this one.
    pub(super) fn back(&self, node: u32, port: usize) -> u32 {
        self.backs[self.span(node).start + port]
    }

    /// Whether the node has one link, to a node that has more. No path goes through it.
    pub(super) fn is_leaf(&self, node: u32) -> bool {
        matches!(self.links(node), [only] if self.span(only.to).len() > 1)
    }
}
