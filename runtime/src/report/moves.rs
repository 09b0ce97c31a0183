//! Records the moves of LPs in a run, for the summary and the report.

use nodewarp_page::{Chart, Page};

/// The report lists only the latest moves, up to this many.
const MOST_LISTED: usize = 100;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Purpose {
    Even,
    Gather,
    Spread,
    Undo,
    Memory,
}

#[derive(Clone)]
pub(crate) struct Move {
    /// When the move was made, in seconds into the run. `seconds` is how long it took.
    pub(crate) at: f64,
    pub(crate) seconds: f64,
    pub(crate) purpose: Purpose,
    pub(crate) lps: u64,
    /// How many ranks have LPs after it.
    pub(crate) ranks: usize,
}

#[derive(Clone, Default)]
pub(crate) struct Moves {
    list: Vec<Move>,
    pub(super) lps: u64,
    /// Each rank's share of useful time: before the first move, before the last that was tried, and
    /// after the last.
    first: Vec<f64>,
    tried_from: Vec<f64>,
    last: Vec<f64>,
}

impl Moves {
    /// Records a move. `shares` are the ranks' shares of useful time that led to it.
    pub(crate) fn add(&mut self, done: Move, shares: &[f64]) {
        if self.list.is_empty() {
            self.first = shares.to_vec();
        }
        match done.purpose {
            Purpose::Undo => self.last = self.tried_from.clone(),
            _ => self.tried_from = shares.to_vec(),
        }
        self.lps += done.lps;
        self.list
            .drain(..usize::from(self.list.len() == MOST_LISTED));
        self.list.push(done);
    }

    pub(crate) fn note_outcome(&mut self, shares: &[f64]) {
        self.last = shares.to_vec();
    }

    pub(super) fn has_kept_any(&self) -> bool {
        let undone = self
            .list
            .iter()
            .filter(|done| done.purpose == Purpose::Undo);
        self.list.len() > 2 * undone.count()
    }

    /// How many ranks had LPs at the end, if any moved.
    pub(super) fn ranks_in_use(&self) -> Option<usize> {
        self.list.last().map(|last| last.ranks)
    }

    /// For how long all the job's `ranks` had LPs, up to the last move.
    pub(super) fn seconds_on(&self, ranks: usize) -> f64 {
        let starts =
            std::iter::once((0.0, ranks)).chain(self.list.iter().map(|done| (done.at, done.ranks)));
        let on_all = starts
            .zip(&self.list)
            .filter(|((_, in_use), _)| *in_use == ranks);
        on_all
            .map(|((start, _), next)| next.at - next.seconds - start)
            .sum()
    }

    pub(super) fn plot(&self, page: &mut Page) {
        if self.list.is_empty() {
            return;
        }
        page.heading("Load balancing");
        let chart = Chart::bars("Load before and after", "rank", "time in useful work (%)");
        let percent = |shares: &[f64]| Vec::from_iter(shares.iter().map(|share| 100.0 * share));
        page.chart(
            &chart
                .values("before the first move", percent(&self.first))
                .values("after the last", percent(&self.last)),
        );
        let row = |done: &Move| {
            let purpose = match done.purpose {
                Purpose::Even => "to even out the load",
                Purpose::Gather => "too little parallelism",
                Purpose::Spread => "to try more ranks",
                Purpose::Undo => "the last move did not help",
                Purpose::Memory => "a rank was short of memory",
            };
            [
                format!("{:.3}", done.at),
                purpose.into(),
                done.lps.to_string(),
                done.ranks.to_string(),
                format!("{:.1}", 1e3 * done.seconds),
            ]
        };
        page.table(
            [
                "wall time (s)",
                "why",
                "LPs moved",
                "ranks in use",
                "took (ms)",
            ],
            self.list.iter().map(row),
        );
    }
}
