//! The Inet generator: the counts, a line `id x y` per node, and a line `id id distance` per link.

use nodewarp_input::text::Fault;

use crate::draft::{Draft, Edge};
use crate::lines::{self, OnLine, fault, require_count, wholes};

/// So many lines of nodes, numbered in order, are no edge list by chance.
const CONVINCING_NODES: usize = 16;

pub(crate) fn is(text: &str) -> bool {
    let mut rows = lines::numeric(text).map(|(_, line)| line);
    let Some(&[nodes, links]) = rows.next().and_then(wholes).as_deref() else {
        return false;
    };
    let cells = rows.clone().take(nodes).map(lines::cells).enumerate();
    let ordered = cells
        .take_while(|(id, cells)| cells.len() == 3 && lines::whole(cells[0]) == Some(*id))
        .count();
    let rest = rows.skip(ordered);
    let is_whole = ordered == nodes && (nodes > 3 || nodes > 1 && rest.clone().count() == links);
    // A list of links with a count above it may start with a path through its nodes.
    (is_whole
        || ordered >= CONVINCING_NODES && ordered < nodes - 1 && rest.clone().next().is_none())
        && ordered + rest.count() != links
}

pub(super) fn read(text: &str) -> Result<Draft, Fault> {
    let mut draft = Draft::new("Inet, with its plane in km");
    let mut rows = lines::numeric(text);
    let (top, counts) = rows.next().unwrap_or((1, ""));
    let Some(&[nodes, links]) = wholes(counts).as_deref() else {
        return Err(fault(
            top,
            "Inet starts with the numbers of nodes and links",
        ));
    };
    for (number, line) in rows {
        let is_node = draft.nodes.len() < nodes;
        match lines::cells(line)[..] {
            [id, _, _] if is_node => drop(draft.declare(id, number).on(number)?),
            [a, b, distance] => {
                let mut edge = Edge::new(draft.declared_ends([a, b]).on(number)?, number);
                edge.read_span(distance)
                    .and_then(|()| draft.add(edge))
                    .on(number)?;
            }
            _ if is_node => return Err(fault(number, "expected an Inet node: its id, x and y")),
            _ => {
                return Err(fault(
                    number,
                    "expected an Inet link: two nodes and a distance",
                ));
            }
        }
    }
    require_count(top, "nodes", nodes, draft.nodes.len())?;
    require_count(top, "links", links, draft.edges.len())?;
    Ok(draft)
}
