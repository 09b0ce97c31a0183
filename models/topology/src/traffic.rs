//! Reads a file that says who sends how much to whom: a table, or SNDlib's demands.

use std::path::Path;

use crate::demand::Traffic;
use crate::formats::{edge_list, sndlib};
use crate::{foreign, lines, xml};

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
