//! A link between two nodes of the graph that is being partitioned.

/// All the edges from one node to another: the sum of their traffic, and their least delay.
#[derive(Clone, Copy)]
pub(super) struct Link {
    pub(super) ends: [u32; 2],
    pub(super) traffic: f64,
    pub(super) delay: f64,
}

impl Link {
    pub(super) fn ends(&self) -> [usize; 2] {
        self.ends.map(|node| node as usize)
    }

    pub(super) fn renumbered(&self, numbers: &[u32]) -> Self {
        Self {
            ends: self.ends().map(|node| numbers[node]),
            ..*self
        }
    }
}
