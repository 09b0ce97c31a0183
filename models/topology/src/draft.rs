//! The nodes and links as a file lists them. Each format's reader fills one.

use std::collections::{BTreeSet, HashMap};
use std::ops::Range;
use std::rc::Rc;

use crate::limits::{MOST_LINKS, MOST_MICROSECONDS, MOST_NODES};
use crate::link::Link;
use crate::quantity::{DecimalMark, Quantity};

pub(crate) const TITLE_HINT: &str = "if this line is a title or a header, start it with #";
/// Light in fibre.
pub(crate) const MICROSECONDS_PER_KM: f64 = 5.0;

pub(crate) struct Node {
    /// What the file's links call it.
    pub(crate) id: Rc<str>,
    /// Where it is first named.
    pub(crate) line: usize,
    pub(crate) label: Option<String>,
    /// Latitude and longitude, in degrees unless they are on a plane. A file may give them apart.
    pub(crate) coordinates: [Option<f64>; 2],
    pub(crate) is_host: bool,
}

#[derive(Clone, Copy)]
pub(crate) struct Edge {
    /// With its ends in the file's order.
    pub(crate) link: Link,
    pub(crate) line: usize,
    /// The same link may be listed again, from its other end.
    pub(crate) is_one_way: bool,
    /// The delay is from a length.
    pub(crate) is_estimated: bool,
    /// Rounding to whole nanoseconds has changed the delay by over 1%.
    pub(crate) is_rounded: bool,
    /// Its attribute `dist`, in km, or 0.
    pub(crate) dist: f64,
}

pub(crate) struct Draft {
    /// As the run names it.
    pub(crate) format: &'static str,
    pub(crate) nodes: Vec<Node>,
    pub(crate) edges: Vec<Edge>,
    numbers: HashMap<Rc<str>, u32>,
    pub(crate) mark: DecimalMark,
    /// By quantity, those that the file's numbers had.
    pub(crate) units: [BTreeSet<i32>; 2],
    /// The file says that its links have directions.
    pub(crate) is_directed: bool,
    /// A line gave the numbers of nodes and links, above an edge list.
    pub(crate) has_counts: bool,
    /// Some link has its delay from the coordinates of its ends.
    pub(crate) uses_coordinates: bool,
    /// A line that was read as a link, for want of a header.
    pub(crate) possible_title: Option<usize>,
    /// Kinds of field, each with the names of those that mean nothing here.
    pub(crate) ignored_fields: Vec<(&'static str, Vec<String>)>,
    pub(crate) ignored: Vec<String>,
    pub(crate) notes: Vec<String>,
}

pub(crate) fn too_many_links() -> String {
    format!("the file is over the limit of {MOST_LINKS} links")
}

fn too_many_nodes() -> String {
    format!("the file is over the limit of {MOST_NODES} nodes")
}

/// In km, if a link can be that long.
pub(crate) fn length(km: &str) -> Option<f64> {
    let lengths = 0.0..MOST_MICROSECONDS / MICROSECONDS_PER_KM;
    km.parse().ok().filter(|km| lengths.contains(km))
}

fn ticks(microseconds: f64) -> u64 {
    (microseconds * 1000.0).round() as u64
}

impl Node {
    /// Its coordinates, if it has both.
    pub(crate) fn place(&self) -> Option<[f64; 2]> {
        Some([self.coordinates[0]?, self.coordinates[1]?])
    }
}

impl Edge {
    pub(crate) fn new(ends: [u32; 2], line: usize) -> Self {
        let link = Link {
            ends,
            ..Link::default()
        };
        Self {
            link,
            line,
            is_one_way: false,
            is_estimated: false,
            is_rounded: false,
            dist: 0.0,
        }
    }

    pub(crate) fn one_way(ends: [u32; 2], line: usize) -> Self {
        Self {
            is_one_way: true,
            ..Self::new(ends, line)
        }
    }

    fn set_delay(&mut self, microseconds: f64, is_estimated: bool) {
        let (exact, whole) = (microseconds * 1000.0, ticks(microseconds));
        (self.link.delay, self.is_estimated) = (Some(whole), is_estimated);
        self.is_rounded = (whole as f64 - exact).abs() > 0.01 * exact;
    }

    /// Gives it the delay of so many kilometres, unless it has a delay. No length tells no delay.
    pub(crate) fn span(&mut self, km: f64) {
        let delay = km * MICROSECONDS_PER_KM;
        if self.link.delay.is_none() && ticks(delay) > 0 {
            self.set_delay(delay, true);
        }
    }

