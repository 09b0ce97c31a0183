//! Random networks and damaged files, from fixed seeds.

use std::panic::catch_unwind;

use fastrand::Rng;
use nodewarp_topology::{Format, Network, Options};

use crate::{OPTIONS, read, samples};

/// Connected, with no parallel links. A link is its ends and its delay in milliseconds.
fn random_network(rng: &mut Rng) -> (usize, Vec<[usize; 3]>) {
    let nodes = rng.usize(2..24);
    let mut ends = Vec::from_iter((1..nodes).map(|node| [rng.usize(..node), node]));
    ends.extend(
        (0..rng.usize(..nodes))
            .map(|_| [rng.usize(..nodes), rng.usize(..nodes)])
            .filter(|[a, b]| a < b),
    );
    ends.sort_unstable();
    ends.dedup();
    (
        nodes,
        ends.iter()
            .map(|&[a, b]| [a, b, rng.usize(1..100)])
            .collect(),
    )
}

/// The network in each format, and whether that holds the delays.
fn written(nodes: usize, links: &[[usize; 3]]) -> Vec<(String, bool)> {
    let count = links.len();
    let each_node = |line: &dyn Fn(usize) -> String| {
        String::from_iter((0..nodes).map(|node| line(node) + "\n"))
    };
    let each_link = |line: fn([usize; 3]) -> String| {
        String::from_iter(links.iter().map(|&link| line(link) + "\n"))
    };
    let neighbours = |node| {
        let own = links.iter().filter(|link| link[..2].contains(&node));
        String::from_iter(own.map(|[a, b, _]| format!(" {}", a + b - node + 1)))
    };
    #[rustfmt::skip]
    let files = vec![
        (each_link(|[a, b, ms]| format!("{a} {b} {ms}ms")), true),
        (format!("{nodes} {count}\n") + &each_link(|[a, b, _]| format!("{a} {b}")), false),
        (each_link(|[a, b, ms]| format!("{a} {b} {{'delay_ms': {ms}}}")), true),
        (each_link(|[a, b, _]| format!("{a}|{b}|-1|bgp")), false),
        (each_link(|[a, b, ms]| format!("A,+B{a} A,+B{b} {ms}\nA,+B{b} A,+B{a} {ms}")), true),
        (format!("{nodes} {count}\n") + &each_node(&neighbours), false),
        (format!("{nodes} {count}\n") + &each_node(&|id| format!("{id} 1 2")) + &each_link(|[a, b, ms]| format!("{a} {b} {}", ms * 200)), true),
        (format!("{nodes} 1 {count}\n0\n") + &each_link(|[a, b, ms]| format!("{a} {b} 1G {ms}ms 0")), true),
        (format!("%%MatrixMarket matrix coordinate pattern symmetric\n{nodes} {nodes} {count}\n") + &each_link(|[a, b, _]| format!("{} {}", b + 1, a + 1)), false),
        (format!("Nodes: ( {nodes} )\n{}Edges: ( {count} )\n", each_node(&|id| format!("{id} 1 2"))) + &each_link(|[a, b, ms]| format!("0 {a} {b} 1 {ms} 10 0 0 E_RT U")), true),
        (format!("NODES (\n{})\nLINKS (\n{})", each_node(&|id| id.to_string()), each_link(|[a, b, _]| format!("L ( {a} {b} ) 0 0 0 0 ( )"))), false),
        (format!("graph {{\n{}}}", each_link(|[a, b, ms]| format!("{a} -- {b} [delay=\"{ms}ms\"]"))), true),
        (format!("graph [\n{}{}]", each_node(&|id| format!("node [ id {id} ]")), each_link(|[a, b, ms]| format!("edge [ source {a} target {b} delay_ms {ms} ]"))), true),
    ];
    files
}

