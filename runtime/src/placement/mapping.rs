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
    Custom {
        place: Place,
        /// Whether it calls a function of the user's, whose answers might vary.
        is_users: bool,
    },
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

    /// `place(lp, ranks)` gives the rank of an LP, and must give the same answer on every rank and
    /// at every call, or the run fails. At set-up each rank calls it for every fixed LP of the
    /// model. For a transient LP, the answer is taken modulo the number of ranks.
    pub fn custom(place: impl Fn(u64, usize) -> usize + Send + Sync + 'static) -> Self {
        let (place, is_users) = (Arc::new(place), true);
        Self(Rule::Custom { place, is_users })
    }

    /// A mapping that the runtime builds on top of this one. It counts as the user's if this one
    /// does.
    pub(super) fn derive(
        &self,
        place: impl Fn(u64, usize) -> usize + Send + Sync + 'static,
    ) -> Self {
        let (place, is_users) = (
            Arc::new(place),
            matches!(self.0, Rule::Custom { is_users: true, .. }),
        );
        Self(Rule::Custom { place, is_users })
    }

    /// Splits the graph of the model's [links](crate::Model::links) into parts of even load, with
    /// few short links and little traffic between them.
    pub fn partition() -> Self {
        Self(Rule::Partition)
    }

    pub(crate) fn is_partition(&self) -> bool {
        matches!(self.0, Rule::Partition)
    }

    /// Builds a mapping from each LP's rank, given as the bytes of a `u32`. No bytes means blocks.
    pub(crate) fn of_owners(owners: Vec<u8>) -> Self {
        if owners.is_empty() {
            return Self::block();
        }
        Self::block().derive(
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
            Rule::Custom { .. } => "custom",
            Rule::Partition => "partition",
        })
    }
}

/// For a custom mapping that has contradicted itself, about this LP if that is known.
#[cold]
pub(crate) fn unsteady_mapping(lp: Option<u64>) -> Error {
    let lp = lp.map_or("an LP".into(), |lp| format!("LP {lp}"));
    Error::failed(format!(
        "the model's mapping does not always put {lp} on the same rank\n  \
         it must give the same answer on every rank and at every call"
    ))
}

/// Adds an answer of a mapping to the hash of those before it.
fn add_answer(hash: u64, rank: usize) -> u64 {
    mix(hash.wrapping_add(1) ^ rank as u64)
}

/// The rank of a transient LP under a rule that covers only fixed LPs.
fn scattered(lp: u64, ranks: usize) -> usize {
    ((u128::from(mix(lp)) * ranks as u128) >> u64::BITS) as usize
}

/// A mapping as one rank applies it.
#[derive(Clone)]
pub(crate) struct Placement {
    rank: usize,
    ranks: usize,
    /// How many fixed LPs the model has. `len` is how many of them are on this rank.
    fixed_lps: u64,
    len: usize,
    shape: Shape,
    /// A hash of the ranks of all fixed LPs, if they are from a function of the user's.
    fingerprint: Option<u64>,
}

/// How ids map to ranks and indices. It has an explicit tag, which is quicker to test than one
/// hidden in a field.
#[derive(Clone)]
#[repr(u8)]
enum Shape {
    /// The first `long` ranks have `size + 1` LPs, the others `size`. This one starts at `first`.
    Block {
        first: u64,
        size: u64,
        long: u64,
        /// Set for a custom mapping that gives this rank one run of ids. It finds the other LPs'
        /// ranks.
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
        let mut fingerprint = None;
        let shape = match &rule.0 {
            _ if ranks == 1 => block,
            Rule::Block => block,
            Rule::RoundRobin => Shape::RoundRobin,
            Rule::Partition => unreachable!("set-up has replaced it"),
            Rule::Custom { place, is_users } => {
                let mut ids = Vec::new();
                fingerprint = is_users.then_some(0);
                for lp in 0..lps {
                    let owner = place(lp, ranks);
                    fingerprint = fingerprint.map(|hash| add_answer(hash, owner));
                    match owner {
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
            fingerprint,
        })
    }

    /// A hash that ranks compare to check that they agree on the mapping. `None` if they cannot
    /// differ.
    pub(crate) fn fingerprint(&self) -> Option<u64> {
        self.fingerprint
    }

    /// Checks that `answers`, each a fixed LP and its rank, agree with the mapping that gave the
    /// fingerprint.
    ///
    /// This is needed for the targets of links: horizons depend on their ranks, and memory is freed
    /// by horizons. Any other answer that varies only sends an event to a rank that lacks its LP,
    /// which fails the run.
    pub(crate) fn confirm(&self, mut answers: Vec<(u64, usize)>) -> Result<(), Error> {
        answers.sort_unstable();
        let (mut answers, mut hash) = (answers.into_iter().peekable(), 0);
        for lp in 0..self.fixed_lps {
            let rank = self.rank_of(lp);
            hash = add_answer(hash, rank);
            while let Some((_, answer)) = answers.next_if(|answer| answer.0 == lp) {
                if answer != rank {
                    return Err(unsteady_mapping(Some(lp)));
                }
            }
        }
        (Some(hash) == self.fingerprint)
            .then_some(())
            .ok_or_else(|| unsteady_mapping(None))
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

    pub(crate) fn rank_of(&self, lp: u64) -> usize {
        self.other_rank_of_any(lp).unwrap_or(self.rank)
    }

    /// Like `other_rank`, also for a transient LP.
    #[inline(always)]
    pub(crate) fn other_rank_of_any(&self, lp: u64) -> Option<usize> {
        let rank = match &self.shape {
            _ if self.ranks == 1 => return None,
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
                    self.if_other(place(lp, self.ranks))
                } else if lp < long * (size + 1) {
                    Some((lp / (size + 1)) as usize)
                } else {
                    Some(((lp - long) / size) as usize)
                };
            }
            Shape::RoundRobin => (lp % self.ranks as u64) as usize,
            Shape::Custom { ref own, .. } if own.has(lp) => return None,
            Shape::Custom { ref place, .. } => return self.if_other(place(lp, self.ranks)),
        };
        (rank != self.rank).then_some(rank)
    }

    /// Whether this rank has a block of LPs, with `lp` among them.
    #[inline(always)]
    pub(crate) fn is_in_block(&self, lp: u64) -> bool {
        matches!(self.shape, Shape::Block { first, .. } if lp.wrapping_sub(first) < self.len as u64)
    }

    /// An event for a rank that does not exist stays here, and fails the run as any stray one does.
    #[inline(always)]
    fn if_other(&self, rank: usize) -> Option<usize> {
        (rank != self.rank && rank < self.ranks).then_some(rank)
    }

    /// Where one of this rank's LPs is in its table. With a custom mapping, any other fixed LP gets
    /// an index beyond those.
    #[inline(always)]
    pub(crate) fn index_of(&self, lp: u64) -> usize {
        self.indices_of([lp])[0]
    }

    /// Like `index_of` for several LPs, with only one test of the shape.
    #[inline(always)]
    pub(crate) fn indices_of<const N: usize>(&self, lps: [u64; N]) -> [usize; N] {
        // `map` would not be inlined.
        let mut indices = [0; N];
        match &self.shape {
            Shape::Block { first, .. } => {
                for at in 0..N {
                    indices[at] = lps[at].wrapping_sub(*first) as usize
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
    #[inline]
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
