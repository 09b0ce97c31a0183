//! Which rank has which LP. It is computed: no rank holds a table of all LPs.

use std::fmt;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use crate::Error;

type Place = Arc<dyn Fn(u64, usize) -> usize + Send + Sync>;

/// A rule that assigns LPs to ranks.
#[derive(Clone)]
pub struct Mapping(Rule);

#[derive(Clone)]
enum Rule {
    Block,
    RoundRobin,
    Custom(Place),
}

impl Mapping {
    /// Each rank has one run of consecutive LPs.
    pub fn block() -> Self {
        Self(Rule::Block)
    }

    /// LP `i` is on rank `i % ranks`.
    pub fn round_robin() -> Self {
        Self(Rule::RoundRobin)
    }

    /// `place(lp, ranks)` gives the rank of an LP, and must give the same answer everywhere.
    /// At set-up each rank calls it once for every LP of the model.
    pub fn custom(place: impl Fn(u64, usize) -> usize + Send + Sync + 'static) -> Self {
        Self(Rule::Custom(Arc::new(place)))
    }
}

impl fmt::Debug for Mapping {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self.0 {
            Rule::Block => "block",
            Rule::RoundRobin => "round-robin",
            Rule::Custom(_) => "custom",
        })
    }
}

/// A mapping as one rank applies it.
#[derive(Clone)]
pub(crate) struct Placement {
    rank: usize,
    ranks: usize,
    /// How many LPs this rank has.
    len: usize,
    shape: Shape,
}

/// With a tag of its own, which is quicker to test than one hidden in a field.
#[derive(Clone)]
#[repr(u8)]
enum Shape {
    /// The first `long` ranks have `size + 1` LPs, the others `size`. This one starts at `first`.
    Block {
        first: u64,
        size: u64,
        long: u64,
    },
    RoundRobin,
    Custom {
        place: Place,
        ids: Vec<u64>,
        indices: FxHashMap<u64, usize>,
    },
}

impl Placement {
    pub(crate) fn new(rule: &Mapping, lps: u64, rank: usize, ranks: usize) -> Result<Self, Error> {
        let (size, long) = (lps / ranks as u64, lps % ranks as u64);
        let mut len = (size + u64::from((rank as u64) < long)) as usize;
        let first = rank as u64 * size + long.min(rank as u64);
        let block = Shape::Block { first, size, long };
        let shape = match &rule.0 {
            _ if ranks == 1 => block,
            Rule::Block => block,
            Rule::RoundRobin => Shape::RoundRobin,
            Rule::Custom(place) => {
                let mut ids = Vec::new();
                for lp in 0..lps {
                    match place(lp, ranks) {
                        owner if owner == rank => ids.push(lp),
                        owner if owner < ranks => {}
                        owner => {
                            return Err(Error::failed(format!(
                                "the model's mapping puts LP {lp} on rank {owner}, of {ranks} ranks"
                            )));
                        }
                    }
                }
                len = ids.len();
                Shape::Custom {
                    place: place.clone(),
                    indices: ids.iter().copied().zip(0..).collect(),
                    ids,
                }
            }
        };
        Ok(Self {
            rank,
            ranks,
            len,
            shape,
        })
    }

    pub(crate) fn len(&self) -> usize {
        self.len
    }

    /// The rank of an LP that exists, or `None` if it is this one.
    #[inline(always)]
    pub(crate) fn other_rank(&self, lp: u64) -> Option<usize> {
        let rank = match self.shape {
            Shape::Block { first, size, long } => {
                return if lp.wrapping_sub(first) < self.len as u64 {
                    None
                } else if lp < long * (size + 1) {
                    Some((lp / (size + 1)) as usize)
                } else {
                    Some(((lp - long) / size) as usize)
                };
            }
            Shape::RoundRobin => (lp % self.ranks as u64) as usize,
            Shape::Custom { ref place, .. } => place(lp, self.ranks),
        };
        (rank != self.rank).then_some(rank)
    }

    /// Where one of this rank's LPs is in its table.
    #[inline(always)]
    pub(crate) fn index_of(&self, lp: u64) -> usize {
        match &self.shape {
            Shape::Block { first, .. } => (lp - first) as usize,
            Shape::RoundRobin => (lp / self.ranks as u64) as usize,
            Shape::Custom { indices, .. } => indices[&lp],
        }
    }

    /// The inverse of `index_of`. Ids grow with the index.
    pub(crate) fn id_at(&self, index: usize) -> u64 {
        match &self.shape {
            Shape::Block { first, .. } => first + index as u64,
            Shape::RoundRobin => index as u64 * self.ranks as u64 + self.rank as u64,
            Shape::Custom { ids, .. } => ids[index],
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_lp_has_exactly_one_rank() {
        let scattered = Mapping::custom(|lp, ranks| (lp * lp) as usize % ranks);
        for rule in [Mapping::block(), Mapping::round_robin(), scattered] {
            for (lps, ranks) in [(0, 2), (1, 5), (7, 3), (17, 5), (20, 4)] {
                let views: Vec<_> = (0..ranks)
                    .map(|rank| Placement::new(&rule, lps, rank, ranks).unwrap())
                    .collect();
                assert_eq!(views.iter().map(Placement::len).sum::<usize>() as u64, lps);
                for lp in 0..lps {
                    let owner = views[0].other_rank(lp).unwrap_or(0);
                    assert_eq!(views[owner].id_at(views[owner].index_of(lp)), lp);
                    for (rank, view) in views.iter().enumerate() {
                        assert_eq!(view.other_rank(lp).unwrap_or(rank), owner);
                    }
                }
            }
        }
    }

    #[test]
    fn ids_past_32_bits_do_not_wrap() {
        let (lps, ranks) = (3 << 40, 1 << 20);
        for rule in [Mapping::block(), Mapping::round_robin()] {
            let last = Placement::new(&rule, lps, ranks - 1, ranks).unwrap();
            assert_eq!(last.id_at(last.len() - 1), lps - 1);
            assert_eq!(last.index_of(lps - 1), last.len() - 1);
            let first = Placement::new(&rule, lps, 0, ranks).unwrap();
            assert_eq!(first.other_rank(lps - 1), Some(ranks - 1));
        }
    }
}
