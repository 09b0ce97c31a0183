//! A network of any shape, and its shortest paths.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::topology::{Line, Link};

/// In a table of ports: the node itself, or one that no path leads to.
pub(super) const NO_PORT: u16 = u16::MAX;

/// How many nodes the estimate of the flows starts from.
const SAMPLED_SOURCES: usize = 128;

pub(super) struct Graph {
    pub(super) names: Vec<String>,
    /// By node, then by port.
    pub(super) links: Vec<Vec<Link>>,
}

impl Graph {
    /// Nodes are numbered by their names and ports by where they lead, so the order of `edges`
    /// changes nothing. Shorter names come first, which keeps `n9` next to `n10`.
    pub(super) fn new<'a>(edges: impl Iterator<Item = ([&'a str; 2], Line)> + Clone) -> Self {
        let order = |name: &'a str| (name.len(), name);
        let mut names = Vec::from_iter(edges.clone().flat_map(|(ends, _)| ends).map(order));
        names.sort_unstable();
        names.dedup();
        let mut links = vec![Vec::new(); names.len()];
        for (ends, line) in edges {
            let [a, b] = ends.map(|end| names.partition_point(|&name| name < order(end)));
            links[a].push(Link { to: b as u32, line });
            links[b].push(Link { to: a as u32, line });
        }
        for ports in &mut links {
            ports.sort_unstable_by_key(|link| link.to);
        }
        let names = names.iter().map(|(_, name)| name.to_string()).collect();
        Self { names, links }
    }

    /// For each node, the port of `source` that starts the path of least delay, and among those of
    /// fewest hops. Each hop so leaves a strictly shorter path, and no packet goes in a circle.
    pub(super) fn first_ports(&self, source: u32) -> Vec<u16> {
        let mut ports = vec![NO_PORT; self.links.len()];
        self.explore(source, |to, Step { from, port, .. }| {
            ports[to] = if from == source {
                port
            } else {
                ports[from as usize]
            };
        });
        ports
    }

    /// By node and port, about how many packets leave for each one that a node makes, going by the
    /// paths from some of the nodes.
    ///
    /// A step counts for more the further along its path it lies, as in Geisberger, Sanders and
    /// Schultes's estimate of betweenness. Else the links near those nodes would seem the busiest.
    pub(super) fn flows(&self) -> Vec<Vec<f64>> {
        let nodes = self.links.len();
        let mut flows = Vec::from_iter(self.links.iter().map(|ports| vec![0.0; ports.len()]));
        let sources = SAMPLED_SOURCES.min(nodes);
        for source in (0..sources).map(|sample| sample * nodes / sources) {
            let mut last_steps = vec![None; nodes];
            self.explore(source as u32, |to, step| last_steps[to] = Some((to, step)));
            let mut steps = Vec::from_iter(last_steps.into_iter().flatten());
            steps.sort_unstable_by_key(|(_, step)| Reverse(step.hops));
            // For each node, the sum over the paths through it of one over their hops.
            let mut through = vec![0.0; nodes];
            for (to, Step { from, port, hops }) in steps {
                let (from, hops) = (from as usize, f64::from(hops));
                let paths = through[to] + hops.recip();
                through[from] += paths;
                // The same paths carry packets the other way, where the step counts for the rest.
                let flow = (2.0 * hops - 1.0) * paths / sources as f64 / 2.0;
                let back = self.links[to].partition_point(|link| (link.to as usize) < from);
                flows[from][usize::from(port)] += flow;
                flows[to][back] += flow;
            }
        }
        flows
    }

    /// Dijkstra's search. `improve` learns of each better last step to a node, once the path to
    /// where that step starts is the best.
    fn explore(&self, source: u32, mut improve: impl FnMut(usize, Step)) {
        let mut best = vec![(u64::MAX, u32::MAX); self.links.len()];
        best[source as usize] = (0, 0);
        let mut frontier = BinaryHeap::from([Reverse(((0, 0), source))]);
        while let Some(Reverse(((delay, hops), from))) = frontier.pop() {
            if (delay, hops) > best[from as usize] {
                continue;
            }
            for (port, link) in (0..).zip(&self.links[from as usize]) {
                let (length, to) = ((delay + link.line.delay, hops + 1), link.to as usize);
                if length < best[to] {
                    best[to] = length;
                    improve(
                        to,
                        Step {
                            from,
                            port,
                            hops: hops + 1,
                        },
                    );
                    frontier.push(Reverse((length, link.to)));
                }
            }
        }
    }
}

/// The last hop of a path, and how many the path has.
#[derive(Clone, Copy)]
struct Step {
    from: u32,
    port: u16,
    hops: u32,
}
