//! Whether hosts can reach each other, when only some nodes pass packets on.

use std::collections::{BTreeMap, HashSet};

use crate::network::graph::Graph;

/// An *island* is a connected set of nodes that pass packets on.
pub(in crate::network) struct Reach {
    /// By node, the islands that it is in or next to, in order.
    islands: Vec<Vec<u32>>,
    /// The links between two nodes that pass nothing on, in both directions.
    direct: HashSet<[u32; 2]>,
}

impl Reach {
    /// `forwards` tells for each node whether it passes packets on.
    pub(in crate::network) fn new(graph: &Graph, forwards: &[bool]) -> Self {
        let (mut islands, mut direct) = (vec![Vec::new(); forwards.len()], HashSet::new());
        for first in graph.nodes() {
            if !forwards[first as usize] {
                let others = graph.links(first).iter().map(|link| link.to);
                direct.extend(
                    others
                        .filter(|&to| !forwards[to as usize])
                        .map(|to| [first, to]),
                );
            } else if islands[first as usize].is_empty() {
                islands[first as usize].push(first);
                let mut open = vec![first];
                while let Some(node) = open.pop() {
                    for link in graph.links(node) {
                        let own = &mut islands[link.to as usize];
                        if own.last() != Some(&first) {
                            own.push(first);
                            open.extend(forwards[link.to as usize].then_some(link.to));
                        }
                    }
                }
            }
        }
        Self { islands, direct }
    }

    pub(in crate::network) fn joins(&self, [a, b]: [u32; 2]) -> bool {
        let [own, other] = [a, b].map(|node| &self.islands[node as usize]);
        overlap(own, other) || self.direct.contains(&[a, b])
    }

    /// Two of the hosts that have no path between them. Those at the same islands are tried as one.
    pub(in crate::network) fn unjoined_among(&self, hosts: &[u32]) -> Option<[u32; 2]> {
        let mut groups = BTreeMap::<&[u32], Vec<u32>>::new();
        for &host in hosts {
            let islands = &self.islands[host as usize];
            groups.entry(islands).or_default().push(host);
        }
        let pairs = (groups.iter()).flat_map(|one| groups.iter().map(move |other| (one, other)));
        let mut apart = pairs.filter(|(one, other)| !overlap(one.0, other.0));
        apart.find_map(|((_, own), (_, others))| {
            let mut pairs = (own.iter()).flat_map(|&a| others.iter().map(move |&b| [a, b]));
            pairs.find(|&[a, b]| a != b && !self.direct.contains(&[a, b]))
        })
    }
}

fn overlap(one: &[u32], other: &[u32]) -> bool {
    one.iter().any(|island| other.binary_search(island).is_ok())
}
