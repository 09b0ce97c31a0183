//! Nodes that stay together because short links join them, and their division among ranks.

use super::balance;
use super::bisect::bisect;
use super::link::Link;

/// How far the busiest rank may exceed the best packing.
pub(super) const TOLERANCE: f64 = 0.03;

pub(super) struct Groups {
    /// The group of each node. Groups are numbered in the order of their first nodes.
    of_node: Vec<u32>,
    pub(super) loads: Vec<f64>,
}

impl Groups {
    /// Joins the ends of every link with a delay below `threshold`.
    pub(super) fn new(loads: &[f64], links: &[Link], threshold: f64) -> Self {
        // A forest in which a parent is never after its child.
        let mut parents: Vec<_> = (0..loads.len() as u32).collect();
        for link in links.iter().filter(|link| link.delay < threshold) {
            let [a, b] = link.ends().map(|mut node| {
                while parents[node] as usize != node {
                    parents[node] = parents[parents[node] as usize];
                    node = parents[node] as usize;
                }
                node
            });
            parents[a.max(b)] = a.min(b) as u32;
        }
        let (mut of_node, mut count) = (Vec::with_capacity(loads.len()), 0);
        for parent in parents {
            let joined = of_node.get(parent as usize).copied();
            of_node.push(joined.unwrap_or(count));
            count += u32::from(joined.is_none());
        }
        let loads = balance::totals(loads, &of_node, count as usize);
        Self { of_node, loads }
    }

    /// The rank of each node.
    pub(super) fn divide(&self, links: &[Link], ranks: usize, limit: f64) -> Vec<u32> {
        let links: Vec<_> = links
            .iter()
            .map(|link| link.renumbered(&self.of_node))
            .filter(|link| link.ends[0] != link.ends[1])
            .collect();
        // The imbalances of successive halvings add up, so each gets a part of the tolerance.
        let tolerance = TOLERANCE / 2.0 / (ranks as f64).log2().ceil();
        let owners = halve(&self.loads, links, ranks as u32, tolerance);
        let owners = balance::level(&self.loads, owners, ranks, limit);
        self.of_node
            .iter()
            .map(|&group| owners[group as usize])
            .collect()
    }
}

/// The rank of each node, by recursive bisection.
fn halve(loads: &[f64], links: Vec<Link>, ranks: u32, tolerance: f64) -> Vec<u32> {
    if ranks == 1 || loads.len() <= ranks as usize {
        return (0..loads.len() as u32).map(|node| node % ranks).collect();
    }
    let low = ranks / 2;
    let sides = bisect(loads, &links, f64::from(low) / f64::from(ranks), tolerance);
    let (mut side_loads, mut side_links) = ([vec![], vec![]], [vec![], vec![]]);
    let mut places = Vec::with_capacity(loads.len());
    for (&side, &load) in sides.iter().zip(loads) {
        places.push(side_loads[side].len() as u32);
        side_loads[side].push(load);
    }
    for link in links {
        let [a, b] = link.ends().map(|node| sides[node]);
        if a == b && ranks > 2 {
            side_links[a].push(link.renumbered(&places));
        }
    }
    let [low_links, high_links] = side_links;
    let owners = [
        halve(&side_loads[0], low_links, low, tolerance),
        halve(&side_loads[1], high_links, ranks - low, tolerance),
    ];
    let owner = |(side, place): (usize, u32)| owners[side][place as usize] + side as u32 * low;
    sides.into_iter().zip(places).map(owner).collect()
}
