//! Graphviz's DOT language, with its chains of links, subgraphs and default attributes.

mod tokens;

use std::collections::HashMap;

use nodewarp_input::text::Fault;
use tokens::{Token, Tokens};

use crate::attributes::{Attribute, Attributes};
use crate::draft::{Draft, Edge};
use crate::lines::{OnLine, fault};
use crate::quantity;

/// The reader calls itself for each subgraph.
const MOST_DEPTH: usize = 64;

/// What `node [...]` and `edge [...]` have set, in a subgraph and round it.
#[derive(Clone, Default)]
struct Defaults<'a> {
    node: Vec<Attribute<'a>>,
    edge: Vec<Attribute<'a>>,
}

/// What a subgraph keeps for when it is opened again.
#[derive(Default)]
struct Subgraph<'a> {
    /// Tells it from all others. The graph itself has 0.
    id: usize,
    /// In order.
    nodes: Vec<u32>,
    /// Those that it has set itself. It has the others from round it, as they are at each opening.
    defaults: Defaults<'a>,
}

/// Where a statement stands.
struct Scope<'a> {
    /// The id of the innermost subgraph.
    id: usize,
    depth: usize,
    defaults: Defaults<'a>,
}

struct Reader<'a> {
    tokens: Tokens<'a>,
    draft: Draft,
    meanings: Attributes,
    /// Those that have a name, by the id of their parent and that name.
    subgraphs: HashMap<(usize, String), Subgraph<'a>>,
    last_subgraph: usize,
    /// In a strict graph, which has no parallel links, the index of each link.
    listed: Option<HashMap<[u32; 2], usize>>,
}

/// Reads up to the first brace. Tells whether the graph is strict, and whether it is directed.
fn opening(tokens: &mut Tokens) -> Result<(bool, bool), Fault> {
    let (is_strict, is_directed) = (tokens.skip("strict")?, tokens.skip("digraph")?);
    if !is_directed {
        tokens.expect("graph")?;
    }
    if !tokens.has("{") {
        tokens.name()?;
    }
    Ok((is_strict, is_directed))
}

pub(crate) fn is(text: &str) -> bool {
    Tokens::new(text).is_ok_and(|mut tokens| opening(&mut tokens).is_ok() && tokens.has("{"))
}

pub(super) fn read(text: &str) -> Result<Draft, Fault> {
    let (mut tokens, mut draft) = (Tokens::new(text)?, Draft::new("Graphviz"));
    let is_strict;
    (is_strict, draft.is_directed) = opening(&mut tokens)?;
    tokens.expect("{")?;
    let mut reader = Reader {
        tokens,
        draft,
        meanings: Attributes::default(),
        subgraphs: HashMap::new(),
        last_subgraph: 0,
        listed: is_strict.then(HashMap::new),
    };
    reader.statements(&mut Subgraph::default(), Defaults::default(), 0)?;
    reader.tokens.skip(";")?;
    match reader.tokens.next {
        Token::End => Ok(reader.draft),
        _ => Err(reader
            .tokens
            .unexpected("the end of the file after one graph")),
    }
}

/// A later value replaces an earlier one.
fn update<'a>(all: &mut Vec<Attribute<'a>>, later: &[Attribute<'a>]) {
    all.retain(|(name, _)| later.iter().all(|(its, _)| its != name));
    all.extend_from_slice(later);
}

impl<'a> Reader<'a> {
    /// Reads past the closing brace of `graph`, which is opened where the `defaults` hold.
    fn statements(
        &mut self,
        graph: &mut Subgraph<'a>,
        defaults: Defaults<'a>,
        depth: usize,
    ) -> Result<(), Fault> {
        if depth > MOST_DEPTH {
            return Err(fault(
                self.tokens.line,
                format!("over {MOST_DEPTH} subgraphs are open here"),
            ));
        }
        let id = graph.id;
        let mut scope = Scope {
            id,
            depth,
            defaults,
        };
        update(&mut scope.defaults.node, &graph.defaults.node);
        update(&mut scope.defaults.edge, &graph.defaults.edge);
        while !self.tokens.skip("}")? {
            let line = self.tokens.line;
            if self.tokens.next == Token::End {
                return Err(self.tokens.unexpected("`}`"));
            } else if self.tokens.skip("node")? {
                self.attributes(&mut graph.defaults.node)?;
                update(&mut scope.defaults.node, &graph.defaults.node);
            } else if self.tokens.skip("edge")? {
                self.attributes(&mut graph.defaults.edge)?;
                update(&mut scope.defaults.edge, &graph.defaults.edge);
            } else if self.tokens.skip("graph")? {
                let mut own = Vec::new();
                self.attributes(&mut own)?;
                own.iter()
                    .try_for_each(|(name, value)| self.set(name, value, depth))
                    .on(line)?;
            } else if !self.tokens.skip(";")? {
                graph.nodes.extend(self.chain(&scope)?);
            }
        }
        graph.nodes.sort_unstable();
        graph.nodes.dedup();
        Ok(())
    }

    /// An attribute of the graph, or of a subgraph.
    fn set(&mut self, name: &str, value: &str, depth: usize) -> Result<(), String> {
        if depth > 0 {
            return self.meanings.subgraph(name, value);
        }
        let units = self.meanings.units;
        self.meanings.graph(name, value)?;
        match units == self.meanings.units || self.draft.edges.is_empty() {
            true => Ok(()),
            false => Err(format!("`{name}` comes after links\n  move it above them")),
        }
    }

