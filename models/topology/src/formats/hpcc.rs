//! The ns-3 simulators of HPCC and its kin: the numbers of nodes, switches and links, then the
//! switches, then a line `node node bandwidth delay error-rate` per link.

use nodewarp_input::text::Fault;

use crate::draft::{Draft, Edge};
use crate::lines::{self, OnLine, fault, require_count, wholes, words};
use crate::quantity::{BITS, Quantity, SECONDS};

pub(crate) fn is(text: &str) -> bool {
    let mut rows = lines::numeric(text).map(|(_, line)| line);
    let Some(&[nodes, switches, _]) = rows.next().and_then(wholes).as_deref() else {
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
        has_rate && (cells.len() == 5 || listed == switches)
    })
}

pub(super) fn read(text: &str) -> Result<Draft, Fault> {
    let mut draft = Draft::new("HPCC");
    let mut rows = lines::numeric(text).peekable();
    let (top, counts) = rows.next().unwrap_or((1, ""));
    let Some(&[nodes, switches, links]) = wholes(counts).as_deref() else {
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
