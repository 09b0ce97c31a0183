//! The placements that LPs can be moved to.
//!
//! All LPs stand in one line: by their *home*, which is the rank that the run's mapping gives them,
//! then by id. Each rank has one stretch of it. So a placement is one cut between each two ranks,
//! and LPs that the mapping keeps together mostly stay together.

use serde::{Deserialize, Serialize};

use super::mapping::{Mapping, Placement};
use crate::event::key::mix;

/// A rank sums up its load in about this many pieces.
const PIECES: f64 = 64.0;
/// No probe counts for more than this share of the total, as the rank may have lost its core during
/// it.
const MOST_PER_PROBE: f64 = 1.0 / 16.0;

/// Where an LP stands: its home, and its place there.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Point(usize, u64);

/// The LPs from `first` to `last`, and their work.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Piece {
    first: Point,
    last: Point,
    load: f64,
}

/// The point where each rank's stretch begins, from rank 1 on. Ranks beyond the last cut have no
/// LPs.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Cuts(Vec<Point>);

pub(crate) struct Line {
    mapping: Mapping,
    homes: Placement,
}

impl Line {
    /// `homes` is any rank's view of the run's `mapping`.
    pub(crate) fn new(mapping: Mapping, homes: Placement) -> Self {
        Self { mapping, homes }
    }

    pub(crate) fn point(&self, lp: u64) -> Point {
        point(&self.homes, lp)
    }

    pub(crate) fn mapping(&self, cuts: &Cuts) -> Mapping {
        if *cuts == Cuts::at_home(self.homes.ranks()) {
            return self.mapping.clone();
        }
        if cuts.ranks_in_use() == 1 {
            return Mapping::block().derive(|_, _| 0);
        }
        let (homes, cuts) = (self.homes.clone(), cuts.clone());
        (self.mapping).derive(move |lp, _| cuts.rank_at(point(&homes, lp)))
    }

    /// Shares out a rank's `load` in proportion to its `probes`, each an LP and a weight.
    pub(crate) fn pieces(&self, probes: &[(u64, f64)], load: f64) -> Vec<Piece> {
        let most = probes.iter().map(|probe| probe.1).sum::<f64>() * MOST_PER_PROBE;
        let bounded = |&(lp, weight): &(u64, f64)| (self.point(lp), weight.min(most));
        let mut probes = Vec::from_iter(probes.iter().map(bounded));
        probes.sort_unstable_by_key(|probe| probe.0);
        let scale = load / probes.iter().map(|probe| probe.1).sum::<f64>().max(1e-9);
        let mut pieces = Vec::<Piece>::new();
        for of_lp in probes.chunk_by(|a, b| a.0 == b.0) {
            let (at, more) = (
                of_lp[0].0,
                scale * of_lp.iter().map(|probe| probe.1).sum::<f64>(),
            );
            match pieces.last_mut() {
                Some(piece) if piece.load + more <= load / PIECES => {
                    (piece.last, piece.load) = (at, piece.load + more);
                }
                _ => pieces.push(Piece {
                    first: at,
                    last: at,
                    load: more,
                }),
            }
        }
        pieces
    }
}

/// Transient LPs follow the fixed ones of their home, in an order that spreads them evenly.
fn point(homes: &Placement, lp: u64) -> Point {
    let is_fixed = lp < homes.fixed_lps();
    Point(
        homes.rank_of(lp),
        if is_fixed { lp } else { mix(lp) | 1 << 63 },
    )
}

impl Cuts {
    /// Each LP is at home.
    pub(crate) fn at_home(ranks: usize) -> Self {
        Self((1..ranks).map(|home| Point(home, 0)).collect())
    }

    #[cfg(test)]
    pub(crate) fn at(mut points: Vec<Point>) -> Self {
        points.sort_unstable();
        Self(points)
    }

    pub(crate) fn ranks_in_use(&self) -> usize {
        self.0.len() + 1
    }

    fn rank_at(&self, point: Point) -> usize {
        self.0.partition_point(|&cut| cut <= point)
    }

    /// Whether the rank's stretch reaches beyond its home.
    pub(crate) fn gives_guests_to(&self, rank: usize, ranks: usize) -> bool {
        let start = rank
            .checked_sub(1)
            .map_or(Some(&Point(0, 0)), |cut| self.0.get(cut));
        let end = self.0.get(rank).unwrap_or(&Point(ranks, 0)).to_owned();
        start.is_some_and(|&start| start < Point(rank, 0) || end > Point(rank + 1, 0))
    }

