//! Which way a packet goes in a graph.
//!
//! A leaf has no table and no entry: packets for it go to its switch. Only a *target*, a switch that
//! is or has a receiver, has entries. The tables are no part of an LP's state. They are made when the
//! LPs are, or else at their first use, as after a restart or a move.

mod backbone;
mod flows;
mod reach;
mod table;
#[cfg(test)]
mod tests;

use std::sync::OnceLock;
use std::sync::atomic::{AtomicU32, Ordering};

use backbone::Backbone;
pub(super) use flows::Flows;
pub(super) use reach::Reach;
use table::Table;

use super::graph::Graph;

/// Switches times targets, which bounds the memory.
const MOST_ENTRIES: usize = 250_000_000;
/// Tables times links between switches, which bounds the time.
const MOST_WORK: usize = 2_000_000_000;
const MOST_PORTS: usize = u16::MAX as usize;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub(super) enum Routing {
    Single,
    Ecmp,
}

#[derive(Clone, Copy, Default)]
struct Place {
    /// The node's own number as a switch, or that of the one that it is a leaf of.
    switch: u32,
    /// That switch's number as a target, if it is one.
    target: u32,
    /// For a leaf, that switch's port to it.
    port: Option<u16>,
}

pub(super) struct Routes {
    routing: Routing,
    backbone: Backbone,
    /// By node.
    places: Vec<Place>,
    targets: Vec<u32>,
    /// Whether each switch has a table, which only its rank makes. With few targets it is quicker
    /// for each of those to have one, which the ranks of a process share.
    is_by_switch: bool,
    tables: Vec<OnceLock<Table>>,
    /// The first target whose table no rank has started on.
    next_target: AtomicU32,
}

impl Routes {
    /// `forwards` tells for each node whether it passes packets on. Ports may be asked only for
    /// nodes that then have a path between them. An error says which limit the graph is over.
    pub(super) fn new(
        graph: &Graph,
        receivers: &[u32],
        forwards: &[bool],
        routing: Routing,
    ) -> Result<Self, String> {
        if let Some(hub) = graph
            .nodes()
            .find(|&node| graph.span(node).len() > MOST_PORTS)
        {
            let name = &graph.names[hub as usize];
            return Err(format!(
                "node `{name}` is over the limit of {MOST_PORTS} links"
            ));
        }
        let backbone = Backbone::new(graph, forwards);
        let mut places = vec![Place::default(); graph.nodes().len()];
        for (switch, &node) in (0..).zip(&backbone.nodes) {
            places[node as usize].switch = switch;
            for (port, link) in graph
                .links(node)
                .iter()
                .enumerate()
                .skip(backbone.steps(switch).len())
            {
                let leaf = &mut places[link.to as usize];
                (leaf.switch, leaf.port) = (switch, Some(port as u16));
            }
        }
        let mut targets =
            Vec::from_iter(receivers.iter().map(|&node| places[node as usize].switch));
        targets.sort_unstable();
        targets.dedup();
        for place in &mut places {
            place.target = targets.partition_point(|&switch| switch < place.switch) as u32;
        }

        let (switches, links) = (backbone.nodes.len(), backbone.link_count());
        let is_by_switch = switches <= 2 * targets.len() && switches * links <= MOST_WORK;
        let most = (MOST_ENTRIES / switches).min(MOST_WORK / links.max(1));
        if targets.len() > most {
            return Err(format!(
                "the network is over the limit on routes: with {switches} nodes that are not leaves \
                 and {links} links among them, hosts may be at {most} of them, and are at {}\n  \
                 name fewer hosts with --hosts FILE, or use a smaller network",
                targets.len()
            ));
        }
        let tables = if is_by_switch {
            switches
        } else {
            targets.len()
        };
        Ok(Self {
            routing,
            backbone,
            places,
            targets,
            is_by_switch,
            tables: (0..tables).map(|_| OnceLock::new()).collect(),
            next_target: AtomicU32::new(0),
        })
    }

    /// Does one node's share of the work.
    pub(super) fn prepare(&self, node: u32) {
        let index = match (self.is_by_switch, self.places[node as usize]) {
            (true, Place { port: Some(_), .. }) => return,
            (true, place) => place.switch,
            // Ordering: it only deals out work, and each table has a lock of its own.
            (false, _) => self.next_target.fetch_add(1, Ordering::Relaxed),
        };
        if (index as usize) < self.tables.len() {
            self.table(index);
        }
    }

    fn table(&self, index: u32) -> &Table {
        let (backbone, targets) = (&self.backbone, &self.targets);
        self.tables[index as usize].get_or_init(|| match (self.is_by_switch, self.routing) {
            (true, Routing::Single) => Table::single_from(backbone, index, targets),
            (true, Routing::Ecmp) => Table::equal_from(backbone, index, targets),
            (false, Routing::Single) => Table::single_to(backbone, targets[index as usize]),
            (false, Routing::Ecmp) => Table::equal_to(backbone, targets[index as usize]),
        })
    }

    /// The ports of `node` to choose among, for a receiver that is another node.
    pub(super) fn ports(&self, node: u32, receiver: u32) -> &[u16] {
        let (here, there) = (&self.places[node as usize], &self.places[receiver as usize]);
        if here.port.is_some() {
            &[0]
        } else if here.switch == there.switch {
            there.port.as_slice()
        } else if self.is_by_switch {
            self.table(here.switch).ports(there.target)
        } else {
            self.table(there.target).ports(here.switch)
        }
    }
}
