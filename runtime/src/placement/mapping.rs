//! Rules that assign LPs to ranks. Only a partition makes a rank hold a table of all LPs.

use std::fmt;
use std::sync::Arc;

use super::subset::Subset;
use crate::Error;
use crate::event::key::mix;

type Place = Arc<dyn Fn(u64, usize) -> usize + Send + Sync>;

/// A rule that assigns LPs to ranks.
#[derive(Clone)]
pub struct Mapping(Rule);

#[derive(Clone)]
enum Rule {
    Block,
    RoundRobin,
    Custom(Place),
    /// Set-up replaces it with one of the others.
    Partition,
}

impl Mapping {
    /// Each rank has one run of consecutive LPs. Transient LPs are scattered evenly.
    pub fn block() -> Self {
        Self(Rule::Block)
    }

    /// LP `i` is on rank `i % ranks`.
    pub fn round_robin() -> Self {
        Self(Rule::RoundRobin)
    }

    /// `place(lp, ranks)` gives the rank of an LP, and must give the same answer everywhere.
    /// At set-up each rank calls it once for every fixed LP of the model. For a transient LP, the
    /// answer is taken modulo the number of ranks.
    pub fn custom(place: impl Fn(u64, usize) -> usize + Send + Sync + 'static) -> Self {
        Self(Rule::Custom(Arc::new(place)))
    }

    /// Splits the graph of the model's [links](crate::Model::links) into parts of even load, with
    /// few short links and little traffic between them.
    pub fn partition() -> Self {
        Self(Rule::Partition)
    }

    pub(crate) fn is_partition(&self) -> bool {
        matches!(self.0, Rule::Partition)
    }

    /// From each LP's rank as the bytes of a `u32`, or from nothing for blocks.
    pub(crate) fn of_owners(owners: Vec<u8>) -> Self {
        if owners.is_empty() {
            return Self::block();
        }
        Self::custom(
            move |lp, ranks| match owners.as_chunks().0.get(lp as usize) {
                Some(&owner) => u32::from_ne_bytes(owner) as usize,
                None => scattered(lp, ranks),
            },
        )
    }
}

impl fmt::Debug for Mapping {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self.0 {
            Rule::Block => "block",
            Rule::RoundRobin => "round-robin",
            Rule::Custom(_) => "custom",
            Rule::Partition => "partition",
        })
    }
}

/// The rank of a transient LP, where the rule says nothing of those.
fn scattered(lp: u64, ranks: usize) -> usize {
    ((u128::from(mix(lp)) * ranks as u128) >> u64::BITS) as usize
}

/// A mapping as one rank applies it.
#[derive(Clone)]
pub(crate) struct Placement {
    rank: usize,
    ranks: usize,
    /// How many fixed LPs the model has, and this rank.
    fixed_lps: u64,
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
        /// If set, this rank's LPs are one run of ids, and this says where the others are.
        elsewhere: Option<Place>,
    },
    RoundRobin,
    Custom {
        place: Place,
        own: Arc<Subset>,
    },
}