#[test]
fn a_random_network_comes_back_from_every_format() {
    let mut rng = Rng::with_seed(1);
    for _ in 0..200 {
        let (nodes, links) = random_network(&mut rng);
        let mut shuffled = links.clone();
        rng.shuffle(&mut shuffled);
        for (text, has_delays) in written(nodes, &shuffled) {
            let text = text.replace(' ', [" ", "  ", "\t"][rng.usize(..3)]);
            let text = if rng.bool() {
                text.to_uppercase()
            } else {
                text
            };
            let network = read("file", &text).unwrap_or_else(|error| panic!("{text}\n{error}"));
            let expected = links.iter().map(|&[a, b, ms]| {
                (
                    [a as u32, b as u32],
                    has_delays.then_some(ms as u64 * 1_000_000),
                )
            });
            let found = network.links.iter().map(|link| (link.ends, link.delay));
            assert_eq!(Vec::from_iter(found), Vec::from_iter(expected), "{text}");
        }
    }
}

fn damage(text: &str, rng: &mut Rng) -> String {
    const PIECES: &str = "\"|'|[|]|{|}|(|)|<|>|#|%|\n| |\t|,|;|=|:|-|--|->|\\|/*|&#|&|é|\u{a0}|İ|\u{1b}|0|1|-1|.|e9|NaN|inf|ms|G|4294967296|18446744073709551615";
    let (pieces, mut text) = (
        Vec::from_iter(PIECES.split('|')),
        Vec::from_iter(text.chars()),
    );
    for _ in 0..rng.usize(1..4) {
        let start = rng.usize(..=text.len());
        let end = text.len().min(start + rng.usize(..12));
        match rng.u8(..8) {
            0 => text.truncate(start),
            1 => drop(text.drain(start..end)),
            2 => drop(text.splice(start..start, text[start..end].to_vec())),
            kind => drop(text.splice(
                start..end.min(start + usize::from(kind % 2)),
                pieces[rng.usize(..pieces.len())].chars(),
            )),
        }
    }
    text.into_iter().collect()
}

fn assert_sound(network: &Network) {
    let mut reached = vec![false; network.names.len()];
    reached[0] = true;
    for link in network.names.iter().flat_map(|_| &network.links) {
        let [a, b] = link.ends.map(|end| end as usize);
        assert!(a < b && link.delay.is_none_or(|delay| delay <= 10u64.pow(13)));
        assert!(link.gbps.is_none_or(|gbps| (1e-6..=1e6).contains(&gbps)));
        (reached[a], reached[b]) = (reached[a] || reached[b], reached[a] || reached[b]);
    }
    assert!(reached.len() > 1 && !reached.contains(&false));
    assert!(
        network
            .names
            .is_sorted_by(|a, b| (a.len(), a) < (b.len(), b))
    );
    assert!(!network.names.concat().contains(char::is_control));
}

#[test]
fn a_damaged_file_gives_a_sound_network_or_an_error_with_a_line() {
    let (mut rng, mut outcomes) = (Rng::with_seed(2), [0; 2]);
    for (name, text) in samples() {
        for _ in 0..1000 {
            let text = damage(&text, &mut rng);
            let format = Format::ALL.get(rng.usize(..60)).map(|&(format, _)| format);
            let options = Options {
                format,
                largest_component: rng.bool(),
                ..OPTIONS
            };
            let outcome = catch_unwind(|| {
                let result = nodewarp_topology::read(name.as_ref(), &text, options);
                match &result {
                    Ok(network) => assert_sound(network),
                    Err(error) => {
                        let line: usize = error.split(':').nth(1).unwrap().parse().unwrap();
                        assert!((1..=text.lines().count() + 1).contains(&line), "{error}");
                    }
                }
                usize::from(result.is_ok())
            });
            outcomes[outcome.unwrap_or_else(|_| panic!("{name} as {format:?}:\n{text}"))] += 1;
        }
    }
    assert!(outcomes.iter().all(|&count| count > 3000), "{outcomes:?}");
}
