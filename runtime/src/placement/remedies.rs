//! New cuts for each of the balancer's remedies, from the pieces of load that each rank has found.

use super::line::{Cuts, Line, Piece, Point};

/// The busy LPs are dealt in about so many hands for each rank, and all LPs in at most the second number.
const BUSY_HANDS: f64 = 6.0;
const MOST_HANDS: u64 = 64;

pub(crate) fn total(pieces: &[Piece]) -> u64 {
    pieces.iter().map(|piece| piece.load).sum()
}

impl Cuts {
    /// Cuts the line into one stretch for each of at most so many `ranks`, with even loads.
    pub(crate) fn divided(&self, by_rank: &[Vec<Piece>], ranks: usize) -> Self {
        let mut pieces = by_rank.concat();
        pieces.sort_unstable_by_key(|piece| piece.first);
        if self.hand.is_some() && ranks > 1 {
            return Self {
                hand: self.hand,
                ..Self::at_home(ranks)
            };
        }
        let (mut starts, mut left, mut load) = (Vec::new(), total(&pieces), 0);
        for piece in pieces {
            let ranks_left = (ranks - starts.len()) as u64;
            if load > 0 && ranks_left > 1 && load + piece.load / 2 > left / ranks_left {
                starts.push(piece.first);
                (left, load) = (left - load, 0);
            }
            load += piece.load;
        }
        Self::starting_at(starts)
    }

    /// Rank 0 has the line up to the first of `starts`, rank 1 up to the next, and so on.
    pub(crate) fn starting_at(mut starts: Vec<Point>) -> Self {
        starts.push(Point(0, 0));
        starts.sort_unstable();
        Self {
            in_use: starts.len(),
            hand: None,
            stretches: starts.into_iter().zip((0..).map(Some)).collect(),
        }
    }

    /// Gives pieces from the ranks with more than the mean load to those with less. Also returns the
    /// greatest load that a rank then has.
    pub(crate) fn evened(&self, by_rank: &[Vec<Piece>]) -> (Self, u64) {
        let (mut cuts, mut loads) = (
            self.clone(),
            Vec::from_iter(by_rank[..self.in_use].iter().map(|own| total(own))),
        );
        let mean = loads.iter().sum::<u64>() / loads.len() as u64;
        let lightest = |loads: &[u64]| {
            (0..loads.len())
                .min_by_key(|&rank| loads[rank])
                .unwrap_or(0)
        };
        let mut givers = Vec::from_iter((0..loads.len()).filter(|&rank| loads[rank] > mean));
        givers.sort_by_key(|&rank| std::cmp::Reverse(loads[rank]));
        for giver in givers {
            // A rank gives from the end that faces the taker, which is where their LPs are likeliest to meet.
            let (mut taker, mut pieces) = (lightest(&loads), by_rank[giver].clone());
            if taker > giver {
                pieces.reverse();
            }
            // For a neighbour, the cut between them moves. An idle LP that was left behind could tie them together.
            let edge = pieces.first().filter(|_| taker.abs_diff(giver) == 1);
            let mut last_given = edge.map(|piece| self.edge_of(piece, taker > giver));
            for piece in pieces {
                if loads[taker] + piece.load / 2 > mean {
                    let next = lightest(&loads);
                    (last_given, taker) = (last_given.filter(|_| next == taker), next);
                }
                if loads[giver] < mean + piece.load / 2 || loads[taker] + piece.load >= loads[giver]
                {
                    last_given = None;
                    continue;
                }
                // The idle LPs between two pieces go with them.
                let is_beside = |last: &Piece| {
                    last.first.0 == piece.first.0
                        && self.stretch_at(last.first) == self.stretch_at(piece.first)
                };
                let other = last_given.replace(piece).filter(is_beside).unwrap_or(piece);
                cuts.give(
                    piece.first.min(other.first),
                    piece.last.max(other.last),
                    taker,
                );
                (loads[giver], loads[taker]) =
                    (loads[giver] - piece.load, loads[taker] + piece.load);
            }
        }
        (cuts, loads.into_iter().fold(0, u64::max))
    }

    /// An empty piece at the start of the LPs that have the home and the stretch of `piece`, or at their end.
    fn edge_of(&self, piece: &Piece, is_end: bool) -> Piece {
        let (home, place) = (piece.first.0, self.stretch_at(piece.first));
        let start_at_home = |place: Option<usize>| {
            Some(self.stretches.get(place?)?.0).filter(|start| start.0 == home)
        };
        let at = match is_end {
            true => Point(
                home,
                start_at_home(Some(place)).map_or(u64::MAX, |next| next.1) - 1,
            ),
            false => start_at_home(place.checked_sub(1)).unwrap_or(Point(home, 0)),
        };
        Piece {
            first: at,
            last: at,
            load: 0,
        }
    }

    /// Puts the LPs from `first` to `last`, which have one home, on `rank`.
    pub(crate) fn give(&mut self, first: Point, last: Point, rank: usize) {
        let (end, host) = (last.next(), Some(rank).filter(|&rank| rank != first.0));
        let (after, from) = (
            self.host_at(end),
            self.stretches.partition_point(|stretch| stretch.0 < first),
        );
        let to = self.stretch_at(end);
        self.stretches
            .splice(from..to, [(first, host), (end, after)]);
        let mut before = None;
        self.stretches
            .retain(|stretch| std::mem::replace(&mut before, stretch.1) != stretch.1);
    }

