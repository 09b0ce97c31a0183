//! The BRITE generator: a section of nodes, and one of links in km, milliseconds and Mbit/s.

use nodewarp_input::text::Fault;

use crate::draft::{Draft, Edge};
use crate::limits::LEAST_GBPS;
use crate::lines::{self, OnLine, fault, require_count, starts_with};
use crate::quantity::{MEGABITS, MILLISECONDS, Quantity};

/// The count in a line such as `Nodes: ( 100 )` or `Edges (200):`.
fn heading(line: &str, name: &str) -> Option<usize> {
    let line = line.trim_start_matches('"');
    let (before, after) = line.split_once('(').filter(|_| starts_with(line, name))?;
    let count = after
        .split(|c: char| !c.is_ascii_digit())
        .find(|digits| !digits.is_empty())?;
    lines::whole(count).filter(|_| !before[name.len()..].contains(char::is_alphanumeric))
}

pub(crate) fn is(text: &str) -> bool {
    lines::filled(text)
        .take(8)
        .any(|(_, line)| heading(line, "Nodes").is_some())
}

pub(super) fn read(text: &str) -> Result<Draft, Fault> {
    let mut draft = Draft::new("BRITE");
    // The line and the count of each heading.
    let (mut nodes, mut links) = (None, None);
    for (number, line) in lines::filled(text) {
        if let Some(count) = heading(line, "Nodes") {
            nodes = Some((number, count));
        } else if let Some(count) = heading(line, "Edges") {
            links = Some((number, count));
        } else if links.is_some() {
            add(&mut draft, line, number).on(number)?;
        } else if nodes.is_some() {
            let id = lines::words(line).next().unwrap_or_default();
            draft.declare(id, number).on(number)?;
        }
    }
    for (heading, name, found) in [
        (nodes, "Nodes", draft.nodes.len()),
        (links, "Edges", draft.edges.len()),
    ] {
        let missing = || {
            fault(
                text.lines().count().max(1),
                format!("BRITE's line `{name}: ( N )` is missing"),
            )
        };
        let (line, count) = heading.ok_or_else(missing)?;
        require_count(line, &name.to_lowercase(), count, found)?;
    }
    Ok(draft)
}

fn add(draft: &mut Draft, line: &str, number: usize) -> Result<(), String> {
    let [_, a, b, length, delay, bandwidth, _, _, ref kinds @ ..] = lines::cells(line)[..] else {
        return Err(
            "expected a BRITE link: an id, two nodes, a length, a delay, a bandwidth and two ASes"
                .into(),
        );
    };
    let mut edge = Edge::new(draft.declared_ends([a, b])?, number);
    edge.is_one_way = kinds
        .last()
        .is_some_and(|last| last.eq_ignore_ascii_case("D"));
    draft.is_directed |= edge.is_one_way;
    // Links between ASes may have no delay, which is written as -1.
    match delay.parse() {
        Ok(-1.0) => edge.read_span(length)?,
        _ => draft.measure(&mut edge, Quantity::Delay, delay, MILLISECONDS)?,
    }
    // Its heavy-tailed bandwidths come arbitrarily near to zero.
    let is_tiny = bandwidth
        .parse()
        .is_ok_and(|mbps: f64| mbps > 0.0 && mbps < 1000.0 * LEAST_GBPS);
    let bandwidth = if is_tiny { "1kbps" } else { bandwidth };
    if is_tiny && draft.notes.is_empty() {
        draft.notes.push(format!(
            "raised the bandwidths below 1 kbit/s to that, as on line {number}"
        ));
    }
    draft.measure(&mut edge, Quantity::Bandwidth, bandwidth, MEGABITS)?;
    draft.add(edge)
}
