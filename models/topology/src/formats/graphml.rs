//! GraphML, as the Topology Zoo, Shadow, networkx and Gephi write it. Nested graphs are flattened.

use std::collections::{HashMap, HashSet};

use nodewarp_input::text::Fault;
use roxmltree::Node;

use crate::attributes::{self, Attribute, Attributes};
use crate::draft::{Draft, Edge};
use crate::lines::{OnLine, fault};
use crate::quantity::{MILLISECONDS, Quantity};
use crate::xml::{self, Xml, attribute, children, required};

/// The attributes that the file declares.
#[derive(Default)]
struct Keys<'a> {
    /// By id.
    names: HashMap<&'a str, &'a str>,
    /// The kind of element, the name and the value.
    defaults: Vec<(&'a str, &'a str, String)>,
}

impl<'a> Keys<'a> {
    fn add(&mut self, key: Node<'a, '_>) -> Result<(), String> {
        let id = required(key, "id")?;
        let name = attribute(key, "attr.name").unwrap_or(id);
        self.names.insert(id, name);
        let kind = attribute(key, "for").unwrap_or("all");
        self.defaults
            .extend(children(key, "default").map(|value| (kind, name, xml::text(value))));
        Ok(())
    }

    fn of(&self, element: Node<'a, '_>) -> Result<Vec<Attribute<'a>>, String> {
        let mut found = Vec::<Attribute>::new();
        for data in children(element, "data") {
            let id = required(data, "key")?;
            let name = self.names.get(id).unwrap_or(&id);
            found.push(((*name).into(), xml::text(data).into()));
        }
        for &(kind, name, ref value) in &self.defaults {
            let applies = kind.eq_ignore_ascii_case("all") || xml::is(element, kind);
            if applies && found.iter().all(|(its, _)| its != name) {
                found.push((name.into(), value.clone().into()));
            }
        }
        Ok(found)
    }
}

/// The graph's elements of one kind, with those of the graphs inside it.
fn all<'a, 'b>(graph: Node<'a, 'b>, name: &'static str) -> impl Iterator<Item = Node<'a, 'b>> {
    graph.descendants().filter(move |&node| {
        xml::is(node, name) && node.parent().is_some_and(|parent| xml::is(parent, "graph"))
    })
}

fn is_directed(edge: Node) -> bool {
    let usual = edge
        .parent()
        .and_then(|graph| attribute(graph, "edgedefault"));
    match attribute(edge, "directed") {
        Some(own) => own.eq_ignore_ascii_case("true") || own == "1",
        None => usual.is_some_and(|usual| usual.eq_ignore_ascii_case("directed")),
    }
}

pub(super) fn read(text: &str) -> Result<Draft, Fault> {
    let document = Xml::parse(text)?;
    let mut graphs = children(document.root(), "graph");
    let graph = graphs
        .next()
        .ok_or_else(|| fault(1, "there is no GraphML <graph> in the file"))?;
    if let Some(second) = graphs.next() {
        return Err(fault(
            document.line(second),
            "this is a second graph\n  keep one in the file",
        ));
    }
    if let Some(hyperedge) = all(graph, "hyperedge").next() {
        return Err(fault(
            document.line(hyperedge),
            "a hyperedge is no link\n  put a node in its place",
        ));
    }
    let (mut draft, mut meanings, mut keys) = (
        Draft::new("GraphML"),
        Attributes::default(),
        Keys::default(),
    );
    for key in children(document.root(), "key") {
        keys.add(key).on(document.line(key))?;
    }
    if keys.names.values().any(|name| attributes::is_shadows(name)) {
        (draft.format, meanings.units[Quantity::Delay as usize]) =
            ("Shadow's GraphML", MILLISECONDS);
    }
    for (name, value) in keys.of(graph).on(document.line(graph))? {
        meanings.graph(&name, &value).on(document.line(graph))?;
    }
    let inner = graph.descendants().skip(1);
    for part in inner.filter(|&node| xml::is(node, "graph")) {
        let line = document.line(part);
        for (name, value) in keys.of(part).on(line)? {
            meanings.subgraph(&name, &value).on(line)?;
        }
    }
    // A node that holds a graph is only a frame round it, unless a link ends there.
    let mut linked = None;
    for element in all(graph, "node") {
        let line = document.line(element);
        let id = required(element, "id").on(line)?;
        let ends = || {
            all(graph, "edge")
                .flat_map(|edge| ["source", "target"].map(|end| attribute(edge, end)))
                .collect::<HashSet<_>>()
        };
        if children(element, "graph").next().is_some()
            && !linked.get_or_insert_with(ends).contains(&Some(id))
        {
            draft.ignore("the grouping of the nodes");
            continue;
        }
        let node = draft.declare(id, line).on(line)?;
        meanings
            .node(&mut draft, node, &keys.of(element).on(line)?)
            .on(line)?;
    }
    for element in all(graph, "edge") {
        let line = document.line(element);
        let mut add = || {
            let ends = [required(element, "source")?, required(element, "target")?];
            let mut edge = Edge::new(draft.declared_ends(ends)?, line);
            edge.is_one_way = is_directed(element);
            draft.is_directed |= edge.is_one_way;
            meanings.link(&mut draft, &mut edge, &keys.of(element)?)?;
            draft.add(edge)
        };
        add().on(line)?;
    }
    Ok(draft)
}