    /// Returns cuts that divide `pieces`, which are in order, evenly among at most `ranks` ranks,
    /// and the greatest load that a rank then has. A cut moves no further than it must.
    pub(crate) fn evened(&self, pieces: &[Piece], ranks: usize) -> (Self, f64) {
        let mut left: f64 = pieces.iter().map(|piece| piece.load).sum();
        let (mut cuts, mut load, mut greatest) = (Vec::new(), 0.0, 0.0f64);
        for (index, piece) in pieces.iter().enumerate() {
            let ranks_left = ranks - cuts.len();
            if index > 0 && ranks_left > 1 && load + piece.load / 2.0 > left / ranks_left as f64 {
                let Point(home, place) = pieces[index - 1].last;
                let now = (self.0.get(cuts.len()).copied()).unwrap_or(Point(cuts.len() + 1, 0));
                cuts.push(
                    now.max(Point(home, place.saturating_add(1)))
                        .min(piece.first),
                );
                (left, load) = (left - load, 0.0);
            }
            load += piece.load;
            greatest = greatest.max(load);
        }
        (Self(cuts), greatest)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each LP's rank after evening out the `load` of 1,000 LPs among `to` of four ranks.
    fn evened(mapping: Mapping, to: usize, load: impl Fn(u64) -> f64) -> Vec<usize> {
        let homes = Placement::new(&mapping, 1000, 0, 4).unwrap();
        let line = Line::new(mapping, homes.clone());
        let pieces = (0..4).flat_map(|rank| {
            let own = (0..1000).filter(|&lp| homes.rank_of(lp) == rank && load(lp) > 0.0);
            // As many probes as a rank takes, so that none counts as an outlier.
            let probes = Vec::from_iter(own.flat_map(|lp| [(lp, load(lp) / 20.0); 20]));
            line.pieces(&probes, probes.iter().map(|probe| probe.1).sum())
        });
        let (cuts, _) = Cuts::at_home(4).evened(&Vec::from_iter(pieces), to);
        let moved = Placement::new(&line.mapping(&cuts), 1000, 0, 4).unwrap();
        (0..1000).map(|lp| moved.rank_of(lp)).collect()
    }

    #[test]
    fn a_few_heavy_lps_are_shared_out_and_idle_ones_move_no_further_than_they_must() {
        let ranks = evened(Mapping::block(), 4, |lp| f64::from((8..16).contains(&lp)));
        assert_eq!(ranks[7..17], [0, 0, 0, 1, 1, 2, 2, 3, 3, 3]);
        let ranks = evened(Mapping::block(), 4, |lp| f64::from(lp % 250 == 100));
        assert!((0..1000).all(|lp| ranks[lp] == lp / 250));
    }

    #[test]
    fn an_even_load_stays_at_home_or_gathers_evenly() {
        let ranks = evened(Mapping::round_robin(), 4, |_| 1.0);
        assert!((0..1000).all(|lp| ranks[lp] == lp % 4));
        let ranks = evened(Mapping::round_robin(), 2, |_| 1.0);
        assert!((0..1000).all(|lp| ranks[lp] == lp % 4 / 2));
        assert_eq!(evened(Mapping::block(), 1, |_| 1.0), [0; 1000]);
    }

    #[test]
    fn an_lp_with_most_of_the_load_gets_a_rank_to_itself() {
        let ranks = evened(Mapping::block(), 4, |lp| if lp == 0 { 5000.0 } else { 1.0 });
        let counts = [0, 1, 2, 3].map(|rank| ranks.iter().filter(|&&at| at == rank).count());
        assert!(counts[0] == 1 && counts[1..].iter().all(|count| (320..346).contains(count)));
    }

    #[test]
    fn a_rank_has_guests_only_if_its_stretch_reaches_beyond_its_home() {
        let hosts = |cuts: Cuts| [0, 1, 2].map(|rank| cuts.gives_guests_to(rank, 3));
        assert_eq!(hosts(Cuts::at_home(3)), [false; 3]);
        assert_eq!(hosts(Cuts(vec![])), [true, false, false]);
        assert_eq!(
            hosts(Cuts(vec![Point(0, 5), Point(2, 0)])),
            [false, true, false]
        );
    }
}