    /// The same for a length in the file, which replaces an earlier one.
    pub(crate) fn read_span(&mut self, km: &str) -> Result<(), String> {
        if self.is_estimated {
            (self.link.delay, self.is_estimated) = (None, false);
        }
        self.span(length(km).ok_or_else(|| format!("`{km}` is not a length"))?);
        Ok(())
    }
}

impl Draft {
    pub(crate) fn new(format: &'static str) -> Self {
        Self {
            format,
            nodes: Vec::new(),
            edges: Vec::new(),
            numbers: HashMap::new(),
            mark: DecimalMark::Point,
            units: Default::default(),
            is_directed: false,
            has_counts: false,
            uses_coordinates: false,
            possible_title: None,
            ignored_fields: Vec::new(),
            ignored: Vec::new(),
            notes: Vec::new(),
        }
    }

    /// The node's number. It is added if it is new.
    pub(crate) fn node(&mut self, id: &str, line: usize) -> Result<u32, String> {
        if let Some(&number) = self.numbers.get(id) {
            return Ok(number);
        }
        if id.is_empty() || id.contains(char::is_control) {
            return Err(format!("{id:?} is not a node name"));
        }
        if self.nodes.len() == MOST_NODES {
            return Err(too_many_nodes());
        }
        let (id, number) = (Rc::<str>::from(id), self.nodes.len() as u32);
        self.numbers.insert(id.clone(), number);
        self.nodes.push(Node {
            id,
            line,
            label: None,
            coordinates: [None; 2],
            is_host: false,
        });
        Ok(number)
    }

    pub(crate) fn ends(&mut self, [a, b]: [&str; 2], line: usize) -> Result<[u32; 2], String> {
        Ok([self.node(a, line)?, self.node(b, line)?])
    }

    /// For a format that lists each node once.
    pub(crate) fn declare(&mut self, id: &str, line: usize) -> Result<u32, String> {
        match self.numbers.get(id) {
            Some(&first) => Err(format!(
                "the node `{id}` is already on line {}",
                self.nodes[first as usize].line
            )),
            None => self.node(id, line),
        }
    }

    /// For a format whose nodes are a range of numbers.
    pub(crate) fn declare_all(&mut self, ids: Range<usize>, line: usize) -> Result<(), String> {
        if ids.len() > MOST_NODES {
            return Err(too_many_nodes());
        }
        ids.into_iter()
            .try_for_each(|id| self.declare(&id.to_string(), line).map(drop))
    }

    pub(crate) fn declared(&self, id: &str) -> Result<u32, String> {
        let number = self.numbers.get(id).copied();
        number.ok_or_else(|| format!("`{id}` is not among the file's nodes"))
    }

    pub(crate) fn declared_ends(&self, [a, b]: [&str; 2]) -> Result<[u32; 2], String> {
        Ok([self.declared(a)?, self.declared(b)?])
    }

    /// Gives `edge` its delay or bandwidth. `unit` is for a number that has none.
    pub(crate) fn measure(
        &mut self,
        edge: &mut Edge,
        quantity: Quantity,
        text: &str,
        unit: i32,
    ) -> Result<(), String> {
        let (value, unit) = quantity.read(text, unit, self.mark)?;
        self.units[quantity as usize].insert(unit);
        match quantity {
            Quantity::Delay => edge.set_delay(value, false),
            Quantity::Bandwidth => edge.link.gbps = Some(value),
        }
        Ok(())
    }

    pub(crate) fn add(&mut self, edge: Edge) -> Result<(), String> {
        if self.edges.len() == MOST_LINKS {
            return Err(too_many_links());
        }
        self.edges.push(edge);
        Ok(())
    }

    /// Tells the user, once, that this was ignored.
    pub(crate) fn ignore(&mut self, what: &str) {
        if !self.ignored.iter().any(|other| other == what) {
            self.ignored.push(what.into());
        }
    }

    /// The same for a column or an attribute. Give each name once.
    pub(crate) fn ignore_field(&mut self, kind: &'static str, name: &str) {
        match self.ignored_fields.iter_mut().find(|(its, _)| *its == kind) {
            Some((_, names)) => names.push(name.into()),
            None => self.ignored_fields.push((kind, vec![name.into()])),
        }
    }
}
