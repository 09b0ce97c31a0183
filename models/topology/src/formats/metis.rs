//! METIS and Chaco: the numbers of nodes and links, then a line of neighbours for each node from 1.

use nodewarp_input::text::Fault;

use crate::draft::{Draft, Edge};
use crate::lines::{self, OnLine, fault, require_count, wholes, words};

struct Header {
    line: usize,
    nodes: usize,
    links: usize,
    /// How many sizes and weights come before a node's neighbours.
    leading: usize,
    has_link_weights: bool,
}

fn header(text: &str) -> Option<Header> {
    let (line, first) = lines::numeric(text).next()?;
    let (nodes, links, code, weights) = match wholes(first)?[..] {
        [nodes, links] => (nodes, links, 0, 1),
        [nodes, links, code] => (nodes, links, code, 1),
        [nodes, links, code, weights @ ..1000] => (nodes, links, code, weights.max(1)),
        _ => return None,
    };
    [0, 1, 10, 11, 100, 101, 110, 111]
        .contains(&code)
        .then(|| Header {
            line,
            nodes,
            links,
            leading: code / 100 + code / 10 % 10 * weights,
            has_link_weights: code % 10 == 1,
        })
}

/// `None` for a file that is more likely a list of links. Only the whole of it can tell.
pub(crate) fn attempt(text: &str, is_named_so: bool) -> Option<Result<Draft, Fault>> {
    let Header { nodes, links, .. } = header(text)?;
    if nodes < 2 || links == 0 || links > nodes.saturating_mul(nodes - 1) / 2 {
        return None;
    }
    let (mut rows, mut narrowest, mut widest) = (0, usize::MAX, 0);
    for (_, line) in lines::numeric(text).skip(1) {
        let width = wholes(line)?.len();
        (rows, narrowest, widest) = (rows + 1, narrowest.min(width), widest.max(width));
    }
    let is_no_list = narrowest == 1 || widest > 4 && narrowest < widest;
    let is_likely =
        is_no_list || is_named_so && links >= nodes - 1 && rows != links && rows <= nodes;
    if !is_likely && (rows > nodes || rows < nodes / 2) {
        return None;
    }
    Some(read(text)).filter(|result| result.is_ok() || is_likely)
}

pub(super) fn read(text: &str) -> Result<Draft, Fault> {
    let expected =
        "METIS starts with the numbers of nodes and links, and perhaps a code such as 011";
    let header = header(text).ok_or_else(|| fault(1, expected))?;
    let (top, nodes) = (header.line, header.nodes);
    // A blank line is a node with no neighbours, unless the nodes are all there without it.
    let is_complete = lines::numeric(text).count() > nodes;
    let rows = lines::with_blanks(text)
        .filter(|&(number, line)| number > top && !(is_complete && words(line).next().is_none()));
    let mut rows = Vec::from_iter(rows);
    while rows.len() > nodes && rows.pop_if(|(_, line)| line.is_empty()).is_some() {}
    require_count(top, "METIS nodes", nodes, rows.len())?;

    let mut draft = Draft::new("METIS");
    draft.declare_all(1..nodes + 1, top).on(top)?;
    let step = 1 + usize::from(header.has_link_weights);
    let mut arcs = Vec::new();
    for (node, &(number, line)) in (0..).zip(&rows) {
        draft.nodes[node as usize].line = number;
        let cells = wholes(line).filter(|cells| {
            cells.len() >= header.leading && (cells.len() - header.leading) % step == 0
        });
        let cells = cells.ok_or_else(|| fault(number, format!("expected a METIS node: whole numbers, with the weights that line {top} calls for")))?;
        for &other in cells[header.leading..].iter().step_by(step) {
            if !(1..=nodes).contains(&other) {
                return Err(fault(
                    number,
                    format!("the neighbour {other} is not a METIS node from 1 to {nodes}"),
                ));
            }
            let ends = [node, other as u32 - 1];
            arcs.push(ends);
            if ends[0] <= ends[1] {
                draft.add(Edge::new(ends, number)).on(number)?;
            }
        }
    }
    arcs.sort_unstable();
    if let Some([a, b]) = arcs
        .iter()
        .find(|&&[a, b]| arcs.binary_search(&[b, a]).is_err())
    {
        let cause = format!(
            "the METIS node {} has the neighbour {}, but not the reverse",
            a + 1,
            b + 1
        );
        return Err(fault(rows[*a as usize].0, cause));
    }
    require_count(top, "METIS links", header.links, draft.edges.len())?;
    if header.leading > 0 || header.has_link_weights {
        draft.ignore("the weights");
    }
    Ok(draft)
}
