//! Reads `--topology`: a link per line, as people and spreadsheets write it.
//!
//! Whatever has two readings is refused, with its line. `docs/input-files.md` gives the rules.

mod columns;
mod preamble;
mod quantity;
mod rows;
pub(crate) mod values;

use std::collections::HashMap;

use nodewarp_input::text::Fault;
use unicode_normalization::UnicodeNormalization;

use crate::{Link, Network, Options};
use columns::Columns;
use quantity::{DecimalMark, Quantity};
use rows::{Row, Separator};

/// Every node has a route to every other.
const MOST_NODES: usize = 5_000;
const MOST_LINKS: usize = 50_000;

const TITLE_HINT: &str = "if this line is a title or a header, start it with #";

struct Edge<'a> {
    row: &'a Row,
    ends: [&'a str; 2],
    line: (u64, f64),
}

pub(crate) fn parse(text: &str, default: Options) -> Result<Network, Fault> {
    // A link may be listed in both directions, and a few lines come before the first.
    let (rows, separator) = rows::split(text, 2 * MOST_LINKS + preamble::MOST_ROWS)?;
    let (columns, rows) = preamble::skip(&rows, separator)?;
    if rows.is_empty() {
        return Err(Fault {
            line: text.lines().count().max(1),
            cause: "the file has no links\n  write two node names on each line".into(),
        });
    }
    let numbers = rows.iter().flat_map(|row| columns.numbers(row));
    let mark = DecimalMark::of(numbers, separator);
    let edges = rows
        .iter()
        .filter(|row| !columns.is_header(row))
        .map(|row| {
            edge(row, &columns, mark, default).map_err(|cause| match row.line == rows[0].line {
                true if !columns.has_header() => row.fault(format!("{cause}\n  {TITLE_HINT}")),
                _ => row.fault(cause),
            })
        });
    let edges = distinct(edges)?;
    let order = |name: &'_ str| (name.len(), name.to_owned());
    let mut names = Vec::from_iter(edges.iter().flat_map(|edge| edge.ends).map(order));
    names.sort_unstable();
    names.dedup();
    let mut links = Vec::from_iter(edges.iter().map(|edge| {
        let [a, b] = edge
            .ends
            .map(|end| names.binary_search(&order(end)).unwrap_or(0) as u32);
        Link {
            ends: [a.min(b), a.max(b)],
            delay: Some(edge.line.0),
            gbps: Some(edge.line.1),
            buffer: None,
        }
    }));
    let names = Vec::from_iter(names.into_iter().map(|(_, name)| name));
    require_connected(&names, &links, &edges, columns.has_header())?;
    links.sort_unstable_by_key(|link| link.ends);
    Ok(Network {
        names,
        links,
        hosts: None,
        notes: Vec::new(),
    })
}

fn edge<'a>(
    row: &'a Row,
    columns: &Columns,
    mark: DecimalMark,
    default: Options,
) -> Result<Edge<'a>, String> {
    let cells = columns.pick(row)?;
    let [a, b] = cells.ends;
    let is_junk = |name: &&str| name.contains(char::is_control) || rows::is_spreadsheet_error(name);
    if let Some(name) = cells.ends.into_iter().find(is_junk) {
        return Err(format!("{name:?} is not a node name"));
    }
    if a == b {
        return Err(format!("the link joins `{a}` to itself"));
    }
    if a.contains(' ') && quantity::is_number(b) {
        return Err(format!(
            "`{a}` and `{b}` look like two nodes and a number\n  use one kind of separator"
        ));
    }
    let read = |quantity: Quantity, text: &str| {
        let is_split = row.separator == Separator::Comma && quantity::is_split_off(text);
        if is_split {
            return Err(format!(
                "`{text}` looks like the end of a number that has a comma in it\n  \
                 write numbers without commas in a comma-separated file"
            ));
        }
        let value = (!text.is_empty()).then(|| quantity.read(text, columns.unit(quantity), mark));
        value.transpose()
    };
    let line = (
        read(Quantity::Delay, cells.delay)?
            .map_or(default.delay, |us| (us * 1000.0).round() as u64),
        read(Quantity::Bandwidth, cells.bandwidth)?.unwrap_or(default.gbps),
    );
    Ok(Edge {
        row,
        ends: cells.ends,
        line,
    })
}

/// Keeps one of each link that is listed in both directions, and enforces the limits.
fn distinct<'a>(
    all: impl Iterator<Item = Result<Edge<'a>, Fault>>,
) -> Result<Vec<Edge<'a>>, Fault> {
    let mut edges = Vec::new();
    let mut listed = HashMap::new();
    let mut spellings = HashMap::new();
    for edge in all {
        let edge = edge?;
        let ([a, b], here) = (edge.ends, edge.row.line);
        let refuse = |cause| Err(edge.row.fault(cause));
        for name in edge.ends {
            let (first, there) = *spellings.entry(likeness(name)).or_insert((name, here));
            if first != name {
                return refuse(format!(
                    "`{name}` may be another spelling of `{first}` on line {there}\n  \
                     spell a node one way, and give different nodes different names"
                ));
            }
        }
        if let Some((there, _)) = listed.insert([a, b], (here, edge.line)) {
            return refuse(format!(
                "the link from `{a}` to `{b}` is already on line {there}\n  \
                 list it once, with the bandwidth of both if there are two"
            ));
        }
        match listed.get(&[b, a]) {
            Some(&(_, line)) if line == edge.line => continue,
            Some((there, _)) => {
                return refuse(format!(
                    "the link between `{a}` and `{b}` has other values on line {there}\n  \
                     a link is the same in both directions"
                ));
            }
            None if spellings.len() > MOST_NODES => {
                return refuse(format!(
                    "the network is over the limit of {MOST_NODES} nodes"
                ));
            }
            None if edges.len() == MOST_LINKS => return refuse(too_many_links()),
            None => edges.push(edge),
        }
    }
    Ok(edges)
}

/// Equal for names that differ only in case, Unicode form or a final full stop.
fn likeness(name: &str) -> String {
    let letters = name.trim_end_matches('.').nfkc();
    letters.flat_map(char::to_lowercase).collect()
}

fn too_many_links() -> String {
    format!("the network is over the limit of {MOST_LINKS} links")
}

/// Blames the first link that is cut off from the best-connected node.
fn require_connected(
    names: &[String],
    links: &[Link],
    edges: &[Edge],
    has_header: bool,
) -> Result<(), Fault> {
    let mut neighbours = vec![Vec::new(); names.len()];
    for [a, b] in links.iter().map(|link| link.ends.map(|end| end as usize)) {
        neighbours[a].push(b);
        neighbours[b].push(a);
    }
    let hub = (0..names.len()).max_by_key(|&node| neighbours[node].len());
    let hub = hub.expect("there is a link");
    let (mut reached, mut next) = (vec![false; names.len()], vec![hub]);
    while let Some(node) = next.pop() {
        if !std::mem::replace(&mut reached[node], true) {
            next.extend(&neighbours[node]);
        }
    }
    let Some(index) = links
        .iter()
        .position(|link| !reached[link.ends[0] as usize])
    else {
        return Ok(());
    };
    let advice = match index == 0 && !has_header {
        true => format!("add a link that joins them; {TITLE_HINT}"),
        false => "add a link that joins them, or check the spelling".into(),
    };
    Err(edges[index].row.fault(format!(
        "node `{}` is unreachable from `{}`\n  {advice}",
        edges[index].ends[0], names[hub]
    )))
}
