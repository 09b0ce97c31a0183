//! Every node must be able to reach every other.

use std::cmp::Reverse;

use nodewarp_input::text::Fault;

use super::names::order;
use crate::draft::{Draft, TITLE_HINT};
use crate::lines::{count, fault};

/// By node, one that stands for its connected part.
fn parts(draft: &Draft) -> Vec<usize> {
    fn root(above: &mut [usize], mut node: usize) -> usize {
        while above[node] != node {
            above[node] = above[above[node]];
            node = above[node];
        }
        node
    }
    let mut above = Vec::from_iter(0..draft.nodes.len());
    for edge in &draft.edges {
        let [a, b] = edge.link.ends.map(|end| root(&mut above, end as usize));
        above[a.max(b)] = a.min(b);
    }
    (0..above.len())
        .map(|node| root(&mut above, node))
        .collect()
}

/// The nodes of the largest part. The other parts are dropped if they `may_go`, and else refused.
pub(super) fn largest(
    draft: &mut Draft,
    names: &[String],
    may_go: bool,
) -> Result<Vec<usize>, Fault> {
    let (parts, nodes) = (parts(draft), 0..names.len());
    let mut sizes = vec![0usize; names.len()];
    for &part in &parts {
        sizes[part] += 1;
    }
    // A tie goes by name, so that the order of the lines changes nothing.
    let first = nodes
        .clone()
        .min_by_key(|&node| (Reverse(sizes[parts[node]]), order(&names[node])));
    let first = first.expect("there is a link");
    let (kept, cut_off): (Vec<_>, Vec<_>) = nodes.partition(|&node| parts[node] == parts[first]);
    let Some(&lost) = cut_off.first() else {
        return Ok(kept);
    };
    if !may_go {
        let line = draft.nodes[lost].line;
        let title = match draft.possible_title == Some(line) {
            true => format!("\n  {TITLE_HINT}"),
            false => String::new(),
        };
        return Err(fault(
            line,
            format!(
                "node `{}` is unreachable from `{}`: the network has {} separate parts\n  \
             add a link that joins them, or keep {} of the {} nodes with --largest-component{title}",
                names[lost],
                names[first],
                sizes.iter().filter(|&&size| size > 0).count(),
                kept.len(),
                names.len()
            ),
        ));
    }
    let links = draft.edges.len();
    draft
        .edges
        .retain(|edge| parts[edge.link.ends[0] as usize] == parts[first]);
    draft.notes.push(format!(
        "dropped {} and {} outside the largest component",
        count(cut_off.len(), "node"),
        count(links - draft.edges.len(), "link")
    ));
    Ok(kept)
}
