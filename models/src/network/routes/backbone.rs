//! A graph without its leaves, and the shortest paths in it.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;

use crate::network::graph::Graph;

/// Its *switches* are numbered in the order of their nodes, and keep their ports.
pub(super) struct Backbone {
    /// By switch.
    pub(super) nodes: Vec<u32>,
    /// By switch, whether a path may go through it. It may start or end at any.
    forwards: Vec<bool>,
    starts: Vec<usize>,
    steps: Vec<Step>,
    /// Whether all links have the same delay, as in a file that gives none.
    is_even: bool,
}

#[derive(Clone, Copy)]
pub(super) struct Step {
    delay: u64,
    pub(super) to: u32,
    /// The port at the far end.
    pub(super) back: u32,
}

/// The shortest paths from one switch: of least delay, and among those of fewest hops. Each hop so
/// leaves a strictly shorter path, and no packet goes in a circle.
pub(super) struct Paths<'a> {
    backbone: &'a Backbone,
    root: u32,
    /// By switch: the delay, and the hops in the low bits.
    lengths: Vec<u128>,
    /// The switches that the root reaches, nearest first, which is itself.
    pub(super) order: Vec<u32>,
}

const HOP_BITS: u32 = 24;
/// Longer than any path, and with room to add a step.
const UNREACHED: u128 = u128::MAX / 2;

impl Step {
    fn length(self) -> u128 {
        u128::from(self.delay) << HOP_BITS | 1
    }
}

impl Backbone {
    pub(super) fn new(graph: &Graph, forwards: &[bool]) -> Self {
        let nodes = Vec::from_iter(graph.nodes().filter(|&node| !graph.is_leaf(node)));
        let mut switches = vec![None; graph.nodes().len()];
        for (switch, &node) in (0..).zip(&nodes) {
            switches[node as usize] = Some(switch);
        }
        let (mut starts, mut steps) = (vec![0], Vec::<Step>::new());
        for &node in &nodes {
            let links = graph.links(node).iter().enumerate();
            steps.extend(links.map_while(|(port, link)| {
                Some(Step {
                    delay: link.line.delay,
                    to: switches[link.to as usize]?,
                    back: graph.back(node, port),
                })
            }));
            starts.push(steps.len());
        }
        Self {
            is_even: steps.iter().all(|step| step.delay == steps[0].delay),
            forwards: nodes.iter().map(|&node| forwards[node as usize]).collect(),
            nodes,
            starts,
            steps,
        }
    }

    pub(super) fn switches(&self) -> Range<u32> {
        0..self.nodes.len() as u32
    }

    pub(super) fn link_count(&self) -> usize {
        self.steps.len() / 2
    }

    /// By port.
    pub(super) fn steps(&self, switch: u32) -> &[Step] {
        &self.steps[self.starts[switch as usize]..self.starts[switch as usize + 1]]
    }

    /// Whether a path from `root` may go on from this switch.
    fn is_open(&self, switch: u32, root: u32) -> bool {
        switch == root || self.forwards[switch as usize]
    }

    pub(super) fn paths_from(&self, root: u32) -> Paths<'_> {
        let mut lengths = vec![UNREACHED; self.nodes.len()];
        lengths[root as usize] = 0;
        let order = match self.is_even {
            true => self.search_by_hops(root, &mut lengths),
            false => self.search_by_length(root, &mut lengths),
        };
        Paths {
            backbone: self,
            root,
            lengths,
            order,
        }
    }

    /// Breadth first.
    fn search_by_hops(&self, root: u32, lengths: &mut [u128]) -> Vec<u32> {
        let (mut order, mut is_reached) = (vec![root], vec![false; lengths.len()]);
        is_reached[root as usize] = true;
        let mut done = 0;
        while let Some(&from) = order.get(done).filter(|_| order.len() < lengths.len()) {
            done += 1;
            if !self.is_open(from, root) {
                continue;
            }
            for step in self.steps(from) {
                if !std::mem::replace(&mut is_reached[step.to as usize], true) {
                    lengths[step.to as usize] = lengths[from as usize] + step.length();
                    order.push(step.to);
                }
            }
        }
        order
    }

    /// Dijkstra's search.
    fn search_by_length(&self, root: u32, lengths: &mut [u128]) -> Vec<u32> {
        let mut order = Vec::with_capacity(lengths.len());
        // An entry is a length and then a switch, in one number.
        let mut frontier = BinaryHeap::from([Reverse(u128::from(root))]);
        while let Some(Reverse(entry)) = frontier.pop() {
            let (length, from) = (entry >> 32, entry as u32);
            if length > lengths[from as usize] {
                continue;
            }
            order.push(from);
            if !self.is_open(from, root) {
                continue;
            }
            for step in self.steps(from) {
                let further = length + step.length();
                if further < lengths[step.to as usize] {
                    lengths[step.to as usize] = further;
                    frontier.push(Reverse(further << 32 | u128::from(step.to)));
                }
            }
        }
        order
    }
}

impl Paths<'_> {
    pub(super) fn hops(&self, switch: u32) -> u32 {
        (self.lengths[switch as usize] % (1 << HOP_BITS)) as u32
    }

    /// Whether this step of `switch` is on a shortest path from the root.
    pub(super) fn leads_out(&self, switch: u32, step: Step) -> bool {
        self.lengths[switch as usize] + step.length() == self.lengths[step.to as usize]
            && self.backbone.is_open(switch, self.root)
    }

    /// The ports and steps of `switch` that start a shortest path to the root.
    pub(super) fn ways_in(&self, switch: u32) -> impl Iterator<Item = (usize, Step)> {
        let length = self.lengths[switch as usize];
        let steps = self.backbone.steps(switch).iter().copied().enumerate();
        steps.filter(move |(_, step)| {
            self.lengths[step.to as usize] + step.length() == length
                && self.backbone.is_open(step.to, self.root)
        })
    }
}
