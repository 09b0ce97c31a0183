//! Reads the files that describe a network, each into one list of nodes and links, and those that
//! describe its traffic. This is not API.

#![doc(hidden)]
#![forbid(unsafe_code)]

mod attributes;
mod demand;
mod detect;
mod draft;
mod finish;
mod foreign;
mod formats;
mod limits;
mod lines;
mod link;
mod network;
mod packed;
mod quantity;
mod traffic;
mod xml;

use std::path::Path;

pub use demand::{Demand, Rate, Traffic};
pub use formats::Format;
pub use formats::edge_list::values::{bandwidth, delay};
pub use limits::{LEAST_GBPS, MOST_BYTES, MOST_GBPS, MOST_MICROSECONDS};
pub use link::Link;
pub use network::{Network, Options};
pub use packed::unpack;
pub use traffic::read_traffic;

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
