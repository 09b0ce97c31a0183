//! Tests of the readers, from a file's text to its nodes and links.

mod fuzz;
mod packed;
mod refusals;
mod traffic;
mod values;

use std::fs;
use std::path::Path;

use nodewarp_topology::{Network, Options};

const OPTIONS: Options = Options {
    format: None,
    largest_component: false,
    ignore_coordinates: false,
    delay: 1000,
    gbps: 10.0,
};

fn read(name: &str, text: &str) -> Result<Network, String> {
    nodewarp_topology::read(Path::new(name), text, OPTIONS)
}

/// The name and the text of each file in `samples`.
fn samples() -> Vec<(String, String)> {
    let folder = fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/samples")).unwrap();
    let mut samples = Vec::from_iter(folder.map(Result::unwrap).map(|file| {
        (
            file.file_name().into_string().unwrap(),
            fs::read_to_string(file.path()).unwrap(),
        )
    }));
    samples.sort();
    samples
}

/// As in `a-b 12000ns 0.1G, b-c`.
fn spell(network: &Network) -> String {
    let links = network.links.iter().map(|link| {
        let [a, b] = link.ends.map(|end| &network.names[end as usize]);
        let delay = link.delay.map(|delay| format!(" {delay}ns"));
        let gbps = link.gbps.map(|gbps| format!(" {gbps}G"));
        let buffer = link.buffer.map(|buffer| format!(" {buffer}p"));
        format!("{a}-{b}") + &String::from_iter([delay, gbps, buffer].into_iter().flatten())
    });
    Vec::from_iter(links).join(", ")
}
