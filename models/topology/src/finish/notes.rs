//! Says what was read.

use crate::draft::{Draft, Edge, MICROSECONDS_PER_KM};
use crate::lines::{count, printable};
use crate::network::Network;
use crate::quantity::Quantity;

const MOST_FIELDS: usize = 12;

pub(super) fn of(network: &Network, mut draft: Draft) -> Vec<String> {
    let hosts = network
        .hosts
        .as_ref()
        .map(|hosts| format!(" ({} hosts)", hosts.len()));
    let coordinates = match draft.uses_coordinates {
        true => "; coordinates are taken as degrees, unless --ignore-coordinates is given",
        false => "",
    };
    let mut notes = vec![format!(
        "read the topology as {}: {} nodes{}, {}; {}; {}{coordinates}",
        draft.format,
        network.names.len(),
        hosts.unwrap_or_default(),
        count(network.links.len(), "link"),
        sources(&draft, Quantity::Delay),
        sources(&draft, Quantity::Bandwidth),
    )];
    notes.append(&mut draft.notes);
    let rounded = draft.edges.iter().filter(|edge| edge.is_rounded);
    if let Some(line) = rounded.clone().map(|edge| edge.line).min() {
        notes.push(format!(
            "time is in whole nanoseconds: rounding changed the delay of {} by over 1%, as on line {line}",
            count(rounded.count(), "link")
        ));
    }
    let mut parallel = network
        .links
        .chunk_by(|a, b| a.ends == b.ends)
        .filter(|links| links.len() > 1);
    if let Some(first) = parallel.next() {
        let [a, b] = first[0].ends.map(|end| &network.names[end as usize]);
        let others = match parallel.count() {
            0 => String::new(),
            pairs => format!(", and others join {} of nodes", count(pairs, "more pair")),
        };
        notes.push(format!(
            "{} parallel links join `{a}` and `{b}`{others}",
            first.len()
        ));
    }
    let fields = draft.ignored_fields.iter().map(|(kind, names)| {
        let shown = Vec::from_iter(
            names
                .iter()
                .take(MOST_FIELDS)
                .map(|name| format!("`{name}`")),
        );
        let plural = if names.len() > 1 { "s" } else { "" };
        let more = if names.len() > MOST_FIELDS {
            " and more"
        } else {
            ""
        };
        format!("the {kind}{plural} {}{more}", shown.join(", "))
    });
    let ignored = Vec::from_iter(fields.chain(draft.ignored));
    if !ignored.is_empty() {
        notes.push(format!("ignored {}", ignored.join("; ")));
    }
    notes
        .iter()
        .map(|note| printable(&note.replace('\n', " ")))
        .collect()
}

/// As in `delays in ms (8 links), from --delay (1 link)`.
fn sources(draft: &Draft, quantity: Quantity) -> String {
    let source = |edge: &Edge| match quantity {
        Quantity::Delay if edge.is_estimated => 1,
        Quantity::Delay if edge.link.delay.is_some() => 0,
        Quantity::Bandwidth if edge.link.gbps.is_some() => 0,
        _ => 2,
    };
    let mut links = [0; 3];
    for edge in &draft.edges {
        links[source(edge)] += 1;
    }
    let units = draft.units[quantity as usize].iter();
    let units = Vec::from_iter(units.map(|&unit| quantity.unit_name(unit)));
    let sources = [
        format!("in {}", units.join(" and ")),
        format!("from distances at {MICROSECONDS_PER_KM} microseconds a km"),
        format!("from --{}", quantity.name()),
    ];
    let used = sources
        .into_iter()
        .zip(links)
        .filter(|&(_, links)| links > 0);
    let used = used.map(|(source, links)| match links == draft.edges.len() {
        true => source,
        false => format!("{source} ({})", count(links, "link")),
    });
    format!("{}s {}", quantity.name(), Vec::from_iter(used).join(", "))
}
