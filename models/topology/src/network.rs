//! A network as it has been read, and the options for reading it.

use crate::formats::Format;
use crate::link::Link;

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