impl Placement {
    pub(crate) fn new(rule: &Mapping, lps: u64, rank: usize, ranks: usize) -> Result<Self, Error> {
        let (size, long) = (lps / ranks as u64, lps % ranks as u64);
        let mut len = (size + u64::from((rank as u64) < long)) as usize;
        let first = rank as u64 * size + long.min(rank as u64);
        let block = Shape::Block {
            first,
            size,
            long,
            elsewhere: None,
        };
        let shape = match &rule.0 {
            _ if ranks == 1 => block,
            Rule::Block => block,
            Rule::RoundRobin => Shape::RoundRobin,
            Rule::Partition => unreachable!("set-up has replaced it"),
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
                let first = ids.first().copied().unwrap_or(0);
                if ids.last().is_none_or(|last| last - first < len as u64) {
                    let elsewhere = Some(place.clone());
                    Shape::Block {
                        first,
                        size,
                        long,
                        elsewhere,
                    }
                } else {
                    Shape::Custom {
                        place: place.clone(),
                        own: Arc::new(Subset::new(ids, lps)),
                    }
                }
            }
        };
        Ok(Self {
            rank,
            ranks,
            fixed_lps: lps,
            len,
            shape,
        })
    }

    pub(crate) fn len(&self) -> usize {
        self.len
    }

    #[inline(always)]
    pub(crate) fn fixed_lps(&self) -> u64 {
        self.fixed_lps
    }

    pub(super) fn ranks(&self) -> usize {
        self.ranks
    }

    pub(super) fn rank_of(&self, lp: u64) -> usize {
        self.other_rank_of_any(lp).unwrap_or(self.rank)
    }

    /// Like `other_rank`, also for a transient LP.
    #[inline]
    pub(crate) fn other_rank_of_any(&self, lp: u64) -> Option<usize> {
        let rank = match &self.shape {
            _ if lp < self.fixed_lps => return self.other_rank(lp),
            Shape::Block {
                elsewhere: None, ..
            } => scattered(lp, self.ranks),
            Shape::RoundRobin => (lp % self.ranks as u64) as usize,
            Shape::Block {
                elsewhere: Some(place),
                ..
            }
            | Shape::Custom { place, .. } => place(lp, self.ranks) % self.ranks,
        };
        (rank != self.rank).then_some(rank)
    }

    /// The rank of a fixed LP, or `None` if it is this one.
    #[inline(always)]
    pub(crate) fn other_rank(&self, lp: u64) -> Option<usize> {
        let rank = match self.shape {
            Shape::Block {
                first,
                size,
                long,
                ref elsewhere,
            } => {
                return if lp.wrapping_sub(first) < self.len as u64 {
                    None
                } else if let Some(place) = elsewhere {
                    Some(place(lp, self.ranks))
                } else if lp < long * (size + 1) {
                    Some((lp / (size + 1)) as usize)
                } else {
                    Some(((lp - long) / size) as usize)
                };
            }
            Shape::RoundRobin => (lp % self.ranks as u64) as usize,
            Shape::Custom { ref own, .. } if own.has(lp) => return None,
            Shape::Custom { ref place, .. } => place(lp, self.ranks),
        };
        (rank != self.rank).then_some(rank)
    }

    /// Where one of this rank's LPs is in its table.
    #[inline(always)]
    pub(crate) fn index_of(&self, lp: u64) -> usize {
        self.indices_of([lp])[0]
    }

    /// The same for several, with one look at the shape.
    #[inline(always)]
    pub(crate) fn indices_of<const N: usize>(&self, lps: [u64; N]) -> [usize; N] {
        // `map` would not be inlined.
        let mut indices = [0; N];
        match &self.shape {
            Shape::Block { first, .. } => {
                for at in 0..N {
                    indices[at] = (lps[at] - first) as usize
                }
            }
            Shape::RoundRobin => {
                for at in 0..N {
                    indices[at] = (lps[at] / self.ranks as u64) as usize
                }
            }
            Shape::Custom { own, .. } => {
                for at in 0..N {
                    indices[at] = own.index_of(lps[at])
                }
            }
        }
        indices
    }

    /// The inverse of `index_of`. Ids grow with the index.
    pub(crate) fn id_at(&self, index: usize) -> u64 {
        match &self.shape {
            Shape::Block { first, .. } => first + index as u64,
            Shape::RoundRobin => index as u64 * self.ranks as u64 + self.rank as u64,
            Shape::Custom { own, .. } => own.id_at(index),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_lp_has_exactly_one_rank() {
        let scattered = Mapping::custom(|lp, ranks| (lp * lp) as usize % ranks);
        let banded = Mapping::custom(|lp, ranks| lp as usize / 5000 % ranks);
        for rule in [Mapping::block(), Mapping::round_robin(), scattered, banded] {
            for (lps, ranks) in [(0, 2), (1, 5), (7, 3), (17, 5), (20, 4), (20_000, 3)] {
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