    /// Nodes or subgraphs, with any links between them, and their attributes.
    fn chain(&mut self, scope: &Scope<'a>) -> Result<Vec<u32>, Fault> {
        let line = self.tokens.line;
        let [link, other] = if self.draft.is_directed {
            ["->", "--"]
        } else {
            ["--", "->"]
        };
        let mut groups = vec![self.group(scope)?];
        while self.tokens.skip(link)? {
            groups.push(self.group(scope)?);
        }
        if self.tokens.has(other) {
            return Err(self
                .tokens
                .unexpected(&format!("`{link}` for this kind of graph")));
        }
        let mut own = Vec::new();
        self.attributes(&mut own)?;
        if let [nodes] = &groups[..] {
            nodes
                .iter()
                .try_for_each(|&node| self.describe(node, &own))
                .on(line)?;
        }
        for pair in groups.windows(2) {
            for ends in pair[0]
                .iter()
                .flat_map(|&a| pair[1].iter().map(move |&b| [a, b]))
            {
                self.link(Edge::new(ends, line), &scope.defaults.edge, &own)
                    .on(line)?;
            }
        }
        Ok(groups.concat())
    }

    /// Reads from after the opening brace, and returns all the nodes that the subgraph has by then.
    fn subgraph(&mut self, name: Option<String>, outer: &Scope<'a>) -> Result<Vec<u32>, Fault> {
        let key = name.map(|name| (outer.id, name));
        let known = key.as_ref().and_then(|key| self.subgraphs.remove(key));
        self.last_subgraph += 1;
        let mut graph = known.unwrap_or(Subgraph {
            id: self.last_subgraph,
            ..Subgraph::default()
        });
        self.statements(&mut graph, outer.defaults.clone(), outer.depth + 1)?;
        let nodes = graph.nodes.clone();
        self.subgraphs.extend(key.map(|key| (key, graph)));
        Ok(nodes)
    }

    /// The nodes of a subgraph or of a list such as `a, b:port`. A `name = value` has none.
    fn group(&mut self, scope: &Scope<'a>) -> Result<Vec<u32>, Fault> {
        if self.tokens.skip("subgraph")? && !self.tokens.has("{") {
            let name = self.tokens.name()?.into_owned();
            if self.tokens.skip("{")? {
                return self.subgraph(Some(name), scope);
            }
            let known = self.subgraphs.get(&(scope.id, name));
            let nodes = known.map(|graph| graph.nodes.clone());
            return nodes.ok_or_else(|| self.tokens.unexpected("`{`"));
        }
        if self.tokens.skip("{")? {
            return self.subgraph(None, scope);
        }
        let mut nodes = Vec::new();
        while nodes.is_empty() || self.tokens.skip(",")? {
            let (line, name) = (self.tokens.line, self.tokens.name()?);
            if self.tokens.skip("=")? {
                let value = self.tokens.name()?;
                return self
                    .set(&name, &value, scope.depth)
                    .on(line)
                    .map(|()| nodes);
            }
            while self.tokens.skip(":")? {
                self.tokens.name()?;
            }
            let known = self.draft.nodes.len();
            let node = self
                .draft
                .node(&name.replace(char::is_control, " "), line)
                .on(line)?;
            if node as usize == known {
                self.describe(node, &scope.defaults.node).on(line)?;
            }
            nodes.push(node);
        }
        Ok(nodes)
    }

    /// Reads any lists in square brackets into `all`, where a later value replaces an earlier one.
    fn attributes(&mut self, all: &mut Vec<Attribute<'a>>) -> Result<(), Fault> {
        while self.tokens.skip("[")? {
            while !self.tokens.skip("]")? {
                let (line, name) = (self.tokens.line, self.tokens.name()?);
                let value = if self.tokens.skip("=")? {
                    self.tokens.name()?
                } else if quantity::is_unit(&name) || quantity::is_numeric(&name) {
                    // As in `delay=2 ms` or `delay=2,5`.
                    let cause = format!(
                        "`{name}` looks like the end of a value\n  put quotes round the value"
                    );
                    return Err(fault(line, cause));
                } else {
                    "true".into()
                };
                all.retain(|(its, _)| *its != name);
                all.push((name, value));
                if !self.tokens.skip(",")? {
                    self.tokens.skip(";")?;
                }
            }
        }
        Ok(())
    }

    fn describe(&mut self, node: u32, attributes: &[Attribute]) -> Result<(), String> {
        self.meanings.node(&mut self.draft, node, attributes)?;
        // Here a label is a drawing, and the id is the name.
        if self.draft.nodes[node as usize].label.take().is_some() {
            self.draft.ignore("the nodes' labels");
        }
        Ok(())
    }

    fn link(
        &mut self,
        mut edge: Edge,
        defaults: &[Attribute],
        own: &[Attribute],
    ) -> Result<(), String> {
        edge.is_one_way = self.draft.is_directed;
        let (mut ends, next) = (edge.link.ends, self.draft.edges.len());
        if !edge.is_one_way {
            ends.sort_unstable();
        }
        let index = self
            .listed
            .as_mut()
            .map_or(next, |listed| *listed.entry(ends).or_insert(next));
        if index == next {
            let mut kept = defaults.to_vec();
            kept.retain(|(name, _)| own.iter().all(|(its, _)| its != name));
            self.meanings.link(&mut self.draft, &mut edge, &kept)?;
            self.draft.add(edge)?;
        }
        edge = self.draft.edges[index];
        self.meanings.link(&mut self.draft, &mut edge, own)?;
        self.draft.edges[index] = edge;
        Ok(())
    }
}
