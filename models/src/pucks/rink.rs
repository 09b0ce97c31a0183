//! The square rink, and its grid of sectors. Lengths are in diameters of a puck.

/// The least width of a sector, and of the place that a puck starts in. Pucks with no room at all
/// would collide without end.
pub(super) const LEAST_WIDTH: f64 = 1.05;

/// A sector's column and row.
pub(super) type Place = [u32; 2];

/// Sectors are numbered row by row.
pub(super) struct Rink {
    pub(super) side: f64,
    /// Columns and rows.
    pub(super) grid: [u32; 2],
    /// Of a sector, along each axis.
    widths: [f64; 2],
}

/// The columns and rows, as nearly equal as can be, that make so many sectors. Rows are no fewer.
pub(super) fn grid_of(sectors: u32) -> [u32; 2] {
    let divisors = (1..=sectors.isqrt()).filter(|&columns| sectors.is_multiple_of(columns));
    let columns = divisors.max().unwrap_or(1);
    [columns, sectors / columns]
}

/// The places from `first` to `last`, both included.
pub(super) fn places(first: Place, last: Place) -> impl Iterator<Item = Place> {
    (first[1]..=last[1]).flat_map(move |row| (first[0]..=last[0]).map(move |column| [column, row]))
}

impl Rink {
    pub(super) fn new(side: f64, grid: [u32; 2]) -> Self {
        let widths = grid.map(|count| side / f64::from(count));
        Self { side, grid, widths }
    }

    pub(super) fn sectors(&self) -> u64 {
        u64::from(self.grid[0] * self.grid[1])
    }

    pub(super) fn lp(&self, [column, row]: Place) -> u64 {
        u64::from(row * self.grid[0] + column)
    }

    pub(super) fn place(&self, lp: u64) -> Place {
        [lp as u32 % self.grid[0], lp as u32 / self.grid[0]]
    }

    /// Where a column (on axis 0) or a row (on axis 1) begins.
    pub(super) fn border(&self, axis: usize, index: u32) -> f64 {
        f64::from(index) * self.widths[axis]
    }

    /// The column or row that is nearest to a coordinate.
    pub(super) fn index(&self, axis: usize, coordinate: f64) -> u32 {
        ((coordinate / self.widths[axis]) as u32).min(self.grid[axis] - 1)
    }

    /// The sector and those around it.
    pub(super) fn around(&self, place: Place) -> impl Iterator<Item = Place> {
        let last = [0, 1].map(|axis| (place[axis] + 1).min(self.grid[axis] - 1));
        places(place.map(|index| index.saturating_sub(1)), last)
    }
}

/// The first time after `now`, and not before `due`, at which the sector at `place` may act.
///
/// Sectors that can reach a common one take turns, by the last five bits of the time. So whatever
/// one does is known to the others before they act, even if their collisions are exactly tied. The
/// last bit is zero, which makes `now + (turn - now)` round to the turn itself.
pub(super) fn turn(place: Place, now: f64, due: f64) -> f64 {
    const CYCLE: u64 = 32;
    let own = u64::from(2 * (place[0] % 3 + 3 * (place[1] % 3)));
    let earliest = due.max(now.next_up()).to_bits();
    f64::from_bits(earliest + own.wrapping_sub(earliest) % CYCLE)
}
