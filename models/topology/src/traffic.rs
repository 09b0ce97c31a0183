//! Reads a file that says who sends how much to whom: a table, or SNDlib's demands.

use std::path::Path;

use crate::formats::{edge_list, sndlib};
use crate::{foreign, lines, xml};

/// The demands of a file, in its order.
#[derive(Debug, Default)]
pub struct Traffic {
    /// Several may have the same ends.
    pub demands: Vec<Demand>,
    /// For the user, a line each: what was assumed or ignored.
    pub notes: Vec<String>,
}

/// What one node sends to another.
#[derive(Debug, PartialEq)]
pub struct Demand {
    /// Where the file has it.
    pub line: usize,
    /// The names of the source and the destination.
    pub ends: [String; 2],
    /// Finite, and zero or more.
    pub rate: Rate,
}

/// How much is sent, in the terms that the file has.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Rate {
    /// Packets per microsecond.
    Packets(f64),
    /// Gigabits per second.
    Gbps(f64),
}

/// Reads `text`, which is from `path`. `is_node` tells the network's names from the words of a
/// title. An error is the whole message.
pub fn read_traffic(
    path: &Path,
    text: &str,
    is_node: &dyn Fn(&str) -> bool,
) -> Result<Traffic, String> {
    let traffic = match xml::root_name(text).as_deref() {
        Some("network") => sndlib::demands(text),
        Some(other) => Err(foreign::refuse_traffic(&foreign::by_root(other))),
        None if sndlib::is(text) => sndlib::demands(text),
        None => edge_list::demands::read(text, is_node)
            .map_err(|fault| foreign::by_contents("", text).map_or(fault, foreign::refuse_traffic)),
    };
    traffic.map_err(|fault| lines::printable(&fault.in_file(path)))
}
