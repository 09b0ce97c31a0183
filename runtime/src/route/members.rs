//! Finds a rank's place in a list of ranks.

const ABSENT: u32 = u32::MAX;

/// A table from the least rank of the list to the greatest. A launcher deals out a node's ranks in
/// one block unless told otherwise, so it does not grow with the job.
pub(super) struct Members {
    first: usize,
    places: Vec<u32>,
}

impl Members {
    pub(super) fn new(ranks: &[usize]) -> Self {
        let first = ranks.iter().copied().min().unwrap_or(0);
        let span = ranks.iter().max().map_or(0, |last| last + 1 - first);
        let mut places = vec![ABSENT; span];
        for (place, &rank) in (0..).zip(ranks) {
            places[rank - first] = place;
        }
        Self { first, places }
    }

    #[inline(always)]
    pub(super) fn place_of(&self, rank: usize) -> Option<usize> {
        let place = *self.places.get(rank.wrapping_sub(self.first))?;
        (place != ABSENT).then_some(place as usize)
    }
}
