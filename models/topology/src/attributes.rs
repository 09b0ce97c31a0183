//! What the attributes of nodes and links mean, in GML, GraphML, Graphviz and networkx alike.

use std::borrow::Cow;
use std::collections::HashMap;

use crate::draft::{self, Draft, Edge};
use crate::quantity::{self, Quantity};

/// A name and its value.
pub(crate) type Attribute<'a> = (Cow<'a, str>, Cow<'a, str>);

#[derive(Clone, Copy)]
enum OfLink {
    /// With the unit that its name gives.
    Number(Quantity, Option<i32>),
    Buffer,
    Kilometres,
    /// A length whose name has no unit. TopoHub's files have it in km.
    Dist,
    /// The Topology Zoo repeats `LinkSpeedRaw` as a number and a unit, and at times has only those.
    ZooSpeed,
    ZooUnit,
    Nothing,
}

#[derive(Clone, Copy)]
enum OfNode {
    Label,
    /// Latitude is 0, and longitude 1.
    Coordinate(usize),
    Role,
    Nothing,
}

#[derive(Default)]
pub(crate) struct Attributes {
    /// By quantity, the unit of a number that has none.
    pub(crate) units: [i32; 2],
    of_links: HashMap<String, OfLink>,
    of_nodes: HashMap<String, OfNode>,
}

fn key(name: &str) -> String {
    quantity::plain(name).to_lowercase()
}

/// Shadow gives each node a bandwidth, and has units of its own for `latency`.
pub(crate) fn is_shadows(name: &str) -> bool {
    name.len() > 10 && ["bandwidthup", "hostbandwidthup"].contains(&key(name).as_str())
}

fn of_link(name: &str) -> OfLink {
    match key(name).as_str() {
        "linkspeedraw" => OfLink::Number(Quantity::Bandwidth, Some(quantity::BITS)),
        "linkspeed" => OfLink::ZooSpeed,
        "linkspeedunits" => OfLink::ZooUnit,
        "km" | "lengthkm" | "distancekm" | "distkm" => OfLink::Kilometres,
        "dist" => OfLink::Dist,
        _ if quantity::names_a_buffer(name) => OfLink::Buffer,
        _ => match Quantity::named(name) {
            Some((kind, unit)) if unit.is_empty() || kind.unit(&unit).is_some() => {
                OfLink::Number(kind, kind.unit(&unit))
            }
            _ => OfLink::Nothing,
        },
    }
}

fn of_node(name: &str) -> OfNode {
    match key(name).as_str() {
        "label" => OfNode::Label,
        "latitude" | "lat" => OfNode::Coordinate(0),
        "longitude" | "lon" | "lng" | "long" => OfNode::Coordinate(1),
        "type" | "role" | "kind" => OfNode::Role,
        _ => OfNode::Nothing,
    }
}

/// Works out each name once.
fn meaning<T: Copy>(known: &mut HashMap<String, T>, name: &str, new: impl FnOnce() -> T) -> T {
    match known.get(name) {
        Some(&meaning) => meaning,
        None => *known.entry(name.into()).or_insert(new()),
    }
}

fn given<'a>(attributes: &'a [Attribute]) -> impl Iterator<Item = (&'a str, &'a str)> {
    let all = attributes
        .iter()
        .map(|(name, value)| (name.as_ref(), value.trim()));
    // Python writes `None` for a value that is missing.
    all.filter(|(_, value)| !value.is_empty() && !value.eq_ignore_ascii_case("none"))
}

impl Attributes {
    /// The graph's `delay_unit` or `capacity_unit` gives the unit of its links' numbers.
    pub(crate) fn graph(&mut self, name: &str, value: &str) -> Result<(), String> {
        if let Some((kind, rest)) = Quantity::named(name)
            && ["unit", "units"].contains(&rest.to_lowercase().as_str())
        {
            let unknown = || {
                format!(
                    "`{name}` is the unknown unit `{value}`\n  use {}",
                    kind.units()
                )
            };
            self.units[kind as usize] = kind.unit(value.trim()).ok_or_else(unknown)?;
        }
        Ok(())
    }

