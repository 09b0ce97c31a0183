//! Reads the files that describe a network, each into one list of nodes and links, and those that
//! describe its traffic. This is not API.

#![doc(hidden)]
#![forbid(unsafe_code)]

mod attributes;
mod detect;
mod draft;
mod finish;
mod foreign;
mod formats;
mod lines;
mod packed;
mod quantity;
mod traffic;
mod xml;

use std::path::Path;

pub use formats::Format;
pub use formats::edge_list::values::{bandwidth, delay};
pub use packed::unpack;
pub use traffic::{Demand, Rate, Traffic, read_traffic};

/// The size of the largest file.
pub const MOST_BYTES: u64 = 256 << 20;
/// The most nodes in a file.
const MOST_NODES: usize = 2_000_000;
/// The most links in a file. One that is listed in both directions counts twice.
const MOST_LINKS: usize = 5_000_000;
/// The longest delay. Within these limits, neither a path's delay nor a full queue's wait overflows.
pub const MOST_MICROSECONDS: f64 = 1e10;
/// The least bandwidth.
pub const LEAST_GBPS: f64 = 1e-6;
/// The greatest bandwidth.
pub const MOST_GBPS: f64 = 1e6;

/// A connected network. The order in which the file lists things changes nothing in it.
#[derive(Debug, PartialEq)]
pub struct Network {
    /// What the file was read as.
    pub format: Format,
    /// By node. Shorter names come first, which keeps `n9` next to `n10`.
    pub names: Vec<String>,
    /// In the order of their ends. Several may join the same two nodes.
    pub links: Vec<Link>,
    /// In order, if the file tells hosts from switches.
    pub hosts: Option<Vec<u32>>,
    /// For the user, a line each: what was read, and then what was dropped or ignored.
    pub notes: Vec<String>,
}

/// It carries packets both ways. What the file does not give is `None`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Link {
    /// Two different nodes, the lesser first.
    pub ends: [u32; 2],
    /// In nanoseconds.
    pub delay: Option<u64>,
    /// Gigabits per second.
    pub gbps: Option<f64>,
    /// The packets that each end holds.
    pub buffer: Option<u32>,
}

/// How to read a file.
#[derive(Clone, Copy)]
pub struct Options {
    /// `None` finds it from the contents and the file's name.
    pub format: Option<Format>,
    /// Whether to drop what is cut off from the largest connected part, rather than refuse it.
    pub largest_component: bool,
    /// Whether the nodes' coordinates give no link its delay.
    pub ignore_coordinates: bool,
    /// What the run gives a link that has no delay, in nanoseconds.
    pub delay: u64,
    /// What the run gives a link that has no bandwidth.
    pub gbps: f64,
}

/// Reads `text`, which is from `path` and has `\n` for line ends. An error is the whole message.
pub fn read(path: &Path, text: &str, options: Options) -> Result<Network, String> {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let draft = match options.format {
        Some(format) => format.read(text),
        None => detect::read(packed::inner_name(&name.to_lowercase()), text),
    };
    let network = draft.and_then(|(format, draft)| finish::network(format, draft, options));
    network.map_err(|fault| lines::printable(&fault.in_file(path)))
}
