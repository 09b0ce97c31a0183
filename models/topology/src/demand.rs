//! Traffic as it has been read.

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
