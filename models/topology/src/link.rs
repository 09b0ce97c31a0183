//! A link of a network.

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
