//! SNDlib's networks, in its native format or in XML.

mod demands;
mod syntax;

pub(crate) use demands::demands;
use nodewarp_input::text::Fault;
use syntax::{below, is_xml, number, walk_native};

use crate::draft::{Draft, Edge};
use crate::lines::{self, OnLine};
use crate::quantity::Quantity;
use crate::xml::{self, Xml};

pub(crate) fn is(text: &str) -> bool {
    let first = lines::filled(text)
        .next()
        .map(|(_, line)| String::from_iter(line.chars().take(80)).to_lowercase());
    let first = first.unwrap_or_default().replace(char::is_whitespace, "");
    first.starts_with("?sndlib") && first.contains("network")
        || ["meta(", "nodes("].contains(&first.as_str())
}

pub(super) fn read(text: &str) -> Result<Draft, Fault> {
    let mut draft = Draft::new("SNDlib");
    let are_pixels = match is_xml(text) {
        true => read_xml(text, &mut draft)?,
        false => read_native(text, &mut draft).map(|()| false)?,
    };
    // The native format has pixels in the same columns as degrees, and does not say which.
    let mut places = draft.nodes.iter().filter_map(|node| node.place());
    if are_pixels
        || !places.all(|[latitude, longitude]| latitude.abs() <= 90.0 && longitude.abs() <= 180.0)
    {
        draft
            .nodes
            .iter_mut()
            .for_each(|node| node.coordinates = [None; 2]);
        draft.ignore("the coordinates, which are not degrees");
    }
    draft.ignore(
        "the costs, the modules that could be installed, and any demands, which --traffic reads",
    );
    Ok(draft)
}

fn add_node(
    draft: &mut Draft,
    id: &str,
    place: Option<[&str; 2]>,
    line: usize,
) -> Result<(), String> {
    let node = draft.declare(id, line)?;
    if let Some([x, y]) = place {
        draft.nodes[node as usize].coordinates = [Some(number(y)?), Some(number(x)?)];
    }
    Ok(())
}

/// A network for a directed model lists each link from both ends.
fn add_link(
    draft: &mut Draft,
    ends: [&str; 2],
    capacity: &str,
    unit: &str,
    line: usize,
) -> Result<(), String> {
    let mut edge = Edge::one_way(draft.declared_ends(ends)?, line);
    if number(capacity)? != 0.0 {
        match Quantity::Bandwidth.unit(unit) {
            Some(unit) => draft.measure(&mut edge, Quantity::Bandwidth, capacity, unit)?,
            None => draft.ignore("the installed capacities, for want of a known unit"),
        }
    }
    draft.add(edge)
}

fn read_native(text: &str, draft: &mut Draft) -> Result<(), Fault> {
    walk_native(text, |section, words, unit, line| match (section, words) {
        ("NODES", [id] | [id, "(", ")"]) => add_node(draft, id, None, line),
        ("NODES", [id, "(", x, y, ")"] | [id, "(", x, y, ")", "(", ")", ..]) => {
            add_node(draft, id, Some([x, y]), line)
        }
        ("NODES", _) => Err("expected an SNDlib node: `id ( longitude latitude )`".into()),
        ("LINKS", [_, "(", a, b, ")", capacity, ..]) => {
            add_link(draft, [a, b], capacity, unit, line)
        }
        ("LINKS", _) => Err("expected an SNDlib link: `id ( node node ) capacity ...`".into()),
        _ => Ok(()),
    })
}

/// Tells whether the coordinates are said to be pixels.
fn read_xml(text: &str, draft: &mut Draft) -> Result<bool, Fault> {
    let document = Xml::parse(text)?;
    let unit = below(document.root(), &["meta", "unit"]).unwrap_or_default();
    let structure = xml::children(document.root(), "networkStructure").next();
    let structure = structure
        .ok_or_else(|| crate::foreign::refuse("XML that is neither GraphML nor SNDlib's"))?;
    let mut are_pixels = false;
    for nodes in xml::children(structure, "nodes") {
        are_pixels |= xml::attribute(nodes, "coordinatesType")
            .is_some_and(|kind| kind.eq_ignore_ascii_case("pixel"));
        for node in xml::children(nodes, "node") {
            let (line, [x, y]) = (
                document.line(node),
                ["x", "y"].map(|axis| below(node, &["coordinates", axis])),
            );
            let id = xml::required(node, "id").on(line)?;
            let place = x.as_deref().zip(y.as_deref());
            add_node(draft, id, place.map(Into::into), line).on(line)?;
        }
    }
    for link in xml::children(structure, "links").flat_map(|links| xml::children(links, "link")) {
        let (line, ends) = (
            document.line(link),
            ["source", "target"].map(|end| below(link, &[end]).unwrap_or_default()),
        );
        let capacity = below(link, &["preInstalledModule", "capacity"]);
        let ends = ends.each_ref().map(String::as_str);
        add_link(draft, ends, capacity.as_deref().unwrap_or("0"), &unit, line).on(line)?;
    }
    Ok(are_pixels)
}
