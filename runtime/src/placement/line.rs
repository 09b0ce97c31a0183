//! The placements that LPs can be moved to.
//!
//! All LPs stand in one line: by their *home*, then by id. The home is the rank that the run's mapping gives
//! them, unless they have been dealt out. A placement lists the stretches of the line that are away from
//! home. So a move shifts only what it must, and LPs that the mapping keeps together mostly stay together.

use serde::{Deserialize, Serialize};

use super::mapping::{Mapping, Placement};
use crate::event::key::mix;

/// All ranks together sum up their loads in about this many pieces, but each in at least the second number.
const PIECES: usize = 128;
const FEWEST_PIECES: usize = 12;
/// No probe counts for more than this share of the total, as the rank may have lost its core during
/// it.
const MOST_PER_PROBE: f64 = 1.0 / 16.0;

/// Where an LP stands: its home, and its place there.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Point(pub(super) usize, pub(super) u64);

impl Point {
    pub(super) fn next(self) -> Self {
        Self(self.0, self.1.saturating_add(1))
    }
}

/// The LPs from `first` to `last`, which have one home and one rank, and their work.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Piece {
    pub(super) first: Point,
    pub(super) last: Point,
    /// In nanoseconds.
    pub(super) load: u64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Cuts {
    /// The ranks from this one on have no LPs.
    pub(super) in_use: usize,
    /// If LPs are dealt out to the ranks in use: how many consecutive ids stay together.
    pub(super) hand: Option<u64>,
    /// From each point up to the next, LPs are on this rank, or else at home.
    pub(super) stretches: Vec<(Point, Option<usize>)>,
}

#[derive(Clone)]
pub(crate) struct Line {
    mapping: Mapping,
    homes: Placement,
}

impl Line {
    /// `homes` is any rank's view of the run's `mapping`.
    pub(crate) fn new(mapping: Mapping, homes: Placement) -> Self {
        Self { mapping, homes }
    }

    pub(super) fn fixed_lps(&self) -> u64 {
        self.homes.fixed_lps()
    }

    /// Transient LPs follow the fixed ones of their home, in an order that spreads them evenly.
    pub(crate) fn point(&self, cuts: &Cuts, lp: u64) -> Point {
        let place = if lp < self.fixed_lps() {
            lp
        } else {
            mix(lp) | 1 << 63
        };
        let Some(hand) = cuts.hand else {
            return Point(self.homes.rank_of(lp), place);
        };
        // Each round of the deal starts at another rank, so that no rank gets a column of a lattice.
        let (number, ranks) = (place / hand, cuts.in_use as u64);
        Point(
            ((number % ranks + mix(number / ranks) % ranks) % ranks) as usize,
            place,
        )
    }

    pub(crate) fn mapping(&self, cuts: &Cuts) -> Mapping {
        if *cuts == Cuts::at_home(self.homes.ranks()) {
            return self.mapping.clone();
        }
        if cuts.in_use == 1 {
            return Mapping::block().derive(|_, _| 0);
        }
        let (line, cuts) = (self.clone(), cuts.clone());
        (self.mapping).derive(move |lp, _| cuts.rank_at(line.point(&cuts, lp)))
    }

    /// Shares out a rank's `load`, in seconds, in proportion to its `probes`, each an LP and a weight.
    pub(crate) fn pieces(&self, cuts: &Cuts, probes: &[(u64, f64)], load: f64) -> Vec<Piece> {
        let most = probes.iter().map(|probe| probe.1).sum::<f64>() * MOST_PER_PROBE;
        let bounded = |&(lp, weight): &(u64, f64)| (self.point(cuts, lp), weight.min(most));
        let mut probes = Vec::from_iter(probes.iter().map(bounded));
        probes.sort_unstable_by_key(|probe| probe.0);
        let scale = load * 1e9 / probes.iter().map(|probe| probe.1).sum::<f64>().max(1e-9);
        let heaviest = (load * 1e9) as u64 / (PIECES / cuts.in_use).max(FEWEST_PIECES) as u64;
        let part = |point: Point| (point.0, cuts.stretch_at(point));
        let mut pieces = Vec::<Piece>::new();
        for of_lp in probes.chunk_by(|a, b| a.0 == b.0) {
            let (at, load) = (
                of_lp[0].0,
                (scale * of_lp.iter().map(|probe| probe.1).sum::<f64>()) as u64,
            );
            match pieces.last_mut() {
                Some(piece) if piece.load + load <= heaviest && part(piece.first) == part(at) => {
                    (piece.last, piece.load) = (at, piece.load + load);
                }
                _ => pieces.push(Piece {
                    first: at,
                    last: at,
                    load,
                }),
            }
        }
        pieces
    }
}

impl Cuts {
    /// Each LP is where the run's mapping puts it.
    pub(crate) fn at_home(ranks: usize) -> Self {
        Self {
            in_use: ranks,
            hand: None,
            stretches: Vec::new(),
        }
    }

    pub(crate) fn ranks_in_use(&self) -> usize {
        self.in_use
    }

    /// How many stretches begin at the point or before it.
    pub(super) fn stretch_at(&self, point: Point) -> usize {
        self.stretches.partition_point(|&(start, _)| start <= point)
    }

    pub(super) fn host_at(&self, point: Point) -> Option<usize> {
        self.stretches[..self.stretch_at(point)].last()?.1
    }

    pub(super) fn rank_at(&self, point: Point) -> usize {
        self.host_at(point).unwrap_or(point.0)
    }

    /// Whether the rank may have LPs that the run's mapping gives to another.
    pub(crate) fn gives_guests_to(&self, rank: usize) -> bool {
        self.hand.is_some() && rank < self.in_use
            || self.stretches.iter().any(|stretch| stretch.1 == Some(rank))
    }
}
