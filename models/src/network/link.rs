//! A link between two nodes.

/// What a link is made of.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Line {
    /// In ticks.
    pub(super) delay: u64,
    /// Gigabits per second, which is bits per tick.
    pub(super) gbps: f64,
    /// The packets that each end holds.
    pub(super) buffer: u32,
    /// Whether each packet's sending time is rounded, and no remainder is carried to the next.
    pub(super) is_rounded: bool,
}

/// A link as one of its ends sees it.
#[derive(Clone, Copy)]
pub(super) struct Link {
    pub(super) to: u32,
    pub(super) line: Line,
}
