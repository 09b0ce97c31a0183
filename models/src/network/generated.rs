//! The networks that `--topology` makes from a few numbers.

use super::graph::{Edge, Graph};
use super::link::Line;

const MOST_LINKS: u128 = 4_000_000;

/// A graph whose first nodes are its hosts.
pub(super) struct Generated {
    pub(super) graph: Graph,
    pub(super) hosts: u32,
}

/// `None` if `text` names no such network, and so a file.
pub(super) fn parse(text: &str, line: Line) -> Option<Result<Generated, String>> {
    let (kind, numbers) = text.split_once(':').unwrap_or((text, ""));
    let number = |word: &str| word.trim().parse().ok().filter(|&number: &u16| number > 0);
    let numbers: Option<Vec<u32>> =
        (numbers.split(',').map(|word| number(word).map(u32::from))).collect();
    Some(match (kind, numbers.as_deref()) {
        ("fat-tree", Some(&[ports])) if ports % 2 == 0 => fat_tree(ports, line),
        ("fat-tree", _) => {
            Err("expected fat-tree:K, with an even number K of ports on a switch".into())
        }
        ("dragonfly", Some(&[p, a, h])) => dragonfly(p, a, h, line),
        ("dragonfly", _) => Err(
            "expected dragonfly:P,A,H: hosts on a router, routers in a group, \
             and global links on a router, each from 1 to 65535"
                .into(),
        ),
        _ => return None,
    })
}

fn require_few(links: u128) -> Result<(), String> {
    match links <= MOST_LINKS {
        true => Ok(()),
        false => Err(format!(
            "it has {links} links, which is over the limit of {MOST_LINKS}"
        )),
    }
}

/// `kinds` has a name and a count for each run of nodes, hosts first.
fn assemble(kinds: &[(&str, u32)], ends: Vec<[u32; 2]>, line: Line) -> Generated {
    let names =
        (kinds.iter()).flat_map(|&(kind, count)| (0..count).map(move |at| format!("{kind}{at}")));
    let edges: Vec<Edge> = ends.into_iter().map(|ends| (ends, line)).collect();
    Generated {
        graph: Graph::new(names.collect(), &edges),
        hosts: kinds[0].1,
    }
}

/// Al-Fares, Loukissas and Vahdat's: `ports` pods, each of two layers of `ports / 2` switches.
fn fat_tree(ports: u32, line: Line) -> Result<Generated, String> {
    require_few(3 * u128::from(ports).pow(3) / 4)?;
    let half = ports / 2;
    let (hosts, layer) = (ports * half * half, ports * half);
    let (edge, aggregation, core) = (hosts, hosts + layer, hosts + 2 * layer);
    let mut ends = Vec::new();
    for (switch, port) in (0..hosts).map(|link| (link / half, link % half)) {
        let (pod, place) = (switch / half, switch % half);
        ends.push([switch * half + port, edge + switch]);
        ends.push([edge + switch, aggregation + pod * half + port]);
        ends.push([aggregation + switch, core + place * half + port]);
    }
    let kinds = [
        ("host", hosts),
        ("edge", layer),
        ("agg", layer),
        ("core", half * half),
    ];
    Ok(assemble(&kinds, ends, line))
}

/// Kim, Dally, Scott and Abts's, at its full size: one link joins any two routers of a group, and
/// any two groups. A group's `n`th global link goes to the `n`th group after it.
fn dragonfly(hosts_each: u32, size: u32, globals: u32, line: Line) -> Result<Generated, String> {
    let [p, a, h] = [hosts_each, size, globals].map(u128::from);
    require_few((a * h + 1) * a * (2 * p + a - 1 + h) / 2)?;
    let groups = size * globals + 1;
    let (routers, hosts) = (groups * size, groups * size * hosts_each);
    let router = |group: u32, place: u32| hosts + group * size + place;
    let mut ends = Vec::from_iter((0..hosts).map(|host| [host, hosts + host / hosts_each]));
    for group in 0..groups {
        for place in 0..size {
            ends.extend((0..place).map(|other| [router(group, other), router(group, place)]));
        }
        for later in group + 1..groups {
            let (out, back) = (later - group - 1, groups + group - later - 1);
            ends.push([router(group, out / globals), router(later, back / globals)]);
        }
    }
    Ok(assemble(
        &[("host", hosts), ("router", routers)],
        ends,
        line,
    ))
}
