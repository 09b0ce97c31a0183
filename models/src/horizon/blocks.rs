//! The blocks of freeze-and-shift. The ring is cut into half blocks, which pair up one way after an
//! even number of shifts, and the other way after an odd number.

#[derive(Clone, Copy)]
pub(super) struct Blocks {
    size: u64,
    pub(super) count: u64,
}

impl Blocks {
    /// As many blocks of at least `length` as fit, as equal as can be. With a length of 4 or more,
    /// no LP is frozen both before and after a shift.
    pub(super) fn new(size: u64, length: u64) -> Self {
        let count = size / length;
        Self { size, count }
    }

    /// The first LP of the block that `lp` is in.
    pub(super) fn leader(self, lp: u64, shifts: u64) -> u64 {
        let halves = 2 * self.count;
        let half = ((lp + 1) * halves - 1) / self.size;
        let first_half = (half + halves - (half + shifts) % 2) % halves;
        first_half * self.size / halves
    }

    /// Whether `lp` is at either end of its block.
    pub(super) fn is_frozen(self, lp: u64, shifts: u64) -> bool {
        let leads = |lp| self.leader(lp, shifts) == lp;
        leads(lp) || leads((lp + 1) % self.size)
    }
}
