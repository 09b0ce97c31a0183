//! An estimate of the traffic on each link, which guides the partition.

use super::{Routes, Routing};
use crate::network::graph::Graph;

/// How many senders the estimate starts from.
const SAMPLED_SENDERS: usize = 128;

pub(in crate::network) struct Flows {
    /// As in [`Graph::all_links`]: about how many packets leave for each that a host makes, if all
    /// send to all alike.
    pub(in crate::network) by_link: Vec<f64>,
    /// Whether one of the sampled senders has equal paths to a receiver.
    pub(in crate::network) has_ties: bool,
}

impl Flows {
    /// A step counts for more the further along its path it lies, as in Geisberger, Sanders and
    /// Schultes's estimate of betweenness. Else the links near the sample would seem the busiest.
    pub(in crate::network) fn new(
        graph: &Graph,
        routes: &Routes,
        senders: &[u32],
        receivers: &[u32],
    ) -> Self {
        let (backbone, mut has_ties) = (&routes.backbone, false);
        let mut by_link = vec![0.0; graph.all_links().len()];
        let mut add = |node: u32, port: usize, flow: f64| {
            let far = graph.span(graph.links(node)[port].to);
            by_link[graph.span(node).start + port] += flow;
            by_link[far.start + graph.back(node, port) as usize] += flow;
        };
        for &host in senders.iter().chain(receivers) {
            if graph.is_leaf(host) {
                add(host, 0, 0.5);
            }
        }

        let samples = SAMPLED_SENDERS.min(senders.len());
        let share = senders.len() as f64 / (samples * receivers.len()) as f64;
        let mut shares = vec![0.0; backbone.nodes.len()];
        for &host in receivers {
            shares[routes.places[host as usize].switch as usize] += share;
        }
        let mut ways = Vec::new();
        for sender in (0..samples).map(|sample| senders[sample * senders.len() / samples]) {
            let paths = backbone.paths_from(routes.places[sender as usize].switch);
            // For each switch, the sum over the paths through it of their share over their hops.
            let mut through = vec![0.0; shares.len()];
            for &switch in paths.order[1..].iter().rev() {
                let hops = f64::from(paths.hops(switch));
                let all = through[switch as usize] + shares[switch as usize] / hops;
                if all == 0.0 {
                    continue;
                }
                ways.clear();
                ways.extend(paths.ways_in(switch));
                has_ties |= ways.len() > 1;
                if routes.routing == Routing::Single {
                    ways.truncate(1);
                }
                let each = all / ways.len() as f64;
                for &(port, step) in &ways {
                    through[step.to as usize] += each;
                    // The same paths carry packets the other way, where the step counts for the rest.
                    add(backbone.nodes[switch as usize], port, (hops - 0.5) * each);
                }
            }
        }
        Self { by_link, has_ties }
    }
}
