//! The files that name nodes: `--hosts FILE` and `--traffic FILE`.

use std::collections::HashMap;
use std::path::Path;

use nodewarp::{Error, Setup};
use nodewarp_input::text::{Fault, is_separator};
use nodewarp_topology::{Rate, read_traffic};

use super::file;
use super::topology::Shape;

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
    let (text, names) = (file::text(path, setup)?, Names::of(shape));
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
    let (text, names) = (file::text(path, setup)?, Names::of(shape));
    let listed = read_traffic(path, &text, &|name| names.0.contains_key(name));
    let listed = listed.map_err(Error::usage)?;
    let host = |name: &str| match names.find(name)? {
        node if hosts.binary_search(&node).is_ok() => Ok(node),
        _ => Err(format!(
            "`{name}` is not a host\n  use --hosts=all, or name it in --hosts FILE"
        )),
    };
    let demand = |[source, destination]: &[String; 2], rate| {
        let demand = Demand {
            source: host(source)?,
            destination: host(destination)?,
            rate: match rate {
                Rate::Packets(packets) => packets,
                Rate::Gbps(gbps) => gbps * 1000.0 / bits,
            },
        };
        match demand.source == demand.destination && demand.rate > 0.0 {
            true => Err(format!("`{source}` sends to itself")),
            false => Ok(demand),
        }
    };

    let mut demands = Vec::new();
    for its in &listed.demands {
        demands.push(demand(&its.ends, its.rate).map_err(refusal(path, its.line))?);
    }
    for note in listed.notes {
        setup.note(note);
    }
    demands.retain(|demand| demand.rate > 0.0);
    if demands.is_empty() {
        return Err(refusal(path, 1)("the file has no rate above 0".into()));
    }
    demands.sort_unstable_by_key(|one| (one.source, one.destination, one.rate.to_bits()));
    Ok(demands)
}
