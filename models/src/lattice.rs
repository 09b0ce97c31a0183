//! The square lattice that several models live on. Sites are numbered row by row.

use clap::builder::RangedU64ValueParser;
use nodewarp::Message;
use serde::{Deserialize, Serialize};

/// Parses the length of a side. The longest gives about a billion sites.
pub(crate) fn side(least: u64) -> RangedU64ValueParser<u32> {
    RangedU64ValueParser::new().range(least..=32_768)
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Message, Serialize, Deserialize)]
pub(crate) enum Direction {
    East,
    West,
    South,
    North,
}

impl Direction {
    /// In the order of their values as integers.
    pub(crate) const ALL: [Self; 4] = [Self::East, Self::West, Self::South, Self::North];

    pub(crate) fn opposite(self) -> Self {
        match self {
            Self::East => Self::West,
            Self::West => Self::East,
            Self::South => Self::North,
            Self::North => Self::South,
        }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Lattice {
    pub(crate) side: u32,
}

impl Lattice {
    pub(crate) fn sites(self) -> u64 {
        u64::from(self.side).pow(2)
    }

    pub(crate) fn site(self, x: u32, y: u32) -> u64 {
        u64::from(y * self.side + x)
    }

    /// The column and the row. They grow to the east and to the south.
    pub(crate) fn position(self, site: u64) -> (u32, u32) {
        (site as u32 % self.side, site as u32 / self.side)
    }

    /// The next site, if opposite edges are joined.
    pub(crate) fn around(self, site: u64, direction: Direction) -> u64 {
        let ((x, y), last) = (self.position(site), self.side - 1);
        self.beside(site, direction).unwrap_or(match direction {
            Direction::East => self.site(0, y),
            Direction::West => self.site(last, y),
            Direction::South => self.site(x, 0),
            Direction::North => self.site(x, last),
        })
    }

    /// The next site, unless an edge is in the way.
    pub(crate) fn beside(self, site: u64, direction: Direction) -> Option<u64> {
        let ((x, y), last) = (self.position(site), self.side - 1);
        match direction {
            Direction::East => (x < last).then(|| site + 1),
            Direction::West => (x > 0).then(|| site - 1),
            Direction::South => (y < last).then(|| self.site(x, y + 1)),
            Direction::North => (y > 0).then(|| self.site(x, y - 1)),
        }
    }
}
