//! Both kinds of table agree with a plain search, on small graphs that are full of ties.

use super::*;
use crate::network::link::Line;
use crate::network::topology::mix;

/// Connected, with leaves, parallel links, delays of zero, and perhaps a hub of over 64 ports.
fn graph(seed: u64) -> Graph {
    let mut draws = (0..).map(|count| mix(seed << 32 | count));
    let mut below = |bound: u32| (draws.next().unwrap() % u64::from(bound)) as u32;
    let nodes = 2 + below(24);
    let mut ends = Vec::from_iter((1..nodes).map(|node| [below(node), node]));
    ends.extend((0..below(nodes)).map(|_| [below(nodes), below(nodes)]));
    ends.extend((0..seed % 4 / 3 * 150).map(|_| [0, below(nodes)]));
    ends.retain(|[a, b]| a != b);
    let mut line = || Line {
        delay: below(1 + seed as u32 % 3).into(),
        gbps: (1 + below(2)).into(),
        buffer: 1,
        is_rounded: true,
    };
    let edges = Vec::from_iter(ends.into_iter().map(|ends| (ends, line())));
    Graph::new((0..nodes).map(|node| node.to_string()).collect(), &edges)
}

/// For each node, the delay and hops from `source`, and the first node on the way. Nodes are settled
/// by those and then by number, and the first to offer a shortest path keeps it.
fn search(graph: &Graph, source: u32, forwards: &[bool]) -> Vec<((u64, u32), u32)> {
    let mut best = vec![((u64::MAX, 0), source); graph.nodes().len()];
    best[source as usize].0 = (0, 0);
    let mut open = Vec::from_iter(graph.nodes());
    while let Some(from) = (open.iter().copied()).min_by_key(|&node| best[node as usize].0) {
        open.retain(|&node| node != from);
        let ((delay, hops), first) = best[from as usize];
        if delay == u64::MAX || from != source && !forwards[from as usize] {
            continue;
        }
        for link in graph.links(from) {
            let length = (delay + link.line.delay, hops + 1);
            if length < best[link.to as usize].0 {
                best[link.to as usize] = (length, if from == source { link.to } else { first });
            }
        }
    }
    best
}

#[test]
fn tables_by_switch_and_by_target_give_the_ports_of_a_plain_search() {
    let (mut ties, mut unjoined) = (0, 0);
    for seed in 0..400 {
        let graph = graph(seed);
        let all = Vec::from_iter(graph.nodes());
        // In half of the graphs, a quarter of the nodes pass nothing on.
        let forwards = |node| seed < 200 || mix(seed << 32 | u64::from(node)) >> 62 > 0;
        let forwards = Vec::from_iter(graph.nodes().map(forwards));
        let found = Vec::from_iter(graph.nodes().map(|node| search(&graph, node, &forwards)));
        let has_path = |[from, to]: [u32; 2]| found[from as usize][to as usize].0.0 < u64::MAX;
        let reach = Reach::new(&graph, &forwards);
        match reach.unjoined_among(&all) {
            Some(pair) => assert!(!has_path(pair), "seed {seed}"),
            None => assert!(all.iter().all(|&a| all.iter().all(|&b| has_path([a, b])))),
        }
        for is_by_switch in [false, true] {
            let [single, ecmp] = [Routing::Single, Routing::Ecmp].map(|routing| Routes {
                is_by_switch,
                ..Routes::new(&graph, &all, &forwards, routing).unwrap()
            });
            let pairs = all.iter().flat_map(|&a| all.iter().map(move |&b| (a, b)));
            for (from, to) in pairs.filter(|(from, to)| from != to) {
                assert_eq!(reach.joins([from, to]), has_path([from, to]), "seed {seed}");
                if !has_path([from, to]) {
                    unjoined += 1;
                    continue;
                }
                let (links, (length, first)) =
                    (graph.links(from), found[from as usize][to as usize]);
                let mut equal = Vec::from_iter(0..links.len() as u16);
                equal.retain(|&port| {
                    let link = links[usize::from(port)];
                    let (delay, hops) = found[link.to as usize][to as usize].0;
                    (delay.saturating_add(link.line.delay), hops + 1) == length
                        && (link.to == to || forwards[link.to as usize])
                });
                assert_eq!(ecmp.ports(from, to), equal, "seed {seed}");
                ties += usize::from(equal.len() > 1);
                equal.retain(|&port| links[usize::from(port)].to == first);
                assert_eq!(single.ports(from, to), &equal[..1], "seed {seed}");
            }
        }
    }
    assert!(ties > 1000 && unjoined > 1000, "{ties}, {unjoined}");
}
