//! Finds a rank's place in a list of ranks. Every send to another rank asks, so it is one table lookup.

const ABSENT: u32 = u32::MAX;

/// A table with an entry for each rank from the least of the list to the greatest. Launchers usually
/// give a node consecutive ranks, so the table does not grow with the job.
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
