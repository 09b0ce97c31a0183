//! The ns-3 simulators of HPCC and its kin: the numbers of nodes, switches and links, then the
//! switches, then a line `node node bandwidth delay error-rate` per link.

use nodewarp_input::text::Fault;

use crate::draft::{Draft, Edge};
use crate::limits::MOST_GBPS;
use crate::lines::{self, OnLine, fault, require_count, whole, wholes, words};
use crate::quantity::{BITS, Quantity, SECONDS, is_number, is_numeric, parse};

/// The numbers of nodes, switches and links, from the first line of any of the variants.
fn counts(line: &str) -> Option<[usize; 3]> {
    let cells = Vec::from_iter(words(line).take(8));
    let numbers = Vec::from_iter(cells.iter().copied().map_while(whole));
    let has_bandwidths = cells.len() == 6 && cells[4..].iter().all(|cell| is_numeric(cell));
    match numbers[..] {
        [nodes, switches, links] if cells.len() == 3 => Some([nodes, switches, links]),
        // The third counts the switches at the top of a rack. Two bandwidths may follow.
        [nodes, switches, _, links, ..] if cells.len() == 4 || has_bandwidths => {
            Some([nodes, switches, links])
        }
        // SimAI counts a server's GPUs and two kinds of switch, and then names the GPU.
        [nodes, _, inner, outer, links] => Some([nodes, inner.checked_add(outer)?, links]),
        _ => None,
    }
}

pub(crate) fn is(text: &str) -> bool {
    let mut rows = lines::numeric(text).map(|(_, line)| line);
    let Some([nodes, switches, _]) = rows.next().and_then(counts) else {
        return false;
    };
    let listed: usize = rows
        .clone()
        .map_while(wholes)
        .take(nodes)
        .map(|ids| ids.len())
        .sum();
    let link = rows.find(|line| wholes(line).is_none()).map(lines::cells);
    link.is_some_and(|cells| {
        let has_rate = cells.len() > 3 && Quantity::by_unit(cells[2]) == Some(Quantity::Bandwidth);
        let has_bare_rate = cells.len() > 3 && is_number(cells[2]);
        let has_delay = cells.len() > 3 && Quantity::by_unit(cells[3]) == Some(Quantity::Delay);
        let is_listed = listed == switches;
        has_rate && (cells.len() == 5 || is_listed)
            || has_bare_rate && cells.len() == 5 && (has_delay || is_listed)
            || has_bare_rate && has_delay && is_listed && is_in_bits(cells[2])
    })
}

/// Whether the number is too great to be Gbit/s, as an edge list would have it.
fn is_in_bits(cell: &str) -> bool {
    parse(cell).is_some_and(|number| number > MOST_GBPS)
}

pub(super) fn read(text: &str) -> Result<Draft, Fault> {
    let mut draft = Draft::new("HPCC");
    let mut rows = lines::numeric(text).peekable();
    let (top, first) = rows.next().unwrap_or((1, ""));
    let Some([nodes, switches, links]) = counts(first) else {
        return Err(fault(
            top,
            "HPCC starts with the numbers of nodes, switches and links",
        ));
    };
    draft.declare_all(0..nodes, top).on(top)?;
    for node in &mut draft.nodes {
        node.is_host = true;
    }
    let mut listed = 0;
    while let Some((number, line)) =
        rows.next_if(|(_, line)| listed < switches && wholes(line).is_some())
    {
        for id in words(line) {
            let node = draft.declared(id).on(number)?;
            listed += usize::from(std::mem::take(&mut draft.nodes[node as usize].is_host));
        }
    }
    require_count(top, "switches", switches, listed)?;
    for (number, line) in rows.by_ref().take(links) {
        add(&mut draft, line, number).on(number)?;
    }
    require_count(top, "links", links, draft.edges.len())?;
    // Its own simulator stops at the count, and files keep spare links and notes below.
    if let Some((number, _)) = rows.next() {
        draft.ignore(&format!(
            "all from line {number}, which is past the {links} links that line {top} counts"
        ));
    }
    Ok(draft)
}

fn add(draft: &mut Draft, line: &str, number: usize) -> Result<(), String> {
    let cells = lines::cells(line);
    let (&[a, b, bandwidth, delay] | &[a, b, bandwidth, delay, _]) = &cells[..] else {
        return Err(
            "expected an HPCC link: two nodes, a bandwidth, a delay and an error rate".into(),
        );
    };
    let mut edge = Edge::new(draft.declared_ends([a, b])?, number);
    draft.measure(&mut edge, Quantity::Bandwidth, bandwidth, BITS)?;
    draft.measure(&mut edge, Quantity::Delay, delay, SECONDS)?;
    match cells
        .get(4)
        .map(|rate| rate.replace(',', ".").parse::<f64>())
    {
        None | Some(Ok(0.0)) => {}
        Some(Ok(_)) => draft.ignore("the links' error rates"),
        Some(Err(_)) => return Err(format!("the error rate `{}` is not a number", cells[4])),
    }
    draft.add(edge)
}
