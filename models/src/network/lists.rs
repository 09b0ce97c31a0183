//! The files that name nodes: `--hosts FILE` and `--traffic FILE`.

use std::collections::HashMap;
use std::path::Path;

use nodewarp::{Error, Setup};
use nodewarp_input::text::{Fault, is_separator};
use nodewarp_topology::{MOST_BYTES, bandwidth, cells};

use super::topology::Shape;

const SOURCE: [&str; 3] = ["source", "src", "from"];
const DESTINATION: [&str; 5] = ["destination", "dest", "dst", "target", "to"];

/// A line of a traffic matrix.
#[derive(Clone, Copy)]
pub(super) struct Demand {
    pub(super) source: u32,
    pub(super) destination: u32,
    /// Packets per microsecond, above 0.
    pub(super) rate: f64,
}

struct Names(HashMap<String, u32>);

impl Names {
    fn of(shape: &Shape) -> Self {
        let named = |node| (shape.name(node).to_string(), node);
        Self((0..shape.nodes()).map(named).collect())
    }

    fn find(&self, name: &str) -> Result<u32, String> {
        let found = self.0.get(name).copied();
        found.ok_or_else(|| format!("the network has no node `{}`", name.escape_debug()))
    }
}

fn refusal(path: &Path, line: usize) -> impl Fn(String) -> Error {
    move |cause| Error::usage(Fault { line, cause }.in_file(path))
}

/// In order. A line is one name, or several with separators between them.
pub(super) fn hosts(path: &Path, shape: &Shape, setup: &Setup) -> Result<Vec<u32>, Error> {
    let (text, names) = (setup.read_text(path, MOST_BYTES)?, Names::of(shape));
    let find = |name: &str| {
        names
            .find(name)
            .or_else(|_| names.find(name.trim().trim_matches('"')))
    };
    let mut hosts = Vec::new();
    for (number, line) in (1..).zip(text.lines()) {
        let listed = line
            .split(" #")
            .next()
            .filter(|text| !text.trim().starts_with('#'));
        let listed = listed.unwrap_or("").trim_matches(is_separator);
        if let Ok(host) = find(line).or_else(|_| find(listed)) {
            hosts.push(host);
            continue;
        }
        for name in listed.split(is_separator).filter(|name| !name.is_empty()) {
            hosts.push(find(name).map_err(refusal(path, number))?);
        }
    }
    hosts.sort_unstable();
    hosts.dedup();
    Ok(hosts)
}

/// In the order of their sources, whatever that of the file. A packet has `bits` on average.
pub(super) fn demands(
    path: &Path,
    shape: &Shape,
    hosts: &[u32],
    bits: f64,
    setup: &Setup,
) -> Result<Vec<Demand>, Error> {
    let (text, names) = (setup.read_text(path, MOST_BYTES)?, Names::of(shape));
    let rows = cells(&text).map_err(|fault| Error::usage(fault.in_file(path)))?;
    let host = |name: &str| match names.find(name)? {
        node if hosts.binary_search(&node).is_ok() => Ok(node),
        _ => Err(format!(
            "`{name}` is not a host\n  use --hosts=all, or name it in --hosts FILE"
        )),
    };
    let demand = |cells: &[String]| {
        let [source, destination, rate] = cells else {
            return Err("expected a source, a destination and a rate".to_owned());
        };
        let demand = Demand {
            source: host(source)?,
            destination: host(destination)?,
            rate: match rate.parse::<f64>() {
                Ok(rate) if rate >= 0.0 && rate.is_finite() => rate,
                _ if rate.ends_with(char::is_alphabetic) => bandwidth(rate)? * 1000.0 / bits,
                _ => {
                    return Err(format!(
                        "the rate `{rate}` is not a number such as 0.5 or 2Gbps"
                    ));
                }
            },
        };
        match demand.source == demand.destination && demand.rate > 0.0 {
            true => Err(format!("`{source}` sends to itself")),
            false => Ok(demand),
        }
    };

    let has_header = rows.first().is_some_and(|(_, cells)| is_header(cells));
    let mut demands = Vec::new();
    for (at, (line, cells)) in rows.iter().enumerate().skip(has_header.into()) {
        let advice = if at == 0 {
            "\n  a header is source,destination,rate, and a title starts with #"
        } else {
            ""
        };
        demands.push(demand(cells).map_err(|cause| refusal(path, *line)(cause + advice))?);
    }
    demands.retain(|demand| demand.rate > 0.0);
    if demands.is_empty() {
        return Err(refusal(path, 1)("the file has no rate above 0".into()));
    }
    demands.sort_unstable_by_key(|one| (one.source, one.destination, one.rate.to_bits()));
    Ok(demands)
}

/// Any other header might have another order or unit, and is refused as a line of the matrix.
fn is_header(cells: &[String]) -> bool {
    let allowed: [&[&str]; 3] = [&SOURCE, &DESTINATION, &["rate"]];
    let fits = |(cell, names): (&String, &[&str])| names.contains(&&*cell.to_lowercase());
    cells.len() == 3 && cells.iter().zip(allowed).all(fits)
}