    /// The links of a file all have the same units.
    pub(crate) fn subgraph(&mut self, name: &str, value: &str) -> Result<(), String> {
        let units = self.units;
        self.graph(name, value)?;
        match units == self.units {
            true => Ok(()),
            false => Err(format!(
                "`{name}` is set for only a part of the graph\n  set it for the whole, or give the numbers their units"
            )),
        }
    }

    pub(crate) fn node(
        &mut self,
        draft: &mut Draft,
        node: u32,
        attributes: &[Attribute],
    ) -> Result<(), String> {
        let mut is_host = false;
        for (name, value) in given(attributes) {
            let meaning = meaning(&mut self.of_nodes, name, || {
                let meaning = of_node(name);
                if matches!(meaning, OfNode::Nothing) {
                    draft.ignore_field("node attribute", name);
                }
                meaning
            });
            let node = &mut draft.nodes[node as usize];
            match meaning {
                OfNode::Label => node.label = Some(value.replace(char::is_control, " ")),
                OfNode::Coordinate(axis) => {
                    let number = value.parse().ok().filter(|number: &f64| number.is_finite());
                    let refuse = || format!("the {name} `{value}` is not a number");
                    node.coordinates[axis] = Some(number.ok_or_else(refuse)?);
                }
                OfNode::Role => {
                    is_host |= value.eq_ignore_ascii_case("host");
                    node.is_host = is_host;
                }
                OfNode::Nothing => {}
            }
        }
        Ok(())
    }

    /// Gives `edge` the values that the attributes have for it.
    pub(crate) fn link(
        &mut self,
        draft: &mut Draft,
        edge: &mut Edge,
        attributes: &[Attribute],
    ) -> Result<(), String> {
        // The attribute that gave the delay, the bandwidth, the buffer and the length.
        let mut givers = [None; 4];
        let (mut km, mut speed, mut speed_unit) = (None, None, None);
        for (name, value) in given(attributes) {
            let meaning = meaning(&mut self.of_links, name, || {
                let meaning = of_link(name);
                if matches!(meaning, OfLink::Nothing) {
                    draft.ignore_field("link attribute", name);
                }
                meaning
            });
            let number = |km: Option<&str>| km.map(quantity::parse);
            let before = (edge.link, number(km));
            match meaning {
                OfLink::Number(kind, unit) => {
                    draft.measure(edge, kind, value, unit.unwrap_or(self.units[kind as usize]))?;
                }
                OfLink::Buffer => edge.link.buffer = Some(quantity::buffer(value)?),
                OfLink::Kilometres => km = Some(value),
                OfLink::Dist => match draft::length(value) {
                    Some(km) => edge.dist = km,
                    None => draft.ignore("each `dist` that is not a length"),
                },
                OfLink::ZooSpeed => speed = Some(value),
                OfLink::ZooUnit => speed_unit = Some(value),
                OfLink::Nothing => {}
            }
            let (giver, what) = match meaning {
                OfLink::Number(kind, _) => (kind as usize, kind.name()),
                OfLink::Buffer => (2, "buffer"),
                OfLink::Kilometres => (3, "length"),
                _ => continue,
            };
            if let Some(other) = givers[giver].replace(name)
                && before != (edge.link, number(km))
            {
                return Err(format!(
                    "`{other}` and `{name}` give the link two {what}s\n  keep one of them"
                ));
            }
        }
        if let (None, Some(speed)) = (edge.link.gbps, speed) {
            let speed = format!("{speed}{}", speed_unit.unwrap_or_default());
            draft.measure(
                edge,
                Quantity::Bandwidth,
                &speed,
                self.units[Quantity::Bandwidth as usize],
            )?;
        }
        km.map_or(Ok(()), |km| edge.read_span(km))
    }
}