    /// Deals all LPs out to the ranks in use, in hands so small that each rank has several of the busy ones.
    /// That stays even when the load moves, at the price of more sends between ranks.
    pub(crate) fn dealt(&self, by_rank: &[Vec<Piece>], line: &Line) -> Self {
        let pieces = by_rank.concat();
        let density = |piece: &Piece| {
            (piece.load as f64).powi(2) / ((piece.last.1 - piece.first.1) as f64 + 1.0)
        };
        let busy_lps = (total(&pieces) as f64).powi(2) / pieces.iter().map(density).sum::<f64>();
        let (ranks, lps) = (self.in_use as u64, line.fixed_lps());
        let hand = (busy_lps.min(lps as f64) / BUSY_HANDS) as u64 / ranks;
        Self::in_hands(hand.max(lps / MOST_HANDS / ranks).max(1), self.in_use)
    }

    pub(crate) fn in_hands(hand: u64, ranks: usize) -> Self {
        Self {
            hand: Some(hand),
            ..Self::at_home(ranks)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Mapping;
    use crate::placement::mapping::Placement;

    /// Each LP's rank after a `remedy` for the `load` of 1,000 LPs on four ranks.
    fn moved(
        mapping: Mapping,
        load: impl Fn(u64) -> f64,
        remedy: impl Fn(&Cuts, &[Vec<Piece>], &Line) -> Cuts,
    ) -> Vec<usize> {
        let homes = Placement::new(&mapping, 1000, 0, 4).unwrap();
        let (line, cuts) = (Line::new(mapping, homes.clone()), Cuts::at_home(4));
        let pieces = (0..4).map(|rank| {
            let own = (0..1000).filter(|&lp| homes.rank_of(lp) == rank && load(lp) > 0.0);
            // As many probes as a rank takes, so that none counts as an outlier.
            let probes = Vec::from_iter(own.flat_map(|lp| [(lp, load(lp) / 20.0); 20]));
            line.pieces(&cuts, &probes, probes.iter().map(|probe| probe.1).sum())
        });
        let cuts = remedy(&cuts, &Vec::from_iter(pieces), &line);
        let moved = Placement::new(&line.mapping(&cuts), 1000, 0, 4).unwrap();
        (0..1000).map(|lp| moved.rank_of(lp)).collect()
    }

    fn evened(mapping: Mapping, load: impl Fn(u64) -> f64) -> Vec<usize> {
        moved(mapping, load, |cuts, pieces, _| cuts.evened(pieces).0)
    }

    fn counts(ranks: &[usize]) -> [usize; 4] {
        [0, 1, 2, 3].map(|rank| ranks.iter().filter(|&&at| at == rank).count())
    }

    #[test]
    fn a_few_heavy_lps_are_shared_out_and_the_lps_of_other_ranks_stay() {
        let ranks = evened(Mapping::block(), |lp| f64::from((8..16).contains(&lp)));
        assert_eq!(ranks[7..17], [0, 0, 0, 3, 3, 2, 2, 1, 1, 1]);
        assert!((250..1000).all(|lp| ranks[lp] == lp / 250));
    }

    #[test]
    fn an_even_load_stays_at_home_or_gathers_evenly() {
        let ranks = evened(Mapping::round_robin(), |_| 1.0);
        assert!((0..1000).all(|lp| ranks[lp] == lp % 4));
        let gathered = |ranks| {
            moved(
                Mapping::round_robin(),
                |_| 1.0,
                |cuts, pieces, _| cuts.divided(pieces, ranks),
            )
        };
        assert!(gathered(2).into_iter().eq((0..1000).map(|lp| lp % 4 / 2)));
        assert_eq!(gathered(1), [0; 1000]);
    }

    #[test]
    fn an_lp_with_most_of_the_load_gets_a_rank_to_itself() {
        let ranks = evened(Mapping::block(), |lp| if lp == 0 { 5000.0 } else { 1.0 });
        assert_eq!(counts(&ranks)[ranks[0]], 1);
    }

    #[test]
    fn a_deal_shares_out_a_hot_spot_wherever_it_goes() {
        let ranks = moved(Mapping::block(), |lp| f64::from(lp < 120), Cuts::dealt);
        for hot in ranks.windows(120) {
            assert!(counts(hot).iter().all(|count| (20..=40).contains(count)));
        }
        assert!(ranks.chunk_by(|a, b| a == b).count() < 1000 / 3);
    }

    #[test]
    fn only_a_rank_that_was_given_lps_has_guests() {
        let hosts = |cuts: &Cuts| [0, 1, 2].map(|rank| cuts.gives_guests_to(rank));
        let mut cuts = Cuts::at_home(3);
        cuts.give(Point(0, 5), Point(0, 9), 1);
        assert_eq!(hosts(&cuts), [false, true, false]);
        cuts.give(Point(0, 2), Point(0, 9), 0);
        assert_eq!(cuts, Cuts::at_home(3));
        assert_eq!(hosts(&Cuts::starting_at(Vec::new())), [true, false, false]);
    }
}
