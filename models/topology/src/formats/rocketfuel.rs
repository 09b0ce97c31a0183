//! Rocketfuel's maps of ISPs. `latencies.intra` and `weights.intra` have a line `router router
//! number` for each direction of a link. A `.cch` map has a line per router, with its neighbours.

use nodewarp_input::text::Fault;

use crate::draft::{Draft, Edge};
use crate::lines::{self, OnLine, whole};
use crate::quantity::{self, MILLISECONDS, Quantity};

/// As in `7 @Oslo,+Norway + bb (2) &1 -> <8> <9> {-3} =name r0`, or `-3 =name r1` outside the ISP.
fn is_router(line: &str) -> bool {
    let mut words = line.split_whitespace();
    match (words.next(), words.next()) {
        (Some(id), Some(next)) => match id.strip_prefix('-') {
            Some(id) => whole(id).is_some() && next.starts_with('='),
            None => whole(id).is_some() && next.starts_with('@') && line.contains("->"),
        },
        _ => false,
    }
}

fn link(line: &str) -> Option<[&str; 3]> {
    let words = line.split(|c: char| c.is_whitespace() || c == ';' || c == '"');
    let words = Vec::from_iter(
        words
            .filter(|word| !word.is_empty() && *word != ",")
            .take(4),
    );
    <[&str; 3]>::try_from(words)
        .ok()
        .filter(|[.., number]| quantity::is_number(number))
}

pub(crate) fn is(text: &str) -> bool {
    // A router is named for its place, with plus signs for spaces, and ends in its number.
    let is_name = |name: &str| name.contains(",+") && name.ends_with(|c: char| c.is_ascii_digit());
    let is_link = |line| link(line).is_some_and(|[a, b, _]| is_name(a) && is_name(b));
    lines::filled(text)
        .take(100)
        .any(|(_, line)| is_router(line) || is_link(line))
}

pub(super) fn read(text: &str, has_latencies: bool) -> Result<Draft, Fault> {
    let is_map = lines::filled(text)
        .next()
        .is_some_and(|(_, line)| is_router(line));
    let mut draft = Draft::new(match (is_map, has_latencies) {
        (true, _) => "a Rocketfuel map",
        (false, true) => "Rocketfuel latencies",
        (false, false) => "Rocketfuel weights",
    });
    draft.is_directed = true;
    for (number, line) in lines::filled(text) {
        match is_map {
            true => add_router(&mut draft, line, number),
            false => add_link(&mut draft, line, number, has_latencies),
        }
        .on(number)?;
    }
    Ok(draft)
}

fn add_link(draft: &mut Draft, line: &str, number: usize, is_latency: bool) -> Result<(), String> {
    let [a, b, value] = link(line).ok_or("expected a Rocketfuel link: two routers and a number")?;
    let mut edge = Edge::one_way(draft.ends([a, b], number)?, number);
    match is_latency {
        true => draft.measure(&mut edge, Quantity::Delay, value, MILLISECONDS)?,
        false => draft.ignore("the routing weights, which are not delays"),
    }
    draft.add(edge)
}

fn add_router(draft: &mut Draft, line: &str, number: usize) -> Result<(), String> {
    let expected = "expected a Rocketfuel router, as in `7 @Oslo (2) -> <8> <9> =name r0`";
    let (before, _) = line
        .rsplit_once('=')
        .filter(|_| is_router(line))
        .ok_or(expected)?;
    if line.starts_with('-') || before.contains('{') {
        draft.ignore("the routers outside the ISP");
    }
    let Some((router, neighbours)) = before.split_once("->") else {
        return Ok(());
    };
    let id = router.split_whitespace().next().ok_or(expected)?;
    let router = draft.node(id, number)?;
    for word in neighbours
        .split_whitespace()
        .filter(|word| !word.starts_with('{'))
    {
        let id = word.strip_prefix('<').and_then(|id| id.strip_suffix('>'));
        let neighbour = draft.node(id.ok_or(expected)?, number)?;
        draft.add(Edge::one_way([router, neighbour], number))?;
    }
    Ok(())
}
