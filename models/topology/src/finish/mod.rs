//! Makes a network of a draft, by the same rules for every format.

mod components;
mod distances;
mod names;
mod notes;
mod pairs;

use nodewarp_input::text::Fault;

use crate::Format;
use crate::draft::Draft;
use crate::lines::{count, fault};
use crate::link::Link;
use crate::network::{Network, Options};

pub(crate) fn network(
    format: Format,
    mut draft: Draft,
    options: Options,
) -> Result<Network, Fault> {
    let mut names = names::of(&mut draft);
    drop_loops(&mut draft)?;
    distances::estimate(&mut draft, options.ignore_coordinates);
    pairs::join(&mut draft, &names, options)?;
    let mut kept = components::largest(&mut draft, &names, options.largest_component)?;
    kept.sort_unstable_by_key(|&node| names::order(&names[node]));
    let mut numbers = vec![0; names.len()];
    for (number, &node) in (0..).zip(&kept) {
        numbers[node] = number;
    }
    let mut links = Vec::from_iter(draft.edges.iter().map(|edge| {
        let [a, b] = edge.link.ends.map(|end| numbers[end as usize]);
        Link {
            ends: [a.min(b), a.max(b)],
            ..edge.link
        }
    }));
    links.sort_unstable_by_key(|link| (link.ends, pairs::values(link, options)));
    let hosts = (0..)
        .zip(&kept)
        .filter(|&(_, &node)| draft.nodes[node].is_host);
    let hosts = Vec::from_iter(hosts.map(|(number, _)| number));
    if hosts.len() == 1 {
        draft.ignore("that one node is a host, as traffic needs two");
    }
    let mut network = Network {
        format,
        names: kept
            .iter()
            .map(|&node| std::mem::take(&mut names[node]))
            .collect(),
        links,
        hosts: (hosts.len() > 1).then_some(hosts),
        notes: Vec::new(),
    };
    network.notes = notes::of(&network, draft);
    Ok(network)
}

fn drop_loops(draft: &mut Draft) -> Result<(), Fault> {
    let is_loop = |[a, b]: [u32; 2]| a == b;
    let first = draft.edges.iter().find(|edge| is_loop(edge.link.ends));
    let (first, listed) = (first.map(|edge| edge.line), draft.edges.len());
    draft.edges.retain(|edge| !is_loop(edge.link.ends));
    match (first, draft.edges.len()) {
        (None, 0) => Err(fault(
            1,
            format!("the file is {}, and has no links", draft.format),
        )),
        (Some(line), 0) => Err(fault(
            line,
            "the file has no links but from a node to itself",
        )),
        (Some(line), left) => {
            let loops = count(listed - left, "self-loop");
            draft.notes.push(format!(
                "dropped {loops}, from a node to itself, as on line {line}"
            ));
            Ok(())
        }
        (None, _) => Ok(()),
    }
}
